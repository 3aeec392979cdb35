"""Moving targets on topics: `goal_odom` is a goal, and `target_odom` only news for the action."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node

from gusto_planner.arrays import Array, ProblemError
from gusto_planner.flight.autopilot import Autopilot
from gusto_planner.ros.convert import messages
from gusto_planner.ros.subscriptions import SENSOR

_UNNAMED = "target"
_GOAL_QUEUE = 10  # reliable, since one message may be all there is


class TargetTopics:
    """`read` gives the state in an odometry message, as it does for the robot's own."""

    def __init__(
        self,
        node: Node,
        autopilot: Autopilot,
        read: Callable[[Odometry], Array],
        report: Callable[[str], None],
    ) -> None:
        self._node, self._autopilot, self._read, self._report = node, autopilot, read, report
        self._rejected: set[str] = set()
        self.asked_to_fly = False
        node.create_subscription(Odometry, "goal_odom", self._on_goal, _GOAL_QUEUE)
        node.create_subscription(Odometry, "target_odom", self._on_news, SENSOR)

    def _on_goal(self, message: Odometry) -> None:
        now = messages.now_of(self._node)
        try:
            sighting = self._sighting(now, message)
        except ProblemError as error:
            self._autopilot.request(now, f"goal_odom: {error}")
            return
        self.asked_to_fly |= self._autopilot.state(now) is not None
        self._autopilot.follow(now, *sighting)

    def _on_news(self, message: Odometry) -> None:
        """Each stream's fault is reported once, until it mends."""
        now, name = messages.now_of(self._node), message.child_frame_id
        try:
            self._autopilot.observe_target(now, *self._sighting(now, message))
            self._rejected.discard(name)
        except ProblemError as error:
            if name not in self._rejected:
                self._report(f"target_odom: {error}")
            self._rejected.add(name)

    def _sighting(self, now: float, message: Odometry) -> tuple[str, Array, float]:
        if not np.isfinite(state := self._read(message)).all():
            raise ProblemError("pose", "the pose or twist is not finite, or the quaternion is zero")
        stamp = messages.seconds(message.header.stamp) or now
        return message.child_frame_id or _UNNAMED, state, stamp
