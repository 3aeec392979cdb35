"""Rules that a problem lays on a vehicle, besides the vehicle's own limits."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import ClassVar, TypeVar

import casadi as ca
import numpy as np

from gusto_planner.arrays import Array, ProblemError, positive, settle, unit, vector
from gusto_planner.models.base import Model, Parts, Symbol
from gusto_planner.models.freeflyer import body_to_world

_ROUNDING = 0.01
"""The share of a speed by which a corner of a rule is rounded off, on the safe side."""
Kind = TypeVar("Kind", bound="Rule")


class Rule(ABC):
    """A state constraint `c(x) <= 0` that holds for the whole flight."""

    name: str

    @abstractmethod
    def expression(self, model: Model, x: Parts) -> Symbol:
        """`c(x)`: smooth, and scaled so that 1 is a gross breach."""

    def rows(self, model: Model, x: Parts, u: Parts) -> Symbol:
        """`c(x, u)`, for a rule that reads the control too; by default, `c(x)`."""
        return self.expression(model, x)

    def tightened(self: Kind) -> Kind:
        """A rule that implies this one and is easier to optimise under; by default, itself."""
        return self


@dataclass(frozen=True)
class Constraint(Rule):
    """Your own rule: `function(x) <= 0`, for a state given as CasADi symbols by part name.

    Scale it so that 1 is a gross breach, since the verifier forgives 0.001. The function is called
    once for each distinct `Constraint`, so it must not read values that change later.
    """

    name: str
    function: Callable[[Parts], Symbol]

    def expression(self, model: Model, x: Parts) -> Symbol:
        """The user's function of the state, which must not be positive."""
        return self.function(x)


def _angle(key: str, value: float) -> float:
    if (angle := positive(key, value)) >= np.pi:
        raise ProblemError(key, f"must be below π, in radians, got {angle:g}")
    return angle


def _axis_body(model: Model, x: Parts, axis: Sequence[float] | None) -> Array:
    if "orientation" not in x and "yaw" not in x:
        raise ProblemError("", f"the {model.name} model has no attitude to point")
    return np.eye(model.dimension)[0] if axis is None else unit("axis", axis, model.dimension)


def _freeze(instance: object, *keys: str) -> None:
    for key in keys:
        if (value := getattr(instance, key)) is not None:
            settle(instance, **{key: tuple(vector(key, value, np.size(value)).tolist())})


@dataclass(frozen=True, kw_only=True)
class FaceForward(Rule):
    """Keep a body `axis` (default x) within `max_angle` of the velocity.

    At rest the velocity has no direction, so the rule holds only above `NEAR_REST` of the speed
    limit. The optimiser keeps to a narrower set, `tightened`, which is convex in the velocity.
    """

    NEAR_REST: ClassVar = 0.1
    CREEP: ClassVar = 0.01
    name = "face_forward"

    max_angle: float = 0.35
    axis: Sequence[float] | None = None

    def __post_init__(self) -> None:
        settle(self, max_angle=_angle("max_angle", self.max_angle))
        if self.max_angle > np.pi / 2:
            raise ProblemError("max_angle", "must be at most a right angle, in radians")
        _freeze(self, "axis")

    def expression(self, model: Model, x: Parts) -> Symbol:
        """Positive only if the robot is both `astray`, in about radians, and `moving`."""
        along, aside = self._velocity(model, x)
        sin, cos = np.sin(self.max_angle), np.cos(self.max_angle)
        square = along**2 + ca.sumsqr(aside)
        sideways = ca.sqrt(ca.sumsqr(aside) + (_ROUNDING * self.NEAR_REST * sin) ** 2)
        astray = sideways * cos - along * sin + ca.fmin(along, 0) ** 2
        astray /= ca.sqrt(square + self.NEAR_REST**2)
        moving = (square / ((1 - _ROUNDING) * self.NEAR_REST) ** 2 - 1) / 2
        # The Fischer-Burmeister function has the sign of the lesser of the two.
        return astray + moving - ca.sqrt(astray**2 + moving**2 + 1e-12)

    def tightened(self) -> FaceForward:
        """A pyramid inside the cone and the ball about rest."""
        return _ForwardPyramid(max_angle=self.max_angle, axis=self.axis)

    def _velocity(self, model: Model, x: Parts) -> tuple[Symbol, Symbol]:
        """The velocity along the axis and across it, in the body frame, in speed limits."""
        top = [limit.size for limit in model.limits() if limit.part == "velocity"]
        if not top:
            raise ProblemError("", f"the {model.name} model has no velocity with a limit")
        axis = _axis_body(model, x, self.axis)
        across = np.linalg.svd(axis[None])[2][1:]
        velocity_body = ca.mtimes(body_to_world(x).T, x["velocity"]) / top[0]
        return ca.dot(ca.DM(axis), velocity_body), ca.mtimes(ca.DM(across), velocity_body)


@dataclass(frozen=True, kw_only=True)
class _ForwardPyramid(FaceForward):
    """A pyramid whose tip lies `CREEP` behind rest, and whose edges meet the cone at `NEAR_REST`.

    Its faces are linear in the velocity. A round cone takes SCP several times the iterations.
    """

    def expression(self, model: Model, x: Parts) -> Symbol:
        """The forward speed that is lacking for the speed aside, in speed limits."""
        along, aside = self._velocity(model, x)
        rim = self.NEAR_REST * np.array([np.cos(self.max_angle), np.sin(self.max_angle)])
        steepness = (rim[0] + self.CREEP) / rim[1]
        # The verifier forgives a tenth of CREEP.
        room = along + 0.9 * self.CREEP
        faces = ca.DM(list(product((1, -1), repeat=model.dimension - 1)))
        return steepness * ca.mtimes(faces, aside) - room


@dataclass(frozen=True, kw_only=True)
class Pointing(Rule):
    """Keep a body `axis` (default x) within `angle` of a world `direction` or a `target` point.

    With `away`, keep it at least `angle` from there instead.
    """

    name = "pointing"

    angle: float
    axis: Sequence[float] | None = None
    direction: Sequence[float] | None = None
    target: Sequence[float] | None = None
    away: bool = False

    def __post_init__(self) -> None:
        if (self.direction is None) == (self.target is None):
            raise ProblemError("direction", "give either a direction or a target")
        settle(self, angle=_angle("angle", self.angle))
        _freeze(self, "axis", "direction", "target")

    def sight(self, model: Model, x: Parts) -> Symbol:
        """The unit vector, in the world frame, that the axis is held against."""
        if self.direction is not None:
            return ca.DM(unit("direction", self.direction, model.dimension))
        offset = ca.DM(vector("target", self.target, model.dimension)) - x["position"]
        return offset / ca.sqrt(ca.sumsqr(offset) + 1e-12)

    def expression(self, model: Model, x: Parts) -> Symbol:
        """The shortfall in the cosine, scaled to read as radians near the boundary."""
        axis_body = ca.DM(_axis_body(model, x, self.axis))
        cosine = ca.dot(ca.mtimes(body_to_world(x), axis_body), self.sight(model, x))
        outside = (np.cos(self.angle) - cosine) / np.sin(self.angle)
        return -outside if self.away else outside
