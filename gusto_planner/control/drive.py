"""The drive: from the tracker's wrench to what the hardware is told, and the gas that it takes."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.control.body import capabilities, cross, gyroscopic, length
from gusto_planner.control.cadence import Cadence
from gusto_planner.control.hardware import Hardware
from gusto_planner.control.motion_log import MotionLog
from gusto_planner.control.thrusters import Actuation, Allocator
from gusto_planner.control.tracking import limited
from gusto_planner.models import FreeFlyer

_WHEEL_SPEED_TIMEOUT = 0.5
_LONGEST_HOLD = 0.5  # seconds for which a command is taken to act if no other follows
_EARLY = 0.05  # of a period, by which a tick may come too soon and still begin the next


class Command(NamedTuple):
    """The body wrench about the body's origin and, with a layout, the commands that give it."""

    wrench: Array
    duty: Array | None = None
    wheel_torque: Any = 0.0


class Drive:
    """Makes the `Hardware` move like its `flown` model. It keeps the log of all its commands.

    If it `saves_pulses`, duty cycles change only once in a `period`, so that valves see each of
    them once whatever their phase, and a pulse below `min_duty` is saved up until it is that long.
    """

    def __init__(self, hardware: Hardware, *, saves_pulses: bool = False) -> None:
        self.period, self.min_duty, self.saves_pulses = 0.1, 0.0, saves_pulses
        self.spent = 0.0
        """The propellant that has been commanded so far, in N·s."""
        self.filled = 0.0
        """What had been spent when the tank was last full."""
        self.cadence = Cadence()
        self.log = MotionLog(self.cadence)
        self.most_duty: Array | None = None
        """The highest duty of each of the layout's inputs, while a plume limits them."""
        self.wheel_speed: tuple[float, Any] = -math.inf, 0.0
        """When the wheels' speed was last measured, and that speed."""
        self._allocator: Allocator | None = None
        self._time, self._flow = math.inf, 0.0
        self.refit(hardware)

    def set_pulses(self, period: float, shortest: float) -> None:
        """Take the seconds in which a thruster gives one pulse, and those of the shortest."""
        self.period, self.min_duty = period, shortest / period

    def refit(self, hardware: Hardware) -> None:
        """Drive other hardware from now on: the same robot with a payload, or a failed thruster."""
        model, old, self.hardware = hardware.model, self._allocator, hardware
        self.command = Command(np.zeros(model.control_size))
        """The latest command."""
        self._owed = self._unmet = np.zeros(model.control_size)
        self._pulse: tuple[float, Actuation] | None = None
        self.log.interrupt()
        self._allocator, self._thrusts = None, np.zeros(0)
        if (layout := model.thrusters) is not None:
            stuck = hardware.stuck if hardware.countered else ()
            self._allocator = Allocator(layout, 0.0, model.center_of_mass, stuck)
            self._thrusts = layout.thrusts
            if old is not None:
                self._allocator.take_over(old)

    def apply(self, now: float, limits: FreeFlyer, spin: Array, wrench: Array) -> Array:
        """Command a wrench of the `flown` model. Returns what that model will get of it."""
        step, n, center = self._advance(now), limits.dimension, self.hardware.center
        if not center.any():
            given, self.command = self._actuate(now, step, wrench)
        else:
            swing = self._swing(spin, wrench[n:])
            given, command = self._actuate(now, step, wrench + swing)
            given, force = given - swing, command.wrench[:n]
            self.command = command._replace(
                wrench=np.r_[force, command.wrench[n:] + cross(center, force)]
            )
        self.command = self.command._replace(wrench=self._within(limits, self.command.wrench))
        self._note(now)
        return given

    def idle(self, now: float, *, counters: bool) -> None:
        """Command no wrench. Unless the drive still `counters` stuck thrusters, all valves shut."""
        self._advance(now)
        self._pulse, self._owed, self._unmet = None, 0 * self._owed, 0 * self._owed
        self.command = Command(0 * self._owed)
        if self._allocator is not None:
            found = self._allocator.allocate(now, 0 * self._owed, self._measured_wheel(now))
            self.command = Command(
                0 * self._owed, found.duty * counters, found.wheel_torque * counters
            )
        self._note(now)

    def _advance(self, now: float) -> float:
        longest = self.cadence.at_least(_LONGEST_HOLD)
        step, self._time = min(max(now - self._time, 0.0), longest), now
        self.spent += step * self._flow
        return step

    def _note(self, now: float) -> None:
        wrench, duty, wheel = self.command
        if duty is None:
            self._flow = length(wrench[: self.hardware.model.dimension])
            self.log.command(now, wrench)
        else:
            opened = duty.copy()
            opened[list(self.hardware.stuck)] = 1.0
            self._flow = float(opened @ self._thrusts)
            self.log.command(now, np.append(opened, wheel))

    def _swing(self, spin: Array, torque: Array) -> Array:
        """The force that takes the centre of mass round the origin as the body turns."""
        model, center = self.hardware.model, self.hardware.center
        able = capabilities(model)
        twist = able.inverse_inertia @ (torque - gyroscopic(able.inertia, spin))
        force = model.mass * (cross(twist, center) + cross(spin, cross(spin, center)))
        return np.concatenate([force, 0 * torque])

    def _within(self, limits: FreeFlyer, wrench: Array) -> Array:
        """A wrench inside the robot's limits, or those of the flight if it began with higher."""
        model, n = self.hardware.model, limits.dimension
        if model.thrusters is None and not self.hardware.center.any():
            return wrench
        pushes = max(model, limits, key=lambda each: each.max_force)
        turns = max(model, limits, key=lambda each: each.max_torque)
        force = limited(wrench[:n], pushes.max_force, pushes.max_axis_force)
        return np.concatenate([force, limited(wrench[n:], turns.max_torque, turns.max_axis_torque)])

    def _actuate(self, now: float, step: float, wrench: Array) -> tuple[Array, Command]:
        """What is given of a wrench about the centre of mass, and the command, about that too."""
        if (allocator := self._allocator) is None:
            return wrench, Command(wrench)
        allocator.min_duty = self.min_duty
        allocator.limit(self.most_duty)
        if not self.saves_pulses:
            found = allocator.allocate(now, wrench, self._measured_wheel(now))
            return found.wrench, Command(found.wrench, found.duty, found.wheel_torque)
        self._owed = self._owed + step * self._unmet
        since = now - self._pulse[0] if self._pulse else math.inf
        if self._pulse is None or not 0 <= since < (1 - _EARLY) * self.period:
            wanted = wrench + self._owed / self.period
            found = allocator.allocate(now, wanted, self._measured_wheel(now))
            self._owed = self._owed - self.period * (wanted - found.wrench)  # out of reach
            is_on_time = 0 <= since < 2 * self.period
            self._pulse = now - (since - self.period if is_on_time else 0.0), found
        found = self._pulse[1]
        given = allocator.wrench_of(found.duty, found.wheel_torque)
        self._unmet = wrench - given
        return given, Command(wrench, found.duty, found.wheel_torque)

    def _measured_wheel(self, now: float) -> Any:
        heard, speed = self.wheel_speed
        return speed if 0 <= now - heard < _WHEEL_SPEED_TIMEOUT else None
