"""Multiple shooting on Pontryagin's conditions, seeded by the duals of a subproblem.

The unknowns are the state, the costate and the control at every node, the multipliers of the state
constraints, and the free durations. With `H = p · f - running cost`, Newton's method solves:

- the state equation, integrated across each interval, must arrive at the next node;
- the costate equation `dp/dt = -∂H/∂x`, integrated back across each interval as the adjoint of that
  integration, with a jump along the normal of each active obstacle, speed limit or rule;
- maximality: the control maximises H over its limits, among controls linear between the nodes;
- transversality: at a goal set, p is normal to the set, and it is zero for a free part;
- for a free duration, H averages to the weight on time.

They are the stationarity conditions of the Lagrangian that `Stage` differentiates, so every model
gets its costate equation without a line written by hand.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from gusto_planner.compiled import Matrix, Vector, kernel
from gusto_planner.options import Options
from gusto_planner.solve.convex import Region
from gusto_planner.solve.newton import NewtonStep, newton_step
from gusto_planner.transcribe.linearization import LEAST_COST, Linearization, Multipliers, Size
from gusto_planner.transcribe.transcription import Transcription

STEP_TOLERANCE = 3e-3
"""Iterates this close, in `Size.closeness`, have met."""
_NEARLY_THERE = 3 * STEP_TOLERANCE
"""Newton's error after a whole step of this size is far below it, so none is spent on checking."""
_SADDLE_TOLERANCE = STEP_TOLERANCE / 10
"""Steps away from a saddle start small, so there a small one proves less."""
_PROMPT_STEPS, _MOST_STEPS = 7, 25
"""A shot that is not prompt is creeping along a flat valley, and its tolerance is doubled."""
_UNUSED = 1e-4
"""The share of the cost that may be left in gaps at the constraints that push."""
_MOST_SETBACKS, _BACKTRACK = 10, 1 / 3
"""A shot may cut its steps back this often in all, each time to this share."""
_LEAST_SHARE = 0.01
"""A step of which not even this share lowers the merit is no way down, and the shot ends."""
_BREACH_PRICE = 0.2
"""What a breach adds to the merit, as a share of its multiplier."""
_LEAST_MULTIPLIER = 0.1
"""Breaches are priced as if some constraint pushed this hard, even where none does yet."""
_CONFLICT = 1e3
"""A multiplier of this many times ω shows constraints that cannot all hold."""
_ALLOWED_RISE = 1.5
"""The multiple of a step's own square by which the merit may rise, as on a curved constraint.
With much less, whole steps near the answer are cut back, and the shot creeps."""
_IDLE = 1e-3
"""A step that changes the cost by less than this runs along a flat direction."""
_SETTLING = 1 / 3
"""Newton's method cuts the breach to this share at least, unless it is wandering."""
_FIRST_DAMPING, _DAMPING_RISE, _MOST_DAMPING = 2e-3, 5.0, 1.0
"""A cost on the step that grows while it wanders, up to the size of the true cost."""
_REFINING_DAMPING = 0.03
"""A coarse grid has settled the flat directions, and a fine one would wander along them anew."""


@dataclass(eq=False)
class Outcome:
    """An iterate. It has a `residual` only if it is an extremal found by shooting."""

    iterate: Linearization
    multipliers: Multipliers | None = None
    residual: float | None = None


class _Appraisal(NamedTuple):
    """The `merit` is the Lagrangian, plus a `price` on breaches. It falls along a good step.

    An iterate is `settled` if all constraints hold, and next to no cost is left in gaps at those
    that push.
    """

    merit: float
    price: float
    settled: bool


def shoot(problem: Transcription, seed: Outcome, region: Region, options: Options) -> Outcome:
    """The extremal near `seed`; or, if the shot fails, the best iterate seen, which may be `seed`.

    Nothing is returned that costs more than `seed` with its breaches priced as in `region`.
    """
    shot, best = _Shot(problem, seed), seed
    if options.refining and not problem.linear:
        shot.damping = _REFINING_DAMPING
    ceiling = _priced(seed.iterate, region) + STEP_TOLERANCE**2
    before = 0.0
    for count in range(_MOST_STEPS):
        step = newton_step(problem, shot.iterate, shot.duals, shot.damping, shot.last, options)
        if step is None:
            break
        size = shot.iterate.measure(step.change)
        here = _appraised(shot.iterate, step.multipliers)
        if here.price > _CONFLICT * region.penalty:
            break
        # A damped step understates how far the iterate is from an extremal.
        closeness = max(size.closeness, shot.damping * size.mean)
        # An interior-point answer stops short of the limits that it rests on, so it takes a step.
        interior = count == 0 and seed.multipliers is not None
        small = closeness <= _tolerance(step, count) and not interior
        if small and here.settled:
            landed = Outcome(shot.iterate, step.multipliers, max(closeness, shot.iterate.drift))
            return landed if shot.iterate.cost <= ceiling else best
        if not (share := shot.advance(step, size, here)):
            break
        pure_newton = share == 1 and not (shot.damping or step.saddle)
        foreseen = closeness**2 / before if before else math.inf  # if the steps go on shrinking so
        close = closeness <= _NEARLY_THERE or foreseen <= STEP_TOLERANCE
        if pure_newton and close and shot.settled and shot.iterate.cost <= ceiling:
            return Outcome(shot.iterate, shot.duals, min(closeness, foreseen))
        before = closeness if pure_newton else 0.0
        if _priced(shot.iterate, region) < _priced(best.iterate, region):
            best = Outcome(shot.iterate, shot.duals)
    return best


class _Shot:
    """Where Newton's method stands, and how far its steps are held back."""

    def __init__(self, problem: Transcription, seed: Outcome) -> None:
        self._problem, self._setbacks, self.damping = problem, 0, 0.0
        self.last: NewtonStep | None = None
        self.settled = False
        self.iterate = problem.turned(seed.iterate, sliding=True)
        self.duals = seed.multipliers or Multipliers.none(self.iterate)

    def advance(self, step: NewtonStep, size: Size, before: _Appraisal) -> float:
        """Take as much of a step as lowers the merit. Returns that share; zero if none does."""
        problem, here, (change, duals, *_), self.last = self._problem, self.iterate, step, step
        bar = before.merit + STEP_TOLERANCE**2 + _ALLOWED_RISE * size.distance**2
        share = 1 / max(problem.reach(here, duals, change, size), 1.0)
        least = _LEAST_SHARE * share
        while self._setbacks <= _MOST_SETBACKS and share > least:
            trial = problem.moved(here, change if share == 1 else share * change, sliding=True)
            carried = problem.carry(here, duals, trial)
            if (after := _appraised(trial, carried, before.price)).merit <= bar:
                if _wanders(here, trial):
                    self.damping = min(
                        max(_DAMPING_RISE * self.damping, _FIRST_DAMPING), _MOST_DAMPING
                    )
                self.iterate, self.duals, self.settled = trial, carried, after.settled
                return share
            share, self._setbacks = _BACKTRACK * share, self._setbacks + 1
        return 0.0


def _tolerance(step: NewtonStep, count: int) -> float:
    if count > _PROMPT_STEPS:
        return 2 * STEP_TOLERANCE
    return _SADDLE_TOLERANCE if step.saddle else STEP_TOLERANCE


def _wanders(before: Linearization, after: Linearization) -> bool:
    """Whether a step ran along a flat direction, as of a cheap attitude, and did not settle."""
    idle = abs(after.cost - before.cost) < _IDLE and not after.feasible
    return idle and after.drift + after.violation > _SETTLING * (before.drift + before.violation)


def _priced(iterate: Linearization, region: Region) -> float:
    return iterate.cost + region.penalty * iterate.violation + region.virtual_price * iterate.drift


def _appraised(at: Linearization, duals: Multipliers, price: float | None = None) -> _Appraisal:
    work, unused, largest = _work(
        duals, at.defect, at.equalities.value, at.rows.value, at.ball_excess
    )
    price = largest if price is None else price
    settled = at.feasible and unused <= _UNUSED * max(abs(at.cost), LEAST_COST)
    return _Appraisal(at.cost + work + _BREACH_PRICE * price * at.violation, price, settled)


@kernel
def _work(
    duals: Multipliers, defect: Matrix, ends: Vector, rows: Vector, balls: Vector
) -> tuple[float, float, float]:
    """The constraints' part of the merit, the cost left in gaps, and the largest multiplier."""
    total = unused = 0.0
    largest = _LEAST_MULTIPLIER
    for multipliers, values in ((duals.rows, rows), (duals.balls, balls)):
        for i in range(len(values)):
            unused, largest = unused - multipliers[i] * values[i], max(largest, multipliers[i])
    for multipliers, values in ((duals.costate.ravel(), defect.ravel()), (duals.equalities, ends)):
        for i in range(len(values)):
            total += multipliers[i] * values[i] + _BREACH_PRICE * abs(multipliers[i] * values[i])
    return total - unused, unused, largest
