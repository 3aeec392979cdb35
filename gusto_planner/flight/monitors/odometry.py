"""The odometry monitor: whether the localiser's messages can be flown on, and if not, why."""

from __future__ import annotations

import numpy as np

from gusto_planner.control.body import Motion, length
from gusto_planner.flight.monitors.timeliness import Timeliness
from gusto_planner.world.limits import MAX_COORDINATE

_FASTEST = 1e3  # m/s or rad/s


class OdometryMonitor:
    """Judges each message by its numbers and its stamp."""

    def __init__(self) -> None:
        self.has_heard = False
        """Whether any odometry has ever come."""
        self._flaw, self._timeliness = "no odometry has arrived yet", Timeliness()

    def accepts(self, now: float, robot: Motion, stamp: float, timeout: float) -> bool:
        """Note a message, and say whether it is a measurement."""
        if flaw := _flaw(robot):
            self.reject(flaw)
            return False
        self._flaw, self.has_heard = self._flaw if self.has_heard else "", True
        if not self._timeliness.accepts(now, stamp, timeout):
            return False  # the odometry before it is still good, until that is too old in its turn
        self._flaw = ""
        return True

    def reject(self, flaw: str) -> None:
        """Note odometry that shows that none is to be flown on."""
        self.has_heard, self._flaw = True, flaw

    def reset(self) -> None:
        """Forget the messages so far, which belong to another time."""
        self._flaw, self._timeliness = "no odometry since time jumped back", Timeliness()

    def fault(self, now: float, timeout: float) -> str:
        """Why the odometry cannot be flown on, or nothing."""
        return self._flaw or self._timeliness.fault(now, timeout)


def _flaw(robot: Motion) -> str:
    if not np.isfinite(state := robot.state).all():
        return "odometry is not finite"
    if (
        np.abs(state).max() > MAX_COORDINATE
        or max(length(robot.velocity), length(robot.spin)) > _FASTEST
    ):
        return "odometry is out of all range"
    if len(robot.attitude) == 4 and length(robot.attitude) < 1e-6:
        return "odometry has a zero quaternion"
    return ""
