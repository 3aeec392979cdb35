"""On/off thrusters and a reaction wheel on a planar robot: from a wrench to their commands."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from gusto_planner.arrays import (
    Array,
    nonnegative,
    norms,
    vector,
)
from gusto_planner.models.thrusters import ThrusterLayout

_WHEEL_LOOKAHEAD = 0.5  # seconds for which a wheel torque could be held without overspeeding
_WHEEL_IDLE = 0.25  # share of its top speed below which the wheel is not worth any gas
_UNLOAD_SECONDS = 5.0
_FUEL_WEIGHT = 1e-3
_ROUNDING = 1e-5  # a duty cycle that is only the error of the least squares


@dataclass(frozen=True, eq=False)
class Actuation:
    """A duty cycle from 0 to 1 for each thruster, and the wheel's torque on the robot.

    The motor's torque on the wheel is the opposite, so a positive `wheel_torque` lowers the wheel's
    speed. `wheel_speed` is the one that was allowed for, in rad/s about the body's z.
    """

    duty: Array
    wheel_torque: float
    wheel_speed: float


class Allocator:
    """Shares a wrench among thrusters and wheel, for the least gas. For use by one thread.

    The wheel gives the torque while it has speed to spare, and thrust that is left over slows it
    down. A wrench that is out of reach is scaled down, so that it keeps its direction. A duty
    cycle below `min_duty` is dropped: in a hold, most such pulses only answer the odometry's noise.
    """

    def __init__(self, layout: ThrusterLayout, min_duty: float = 0.0) -> None:
        from scipy import optimize

        self.layout, self.min_duty = layout, nonnegative("min_duty", min_duty)
        self._optimize = optimize
        self._scale = 1 / np.maximum(np.abs(layout.matrix).max(axis=1), 1e-9)
        columns = layout.matrix.T * self._scale
        self._system = np.vstack([columns.T, np.full(len(layout), _FUEL_WEIGHT)])
        # The wrenches in reach form a zonotope, each of whose faces is parallel to two columns.
        faces = np.array([np.cross(a, b) for a, b in combinations([*columns, *np.eye(3)], 2)])
        faces = faces[norms(faces) > 1e-9]
        faces = np.vstack([faces, -faces])
        self._reach = np.maximum(faces @ columns.T, 0).sum(axis=1)
        self._faces = faces * self._scale
        self._time: float | None = None
        self._wheel_speed = self._wheel_torque = 0.0

    def allocate(self, now: float, wrench: Any, wheel_speed: float | None = None) -> Actuation:
        """The commands for a body wrench (force x, force y, torque). Zero closes every valve.

        Without a measured `wheel_speed`, the torques commanded so far are integrated from rest.
        """
        wanted = vector("wrench", wrench, 3)
        self._follow_wheel(now, wheel_speed)
        duty, self._wheel_torque = np.zeros(len(self.layout)), 0.0
        if wanted.any():
            low, high = self._wheel_range()
            wheel = min(max(wanted[2], low), high)
            thrust = wanted - (0.0, 0.0, wheel)
            thrust *= self._share(np.zeros(3), thrust)
            unload = min(max(self._unloading(), low - wheel), high - wheel)
            unload *= self._share(thrust, np.array([0.0, 0.0, -unload]))
            thrust[2] -= unload
            duty = self._least_gas(np.append(thrust * self._scale, 0.0))
            duty = np.where(duty < max(self.min_duty, _ROUNDING), 0.0, np.minimum(duty, 1.0))
            self._wheel_torque = float(wheel + unload)
        return Actuation(duty, self._wheel_torque, self._wheel_speed)

    def _least_gas(self, target: Array) -> Array:
        """Least squares on the wrench and, faintly, the gas. The upper bound seldom matters."""
        with suppress(RuntimeError):
            duty = self._optimize.nnls(self._system, target)[0]
            if duty.max() <= 1:
                return np.asarray(duty)
        bounded = self._optimize.lsq_linear(self._system, target, (0, 1), method="bvls", tol=1e-12)
        return np.asarray(bounded.x)

    def _follow_wheel(self, now: float, measured: float | None) -> None:
        if measured is not None and np.isfinite(measured):
            self._wheel_speed = float(measured)
        elif self._time is not None and self.layout.has_wheel:
            held = min(max(now - self._time, 0.0), _WHEEL_LOOKAHEAD)
            self._wheel_speed -= self._wheel_torque * held / self.layout.wheel_inertia
        self._time = now

    def _wheel_range(self) -> tuple[float, float]:
        layout = self.layout
        spare = self._wheel_speed + np.array([-1.0, 1.0]) * layout.wheel_max_speed
        low, high = spare * layout.wheel_inertia / _WHEEL_LOOKAHEAD
        top = layout.wheel_max_torque
        return min(max(low, -top), 0.0), max(min(high, top), 0.0)

    def _unloading(self) -> float:
        idle = _WHEEL_IDLE * self.layout.wheel_max_speed
        excess = self._wheel_speed - min(max(self._wheel_speed, -idle), idle)
        return excess * self.layout.wheel_inertia / _UNLOAD_SECONDS

    def _share(self, base: Array, extra: Array) -> float:
        """How much of `extra`, from 0 to 1, the thrusters can add to `base`."""
        push, spare = self._faces @ extra, self._reach - self._faces @ base
        outward = push > 1e-9
        return max(float((spare[outward] / push[outward]).min(initial=1.0)), 0.0)
