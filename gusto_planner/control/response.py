"""What the odometry shows of the robot's answer to its commands, with no filter in between."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.control.body import length

_FEWEST_SAMPLES = 4  # for a line and its scatter
_ASTRAY = math.cos(math.radians(75))  # a twist that merely lags stays nearer to the pose's travel
_STRETCH_SECONDS = 0.4, 3.0
_NOISE_MEMORY = 0.05  # the weight of one measurement in the running size of the noise
_OVER_NOISE = 6.0


def cosine(a: Array, b: Array) -> float:
    """The cosine of the angle between two vectors, and zero if either is zero."""
    return float(a @ b) / max(length(a) * length(b), 1e-300)


class Response(NamedTuple):
    """Mean accelerations over some time. `error` is the standard error of each axis measured."""

    measured: Array
    commanded: Array
    error: float


class ResponseFit:
    """Fits straight lines to a measured rate, and to the one that the commands would give."""

    def __init__(self, start: float) -> None:
        self.start = start
        self._rows: list[list[float]] = []

    def add(self, time: float, measured: Array, commanded: Array) -> None:
        """Take both rates. Those from before the start are left out."""
        if time >= self.start:
            self._rows.append([time - self.start, *measured.tolist(), *commanded.tolist()])

    def response(self, shortest: float) -> Response | None:
        """The slopes, once the samples span `shortest` seconds."""
        if len(self._rows) < _FEWEST_SAMPLES or self._rows[-1][0] < shortest:
            return None
        rows = np.array(self._rows)
        rows -= rows.mean(axis=0)
        times, size = rows[:, 0], rows.shape[1] // 2
        spread = times @ times
        slopes = times @ rows[:, 1:] / spread
        scatter = rows[:, 1 : 1 + size] - times[:, None] * slopes[:size]
        variance = (scatter**2).sum() / (size * (len(rows) - 2))
        return Response(slopes[:size], slopes[size:], math.sqrt(variance / spread))


class TwistCheck:
    """Compares how a pose travels with how its twist says that it does, one stretch at a time.

    A stretch ends when both have gone further than `least`, and than the noise could take them.
    """

    def __init__(self, between: Callable[[Array, Array], Array], least: float) -> None:
        self.disagreements = 0
        """In how many stretches in a row the pose and the twist have gone different ways."""
        self._between, self._least, self._noise = between, least, least
        self._last: Array | None = None
        self._moved = self._claimed = np.zeros(1)
        self._seconds = 0.0

    def observe(self, step: float, value: Array, rate: Array) -> None:
        """Take a position and a velocity, or an attitude and a spin, `step` after the last."""
        last, self._last = self._last, value
        if last is None:
            return
        moved, claimed = self._between(last, value), step * rate
        self._noise += _NOISE_MEMORY * (length(moved - claimed) - self._noise)
        self._moved, self._claimed = self._moved + moved, self._claimed + claimed
        self._seconds += step
        if self._seconds < _STRETCH_SECONDS[0]:
            return
        travelled = min(length(self._moved), length(self._claimed))
        if travelled > max(self._least, _OVER_NOISE * self._noise):
            astray = cosine(self._moved, self._claimed) < _ASTRAY
            self.disagreements = self.disagreements + 1 if astray else 0
            self._restart()
        elif self._seconds > _STRETCH_SECONDS[1]:
            self.disagreements = 0
            self._restart()

    def _restart(self) -> None:
        self._moved = self._claimed = np.zeros(1)
        self._seconds = 0.0
