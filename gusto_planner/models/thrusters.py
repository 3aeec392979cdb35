"""A robot's thrusters and reaction wheels, and the set of wrenches that they can give."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from gusto_planner.arrays import Array, ProblemError, finite, nonnegative, norms, settle, unit
from gusto_planner.models.simplex import cheapest_mix

MAX_THRUSTERS = 64
WHEEL_KEYS = ("wheel_max_torque", "wheel_inertia", "wheel_max_speed")
_MISS_PRICE = 100.0
"""A wrench is given wherever that takes less than this many times its own size in thrust."""
_LEAST_ARM = 1e-3
"""Metres. It gives the torque a unit where every nozzle points through the centre of mass."""
_SAMPLED_DIRECTIONS = 400
"""Directions that find a layout's weakest one to within a few per cent."""
_USEFUL = 0.02
"""The share of a layout's strongest force or torque below which turning is quicker."""


@dataclass(frozen=True, eq=False)
class ThrusterLayout:
    """Where the nozzles are, and which way each pushes the robot, in the body frame; 2D or 3D.

    `max_thrust` is in newtons: one number, or one for each nozzle, of which a dead one has zero.
    The wheel's three figures are all zero for a robot without one. In 3D they describe each of
    three wheels, on the axes of the body.
    """

    positions: Any
    directions: Any
    max_thrust: Any
    wheel_max_torque: float = 0.0
    wheel_inertia: float = 0.0
    wheel_max_speed: float = 0.0

    def __post_init__(self) -> None:
        positions = finite("positions", self.positions)
        if positions.ndim != 2 or positions.shape[1] not in (2, 3):
            raise ProblemError("positions", "expected 2 numbers for each thruster, or 3 for each")
        count, size = positions.shape
        if not 0 < count <= MAX_THRUSTERS:
            raise ProblemError("positions", f"expected 1 to {MAX_THRUSTERS} thrusters")
        given = finite("directions", self.directions)
        if given.shape != positions.shape:
            raise ProblemError("directions", f"expected {size} numbers for each of {count}")
        thrust = finite("max_thrust", self.max_thrust)
        if thrust.shape not in ((), (count,)):
            raise ProblemError("max_thrust", f"expected one number, or one for each of {count}")
        if thrust.min() < 0 or thrust.max() == 0:
            raise ProblemError("max_thrust", f"must be above zero, got {thrust.min():g}")
        wheel = {key: nonnegative(key, getattr(self, key)) for key in WHEEL_KEYS}
        if any(wheel.values()) and not all(wheel.values()):
            raise ProblemError(min(wheel, key=wheel.__getitem__), "a wheel needs it above zero")
        settle(
            self,
            positions=positions,
            directions=np.array([unit(f"directions[{i}]", d, size) for i, d in enumerate(given)]),
            max_thrust=thrust if thrust.ndim else float(thrust),
            **wheel,
        )

    def __len__(self) -> int:
        return len(self.positions)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ThrusterLayout) and self._value == other._value

    def __hash__(self) -> int:
        return hash(self._value)

    @cached_property
    def _value(self) -> bytes:
        return b"".join(np.asarray(getattr(self, item.name)).tobytes() for item in fields(self))

    @property
    def has_wheel(self) -> bool:
        """Whether there is a reaction wheel."""
        return self.wheel_max_torque > 0

    @property
    def thrusts(self) -> Array:
        """The force of each open thruster, in newtons."""
        return np.asarray(self.max_thrust * np.ones(len(self)))

    @cached_property
    def matrix(self) -> Array:
        """The force and the torque about the body's origin of each open thruster, as a column."""
        return self.matrix_about(0.0)

    def matrix_about(self, point: Any) -> Array:
        """The force and the torque about `point` of each open thruster, as a column."""
        arms, pushes = self.positions - point, self.directions
        if pushes.shape[1] == 3:
            torques = np.cross(arms, pushes)
        else:
            torques = arms[:, 0] * pushes[:, 1] - arms[:, 1] * pushes[:, 0]
        return np.asarray(np.column_stack([pushes, torques]).T * self.thrusts)

    def weakened(self, shares: Mapping[int, float]) -> ThrusterLayout:
        """The layout in which each thruster listed keeps a share of its thrust. Indices stay."""
        thrusts = self.thrusts
        for index, share in shares.items():
            if not isinstance(index, Integral) or not 0 <= index < len(self):
                cause = f"there is no thruster {index!r}; they are numbered 0 to {len(self) - 1}"
                raise ProblemError("thrusters", cause)
            if nonnegative(f"thrusters[{index}]", share) > 1:
                raise ProblemError(f"thrusters[{index}]", f"a share is at most 1, got {share:g}")
            thrusts[index] *= share
        if not thrusts.any():
            raise ProblemError("thrusters", "none would be left")
        return replace(self, max_thrust=thrusts)

    def scaled(self, share: float) -> ThrusterLayout:
        """The layout with a share of every thrust, and of the wheel's torque."""
        thrust, torque = share * self.max_thrust, share * self.wheel_max_torque
        return replace(self, max_thrust=thrust, wheel_max_torque=torque)

    def without(self, failed: Iterable[int]) -> ThrusterLayout:
        """The layout in which the thrusters with these indices stay shut. Indices stay."""
        return self.weakened(dict.fromkeys(failed, 0.0))


class Allocation(NamedTuple):
    """How a `WrenchSet` gives each of some wrenches, one row each.

    `duty` runs from 0 to 1 for each column of the set. `flow` is the sum of the thrusts, in
    newtons. `shortfall` is what is not given, as a share of the strongest thruster's wrench.
    """

    duty: Array
    flow: Array
    shortfall: Array


class WrenchSet:
    """The wrenches `matrix @ duty`, for duties from 0 to 1: body frame, about the centre of mass.

    The first columns are the layout's thrusters. A wheel has one more for each way that it turns
    the robot. `flows` is the propellant that each column uses at full duty, in N·s a second.
    """

    def __init__(self, layout: ThrusterLayout, center_of_mass: Any) -> None:
        nozzles, self._axes = layout.matrix_about(center_of_mass), layout.positions.shape[1]
        wheel = layout.wheel_max_torque * np.eye(len(nozzles))[:, self._axes :]
        self.matrix = np.hstack([nozzles, wheel, -wheel] if layout.has_wheel else [nozzles])
        self.flows = np.pad(layout.thrusts, (0, self.matrix.shape[1] - len(layout)))
        force = self.flows.max()
        torque = max(norms(nozzles[self._axes :].T).max(), _LEAST_ARM * force)
        self._units = np.where(np.arange(len(nozzles)) < self._axes, force, torque)
        self._scaled = np.ascontiguousarray(self.matrix / self._units[:, None])

    def allocate(
        self, wrenches: Array, most_duty: Array | None = None, torque_weight: float = 1.0
    ) -> Allocation:
        """The duties that give each row of `wrenches` on the least propellant, or come nearest.

        `most_duty` holds lower bounds than 1: a row for each wrench, or one for all. In coming
        nearest, a miss of the torque counts `torque_weight` times.
        """
        wanted = np.atleast_2d(wrenches) / self._units
        upper = np.ones((1, len(self.flows))) if most_duty is None else np.atleast_2d(most_duty)
        matrix, target = self._scaled, wanted
        if torque_weight != 1:
            weights = np.where(np.arange(len(matrix)) < self._axes, 1.0, torque_weight)
            matrix, target = weights[:, None] * matrix, weights * wanted
        duty = cheapest_mix(matrix, self.flows / self.flows.max(), _MISS_PRICE, upper, target)
        shortfall = np.abs(duty @ self._scaled.T - wanted).max(axis=1)
        return Allocation(duty, duty @ self.flows, shortfall)

    def reach(
        self, wrench: Array, base: Array | None = None, most_duty: Array | None = None
    ) -> float:
        """The largest multiple of `wrench` that can be given, on top of a `base` that can be."""
        size = float(norms(wrench / self._units))
        if size == 0:
            return np.inf
        matrix = np.column_stack([self._scaled, -wrench / self._units / size])
        upper = np.ones(len(self.flows)) if most_duty is None else most_duty
        upper = np.append(upper, norms(self._scaled.T).sum())
        prices = np.append(np.zeros(len(self.flows)), -1.0)
        wanted = 0 * wrench if base is None else base / self._units
        return float(
            cheapest_mix(matrix, prices, _MISS_PRICE**2, upper[None], wanted[None])[0, -1] / size
        )

    @cached_property
    def pure_forces(self) -> Array:
        """The largest force with no torque in each of many directions, one row each."""
        return self._largest(slice(self._axes))

    @cached_property
    def force_range(self) -> tuple[float, float]:
        """The force with no torque in the weakest direction, which may be 0, and the strongest."""
        return _range(self.pure_forces)

    @cached_property
    def torque_range(self) -> tuple[float, float]:
        """The torque with no force about the weakest axis, which may be 0, and the strongest."""
        return _range(self._largest(slice(self._axes, None)))

    @property
    def pushes_every_way(self) -> bool:
        """Whether a useful force and a useful torque can be given in every direction."""
        return all(low > _USEFUL * high for low, high in (self.force_range, self.torque_range))

    def _largest(self, part: slice) -> Array:
        axes = np.eye(len(self.matrix))[part]
        mixes = np.random.default_rng(0).normal(size=(_SAMPLED_DIRECTIONS, len(axes)))
        own = self.matrix[part].T @ axes
        ways = np.vstack([axes, -axes, own[norms(own) > 0], *[mixes @ axes] * (len(axes) > 1)])
        return np.array([way[part] * self.reach(way) for way in ways / norms(ways)[:, None]])


def _range(loads: Array) -> tuple[float, float]:
    sizes = np.round(norms(loads), 12)
    return float(sizes.min()), float(sizes.max())


@lru_cache(maxsize=64)
def wrench_set(layout: ThrusterLayout, center_of_mass: tuple[float, ...]) -> WrenchSet:
    """The one `WrenchSet` of a layout about a point, which keeps what it has worked out."""
    return WrenchSet(layout, center_of_mass)
