"""Rules of proximity operations: passive safety, and no exhaust on the target."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import ClassVar

import casadi as ca
import numpy as np

from gusto_planner.arrays import Array, ProblemError, norms, positive, settle, vector
from gusto_planner.models.actuated import Actuated, ByNozzle
from gusto_planner.models.base import Model, Parts, Symbol
from gusto_planner.models.freeflyer import FreeFlyer, body_to_world
from gusto_planner.models.orbit import Numbers, drift_acceleration, drifted
from gusto_planner.models.rules import Rule

_MOST_ORBITS = 20
"""The most orbits in a horizon. Each adds eight constraints at every sample."""
_NEWTON_STEPS = 3
"""Towards the closest approach in one stretch of a drift, which is all but a parabola."""
_STEEP = 10.0
"""Makes a distance or a force count for more, beside the angle that it is compared with."""


def _flyer(model: Model) -> FreeFlyer:
    flyer = model.flyer if isinstance(model, Actuated) else model
    if not isinstance(flyer, FreeFlyer):
        raise ProblemError("", f"is for free-flyers, not {model.name}")
    return flyer


@dataclass(frozen=True, kw_only=True)
class PassiveSafety(Rule):
    """If thrust is lost at any instant, the drift keeps the robot out of a ball for `horizon` s.

    Where the goal of an `approach` is itself unsafe, as a port is, that final approach is exempt.
    """

    name = "passive_safety"
    STRETCH: ClassVar = math.pi / 8
    """Radians of the orbit in which a drift is taken to come closest only once."""
    SPARE: ClassVar = 1.0

    center: Sequence[float]
    radius: float
    horizon: float

    def __post_init__(self) -> None:
        center = tuple(vector("center", self.center, np.size(self.center)).tolist())
        settle(self, center=center, radius=positive("radius", self.radius))
        settle(self, horizon=positive("horizon", self.horizon))

    def keep_out(self, model: Model) -> float:
        """The least distance of the robot's position from `center`, in any attitude."""
        return self.radius + max(math.hypot(*at) + radius for at, radius in _flyer(model).balls)

    def expression(self, model: Model, x: Parts) -> Symbol:
        """For each stretch of the drift, how deep it enters the ball, as a share of `keep_out`."""
        n, center = _flyer(model).mean_motion, ca.DM(vector("center", self.center, model.dimension))
        if n * self.horizon > 2 * math.pi * _MOST_ORBITS:
            raise ProblemError("horizon", f"is over {_MOST_ORBITS} orbits")
        start = ca.vertsplit(x["position"]), ca.vertsplit(x["velocity"])

        def motion(seconds: Symbol) -> tuple[Symbol, Symbol, Symbol]:
            position, velocity = drifted(n, *start, seconds)
            pull = ca.vertcat(*drift_acceleration(n, position, velocity))
            return ca.vertcat(*position) - center, ca.vertcat(*velocity), pull

        rows = []
        for early, late in pairwise(self._stretches(n)):
            when = (early + late) / 2
            for _ in range(_NEWTON_STEPS if n else 1):
                offset, velocity, pull = motion(when)
                bend = ca.sumsqr(velocity) + ca.fmax(ca.dot(offset, pull), 0) + 1e-18
                when = ca.fmin(ca.fmax(when - ca.dot(offset, velocity) / bend, early), late)
            first, closest, last = (ca.sumsqr(motion(time)[0]) for time in (early, when, late))
            rows.append(ca.sqrt(ca.fmin(closest, ca.fmin(first, last)) + 1e-12))
        return self.SPARE - ca.vertcat(*rows) / self.keep_out(model)

    def _stretches(self, mean_motion: float) -> list[float]:
        """The times at which the stretches of a drift begin and end."""
        count = max(math.ceil(mean_motion * self.horizon / self.STRETCH - 1e-9), 1)
        return [self.horizon * k / count for k in range(count + 1)]

    def walls(self) -> list[SafeSide]:
        """The rule by a wall, for each of the two sides of the ball along each axis."""
        axes = np.eye(len(self.center))
        sides = np.vstack([axes, -axes]).tolist()
        return [SafeSide(**asdict(self), side=tuple(side)) for side in sides]

    def tightened(self) -> PassiveSafety:
        """A slightly larger ball, with half as many stretches."""
        return _SpareSafety(center=self.center, radius=self.radius, horizon=self.horizon)


@dataclass(frozen=True, kw_only=True)
class _SpareSafety(PassiveSafety):
    """A drift swings quickly during a burn, so it needs room for what it does between samples."""

    STRETCH: ClassVar = math.pi / 4
    SPARE: ClassVar = 1.01


@dataclass(frozen=True, kw_only=True)
class SafeSide(_SpareSafety):
    """Passive safety by a wall: the drift stays beyond the plane that touches the ball on a `side`.

    That is convex. Under the ball alone, a burn can swing the drift across it between two samples.
    """

    STRETCH: ClassVar = math.pi / 6

    side: Sequence[float]

    def expression(self, model: Model, x: Parts) -> Symbol:
        """How far each Bézier point of the drift is past the wall, as a share of `keep_out`."""
        start = ca.vertsplit(x["position"]), ca.vertsplit(x["velocity"])
        return ca.vertcat(*self.depths(model, *start))

    def depths(self, model: Model, position: Numbers, velocity: Numbers) -> list[Symbol]:
        """The same for numbers or symbols, by axis."""
        n, heights = _flyer(model).mean_motion, []
        times = self._stretches(n)
        for seconds in times:
            height, rate = (
                sum(along * value for along, value in zip(self.side, part, strict=True))
                for part in drifted(n, position, velocity, seconds)
            )
            lead = times[1] / 3 * rate
            heights += [height - lead * (seconds > 0), height + lead * (seconds < times[-1])]
        wall = float(np.dot(self.side, self.center))
        return [self.SPARE - (height - wall) / self.keep_out(model) for height in heights]

    def tightened(self) -> SafeSide:
        """The rule as the optimiser holds it, which for a wall is the wall itself."""
        return self


@dataclass(frozen=True, kw_only=True)
class Plume(Rule):
    """Within `range` of `center`, no exhaust points within `half_angle` of it.

    With `thrusters` this holds for each nozzle; with none, the exhaust is against the force. A
    thrust below `FAINT` of its limit does not count.
    """

    name = "plume"
    FAINT: ClassVar = 0.01

    center: Sequence[float]
    range: float
    half_angle: float

    def __post_init__(self) -> None:
        center = tuple(vector("center", self.center, np.size(self.center)).tolist())
        settle(self, center=center, range=positive("range", self.range))
        settle(self, half_angle=positive("half_angle", self.half_angle))
        if self.half_angle > 1.5:
            raise ProblemError("half_angle", "must be at most 1.5, in radians")

    def expression(self, model: Model, x: Parts) -> Symbol:
        """For each nozzle, a number that is positive if its exhaust would strike."""
        flyer, rows = _flyer(model), []
        layout, origin = flyer.thrusters, flyer.center_of_mass or 0.0
        target = ca.mtimes(body_to_world(x).T, self._offset(model, x))
        for place, push in zip(layout.positions, layout.directions, strict=True) if layout else ():
            # From the nozzle and from the robot's position, so that a near miss of either counts.
            sights = target, target - ca.DM(place - origin)
            rows.append(ca.fmax(*(self._strikes(sight, -ca.DM(push)) for sight in sights)))
        return ca.vertcat(ca.SX(0, 1), *rows)

    def rows(self, model: Model, x: Parts, u: Parts) -> Symbol:
        """Positive where a thrust that counts strikes. A layout's wrench alone does not tell."""
        flyer = _flyer(model)
        if isinstance(model, ByNozzle):
            strikes, duties = self.expression(model, x), ca.vertsplit(u["thrust"])
            pairs = zip(model.columns.tolist(), duties, strict=True)
            faint = self.FAINT / 2
            return ca.vertcat(
                *(ca.fmin(strikes[i], duty - faint) for i, duty in pairs if i < strikes.numel())
            )
        if flyer.thrusters is not None:
            return ca.SX(0, 1)
        force = u["thrust"][1:] if isinstance(model, Actuated) else u["force"] / flyer.max_force
        return self._force_row(self._offset(model, x), force)

    def tightened(self) -> Plume:
        """A slightly wider and longer cone."""
        angle = min(self.half_angle + _WidePlume.WIDER, 1.5)
        return _WidePlume(
            center=self.center, range=_WidePlume.LONGER * self.range, half_angle=angle
        )

    def _offset(self, model: Model, x: Parts) -> Symbol:
        return ca.DM(vector("center", self.center, model.dimension)) - x["position"]

    def _strikes(self, sight: Symbol, exhaust: Symbol) -> Symbol:
        """Positive if `sight` is in range and in the cone about a unit `exhaust`; about radians."""
        distance = ca.sqrt(ca.sumsqr(sight) + 1e-12)
        cosine = ca.dot(sight, exhaust) / distance
        within = (cosine - math.cos(self.half_angle)) / math.sin(self.half_angle)
        return ca.fmin(within, _STEEP * (1 - distance / self.range))

    def _force_row(self, sight: Symbol, force: Symbol) -> Symbol:
        size = ca.sqrt(ca.sumsqr(force) + 1e-18)
        return ca.fmin(self._strikes(sight, -force / size), size / self.FAINT - 1)

    def strikes(self, position: Array, force: Array) -> Array:
        """For each row, whether an exhaust that is against the force points at the target."""
        sight = self.center - position
        within = -(force * sight).sum(axis=1) > math.cos(self.half_angle) * norms(force) * norms(
            sight
        )
        return np.asarray(within & (norms(sight) < self.range))


@dataclass(frozen=True, kw_only=True)
class _WidePlume(Plume):
    """For a force, a row whose tangent plane is a side of the cone, however small the force."""

    WIDER: ClassVar = 0.02
    LONGER: ClassVar = 1.02

    def _force_row(self, sight: Symbol, force: Symbol) -> Symbol:
        distance, cosine = ca.sqrt(ca.sumsqr(sight) + 1e-12), math.cos(self.half_angle)
        # The tip is rounded by as much as leaves only faint forces inside the narrower cone.
        tip = self.FAINT**2 * ((math.cos(self.half_angle - self.WIDER) / cosine) ** 2 - 1) / 2
        within = -ca.dot(force, sight) / distance - cosine * ca.sqrt(ca.sumsqr(force) + tip)
        return _STEEP * ca.fmin(within, _STEEP * (1 - distance / self.range))
