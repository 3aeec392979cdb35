"""Whether odometry comes promptly and often enough to be flown on."""

from __future__ import annotations

import math

_PROMPT = 0.5  # of the timeout: the age up to which odometry is clear of the limit
_STEADY_SECONDS = 2.0
# A stream that was lost again within this many prompt messages is marginal. With more, it is sound
# but was interrupted, as when this process stalls, and holding off would leave the robot adrift.
_PROMPT_RUN = 10


class Timeliness:
    """Odometry is lost when no message that was fresh on arrival has come for the timeout.

    It is back with the first prompt message. If messages are only just fresh, or the last
    recovery was brief, the stream must first run steadily, or the two states would alternate.
    """

    def __init__(self) -> None:
        self._arrived = self._stamp = self._trusted_from = -math.inf
        self._relapsed, self._complaint, self._prompt_run = False, "", _PROMPT_RUN

    def accepts(self, now: float, stamp: float, timeout: float) -> bool:
        """Note a message, and say whether it is fresh."""
        age, silence = now - stamp, now - self._arrived
        if not abs(age) <= timeout:
            side = "old" if age > 0 else "ahead of the clock"
            self._complain(f"arrives {abs(age):.3g} s {side}", timeout)
            if now < self._trusted_from:
                self._trusted_from = now + _STEADY_SECONDS
            return False
        if stamp <= self._stamp and silence >= 0:
            return False  # a driver that repeats its last measurement has none
        if timeout < silence < math.inf:
            self._relapsed, self._prompt_run = self._prompt_run < _PROMPT_RUN, 0
            self._trusted_from = now + _STEADY_SECONDS
            self._complain(f"arrives {age:.2g} s old, after {silence:.2g} s without", timeout)
        if abs(age) <= _PROMPT * timeout:
            self._prompt_run += 1
            if not self._relapsed or self._prompt_run >= _PROMPT_RUN:
                self._trusted_from = min(self._trusted_from, now)
        if now >= self._trusted_from:
            self._complaint = ""
        self._arrived, self._stamp = now, min(stamp, now)
        return True

    def fault(self, now: float, timeout: float) -> str:
        """Why the odometry that has come is not to be flown on, or nothing."""
        if now - self._arrived > timeout and self._arrived > -math.inf:
            return self._complaint or f"the newest odometry is {now - self._stamp:.3g} s old"
        waiting = now < self._trusted_from or self._arrived == -math.inf
        return self._complaint if waiting else ""

    def _complain(self, what: str, timeout: float) -> None:
        self._complaint = f"odometry {what}, and odometry_timeout is {timeout:g} s"
