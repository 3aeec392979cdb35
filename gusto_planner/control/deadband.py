"""Feedback that saves gas: none inside a deadband, and one gentle push at its edge.

It is the phase-plane law of spacecraft: thrust only while `e + τ de/dt` is outside the band. The
rate is smoothed far more than the estimator's, for as long as the two agree within the noise.
"""

from __future__ import annotations

import math

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.control.body import length
from gusto_planner.control.cadence import Cadence
from gusto_planner.control.tracking import Error, bandwidths
from gusto_planner.models import FreeFlyer

_SHARE = 0.4  # of a tolerance; an arrival needs the error within half of it
_WIDEST = 0.7  # of a tolerance, however noisy the odometry is
_FORESIGHT, _SMOOTHING, _NOISE_MEMORY = 8.0, 4.0, 15.0  # in time constants of the tracking loop
_OVER_NOISE = 3.0
_STIFF_FROM = 1.25  # in bands: from here on, the error meets the tracker's whole stiffness
_LONGEST_STEP = 0.25  # seconds; after a longer gap the smoothing begins anew


def _beyond(value: Array, band: float) -> Array:
    """The part of a vector that lies outside a ball."""
    return value * max(1 - band / max(length(value), 1e-300), 0.0)


class _Channel:
    """The smoothed rate of the position's error or of the attitude's, and what makes it drift."""

    def __init__(self, rate: Array) -> None:
        self._rate, self._drift, self._noise = rate, 0 * rate, 0.0

    def push(self, change: Array) -> None:
        self._rate = self._rate + change

    def feedback(
        self, step: float, error: Array, rate: Array, disturbance: Array, pace: float, limit: float
    ) -> Array:
        foresight, pole = _FORESIGHT / pace, pace / _SMOOTHING
        surprise = rate - self._rate - step * self._drift
        # A noise that would fill the tolerance is none: something is moving the robot.
        size = min(length(surprise), limit / foresight)
        self._noise += step * pace / _NOISE_MEMORY * (size - self._noise)
        gate = _OVER_NOISE * self._noise
        excess = _beyond(surprise, gate)
        self._rate = rate - (surprise - excess) * math.exp(-pole * step)
        self._drift = self._drift + step * pole**2 / 4 * surprise + pole * excess
        # The estimator's own disturbance is noisier, but bounds this one after a knock.
        self._drift = self._drift - _beyond(self._drift + disturbance, pace * gate)
        band = min(max(_SHARE * limit, self._noise * foresight), _WIDEST * limit)
        return np.asarray(
            2 * pace * _beyond(error + foresight * self._rate, band) / foresight
            + pace**2 * _beyond(error, _STIFF_FROM * band)
            + _beyond(self._drift, pole * self._noise / 2)
        )


class Deadband:
    """Takes the place of the tracker's feedback. Call `feedback`, and then `note`, in each tick."""

    def __init__(self, metres: float, radians: float, cadence: Cadence | None = None) -> None:
        self._cadence = cadence or Cadence()
        self.tolerances = metres, radians
        """The errors within which the robot is to stay."""
        self._channels: list[_Channel] = []
        self._noted: tuple[float, tuple[Array, Array]] | None = None

    def feedback(
        self, now: float, model: FreeFlyer, error: Error, disturbance: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        """The linear and the angular acceleration to add to the plan's."""
        step, longest = 0.0, self._cadence.at_least(_LONGEST_STEP)
        if self._noted is not None and 0 <= now - self._noted[0] <= longest:
            step = now - self._noted[0]
            for channel, unmet in zip(self._channels, self._noted[1], strict=True):
                channel.push(step * unmet)
        else:
            self._channels = [_Channel(error.velocity), _Channel(error.spin)]
        (linear, angular), limits = self._channels, self.tolerances
        paces = bandwidths(model, self._cadence.period)
        return (
            linear.feedback(
                step, error.position, error.velocity, disturbance[0], paces[0], limits[0]
            ),
            angular.feedback(step, error.turn, error.spin, disturbance[1], paces[1], limits[1]),
        )

    def note(self, now: float, planned: tuple[Array, Array], given: tuple[Array, Array]) -> None:
        """Note the accelerations that the plan has from `now` on, and those that are given."""
        self._noted = now, (planned[0] - given[0], planned[1] - given[1])
