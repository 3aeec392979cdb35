"""The running cost, the rules and the body of a scene, as CasADi expressions."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.models.actuated import Actuated
from gusto_planner.models.base import Model, Symbol, split
from gusto_planner.models.rules import Rule
from gusto_planner.problem import PROPELLANT, Cost, Scene

_TIE_BREAK = 2e-3
"""A thrust's square is priced at this share of its propellant or effort at full duty. Among the
many mixes of thrusts that cost the same, that picks one, and it moves the cost by far less."""


class System:
    """What the derivatives of a scene depend on.

    Equal values give the same object, so caches of compiled functions hash it by its identity.
    """

    model: Model
    cost: Cost
    rules: tuple[Rule, ...]

    def __new__(cls, model: Model, cost: Cost, rules: tuple[Rule, ...]) -> System:
        """The one system of these values."""
        return _system(model, cost, rules)

    @staticmethod
    def of(scene: Scene) -> System:
        """The system of a scene."""
        return _system(scene.model, scene.cost, tuple(scene.constraints))

    @staticmethod
    def planned(scene: Scene) -> System:
        """A scene's system with its rules as the optimiser holds them, perhaps more tightly."""
        return _system(scene.model, scene.cost, tuple(scene.constraints))._tightened

    @cached_property
    def _tightened(self) -> System:
        return _system(self.model, self.cost, tuple(rule.tightened() for rule in self.rules))

    @cached_property
    def plain_cost(self) -> bool:
        """Whether the running cost is a quadratic in the control alone."""
        return self.cost.linear is None and self.cost.state is None and self._isotropic

    @property
    def _isotropic(self) -> bool:
        """Whether the thrusts, if they are the controls, cost the same in every attitude."""
        if not isinstance(self.model, Actuated) or self.cost.control_weight is None:
            return True
        rows = self.control_weight()[: self.model.dimension]
        return np.array_equal(rows, rows[0, 0] * np.eye(*rows.shape))

    def control_weight(self) -> Array:
        """The matrix R, on the wrench if the controls are thrusts."""
        weight, model = self.cost.control_weight, self.model
        size = (model.flyer if isinstance(model, Actuated) else model).control_size
        return np.eye(size) if weight is None else np.array(weight)

    def running_cost(self, x: Symbol, u: Symbol) -> Symbol:
        """`uᵀ R u + u · linear(x) + state(x)`, equation 2 of the paper.

        Propellant is in it only if the controls are thrusts: it is no smooth function of a wrench.
        """
        model, parts = self.model, split(self.model.states, x)
        total, weighed = ca.SX(0), u
        if isinstance(model, Actuated):
            total, weighed = (
                self._thrust_cost(model, u),
                model.wrench(parts, u, not self._isotropic),
            )
            u = model.wrench(parts, u)
        if self.cost.minimize != PROPELLANT:
            total += ca.bilin(ca.sparsify(ca.DM(self.control_weight())), weighed, weighed)
        if self.cost.linear is not None:
            total += ca.dot(u, ca.SX(self.cost.linear(parts)))
        if self.cost.state is not None:
            total += self.cost.state(parts)
        return total

    def _thrust_cost(self, model: Actuated, u: Symbol) -> Symbol:
        """The propellant, if that is the cost; and what makes the best thrusts unique."""
        thrust, flow = u[model.controls["thrust"]], model.flows.max()
        squares = _TIE_BREAK * flow * ca.sumsqr(thrust)
        if self.cost.minimize != PROPELLANT:
            return self.control_weight()[0, 0] * flow * squares
        if torque := model.controls.get("torque"):
            squares += _TIE_BREAK * flow * ca.sumsqr(u[torque] / model.flyer.max_torque)
        return ca.dot(ca.DM(model.flows), thrust) + squares

    def breaches(self, x: Symbol, u: Symbol) -> list[tuple[str, Any]]:
        """Each number that a rule of the model or of the scene holds at or below zero, named."""
        return [(getattr(by, "name", str(by)), row) for by, row in self.rows(x, u)]

    def rows(self, x: Symbol, u: Symbol) -> list[tuple[Rule | str, Any]]:
        """The constraints' expressions, each with its `Rule` or the name of the model's limit."""
        state, control = split(self.model.states, x), split(self.model.controls, u)
        named: list[tuple[Rule | str, Any]] = [*self.model.constraints(state, control).items()]
        named += [(rule, rule.rows(self.model, state, control)) for rule in self.rules]
        return [(name, row) for name, rows in named for row in ca.vertsplit(ca.vec(ca.SX(rows)))]


@lru_cache(maxsize=128)
def _system(model: Model, cost: Cost, rules: tuple[Rule, ...]) -> System:
    system = object.__new__(System)
    system.model, system.cost, system.rules = model, cost, rules
    return system


def body(model: Model, x: Symbol) -> tuple[Symbol, Array]:
    """The centres of the body's spheres, stacked in one column, and their radii."""
    centers, radii = zip(*model.spheres(split(model.states, x)), strict=True)
    return ca.vertcat(*centers), np.array(radii, dtype=float)
