"""The planner node: wires topics, parameters and the action to the `Autopilot`."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_srvs.srv import Trigger

from gusto_planner.arrays import Array, ProblemError
from gusto_planner.control.body import length
from gusto_planner.control.timeline import Flight
from gusto_planner.flight.autopilot import Autopilot
from gusto_planner.flight.goals import Goal, Pose
from gusto_planner.flight.options import Values
from gusto_planner.flight.parameters import OPTIONS
from gusto_planner.flight.reports import Event, Level
from gusto_planner.ros import parameters
from gusto_planner.ros.action_server import GoalServer
from gusto_planner.ros.control import Control
from gusto_planner.ros.convert import messages
from gusto_planner.ros.convert.geometry import Placement, xyz, xyzw
from gusto_planner.ros.convert.requests import Requests
from gusto_planner.ros.convert.typed import Interfaces
from gusto_planner.ros.depth import Depth
from gusto_planner.ros.display import Display
from gusto_planner.ros.fleet import FleetLink, fleet_topic
from gusto_planner.ros.frames import Frames
from gusto_planner.ros.mapper import Mapper
from gusto_planner.ros.polling import PolledSubscription
from gusto_planner.ros.reporter import Diagnosis, Reporter
from gusto_planner.ros.rviz.goal_marker import GoalMarker
from gusto_planner.ros.scenes import warn_of_invented_scene
from gusto_planner.ros.targets import TargetTopics

_GOAL_QUEUE = 10
_DISCOVERY_SECONDS = 0.25


class Planner(Node):
    """The planner node. Callbacks only convert; plans, maps, reports and control have threads."""

    def __init__(self) -> None:
        super().__init__("planner")
        self._values: Values = parameters.declare(self, OPTIONS)
        topic = fleet_topic(self._values["fleet"])
        name = self._values["robot_name"] or self.get_namespace().strip("/") or self.get_name()
        self._autopilot = autopilot = Autopilot(
            threads=True, **{**self._values, "robot_name": name}
        )
        scene, model, scene_name = autopilot.scene, autopilot.model, autopilot.scene_name
        self._dimension = model.dimension
        # Loading a compiled module holds the interpreter, which must not happen in flight.
        for module in ("scipy.ndimage", "scipy.spatial"):
            import_module(module)
        autopilot.prepare()

        self._frames = Frames(self, self._values["frame_id"])
        frame_id = self._frames.frame_id
        self._odometry_fault, self._asked_to_fly, self._height = "", False, 0.0
        interfaces = self._interfaces()
        self._reporter = reporter = Reporter(
            self,
            frame_id,
            interfaces,
            body_frame=lambda: self._control.body_frame,
            height=lambda: self._height,
            diagnose=self._diagnose,
            explain=self._explain,
            draw=self._draw,
            answer=self._answer,
        )
        self._display = Display(self, frame_id, model, scene)
        self._marker = GoalMarker(self, self._frames, model, autopilot, self._submit, scene.ports)
        self._fleet = FleetLink(self, autopilot, topic)
        self._odometry = PolledSubscription(self, Odometry, "odom", self._on_odometry)
        self._control: Control = Control(
            self, autopilot, self._odometry.poll, reporter.report, self._fleet.send
        )
        self._mapper = Mapper(self, autopilot, self._frames, self._values, reporter.report)
        self._depth = Depth(self, autopilot, self._frames, self._values, reporter.report)
        self.create_subscription(PoseStamped, "goal_pose", self._on_goal, _GOAL_QUEUE)
        self.create_subscription(PoseStamped, "goal_pose_2d", self._on_level_goal, _GOAL_QUEUE)
        self.create_service(Trigger, "stop", self._on_stop)
        self.create_service(Trigger, "rearm", self._on_rearm)
        self.create_service(Trigger, "refill", self._on_refill)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(_DISCOVERY_SECONDS, self._find_publishers, clock=steady)
        warn_of_invented_scene(self, scene_name, model.dimension)
        self._targets = TargetTopics(self, autopilot, self._read_state, reporter.report)
        self._actions = self._action_servers(interfaces) if interfaces is not None else []
        if (recorder := autopilot.recorder) is not None:
            recorder.namespace = self.get_namespace().rstrip("/")
            recorder.body_frame = lambda: self._control.body_frame
            recorder.diagnose, reporter.record = self._diagnose, recorder.add_refusal
        self._configure(self._values)
        parameters.watch(self, OPTIONS, self._values, self._configure)
        for part in (self._mapper, self._depth, reporter, self._control):
            part.start()
        self.get_logger().info(f"ready: {model.name} in {scene_name}, frame {frame_id}")

    def close(self) -> None:
        """Send the last zero wrench, tell every goal that it is over, and end the threads."""
        commanding = self._values["publish_wrench"] and not self._values["dry_run"]
        asked = self._asked_to_fly or self._targets.asked_to_fly
        self._control.close(expected=asked and commanding)
        if any(action.busy for action in self._actions):
            now = messages.now_of(self)
            self._autopilot.stop(now)
            self._reporter.report(replace(self._autopilot.tick(now), flights=()))
            deadline = time.monotonic() + 0.3
            while any(action.busy for action in self._actions) and time.monotonic() < deadline:
                time.sleep(0.01)
        self._fleet.send(self._autopilot.close())
        for part in (self._depth, self._mapper, self._reporter, self._marker):
            part.close()

    def _interfaces(self) -> Interfaces | None:
        try:
            return Interfaces()
        except ImportError as error:
            self.get_logger().info(
                f"no status, plan or fly_to: the typed interfaces are not built ({error})"
            )
            return None

    def _action_servers(self, interfaces: Interfaces) -> list[GoalServer]:
        if interfaces.fly is None:
            self.get_logger().warning("no fly action: the typed interfaces are old; build them")
        requests = Requests(self._frames, self._dimension, lambda: messages.now_of(self))
        shared = interfaces, self._autopilot, self._submit, requests, self._frames.frame_id
        names = ("fly_to", "fly") if interfaces.fly else ("fly_to",)
        return [GoalServer(self, name, *shared, lambda: self._height) for name in names]

    def _find_publishers(self) -> None:
        self._mapper.find_publishers()
        self._depth.find_publishers()

    def _configure(self, values: Values) -> None:
        changeable = {name: value for name, value in values.items() if not OPTIONS[name].fixed}
        self._autopilot.configure(messages.now_of(self), **changeable)
        self._depth.seen.path = values["seen_file"]
        self._values, self._reporter.dry_run = values, values["dry_run"]
        self._mapper.configure(values)
        for action in self._actions:
            action.feedback_period = values["feedback_period"]

    def _read_state(self, message: Odometry, frame: Placement | None = None) -> Array:
        frame = frame or self._frames.latest(message.header.frame_id)
        twist_frames = self._values["twist_frame"], self._values["angular_twist_frame"]
        return messages.read_odometry(message, frame, self._dimension, *twist_frames)

    def _on_odometry(self, message: Odometry) -> None:
        try:
            frame = self._frames.latest(message.header.frame_id)
        except ProblemError as error:
            self._note_odometry_fault(error)
            return
        try:
            state = self._read_state(message, frame)
        except ProblemError as error:
            self._autopilot.reject_odometry(self._note_odometry_fault(error))
            return
        self._odometry_fault = ""
        now = messages.now_of(self)
        stamp = messages.seconds(message.header.stamp) or now
        self._autopilot.observe(now, state, stamp, message.pose.covariance)
        self._control.body_frame = message.child_frame_id or self._control.body_frame
        if math.isfinite(state[0]):
            pose = message.pose.pose
            attitude = np.array(xyzw(pose.orientation))
            given = Placement(np.array(xyz(pose.position)), attitude / length(attitude))
            body = frame.holding(given)
            self._height = float(body.position[2])
            self._depth.mounts.observe(stamp, self._control.body_frame, body)
            self._mapper.observe(stamp, state)

    def _note_odometry_fault(self, error: ProblemError) -> str:
        if not self._odometry_fault:
            self._reporter.report(f"odom: {error}")
        self._odometry_fault = f"odom: {error}"
        return self._odometry_fault

    def _read_pose(self, key: str, message: PoseStamped) -> Pose:
        return messages.read_pose(key, message, self._frames, self._dimension)

    def _submit(self, read: Callable[[], Goal]) -> int:
        self._odometry.poll()  # the first may have come since the last tick
        try:
            goal = read()
        except ProblemError as error:
            return self._autopilot.request(messages.now_of(self), str(error))
        now = messages.now_of(self)
        self._asked_to_fly |= not goal.plan_only and self._autopilot.state(now) is not None
        return self._autopilot.request(now, goal)

    def _on_goal(self, message: PoseStamped) -> None:
        self._submit(lambda: Goal(self._read_pose("pose", message)))

    def _on_level_goal(self, message: PoseStamped) -> None:
        def at_present_height() -> Goal:
            pose = self._read_pose("pose", message)
            state = self._autopilot.state(messages.now_of(self))
            if self._dimension == 2 or state is None:
                return Goal(pose)
            return Goal(Pose([*pose.position[:2], state[2]], pose.attitude))

        self._submit(at_present_height)

    def _on_stop(self, _: Any, response: Any) -> Any:
        now = messages.now_of(self)
        response.success, response.message = True, "braking to hold"
        if self._autopilot.stop(now):
            return response
        if self._values["dry_run"]:
            response.success, response.message = False, "nothing is commanded in a dry run"
        else:
            cause = self._autopilot.health(now).message
            response.success, response.message = False, f"will brake as soon as it can: {cause}"
        return response

    def _on_rearm(self, _: Any, response: Any) -> Any:
        response.success = self._autopilot.rearm()
        response.message = "braking to hold" if response.success else "the thrust was not cut"
        return response

    def _on_refill(self, _: Any, response: Any) -> Any:
        self._autopilot.refill()
        response.success, response.message = True, "the tank is taken to be full"
        return response

    def _explain(self, message: str) -> str:
        """A message that tells of the latest refusal, with any hint that the maps can give."""
        refusal = self._autopilot.refusal
        if refusal is None or not message.endswith(refusal.message):
            return message
        hint = self._mapper.hint(refusal)
        return f"{message}; {hint}" if hint else message

    def _answer(self, event: Event, status: Any) -> None:
        for action in self._actions:
            action.finish(event, status)

    def _draw(self, flight: Flight | None) -> None:
        now, (world, epoch) = messages.now_of(self), self._autopilot.world
        state = self._autopilot.state(now)
        refusal, targets = self._autopilot.refusal, self._autopilot.targets
        self._display.model = self._autopilot.model  # with any payload
        self._display.show(world, now - epoch, state, flight, refusal, self._height, targets)
        self._marker.update(state, self._height)

    def _diagnose(self) -> Diagnosis:
        health = self._autopilot.health(messages.now_of(self))
        faults = [*self._mapper.faults, *self._depth.faults]
        findings = [
            (Level.ERROR, self._control.failure),
            (Level.ERROR, self._odometry_fault),
            (Level.WARN, "the clock stands still" if self._control.paused else ""),
            (health.level, self._explain(health.message)),
            (Level.WARN, faults[0] if faults else ""),
        ]
        level, summary = max((f for f in findings if f[1]), key=lambda finding: finding[0])
        values = {
            "phase": str(health.phase),
            "obstacles": str(len(self._autopilot.world[0].obstacles)),
            "intake_seconds": f"{self._mapper.intake_seconds:.4g}",
            "rejected_inputs": str(len(faults)),
            **self._depth.figures,
        }
        return level, summary, values | {k: f"{v:.6g}" for k, v in health.values.items()}
