"""How far a localiser's position wanders from the truth: by its own word, or against its twist.

White noise does not count, since the filter averages it out. What is left is slow, and the robot
follows it, so margins must allow for it.
"""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np

from gusto_planner.arrays import Array, ProblemError
from gusto_planner.control.body import Motion, length
from gusto_planner.flight.monitors.stall import LONGEST_GAP

LOST = 0.5
"""Metres of deviation beyond which a covariance says that the localiser is lost."""
_BLOCK, _WINDOW, _FEWEST = 0.25, 80, 10  # seconds in a mean; the most and fewest means in a fit
_OLDEST = 30.0  # seconds; over more, the noise of a slow twist adds up to a wander of its own
_LEAST = 0.008  # metres: less is within the usual margin
_STEP = 0.005  # metres in which the deviation is given, so that plans are not made anew for less
_HIDDEN = 1.3  # for the part of a slow error that a fit over the window takes up
_MOST_ESTIMATED = 0.05  # metres; a greater mismatch is more likely the twist's fault
_TRAVEL = 0.2  # metres within the window from which errors of scale and heading are fitted
_NOISE_MEMORY = 0.02  # the weight of one message in the variance of the white noise


class WanderMonitor:
    """`position` is the slow error's standard deviation on one axis, in metres.

    `angle` is the attitude's, in radians, as far as the covariance gives it.
    """

    def __init__(self) -> None:
        self.position = self.angle = 0.0
        self._stated: float | None = None
        self._white, self._count = 0.0, 0
        self._origin = self._travel = np.zeros(1)
        self.restart()

    @property
    def is_lost(self) -> bool:
        """Whether a covariance that used to be small has grown beyond all use."""
        return self._stated is not None and self._stated > LOST

    def restart(self) -> None:
        """Begin a new comparison of the pose with the twist, as after a step in the pose."""
        self._last: tuple[float, Motion] | None = None
        self._block: list[list[float]] = []
        self._means: deque[Array] = deque(maxlen=_WINDOW)

    def read(self, covariance: Any, dimension: int) -> None:
        """Take a pose's 6 x 6 covariance. Zeros, and a huge one from the start, say nothing."""
        variances = [] if covariance is None else np.ravel(covariance)[::7].tolist()
        if variances and np.size(covariance) != 36:
            raise ProblemError("covariance", f"expected 6 x 6 numbers, got {np.size(covariance)}")
        linear, angular = variances[:dimension], variances[3 if dimension == 3 else 5 :]
        stated = math.sqrt(max(linear)) if linear and all(v > 0 for v in linear) else None
        if stated is None or (stated > LOST and self._stated is None):
            self._stated, self.angle = None, 0.0
        else:
            self._stated, worst = stated, max(angular)
            self.angle = math.sqrt(worst) if 0 < worst < LOST**2 else 0.0

    def observe(self, robot: Motion, stamp: float) -> None:
        """Take odometry, and hold its position against its twist."""
        if self._last is None or not 0 < (step := stamp - self._last[0]) < LONGEST_GAP:
            self.restart()
            self._last, self._origin, self._travel = (stamp, robot), robot.position, 0 * robot[0]
            return
        before, self._last = self._last[1], (stamp, robot)
        moved = step * (before.velocity + robot.velocity) / 2
        self._travel, self._count = self._travel + moved, self._count + 1
        jitter = length(robot.position - before.position - moved) ** 2 / (2 * len(moved))
        self._white += max(_NOISE_MEMORY, 1 / self._count) * (jitter - self._white)
        mismatch = robot.position - self._origin - self._travel
        self._block.append([stamp, *mismatch.tolist(), *robot.velocity.tolist(), *self._travel])
        if stamp - self._block[0][0] >= _BLOCK:
            self._means.append(np.mean(self._block, axis=0))
            while len(self._means) > _FEWEST and stamp - self._means[0][0] > _OLDEST:
                self._means.popleft()
            self._settle(len(moved), len(self._block))
            self._block = []

    def _settle(self, dimension: int, averaged: int) -> None:
        if self._stated is not None:
            # The white noise is itself an estimate, and is taken off with a third to spare.
            variance = min(self._stated, LOST) ** 2 - 1.3 * self._white
        elif len(self._means) >= _FEWEST:
            slow = _unexplained(np.array(self._means), dimension) - 2 * self._white / averaged
            variance = min(_HIDDEN**2 * slow, _MOST_ESTIMATED**2)
        else:
            return
        sigma = math.sqrt(max(variance, 0.0))
        if sigma > max(self.position + _STEP, _LEAST) or sigma < self.position / 2:
            self.position = _STEP * round(sigma / _STEP) * (sigma > _LEAST)


def _unexplained(means: Array, n: int) -> float:
    """The variance of the mismatch that no bias, lag, scale or turn of the twist explains."""
    times, mismatch, velocity, travel = np.split(
        means - means.mean(axis=0), [1, 1 + n, 1 + 2 * n], 1
    )
    has_flown = np.ptp(travel, axis=0).max() > _TRAVEL
    causes = np.hstack([times, velocity, travel]) if has_flown else times
    left = mismatch - causes @ np.linalg.lstsq(causes, mismatch, rcond=0.02)[0]
    return float((left**2).sum() / (n * (len(means) - causes.shape[1] - 1)))
