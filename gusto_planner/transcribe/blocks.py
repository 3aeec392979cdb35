"""Split a system into blocks that do not interact, such as a ball's translation and attitude."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np

from gusto_planner.arrays import Indices, norms
from gusto_planner.grid import InitialGuess
from gusto_planner.models.base import Model, Symbol, dynamics, symbols
from gusto_planner.problem import PROPELLANT, Problem
from gusto_planner.system import System, body

NEGLIGIBLE = 1e-3
"""The share of the first block's cost below which others may just follow its free time."""


@dataclass(frozen=True, eq=False)
class Block:
    """Some parts of a model's state and control, solved together. Equal ones are one object."""

    model: Model
    parts: tuple[str, ...]

    @cached_property
    def states(self) -> Indices:
        """Where the block lies in the state vector."""
        return self._indices(self.model.states)

    @cached_property
    def controls(self) -> Indices:
        """Where the block lies in the control vector."""
        return self._indices(self.model.controls)

    @cached_property
    def columns(self) -> dict[str, slice]:
        """Where each part lies in the block's own vector: its states, then its controls."""
        sizes = {**self.model.state_parts, **self.model.control_parts}
        ends = np.cumsum([sizes[name] for name in self.parts]).tolist()
        return {n: slice(end - sizes[n], end) for n, end in zip(self.parts, ends, strict=True)}

    @cached_property
    def name(self) -> str:
        """The block's first part, or `all`."""
        return "all" if len(self.states) == self.model.state_size else self.parts[0]

    def _indices(self, layout: dict[str, slice]) -> Indices:
        spans = [range(at.start, at.stop) for name, at in layout.items() if name in self.parts]
        return np.array([i for span in spans for i in span], dtype=np.intp)


@lru_cache(maxsize=256)
def _block(model: Model, parts: tuple[str, ...]) -> Block:
    return Block(model, parts)


def whole(model: Model) -> Block:
    """The one block that holds everything."""
    return _block(model, (*model.states, *model.controls))


@lru_cache(maxsize=64)
def independent_blocks(system: System) -> tuple[Block, ...]:
    """Blocks that can be solved apart when the final time is fixed; the position's comes first."""
    model = system.model
    if not system.plain_cost:
        return (whole(model),)
    x, u = symbols(model)
    ties = [row for _, row in system.breaches(x, u)] + [body(model, x)[0]]
    bend = ca.hessian(system.running_cost(x, u), u)[0]
    ties += [u[[i, j]] for i, j in zip(*bend.sparsity().get_triplet(), strict=True)]
    return _partition(model, x, u, ties)


@lru_cache(maxsize=64)
def mechanisms(model: Model) -> tuple[Block, ...]:
    """The blocks that the dynamics alone keep apart."""
    return _partition(model, *symbols(model), [])


def first_block_leads(problem: Problem, blocks: tuple[Block, ...], guess: InitialGuess) -> bool:
    """Whether the other blocks look too cheap and too far from their limits to sway a free time."""
    lead = blocks[0]
    if problem.cost.minimize == PROPELLANT:
        return _unhurried(problem, lead, guess)  # a torque apart from the force uses none
    weight = System.planned(problem).control_weight().diagonal()
    efforts = weight * (guess.control**2).mean(axis=0)
    leading = efforts[lead.controls].sum()
    if efforts.sum() - leading > NEGLIGIBLE / 2 * (leading + problem.time_weight):
        return False
    return _unhurried(problem, lead, guess)


def _unhurried(problem: Problem, lead: Block, guess: InitialGuess) -> bool:
    """Whether a guess keeps to the limits on the states outside `lead`."""
    model = problem.model
    # A guess is a cubic, whose peak can be shaved by a sixth at little cost.
    return all(
        norms(guess.state[:, model.states[limit.part]]).max() <= 1.2 * limit.size
        for limit in model.limits()
        if limit.part in model.states and limit.part not in lead.parts
    )


def _partition(model: Model, x: Symbol, u: Symbol, ties: list[Symbol]) -> tuple[Block, ...]:
    """Group the parts, so that no part's rate and none of `ties` reads from two groups."""
    values = {name: x[at] for name, at in model.states.items()}
    values |= {name: u[at] for name, at in model.controls.items()}
    rate = dynamics(model, x, u)
    groups = [{name} for name in values]
    for tie in ties + [ca.vertcat(x[at], rate[at]) for at in model.states.values()]:
        used = {name for name, value in values.items() if ca.depends_on(tie, value)}
        joined = set().union(*(group for group in groups if group & used))
        groups = [group for group in groups if not group & used] + [joined] * bool(joined)
    groups.sort(key=lambda group: "position" not in group)
    blocks = tuple(_block(model, tuple(name for name in values if name in g)) for g in groups)
    return blocks if all(len(b.states) and len(b.controls) for b in blocks) else (whole(model),)
