"""Feed-forward plus feedback, with gains that follow from what the robot can do."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.control.body import (
    Motion,
    body_to_world,
    capabilities,
    gyroscopic,
    length,
    turn_between,
)
from gusto_planner.control.cadence import fastest_pole
from gusto_planner.models import FreeFlyer

_TOLERANT = 1.5  # rad/s; stable with 160 ms of delay in the loop, or a twist that lags by 0.4 s
_FASTEST = 3.5


def bandwidths(model: FreeFlyer, period: float = 0.0) -> tuple[float, float]:
    """The natural frequencies of the position and attitude loops, in rad/s, at a tick `period`."""
    (linear, angular), most = _bandwidths(model), fastest_pole(period)
    return min(linear, most), min(angular, most)


@lru_cache(maxsize=32)
def _bandwidths(model: FreeFlyer) -> tuple[float, float]:
    able = capabilities(model)
    return _bandwidth(able.acceleration, 0.03, 0.09), _bandwidth(able.angular_acceleration, 0.1, 1)


def _bandwidth(acceleration: float, usual: float, largest: float) -> float:
    """The loop that asks for the whole acceleration at the `usual` error, if delays allow it.

    A loop is faster than delays like only where it would otherwise take more than the `largest`.
    """
    wished, needed = (acceleration / usual) ** 0.5, (acceleration / largest) ** 0.5
    return float(min(wished, max(_TOLERANT, needed), _FASTEST))


class Error(NamedTuple):
    """The reference less the robot. Linear parts are in the world frame, angular in the body's."""

    position: Array
    velocity: Array
    turn: Array
    spin: Array

    @classmethod
    def of(cls, robot: Motion, reference: Motion) -> Error:
        """The error of `robot`. The spins are compared as given, which suits a small turn."""
        return cls(
            reference.position - robot.position,
            reference.velocity - robot.velocity,
            turn_between(robot.attitude, reference.attitude),
            reference.spin - robot.spin,
        )

    def after_a_turn(self, model: FreeFlyer) -> Error:
        """The error of a robot that must turn, once it has coasted through a quarter turn."""
        spin = model.max_angular_speed
        seconds = math.pi / 2 / spin + spin / capabilities(model).angular_acceleration
        later = self.position + seconds * self.velocity
        return self._replace(position=max(self.position, later, key=length))

    def peak(self, model: FreeFlyer, share: float) -> tuple[float, float]:
        """How far the distance and the angle will grow, with a share of the limits to stop them."""
        able = capabilities(model)
        return (
            _peak(self.position, self.velocity, share * able.acceleration),
            _peak(self.turn, self.spin, share * able.angular_acceleration),
        )


def _peak(offset: Array, rate: Array, acceleration: float) -> float:
    return max(length(offset), length(offset + rate * (length(rate) / (2 * acceleration))))


def feedback(
    model: FreeFlyer, error: Error, disturbance: tuple[Array, Array], period: float = 0.0
) -> tuple[Array, Array]:
    """The linear and the angular acceleration `ω² e + 2ω de/dt - d` to add to the plan's.

    `disturbance` is d: the accelerations that no command explains.
    """
    linear, angular = bandwidths(model, period)
    return (
        linear * (linear * error.position + 2 * error.velocity) - disturbance[0],
        angular * (angular * error.turn + 2 * error.spin) - disturbance[1],
    )


def track(model: FreeFlyer, robot: Motion, control: Array, pull: Array, twist: Array) -> Array:
    """The body wrench of a plan's `control` and of feedback's accelerations, inside the limits.

    The control's force and `pull` are in the world frame.
    """
    n = model.dimension
    force_body = (control[:n] + model.mass * pull) @ body_to_world(robot.attitude)
    torque = control[n:] + capabilities(model).inertia @ twist
    return np.concatenate(
        [
            limited(force_body, model.max_force, model.max_axis_force),
            limited(torque, model.max_torque, model.max_axis_torque),
        ]
    )


def accelerations(model: FreeFlyer, robot: Motion, wrench_body: Array) -> tuple[Array, Array]:
    """A robot's accelerations under a wrench and any drift: in the world frame, and the body's."""
    n, inertia = model.dimension, capabilities(model).inertia
    force_world = body_to_world(robot.attitude) @ wrench_body[:n] + model.drift_force(robot.state)
    return (
        force_world / model.mass,
        capabilities(model).inverse_inertia @ (wrench_body[n:] - gyroscopic(inertia, robot.spin)),
    )


def limited(load: Array, norm: float, axes: Sequence[float] | None) -> Array:
    """`load`, shortened until it is inside the limits, even after rounding."""
    excess = length(load) / norm
    if axes is not None:
        excess = max(excess, float(np.abs(load / axes).max()))
    return load / max(excess * (1 + 1e-12), 1.0)
