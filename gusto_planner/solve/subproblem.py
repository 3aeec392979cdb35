"""The convex subproblem (LOCP)ₖ, with constraints that are far from active left out at first."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gusto_planner.compiled import Matrix, Vector, kernel
from gusto_planner.options import DEFAULT_SOLVER, Options
from gusto_planner.solve.convex import NOTHING, Answer, Region, Subproblem
from gusto_planner.solve.quadratic import solve_unpenalised
from gusto_planner.solve.screening import EXACT, FORGIVEN, Screen, misses, screens, spread_duals
from gusto_planner.solve.solvers import solve_convex
from gusto_planner.transcribe.linearization import (
    Balls,
    Linearization,
    Multipliers,
    Size,
    excess_after,
)
from gusto_planner.transcribe.transcription import Transcription

_ROUNDS = 5
"""After this many answers that break a constraint that was left out, all are put in."""
_ROUGH = 1e-4
"""The tolerance of a subproblem whose answer has only to show which constraints matter."""
_SHARE_OF_BREACH = 1e-3
_TIGHT = 0.5
"""A trust radius below this is likely to bind, so it is put in at once."""
_REVERSAL = 0.7
"""A step that undoes this share of the last one is taken for a cycle."""


@dataclass(eq=False)
class Step:
    """A subproblem's answer, with its model of the `cost`.

    It paid for `violation` and `virtual` control, and `extent` is its largest `|x - xₖ|²`.
    """

    change: Matrix
    multipliers: Multipliers
    cost: float
    violation: float
    virtual: float
    extent: float

    @property
    def feasible(self) -> bool:
        """Whether the step needed neither slack nor virtual control to speak of."""
        return self.violation + self.virtual < 10 * _ROUGH

    def reverses(self, earlier: Step) -> bool:
        """Whether this step mostly undoes an earlier one, as in a cycle of two iterates."""
        before = earlier.change
        return bool(np.vdot(self.change, before) < -_REVERSAL * np.vdot(before, before))

    def halved(self, iterate: Linearization) -> Step:
        """Half of this step from `iterate`, which lands in the middle of such a cycle."""
        cost = (iterate.cost + self.cost) / 2 - iterate.measure(self.change).distance ** 2 / 8
        virtual = (self.virtual + iterate.gaps) / 2
        return replace(
            self, change=self.change / 2, cost=cost, virtual=virtual, extent=self.extent / 4
        )


def solve_subproblem(
    problem: Transcription,
    iterate: Linearization,
    region: Region,
    options: Options,
    last: Step | None,
) -> Step | None:
    """The step of line 4, or None if the solver fails. One that undoes the `last` is halved."""
    if not iterate.finite:
        return None
    rows, balls, ends = iterate.rows, iterate.balls, problem.guess.grid.ends
    states, tolerance = problem.stage.states, _tolerance(iterate, options) if last else _ROUGH
    subproblem = Subproblem(iterate, rows, balls, region, NOTHING, ends, states, tolerance)
    if region.radius < _TIGHT:
        step = solve_lazily(problem, _confined(problem, subproblem), options)
    elif last or options.solver != DEFAULT_SOLVER or problem.by_thrust or len(ends) > 1:
        step = solve_lazily(problem, subproblem, options)
    else:
        step = _first_step(problem, subproblem, options)
    return step.halved(iterate) if step and last and step.reverses(last) else step


def _tolerance(iterate: Linearization, options: Options) -> float:
    """An answer that a shot will finish has only to be much better than the iterate."""
    breach = iterate.violation + iterate.drift if options.shooting else 0.0
    return _ROUGH if options.rough else min(max(_SHARE_OF_BREACH * breach, EXACT), _ROUGH)


def _first_step(problem: Transcription, whole: Subproblem, options: Options) -> Step | None:
    """The active set's answer, which is several times quicker, if it is the subproblem's too.

    It knows a ball only by its tangent, which does not suit waypoints or thrusts: they rest on one.
    """
    if (answer := solve_unpenalised(whole)) is None:
        return solve_lazily(problem, whole, options)
    size = whole.iterate.measure(answer.change)
    if size.extent > whole.region.radius:
        return solve_lazily(problem, _confined(problem, whole), options)
    if _bursts(whole.balls, answer.change):
        return solve_lazily(problem, whole, options, foreseen=answer.change)
    return Step(*answer, size.cost, 0.0, 0.0, size.extent)


@kernel
def _bursts(balls: Balls, step: Matrix) -> bool:
    """Whether a step breaks some ball by more than is let pass."""
    broken, excess = False, excess_after(balls, step)
    for i in range(len(excess)):
        broken |= excess[i] > (FORGIVEN if balls.soft[i] else _ROUGH)
    return broken


def solve_lazily(
    problem: Transcription,
    whole: Subproblem,
    options: Options,
    leeway: float = EXACT,
    foreseen: Matrix | None = None,
) -> Step | None:
    """Solve on the nearly active constraints, adding those that the answer breaks.

    The trust region is one of them. Small breaches of a soft constraint are left to the next
    iterate, where it is nearly active; so are those of a hard one, up to `leeway`. What is nearly
    active after the `foreseen` step is in from the start.
    """
    iterate, radius = whole.iterate, whole.region.radius
    row_screen, ball_screen = screens(problem, whole, leeway)
    if foreseen is not None:
        row_screen.widen(whole.rows.after(foreseen))
        ball_screen.widen(whole.balls.excess_after(foreseen))
    subproblem = whole
    for rounds_left in range(_ROUNDS, -1, -1):
        if not rounds_left:
            row_screen.used[:] = ball_screen.used[:] = True
        chosen = subproblem._replace(
            rows=whole.rows.pick(row_screen.used), balls=whole.balls.pick(ball_screen.used)
        )
        if (answer := solve_convex(chosen, options.solver, options.check)) is None:
            return None
        change = answer.change
        row_excess, ball_excess = whole.rows.after(change), whole.balls.excess_after(change)
        size = iterate.measure(change)
        strayed = size.extent > radius and not len(subproblem.trusted)
        missed = misses(row_screen, row_excess) or misses(ball_screen, ball_excess)
        if not (missed or strayed) or not rounds_left:
            break
        subproblem = _confined(problem, whole) if strayed else subproblem
        row_screen.widen(row_excess)
        ball_screen.widen(ball_excess)
    assert answer is not None
    return _step(iterate, answer, size, (row_screen, row_excess), (ball_screen, ball_excess))


def _confined(problem: Transcription, subproblem: Subproblem) -> Subproblem:
    """Inside a trust region, a poor guess may need virtual control on any interval."""
    return subproblem._replace(trusted=problem.defect_columns, virtual=np.arange(problem.count))


def _step(
    iterate: Linearization,
    answer: Answer,
    size: Size,
    rows: tuple[Screen, Vector],
    balls: tuple[Screen, Vector],
) -> Step:
    (change, duals), worst = answer, np.zeros(len(iterate.defect))
    spread = spread_duals(*rows, duals.rows, worst), spread_duals(*balls, duals.balls, worst)
    virtual = float(np.abs(iterate.defect_after(change)).sum())
    duals = Multipliers(duals.costate, duals.equalities, *spread)
    return Step(change, duals, size.cost, float(worst.sum()), virtual, size.extent)
