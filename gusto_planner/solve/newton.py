"""One Newton step on Pontryagin's conditions, in time proportional to the number of nodes.

The linearised state and costate equations are the optimality conditions of a `quadratic` program.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gusto_planner.compiled import Matrix
from gusto_planner.options import Options
from gusto_planner.solve import active_set
from gusto_planner.solve.convex import NOTHING, Region, Subproblem
from gusto_planner.solve.quadratic import fold_in, minimise
from gusto_planner.solve.subproblem import solve_lazily
from gusto_planner.transcribe.linearization import Linearization, Multipliers, Rows, stack
from gusto_planner.transcribe.transcription import Transcription

_LEEWAY = 0.01
"""A row that the interior point left out may be broken by this much: the next step mends it."""
_CAUTIONS = (0.01, 0.1, 0.5, 0.9, 1.0)
"""At a saddle, the Hessian moves by these shares in turn towards the convex one of SCP."""
_CONVEX_DAMPING = 0.3
"""The cost on the step that goes with the convex Hessian, which is flat in a cheap attitude."""


class NewtonStep(NamedTuple):
    """The step, the new multipliers, and the `caution` and clamps that a saddle called for."""

    change: Matrix
    multipliers: Multipliers
    caution: float
    clamped: bool = False

    @property
    def saddle(self) -> bool:
        """Whether the curvature was more than slightly negative."""
        return self.caution > _CAUTIONS[0]


def newton_step(
    problem: Transcription,
    iterate: Linearization,
    duals: Multipliers,
    damping: float,
    last: NewtonStep | None,
    options: Options,
) -> NewtonStep | None:
    """The step from `iterate`, or None if its constraints conflict."""
    options.check()
    exact = problem.exact_hessian(iterate, duals)
    if problem.pointed:
        exact += damping / problem.count / 2 * np.eye(exact.shape[1])
        return _by_interior_point(problem, replace(iterate, hessian=exact), None, 0.0, options)
    tries = _tries(
        last.caution if last else 0.0, bool(last and last.clamped), damping, problem.count
    )
    status, tried, (change, found) = minimise(iterate, exact, duals, tries)
    caution, diagonal, clamped = tries[tried].tolist()
    if status == active_set.SOLVED:
        return NewtonStep(change, found, caution, bool(clamped))
    if status != active_set.TOO_MANY:
        return None
    hessian = exact + caution * (iterate.hessian - exact) + diagonal / 2 * np.eye(exact.shape[1])
    model = replace(iterate, gradient=iterate.gradient.copy(), hessian=hessian)
    tangents = fold_in(model.rows, model.balls, duals, bool(clamped), model.gradient, hessian)
    return _by_interior_point(problem, model, tangents, caution, options)


@lru_cache(maxsize=256)
def _tries(last: float, clamped: bool, damping: float, count: int) -> Matrix:
    """The Hessians that a Newton step tries in turn, until one shows no saddle.

    First comes the exact one, unless the last step had to be `clamped`; then that with clamps; and
    then ever more cautious ones, from two below the `last` caution.
    """
    cautions = 0.0, 0.0, *_CAUTIONS[max(bisect_left(_CAUTIONS, last) - 2, 0) :]
    tries = [(c, (damping + c * _CONVEX_DAMPING) / count, i > 0) for i, c in enumerate(cautions)]
    return np.array(tries[clamped:])


def _by_interior_point(
    problem: Transcription,
    model: Linearization,
    tangents: Rows | None,
    caution: float,
    options: Options,
) -> NewtonStep | None:
    """Newton's step in linear time, however many rows hold it. Without `tangents`, balls do."""
    rows, balls = model.rows, model.balls._replace(soft=np.zeros_like(model.balls.soft))
    if tangents is not None:
        rows, balls = stack(rows, tangents), balls.pick(balls.soft)
        model = replace(model, ball_excess=np.zeros(0))
    hard = rows._replace(soft=np.zeros_like(rows.soft))
    whole = Subproblem(model, hard, balls, Region(np.inf, 0.0, 0.0), NOTHING, NOTHING, 0)
    if (step := solve_lazily(problem, whole, replace(options, solver="riccati"), _LEEWAY)) is None:
        return None
    if tangents is None:
        return NewtonStep(step.change, step.multipliers, caution)
    costate, equalities, both, _ = step.multipliers
    duals = Multipliers(costate, equalities, *np.split(both, [len(model.rows.stage)]))
    return NewtonStep(step.change, duals, caution)
