"""Lowers the authority of plans when a steady disturbance, such as a tilt, uses up the reserve."""

from __future__ import annotations

import math

from gusto_planner.arrays import Array
from gusto_planner.control.body import capabilities, length
from gusto_planner.control.tracking import bandwidths
from gusto_planner.models import FreeFlyer

_MASS_ERROR = 1.15
_LEAST_AUTHORITY = 0.3
_OVERDRAFT = 0.15
# Loads in shares of the robot's acceleration. A wrong mass alone stays below the second.
_CALM, _STRAINED = 0.1, 0.27


class Reserve:
    """A cap on the authority. It moves in tenths and seldom, since each value is a new model."""

    def __init__(self) -> None:
        self.cap = 1.0
        """The most authority that plans and brakes may count on."""
        self._steady: Array | float = 0.0
        self._time = math.inf

    def follow(self, now: float, model: FreeFlyer, disturbance: Array, period: float) -> None:
        """Take the latest estimate of the linear disturbance, in ticks of some `period`."""
        step, self._time = min(max(now - self._time, 0.0), max(period, 0.1)), now
        steady = self._steady + step * bandwidths(model, period)[0] * (disturbance - self._steady)
        self._steady, load = steady, length(steady) / capabilities(model).acceleration
        if load < _CALM:
            self.cap = 1.0
        elif load > _STRAINED:
            left = math.floor(10 * (1 / _MASS_ERROR - load - 0.03)) / 10
            self.cap = max(min(self.cap, left), _LEAST_AUTHORITY)

    def is_overdrawn(self, authority: float) -> bool:
        """Whether a plan's authority is so far above the cap that it should be made again."""
        return authority > self.cap + _OVERDRAFT
