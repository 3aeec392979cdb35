"""The period at which the loop is ticked, which may be a second for a flight of hours."""

from __future__ import annotations

import math
from collections import deque

SLOW_TICK = 0.25
"""Seconds above which the period is no longer short beside what a robot and its loops do."""
_TURN_IN_A_TICK = 0.2  # radians; a loop is unstable at 1, and at 0.4 it spends its gas on noise
_REMEMBERED = 8  # gaps; a stall of the process lengthens only one
_FEW_TICKS = 2.5


def fastest_pole(period: float) -> float:
    """The highest natural frequency, in rad/s, of a loop or a filter with ticks of some period."""
    return _TURN_IN_A_TICK / period if period > SLOW_TICK else math.inf


class Cadence:
    """Measures the `period` of the ticks, in seconds. It is zero until there have been two."""

    def __init__(self) -> None:
        self.period, self._last = 0.0, math.inf
        self._gaps: deque[float] = deque(maxlen=_REMEMBERED)

    def tick(self, now: float) -> None:
        """Note a tick at the time `now`."""
        if now > self._last:
            self._gaps.append(now - self._last)
            self.period = min(self._gaps)
        self._last = now

    def at_least(self, seconds: float) -> float:
        """A time that is meant to hold a few ticks, made longer if it would not."""
        return max(seconds, _FEW_TICKS * self.period)
