"""What a vehicle is: a control-affine system with drift, its limits and its body."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.models.batch import Batch

Symbol = Any
"""A CasADi expression, or a plain number."""
Parts = Mapping[str, Symbol]
"""A state or a control, split into its named parts."""


@dataclass(frozen=True)
class Limit:
    """A convex limit on one part of the state or the control.

    The part's norm is at most `maximum`. With `minimum`, each of its numbers lies between the two.
    """

    part: str
    maximum: float
    minimum: float | None = None

    @property
    def size(self) -> float:
        """The largest magnitude that the limit allows."""
        return max(abs(self.maximum), abs(self.minimum or 0.0))


class Model(ABC):
    """A vehicle with `dx/dt = drift(x) + control_matrix(x) @ u`.

    Subclass it as a frozen dataclass of hashable fields: derivatives are built once for each
    distinct value. The methods receive CasADi symbols by part name. Some names have a meaning:
    `position` (required, 2 or 3 numbers) meets the obstacles, `velocity` is its rate of change,
    `orientation` is a quaternion, and `yaw` and `course` are the same modulo a full turn.
    """

    name: ClassVar[str] = "custom"
    state_parts: ClassVar[Mapping[str, int]]
    control_parts: ClassVar[Mapping[str, int]]
    tolerance: ClassVar[tuple[float, float]] = (5e-4, 1e-3)
    """How far the true flight may be from the plan and the goal: metres, then other SI units."""

    @abstractmethod
    def drift(self, x: Parts) -> Symbol:
        """The state's rate of change with no control: a column, in the order of `state_parts`."""

    @abstractmethod
    def control_matrix(self, x: Parts) -> Symbol:
        """How the control enters: one row a state, one column a control."""

    @abstractmethod
    def limits(self) -> Sequence[Limit]:
        """Convex limits on parts of the state and the control."""

    def spheres(self, x: Parts) -> Sequence[tuple[Symbol, float]]:
        """The body, as centres in the world frame with radii. Default: a ball of `self.radius`."""
        return [(x["position"], getattr(self, "radius", 0.0))]

    def constraints(self, x: Parts, u: Parts) -> Mapping[str, Symbol]:
        """Further named limits `c(x, u) <= 0`, smooth, and scaled so that 1 is a gross breach."""
        return {}

    @property
    def substeps(self) -> int:
        """The Runge-Kutta steps in which the optimiser crosses one interval."""
        return 3

    @cached_property
    def states(self) -> dict[str, slice]:
        """Where each part lies in the state vector."""
        return _slices(self.state_parts)

    @cached_property
    def controls(self) -> dict[str, slice]:
        """Where each part lies in the control vector."""
        return _slices(self.control_parts)

    @property
    def state_size(self) -> int:
        """The length of the state vector."""
        return sum(self.state_parts.values())

    @property
    def control_size(self) -> int:
        """The length of the control vector."""
        return sum(self.control_parts.values())

    @property
    def dimension(self) -> int:
        """2 for a planar vehicle, 3 for a spatial one."""
        return self.state_parts["position"]

    def rates(self, state: Array, control: Array) -> Array:
        """`dx/dt` for each row of `state` and `control`."""
        return _rates(self)(state, control)[0]


ANGLES = ("yaw", "course")


def _slices(parts: Mapping[str, int]) -> dict[str, slice]:
    ends = np.cumsum(list(parts.values())).tolist()
    return {name: slice(end - n, end) for (name, n), end in zip(parts.items(), ends, strict=True)}


def symbols(model: Model) -> tuple[Symbol, Symbol]:
    """A new symbolic state and control."""
    return ca.SX.sym("x", model.state_size), ca.SX.sym("u", model.control_size)


def split(layout: Mapping[str, slice], values: Symbol) -> Parts:
    """The named parts of a state or control vector."""
    return {name: values[where] for name, where in layout.items()}


def dynamics(model: Model, x: Symbol, u: Symbol) -> Symbol:
    """`f(x, u)`, equation 1 of the paper."""
    parts = split(model.states, x)
    matrix = ca.sparsify(ca.SX(model.control_matrix(parts)))
    return ca.SX(model.drift(parts)) + ca.mtimes(matrix, u)


@lru_cache(maxsize=64)
def _rates(model: Model) -> Batch:
    x, u = symbols(model)
    return Batch([x, u], [dynamics(model, x, u)])
