"""Smooths odometry, makes up for its age, and finds the disturbance that acts on the robot."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.flight.body import Motion, figures, length, turn_between, turned
from gusto_planner.flight.tracking import bandwidths
from gusto_planner.models import FreeFlyer

_PACE = 2.0  # the filter's poles, in bandwidths of the loop that it feeds
_SLOWEST = 1.0  # rad/s
_NOISE_MEMORY = 0.05  # the weight of one measurement in the running size of the noise


@dataclass
class _Channel:
    """A value, its rate and a disturbing acceleration: the position's, or the attitude's.

    A measurement far from the prediction is dropped, but the second in a row is believed as it is:
    the robot was hit, or its pose jumped, and that is no reason to change the disturbance.
    """

    moved: Callable[[Array, Array], Array]
    between: Callable[[Array, Array], Array]
    least_jump: float
    value: Array
    rate: Array

    def __post_init__(self) -> None:
        self.command = self.disturbance = 0 * self.rate
        self._count, self._doubting, self._noise = 1, False, (0.0, 0.0)

    def ahead(self, value: Array, rate: Array, seconds: float) -> tuple[Array, Array]:
        if seconds == 0:
            return value, rate
        change = seconds * (self.command + self.disturbance)
        return self.moved(value, seconds * (rate + change / 2)), rate + change

    def correct(self, value: Array, rate: Array, step: float, pole: float, top: float) -> None:
        """Blend in a measurement taken `step` after the last. `top` bounds any acceleration."""
        offset, slip = self.between(self.value, value), rate - self.rate
        sizes = length(offset), length(slip)
        floors = self.least_jump, self.least_jump + top * 0.1
        gates = [max(floor, 5 * noise) for floor, noise in zip(floors, self._noise, strict=True)]
        self._noise = (
            self._noise[0] + _NOISE_MEMORY * (min(sizes[0], gates[0]) - self._noise[0]),
            self._noise[1] + _NOISE_MEMORY * (min(sizes[1], gates[1]) - self._noise[1]),
        )
        if sizes[0] > gates[0] or sizes[1] > gates[1]:
            if self._doubting:
                self.value, self.rate, self._count = value, rate, 1
            self._doubting = not self._doubting
            return
        self._doubting, self._count = False, self._count + 1
        kept, mean = math.exp(-pole * step), 1 / self._count
        self.value = self.moved(self.value, max(1 - kept, mean) * offset)
        self.rate = self.rate + max(1 - kept**2, mean) * slip
        disturbance = self.disturbance + (1 - kept) ** 2 / step * slip
        self.disturbance = disturbance / max(length(disturbance) / top, 1.0)


class Estimator:
    """Predicts from the commanded accelerations, and corrects with odometry."""

    def __init__(self, robot: Motion, stamp: float) -> None:
        self.stamp = stamp
        """When the newest odometry was measured."""
        self._time = stamp
        self._linear = _Channel(np.add, lambda a, b: b - a, 0.03, robot.position, robot.velocity)
        self._angular = _Channel(turned, turn_between, 0.1, robot.attitude, robot.spin)

    @property
    def disturbance(self) -> tuple[Array, Array]:
        """Accelerations that no command explains: linear in the world, angular in the body."""
        return self._linear.disturbance, self._angular.disturbance

    def at(self, now: float) -> Motion:
        """The robot's motion, predicted for `now`."""
        seconds, linear, angular = max(now - self._time, 0.0), self._linear, self._angular
        return Motion(
            *linear.ahead(linear.value, linear.rate, seconds),
            *angular.ahead(angular.value, angular.rate, seconds),
        )

    def advance(self, now: float) -> None:
        """Move the estimate on to `now`."""
        linear, angular = self._linear, self._angular
        linear.value, linear.rate, angular.value, angular.rate = self.at(now)
        self._time = max(self._time, now)

    def command(self, linear: Array, angular: Array) -> None:
        """Note the accelerations that are commanded from here on."""
        self._linear.command, self._angular.command = linear, angular

    def observe(self, model: FreeFlyer, robot: Motion, stamp: float) -> None:
        """Take odometry. One that is no newer than the last is dropped."""
        step = stamp - self.stamp
        if step <= 0:
            return
        self.stamp = stamp
        self.advance(stamp)
        able, age = figures(model), self._time - stamp
        poles = [max(_PACE * bandwidth, _SLOWEST) for bandwidth in bandwidths(model)]
        for channel, measured, pole, top in (
            (self._linear, robot[:2], poles[0], able.acceleration),
            (self._angular, robot[2:], poles[1], able.angular_acceleration),
        ):
            channel.correct(*channel.ahead(*measured, age), step, pole, top)
