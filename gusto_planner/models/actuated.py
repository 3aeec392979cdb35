"""A free-flyer as the optimiser sees it when thrust matters: with its thrusts as the controls.

The dynamics stay control-affine, the wrenches that can be given are plain bounds, and the
propellant is linear in the control.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.models.base import Limit, Model, Parts, Symbol, split, symbols
from gusto_planner.models.batch import Batch
from gusto_planner.models.freeflyer import FreeFlyer, body_to_world


@dataclass(frozen=True)
class Actuated(Model):
    """The state of `flyer`, under a control whose first part is `thrust`."""

    flyer: FreeFlyer

    def __post_init__(self) -> None:
        vars(self).update(state_parts=self.flyer.state_parts, name=self.flyer.name)

    @abstractmethod
    def wrench(self, x: Parts, u: Symbol, turned: bool = True) -> Symbol:
        """The flyer's own control. Unless `turned`, its force may be left in the body frame."""

    @abstractmethod
    def controls_for(self, state: Array, wrench: Array) -> Array:
        """The controls that come nearest to each row of the flyer's own."""

    @property
    @abstractmethod
    def flows(self) -> Array:
        """The propellant that a unit of each number of `thrust` uses, in N·s a second."""

    @abstractmethod
    def thrust_rows(self) -> tuple[Array, Array]:
        """A and b of the limits `A @ thrust <= b`."""

    @abstractmethod
    def thrust_cones(self) -> list[tuple[Array, float]]:
        """Each A and r of the limits `|A[1:] @ thrust| <= A[0] @ thrust + r`."""

    def wrenches(self, state: Array, control: Array) -> Array:
        """The flyer's own control, for each row of `state` and `control`."""
        return _wrenches(self)(state, control)[0]

    def drift(self, x: Parts) -> Symbol:
        """The drift of the free-flyer that is actuated."""
        return self.flyer.drift(x)

    def control_matrix(self, x: Parts) -> Symbol:
        """The flyer's own, times the wrench of each control."""
        u = ca.SX.sym("u", self.control_size)
        own = ca.sparsify(ca.SX(self.flyer.control_matrix(x)))
        return ca.mtimes(own, ca.jacobian(self.wrench(x, u), u))

    def limits(self) -> Sequence[Limit]:
        """The flyer's limits on the parts that the two share."""
        parts = {*self.states, *self.controls}
        return [limit for limit in self.flyer.limits() if limit.part in parts]

    def spheres(self, x: Parts) -> Sequence[tuple[Symbol, float]]:
        """The spheres of the free-flyer's body."""
        return self.flyer.spheres(x)

    def constraints(self, x: Parts, u: Parts) -> Mapping[str, Symbol]:
        """The flyer's further limits."""
        wrench = self.wrench(x, ca.vertcat(*u.values()))
        return self.flyer.constraints(x, split(self.flyer.controls, wrench))

    @property
    def substeps(self) -> int:
        """The integration steps that the free-flyer needs in one interval."""
        return self.flyer.substeps


@dataclass(frozen=True)
class ByNozzle(Actuated):
    """A flyer with a layout. `thrust` is the duty of each column of its `WrenchSet` that works."""

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(control_parts={"thrust": len(self.columns)})

    @cached_property
    def _set(self) -> Any:
        return self.flyer.wrenches

    @cached_property
    def columns(self) -> Any:
        """Which column of the `WrenchSet` each number of `thrust` drives."""
        return np.flatnonzero(self._set.matrix.any(axis=0))

    @cached_property
    def matrix(self) -> Array:
        """The body wrench of each number of `thrust`."""
        return np.asarray(self._set.matrix[:, self.columns])

    @property
    def flows(self) -> Array:
        """Each nozzle's full thrust, and nothing for a wheel."""
        return np.asarray(self._set.flows[self.columns])

    @property
    def substeps(self) -> int:
        """More than the flyer's own, since the force turns with the body."""
        return max(self.flyer.substeps, 2)

    def wrench(self, x: Parts, u: Symbol, turned: bool = True) -> Symbol:
        """The sum over the nozzles and wheels."""
        body, axes = ca.densify(ca.mtimes(ca.sparsify(ca.DM(self.matrix)), u)), self.dimension
        return ca.vertcat(ca.mtimes(body_to_world(x), body[:axes]), body[axes:]) if turned else body

    def controls_for(self, state: Array, wrench: Array) -> Array:
        """The allocation of least propellant."""
        duty = self._set.allocate(self.flyer.in_body_frame(state, wrench)).duty
        return np.asarray(duty[:, self.columns])

    def thrust_rows(self) -> tuple[Array, Array]:
        """Duties run from 0 to 1."""
        identity = np.eye(len(self.columns))
        return np.vstack([-identity, identity]), np.repeat([0.0, 1.0], len(identity))

    def thrust_cones(self) -> list[tuple[Array, float]]:
        """The flyer's `max_force` and `max_torque`, where the layout could pass them."""
        forces, torques = np.split(self.matrix, [self.dimension])
        loads = forces / self.flyer.max_force, torques / self.flyer.max_torque
        return [
            (np.vstack([0 * load[0], load]), 1.0)
            for load in loads
            if norms(np.maximum(load.clip(0).sum(axis=1), (-load).clip(0).sum(axis=1))) > 1
        ]


@dataclass(frozen=True)
class ByMagnitude(Actuated):
    """A flyer with no layout. `thrust` is a bound on the force's norm, and then the force.

    Both are in units of `max_force`. Where the bound is what costs, it comes to equal the norm.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        torques = self.flyer.control_parts["torque"]
        vars(self).update(control_parts={"thrust": 1 + self.dimension, "torque": torques})

    @property
    def flows(self) -> Array:
        """Only the bound costs."""
        return np.asarray(self.flyer.max_force * np.eye(1 + self.dimension)[0])

    def wrench(self, x: Parts, u: Symbol, turned: bool = True) -> Symbol:
        """All but the bound."""
        first_torque = 1 + self.dimension
        return ca.vertcat(self.flyer.max_force * u[1:first_torque], u[first_torque:])

    def controls_for(self, state: Array, wrench: Array) -> Array:
        """The wrench, after its force's norm."""
        force = wrench[:, : self.dimension] / self.flyer.max_force
        return np.column_stack([norms(force), force, wrench[:, self.dimension :]])

    def thrust_rows(self) -> tuple[Array, Array]:
        """The bound is at most `max_force`."""
        return np.eye(1, 1 + self.dimension), np.ones(1)

    def thrust_cones(self) -> list[tuple[Array, float]]:
        """The force is within the bound."""
        return [(np.eye(1 + self.dimension), 0.0)]


@lru_cache(maxsize=64)
def actuated(flyer: FreeFlyer) -> Actuated:
    """A free-flyer with its thrusts as the controls."""
    return ByMagnitude(flyer) if flyer.thrusters is None else ByNozzle(flyer)


@lru_cache(maxsize=64)
def _wrenches(model: Actuated) -> Batch:
    x, u = symbols(model)
    return Batch([x, u], [model.wrench(split(model.states, x), u)])
