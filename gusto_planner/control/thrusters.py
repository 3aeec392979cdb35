"""The allocator: from a wrench to the commands of a robot's thrusters and reaction wheels."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from gusto_planner.arrays import Array, nonnegative, vector
from gusto_planner.models.thrusters import ThrusterLayout, wrench_set

_WHEEL_LOOKAHEAD = 0.5  # seconds for which a wheel torque could be held without overspeeding
_WHEEL_IDLE = 0.25  # share of its top speed below which the wheel is not worth any gas
_UNLOAD_SECONDS = 5.0
_TORQUE_FIRST = 10.0  # a layout that must turn to push needs its attitude most
_ROUNDING = 1e-6  # a duty cycle or a shortfall that is only the error of the simplex method


@dataclass(frozen=True, eq=False)
class Actuation:
    """A duty cycle from 0 to 1 for each thruster, and the wheel's torque on the robot.

    The motor's torque on the wheel is the opposite, so a positive `wheel_torque` lowers the wheel's
    speed. `wheel_speed` is the one that was allowed for, in rad/s. Both are one number on a table,
    and one for each axis in space. `wrench` is what they give before any short pulse is dropped.
    """

    duty: Array
    wheel_torque: Any
    wheel_speed: Any
    wrench: Array


class Allocator:
    """Shares a wrench among thrusters and wheels, for the least gas. For use by one thread.

    Wrenches are about `center_of_mass`, and are those of the planner's own `WrenchSet`. The wheels
    give the torque while they have speed to spare, and thrust that is left over slows them down.
    A wrench that is out of reach is scaled down, so that it keeps its direction; a layout that
    cannot push every way gives the nearest. The others counter the thrusters that are `stuck` open.
    A duty cycle below `min_duty` is dropped: in a hold, most such pulses only answer noise.
    """

    def __init__(
        self,
        layout: ThrusterLayout,
        min_duty: float = 0.0,
        center_of_mass: Any = None,
        stuck: Collection[int] = (),
    ) -> None:
        self.layout, self.min_duty = layout, nonnegative("min_duty", min_duty)
        self._axes = layout.positions.shape[1]
        self._set = wrench_set(layout, tuple(center_of_mass or (0.0,) * self._axes))
        self._leak = self._set.matrix[:, list(stuck)].sum(axis=1)
        self._sound = (self._set.flows > 0).astype(float)  # the most duty with the wheels idle
        self._sound[list(stuck)] = 0.0
        self.limit(None)
        self._time: float | None = None
        self._wheel_speed = self._wheel_torque = np.zeros(len(self._leak) - self._axes)

    def limit(self, most_duty: Array | None) -> None:
        """Keep each duty below a bound from now on; a wrench out of reach then gets the nearest."""
        self._valves = self._sound if most_duty is None else np.minimum(self._sound, most_duty)
        is_whole = most_duty is None or bool((self._valves == self._sound).all())
        self._keeps_direction = self._set.pushes_every_way and is_whole

    def take_over(self, other: Allocator) -> None:
        """Go on with the wheels as another allocator of the same robot has left them."""
        self._time, self._wheel_speed = other._time, other._wheel_speed
        self._wheel_torque = other._wheel_torque

    def allocate(self, now: float, wrench: Any, wheel_speed: Any = None) -> Actuation:
        """The commands for a body wrench: the force, then the torque. Zero gives no thrust.

        Without a measured `wheel_speed`, the torques commanded so far are integrated from rest.
        """
        wanted, count = vector("wrench", wrench, len(self._leak)), len(self.layout)
        self._follow_wheel(now, wheel_speed)
        duty, wheel = np.zeros(count), 0 * self._wheel_torque
        if wanted.any() or self._leak.any():
            if self.layout.has_wheel:
                duty, wheel = self._with_wheels(wanted)
            else:
                duty = self._within_reach(wanted, self._valves)
        given, self._wheel_torque = self.wrench_of(duty, wheel), wheel
        duty = np.where(duty < max(self.min_duty, _ROUNDING), 0.0, np.minimum(duty, 1.0))
        if self._axes == 2:
            return Actuation(duty, float(wheel[0]), float(self._wheel_speed[0]), given)
        return Actuation(duty, wheel, self._wheel_speed, given)

    def wrench_of(self, duty: Array, wheel_torque: Any) -> Array:
        """The wrench that some commands give, together with the thrusters that are stuck."""
        wrench = self._set.matrix[:, : len(duty)] @ duty + self._leak
        wrench[self._axes :] += wheel_torque
        return np.asarray(wrench)

    def _within_reach(self, wrench: Array, most_duty: Array) -> Array:
        weight = 1.0 if self._keeps_direction else _TORQUE_FIRST
        found = self._set.allocate(wrench - self._leak, most_duty, weight)
        if found.shortfall[0] > _ROUNDING and self._keeps_direction:
            share = min(self._set.reach(wrench, -self._leak, most_duty), 1.0)
            found = self._set.allocate(share * wrench - self._leak, most_duty)
        return np.asarray(found.duty[0])

    def _with_wheels(self, wanted: Array) -> tuple[Array, Array]:
        """The duties and the wheels' torque. The wheels counter the thrusters only if need be."""
        layout, count, (low, high) = self.layout, len(self.layout), self._wheel_range()
        wheel = np.clip(wanted[self._axes :], low, high)
        thrust = wanted - self._leak - self._as_wrench(wheel)
        found = self._set.allocate(thrust, self._valves)
        if found.shortfall[0] > _ROUNDING:
            most = np.r_[self._valves[:count], np.r_[high, -low] / layout.wheel_max_torque]
            duty = self._within_reach(wanted, most)
            forward, backward = duty[count:].reshape(2, -1)
            return duty[:count], layout.wheel_max_torque * (forward - backward)
        unload = np.clip(self._unloading(), low - wheel, high - wheel)
        if unload.any():
            unload *= min(self._set.reach(self._as_wrench(-unload), thrust, self._valves), 1.0)
            found = self._set.allocate(thrust - self._as_wrench(unload), self._valves)
        return found.duty[0, :count], wheel + unload

    def _as_wrench(self, torque: Array) -> Array:
        return np.concatenate([np.zeros(self._axes), torque])

    def _follow_wheel(self, now: float, measured: Any) -> None:
        if not self.layout.has_wheel:
            return
        if measured is not None and np.isfinite(measured).all():
            self._wheel_speed = 0 * self._wheel_speed + measured
        elif self._time is not None:
            held = min(max(now - self._time, 0.0), _WHEEL_LOOKAHEAD) / self.layout.wheel_inertia
            self._wheel_speed = self._wheel_speed - self._wheel_torque * held
        self._time = now

    def _wheel_range(self) -> tuple[Array, Array]:
        layout, top = self.layout, self.layout.wheel_max_torque
        spare = self._wheel_speed + np.array([[-1.0], [1.0]]) * layout.wheel_max_speed
        low, high = spare * layout.wheel_inertia / _WHEEL_LOOKAHEAD
        return low.clip(-top, 0.0), high.clip(0.0, top)

    def _unloading(self) -> Array:
        idle = _WHEEL_IDLE * self.layout.wheel_max_speed
        excess = self._wheel_speed - self._wheel_speed.clip(-idle, idle)
        return np.asarray(excess * self.layout.wheel_inertia / _UNLOAD_SECONDS)
