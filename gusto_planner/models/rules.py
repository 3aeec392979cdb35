"""Rules that a problem lays on a vehicle, besides the vehicle's own limits."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import casadi as ca
import numpy as np

from gusto_planner.arrays import ProblemError, positive, settle, unit, vector
from gusto_planner.models.base import Model, Parts, Symbol
from gusto_planner.models.freeflyer import body_to_world


class Rule(ABC):
    """A state constraint `c(x) <= 0` that holds for the whole flight."""

    name: str

    @abstractmethod
    def expression(self, model: Model, x: Parts) -> Symbol:
        """`c(x)`: smooth, and scaled so that 1 is a gross breach."""


@dataclass(frozen=True)
class Constraint(Rule):
    """Your own rule: `function(x) <= 0`, for a state given as CasADi symbols by part name.

    Scale it so that 1 is a gross breach, since the verifier forgives 0.001. The function is called
    once for each distinct `Constraint`, so it must not read values that change later.
    """

    name: str
    function: Callable[[Parts], Symbol]

    def expression(self, model: Model, x: Parts) -> Symbol:
        """The user's function."""
        return self.function(x)


def _angle(key: str, value: float) -> float:
    if (angle := positive(key, value)) >= np.pi:
        raise ProblemError(key, f"must be below π, in radians, got {angle:g}")
    return angle


def _axis_world(model: Model, x: Parts, axis: Sequence[float] | None) -> Symbol:
    if "orientation" not in x and "yaw" not in x:
        raise ProblemError("", f"the {model.name} model has no attitude to point")
    body = np.eye(model.dimension)[0] if axis is None else unit("axis", axis, model.dimension)
    return ca.mtimes(body_to_world(x), ca.DM(body))


def _freeze(instance: object, *keys: str) -> None:
    for key in keys:
        if (value := getattr(instance, key)) is not None:
            settle(instance, **{key: tuple(vector(key, value, np.size(value)).tolist())})


@dataclass(frozen=True, kw_only=True)
class FaceForward(Rule):
    """Keep a body `axis` (default x) within `max_angle` of the velocity.

    The rule fades out near rest, where the velocity has no direction: the speed along the axis may
    fall short of `|v| cos(max_angle)` by at most `CREEP` of the speed limit.
    """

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
        """`|v| cos(max_angle) - v · axis`, in units of the speed limit, rounded off at rest."""
        top = [limit.size for limit in model.limits() if limit.part == "velocity"]
        if not top:
            raise ProblemError("", f"the {model.name} model has no velocity with a limit")
        velocity = x["velocity"] / top[0]
        speed = ca.sqrt(ca.sumsqr(velocity) + (self.CREEP / 2) ** 2)
        along = ca.dot(velocity, _axis_world(model, x, self.axis))
        return speed * np.cos(self.max_angle) - along - self.CREEP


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
        cosine = ca.dot(_axis_world(model, x, self.axis), self.sight(model, x))
        outside = (np.cos(self.angle) - cosine) / np.sin(self.angle)
        return -outside if self.away else outside
