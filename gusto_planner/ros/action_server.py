"""The actions `fly_to` and `fly`: feedback, cancel, pre-emption and named outcomes."""

from __future__ import annotations

import math
import os
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future

from gusto_planner.control.samples import sampled
from gusto_planner.flight.autopilot import Autopilot
from gusto_planner.flight.goals import Goal
from gusto_planner.flight.reports import Code, Event, Progress
from gusto_planner.ros.convert import messages
from gusto_planner.ros.convert.geometry import spatial
from gusto_planner.ros.convert.outline import outline
from gusto_planner.ros.convert.requests import Requests
from gusto_planner.ros.convert.typed import Interfaces

_FEEDBACK_SECONDS = 0.2  # between looks for news
_GOOD_PART = 0.1  # of the way
_NOTHING = 0.02  # metres
_KEEP_RESULT_SECONDS = 60
# Before Jazzy a result's time counts from the goal's acceptance, so it must cover the flight too.
_COUNT_FROM_ACCEPTANCE = "humble", "iron"
_FLIGHTS_A_GOAL, _LEAST_FLIGHT_SECONDS = 4, 3600  # for replans, and for waits among other robots

Submit = Callable[[Callable[[], Goal]], int]
"""Hands the autopilot the goal that a function reads, or its refusal, and returns the id."""


def result_timeout(distribution: str, longest_flight: float) -> int:
    """The seconds for which an action server is to keep results, on a release of ROS."""
    flight = min(max(_FLIGHTS_A_GOAL * longest_flight, _LEAST_FLIGHT_SECONDS), 1e9)
    return _KEEP_RESULT_SECONDS + int(flight) * (distribution in _COUNT_FROM_ACCEPTANCE)


class GoalServer:
    """Accepts every goal, so that a refusal too comes with its code and its reason."""

    def __init__(
        self,
        node: Node,
        name: str,
        interfaces: Interfaces,
        autopilot: Autopilot,
        submit: Submit,
        requests: Requests,
        frame_id: str,
        height: Callable[[], float],
    ) -> None:
        self._node, self._interfaces, self._autopilot = node, interfaces, autopilot
        self._submit, self._frame_id, self._is_fly_to = submit, frame_id, name == "fly_to"
        self._action = interfaces.fly_to if self._is_fly_to else interfaces.fly
        self._read = requests.fly_to if self._is_fly_to else requests.fly
        self.feedback_period = 0.0
        """The most seconds between two messages of feedback."""
        self._told: dict[int, tuple[float, Progress, float]] = {}
        self._height, self._lock = height, threading.Lock()
        self._running: dict[int, tuple[Any, Future]] = {}
        self._finished: deque[tuple[int, Any]] = deque()
        self._wake = node.create_guard_condition(self._hand_out_results)
        self._feedback = node.create_timer(_FEEDBACK_SECONDS, self._publish_feedback)
        self._feedback.cancel()  # it runs only while there is a goal
        self._server = ActionServer(
            node,
            self._action,
            name,
            self._execute,
            callback_group=ReentrantCallbackGroup(),
            handle_accepted_callback=self._accept,
            cancel_callback=self._cancel,
            result_timeout=result_timeout(
                os.environ.get("ROS_DISTRO", ""), autopilot.scene.final_time[1]
            ),
        )

    def finish(self, event: Event, status: Any) -> None:
        """Answer the action goal that a final event ends, if it is one. For any thread."""
        with self._lock:
            if event.goal_id not in self._running:
                return
        result, is_flown = self._action.Result(status=status), event.code is not Code.PLANNED
        if (flight := event.flight) is not None and (self._is_fly_to or not is_flown):
            start = messages.header(flight.start, self._frame_id)
            samples = sampled(flight.trajectory, self._height())
            samples = outline(samples) if is_flown else samples  # `plan` has had all of it
            result.trajectory = self._interfaces.trajectory(start, flight, samples)
        self._finished.append((event.goal_id, result))
        self._wake.trigger()

    @property
    def busy(self) -> bool:
        """Whether a client still waits for its result."""
        return bool(self._running)

    def _accept(self, handle: Any) -> None:
        with self._lock:
            goal_id = self._submit(lambda: self._read(handle.request))
            self._running[goal_id] = handle, Future(executor=self._node.executor)
        self._feedback.reset()
        handle.execute()

    def _id_of(self, handle: Any) -> int:
        return next(goal_id for goal_id, (h, _) in self._running.items() if h is handle)

    async def _execute(self, handle: Any) -> Any:
        goal_id = self._id_of(handle)
        result: Any = await self._running[goal_id][1]
        with self._lock:
            del self._running[goal_id]
        self._told.pop(goal_id, None)
        if not self._running:
            self._feedback.cancel()
        if result.status.name in (Code.ARRIVED.value, Code.PLANNED.value):
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        return result

    def _cancel(self, handle: Any) -> Any:
        ended = self._autopilot.cancel(messages.now_of(self._node), self._id_of(handle))
        return CancelResponse.ACCEPT if ended else CancelResponse.REJECT

    def _hand_out_results(self) -> None:
        while self._finished:
            goal_id, result = self._finished.popleft()
            self._running[goal_id][1].set_result(result)

    def _publish_feedback(self) -> None:
        now = messages.now_of(self._node)
        for goal_id, (handle, _) in self._running.items():
            if (progress := self._autopilot.progress(now, goal_id)) is None:
                continue
            if not self._is_news(now, progress):
                continue
            feedback = self._action.Feedback(
                phase=str(progress.phase),
                distance_left=float(progress.distance_left),
                time_left=float(progress.time_left),
                waypoints_left=int(progress.waypoints_left),
                replans=int(progress.replans),
            )
            if self._is_fly_to:
                motion = spatial(progress.state, self._height())
                feedback.pose.header = messages.header(now, self._frame_id)
                messages.set_pose(feedback.pose.pose, motion.position, motion.attitude)
            handle.publish_feedback(feedback)

    def _is_news(self, now: float, progress: Progress) -> bool:
        """Whether the period is over, a stage has ended, or a good part of the way is flown."""
        when, last, farthest = self._told.get(progress.goal_id, (-math.inf, progress, 0.0))
        farthest = max(farthest, progress.distance_left)
        stages = [(p.phase, p.waypoints_left, p.replans) for p in (last, progress)]
        gone = abs(last.distance_left - progress.distance_left)
        is_due = not 0 <= now - when < self.feedback_period - _FEEDBACK_SECONDS / 2
        if is_due or stages[0] != stages[1] or gone > max(_GOOD_PART * farthest, _NOTHING):
            self._told[progress.goal_id] = now, progress, farthest
            return True
        return False
