"""What to change before solving again, when the verifier objects to a plan."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gusto_planner.arrays import norms
from gusto_planner.grid import InitialGuess
from gusto_planner.models.actuated import Actuated
from gusto_planner.models.rules import Rule
from gusto_planner.options import MAX_NODES, Options
from gusto_planner.problem import PROPELLANT, Problem
from gusto_planner.search.guess.grids import MOST_TURN
from gusto_planner.search.guess.legs import on_target
from gusto_planner.transcribe.curves import SAMPLES
from gusto_planner.transcribe.margins import base_margin
from gusto_planner.verify.verdict import Verdict

_MOST_REPAIRS, _REPAIRS_WITH_SHOOTING = 6, 4
"""The last repairs are solved by SCP alone, in case it is the shot that lands badly."""
_GRID_BREACH, _GRID_COLLISION = 0.03, 0.003
"""A breach this small, in scaled units, may be the grid's fault and not the problem's."""
_MARGIN_RISE = 4.0
"""Three rises take the margin from the solver's error to about a centimetre."""
_AROUND_A_FAULT = 2
"""Intervals on each side of a fault that are halved with its own."""
_SPREAD = 1e-3
"""An interval's share of the propellant at part thrust, times its share of the time, is about what
its bluntness costs. Above this it is cut."""
_SWITCH_ROUNDS, _SWITCH_PIECES = 2, 3


@dataclass(frozen=True, eq=False)
class Setup:
    """How a problem is solved next. `margin` and `patience` are those of `Margins`."""

    guess: InitialGuess
    options: Options
    margin: float
    patience: int = 2 * SAMPLES
    repairs: int = 0
    grid_blamed: bool = False
    sharpenings: int = 0
    ignored: tuple[Rule, ...] = ()

    @staticmethod
    def first(problem: Problem, guess: InitialGuess, options: Options) -> Setup:
        """The setup of the first solve, before any repair."""
        return Setup(on_target(problem, guess), options, base_margin(problem.model))

    @property
    def can_refine(self) -> bool:
        """Whether the grid is the planner's to choose."""
        return self.options.nodes is None


def repaired(
    problem: Problem, setup: Setup, verdict: Verdict, breach: float | None
) -> Setup | None:
    """The next thing to try, if any. `breach` is what the optimiser itself left broken."""
    kinds = verdict.kinds
    if not isinstance(problem.model, Actuated):
        kinds -= {"thrusters"}  # no grid mends what the optimiser does not know of
    if setup.repairs == _MOST_REPAIRS or kinds <= {"tank"}:
        return None
    if breach is not None:
        if not _may_be_the_grid(setup, breach, kinds):
            return None
        setup = replace(setup, grid_blamed=True)
    elif kinds == {"clearance"}:
        setup = replace(setup, margin=_MARGIN_RISE * setup.margin, patience=1)
        if not setup.repairs:
            return replace(setup, repairs=1)
    elif not (setup.can_refine or setup.options.shooting):
        return None
    if setup.repairs >= _REPAIRS_WITH_SHOOTING or not setup.can_refine:
        setup = replace(setup, options=replace(setup.options, shooting=False))
    guess = _refined(problem, setup.guess, verdict) if setup.can_refine else setup.guess
    return replace(setup, guess=guess, repairs=setup.repairs + 1)


def sharpened(problem: Problem, setup: Setup, plan: InitialGuess) -> Setup | None:
    """The setup with more nodes where a plan in thrusts needs them, if it does.

    The least propellant burns at full thrust or not at all, so a long interval at part thrust holds
    a switch. And no interval may turn further than its integration is good for.
    """
    model = problem.model
    if not isinstance(model, Actuated) or not setup.can_refine:
        return None
    spin, steps = norms(plan.state[:, model.states["angular_velocity"]]), np.diff(plan.grid.time)
    pieces = np.ceil(np.maximum(spin[1:], spin[:-1]) * steps / MOST_TURN).clip(1).astype(np.intp)
    if problem.cost.minimize == PROPELLANT and setup.sharpenings < _SWITCH_ROUNDS:
        thrust = plan.control[:, model.controls["thrust"]]
        partial = np.minimum(thrust, 1 - thrust) @ model.flows
        spread = (partial[1:] + partial[:-1]) / 2 * steps**2 / plan.grid.durations[plan.grid.leg]
        spent = (thrust[1:] + thrust[:-1]) @ model.flows @ steps / 2
        switches = spread > _SPREAD * max(spent, 1e-6 * model.flows.max() * steps.sum())
        pieces[switches] = np.maximum(pieces[switches], _SWITCH_PIECES)
    if pieces.max() == 1 or pieces.sum() >= MAX_NODES or setup.sharpenings == _MOST_REPAIRS:
        return None
    return replace(setup, guess=plan.split(model, pieces), sharpenings=setup.sharpenings + 1)


def _may_be_the_grid(setup: Setup, breach: float, kinds: set[str]) -> bool:
    """Whether a finer grid may mend a breach. It gets one chance."""
    small = _GRID_COLLISION if "clearance" in kinds else _GRID_BREACH
    return breach <= small and setup.can_refine and not setup.grid_blamed


def _refined(problem: Problem, guess: InitialGuess, verdict: Verdict) -> InitialGuess:
    """Halve the intervals about each fault; all of them, for a fault that builds up over time."""
    time = guess.grid.time
    pieces = np.ones(len(time) - 1, np.intp)
    for fault in verdict.found:
        if fault.kind in ("drift", "goal"):
            pieces[:] = 2
        stage = int(np.searchsorted(time, fault.time)) - 1
        pieces[max(stage - _AROUND_A_FAULT, 0) : stage + _AROUND_A_FAULT + 1] = 2
    return guess.split(problem.model, pieces) if pieces.sum() < MAX_NODES else guess
