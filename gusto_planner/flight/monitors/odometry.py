"""The odometry monitor: whether the localiser's messages can be flown on, and if not, why."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.control.body import Motion, body_to_world, length, turn_between
from gusto_planner.flight.monitors.stall import StallMonitor
from gusto_planner.flight.monitors.timeliness import Timeliness
from gusto_planner.flight.monitors.wander import LOST, WanderMonitor
from gusto_planner.world.limits import MAX_COORDINATE

_FASTEST = 1e3  # m/s or rad/s
_LEAST_TURN = 0.1  # radians in a step of the attitude that is a reset; feedback takes up less
_SMOOTH = 0.04, 0.1  # m/s and rad/s by which the twist may change across a reset, for its noise
_FROZEN = (
    "odometry is frozen: its stamps are fresh, and its pose stays although the robot must move"
)


class OdometryMonitor:
    """Judges each message by its numbers, its stamp, its covariance and the laws of motion."""

    def __init__(self) -> None:
        self.has_heard = False
        """Whether any odometry has ever come."""
        self._flaw, self._timeliness = "no odometry has arrived yet", Timeliness()
        self.wander = WanderMonitor()
        self._stall, self._is_stalled = StallMonitor(), False

    def accepts(
        self,
        now: float,
        robot: Motion,
        stamp: float,
        timeout: float,
        covariance: Any,
        thrust: Array,
    ) -> bool:
        """Note a message, and say whether it is a measurement.

        `thrust` is the acceleration that is being commanded, in the world frame.
        """
        self.wander.read(covariance, len(robot.position))
        if flaw := _flaw(robot) or self.wander.is_lost * f"odometry's deviation is over {LOST} m":
            self.reject(flaw)
            return False
        is_fresh = abs(now - stamp) <= timeout
        self._is_stalled = is_fresh and self._stall.is_stalled(
            robot, stamp, thrust, self.wander.position
        )
        if self._is_stalled and self.has_heard:
            return False
        self._flaw, self.has_heard = self._flaw if self.has_heard else "", True
        if not self._timeliness.accepts(now, stamp, timeout):
            return False  # the odometry before it is still good, until that is too old in its turn
        self._flaw = ""
        self.wander.observe(robot, stamp)
        return True

    def rearm(self) -> bool:
        """Believe a pose again that has ignored the thrust. False if it was not in doubt."""
        was_stalled, self._stall, self._is_stalled = self._is_stalled, StallMonitor(), False
        return was_stalled

    def reject(self, flaw: str) -> None:
        """Note odometry that shows that none is to be flown on."""
        self.has_heard, self._flaw = True, flaw

    def reset(self) -> None:
        """Forget the messages so far, which belong to another time."""
        self._flaw, self._timeliness = "no odometry since time jumped back", Timeliness()
        self.rearm()

    def fault(self, now: float, timeout: float) -> str:
        """Why the odometry cannot be flown on, or nothing."""
        late = self._timeliness.fault(now, timeout)
        return self._flaw or (_FROZEN if late and self._is_stalled else late)

    def is_reset(self, before: Motion, after: Motion, least: float) -> bool:
        """Whether a step in the pose, of `least` metres or more, has none in the twist with it.

        No force can do that, so the localiser has corrected itself and the robot has not moved.
        """
        far = length(after.position - before.position) > least + 2 * self.wander.position
        turned = length(turn_between(before.attitude, after.attitude)) > _LEAST_TURN
        carried = body_to_world(after.attitude) @ (before.velocity @ body_to_world(before.attitude))
        slip = min(length(after.velocity - before.velocity), length(after.velocity - carried))
        return (
            (far or turned) and slip < _SMOOTH[0] and length(after.spin - before.spin) < _SMOOTH[1]
        )


def _flaw(robot: Motion) -> str:
    if not math.isfinite(largest := float(np.abs(robot.state).max())):
        return "odometry is not finite"
    if largest > MAX_COORDINATE or max(length(robot.velocity), length(robot.spin)) > _FASTEST:
        return "odometry is out of all range"
    if len(robot.attitude) == 4 and length(robot.attitude) < 1e-6:
        return "odometry has a zero quaternion"
    return ""
