"""One Newton step on Pontryagin's conditions, in time proportional to the number of nodes.

The linearised state and costate equations are the optimality conditions of a `quadratic` program.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gusto_planner.compiled import Matrix, Tensor3, Vector, kernel
from gusto_planner.options import Options
from gusto_planner.solve import active_set
from gusto_planner.solve.convex import NOTHING, Region, Subproblem
from gusto_planner.solve.quadratic import SADDLE, minimise, springs_for, tangent_rows
from gusto_planner.solve.subproblem import solve_lazily
from gusto_planner.transcribe.curves import add_outer
from gusto_planner.transcribe.linearization import (
    Linearization,
    Multipliers,
    Rows,
    stack,
)
from gusto_planner.transcribe.transcription import Transcription

_CLAMP = 3e3
"""The stiffness of the springs on active inequalities, which must be able to let go again."""
_LEEWAY = 0.01
"""A row that the interior point left out may be broken by this much: the next step mends it."""
_CAUTIONS = (0.01, 0.1, 0.5, 0.9, 1.0)
"""At a saddle, the Hessian moves by these shares in turn towards the convex one of SCP."""
_CONVEX_DAMPING = 0.3
"""The cost on the step that goes with the convex Hessian, which is flat in a cheap attitude."""


class NewtonStep(NamedTuple):
    """The step, the new multipliers, and the `caution` that a saddle called for."""

    change: Matrix
    multipliers: Multipliers
    caution: float

    @property
    def saddle(self) -> bool:
        """Whether the curvature was more than slightly negative."""
        return self.caution > _CAUTIONS[0]


def newton_step(
    problem: Transcription,
    iterate: Linearization,
    duals: Multipliers,
    damping: float,
    last_caution: float,
    options: Options,
) -> NewtonStep | None:
    """The step from `iterate`, or None if its constraints conflict."""
    gradient, exact = iterate.gradient, problem.exact_hessian(iterate, duals)
    if problem.pointed:
        exact += damping / problem.count / 2 * np.eye(exact.shape[1])
        return _by_interior_point(problem, replace(iterate, hessian=exact), None, 0.0, options)
    tangents, convex = tangent_rows(iterate.balls, duals.balls, exact), exact
    springs = springs_for(iterate, duals)
    for tries, caution in enumerate(_cautions(last_caution)):
        options.check()
        if tries == 1:
            gradient = _clamped(iterate, tangents, duals, exact)
        elif tries == 2:
            convex = iterate.hessian.copy()
            _clamped(iterate, tangent_rows(iterate.balls, duals.balls, convex), duals, convex)
        diagonal = (damping + caution * _CONVEX_DAMPING) / problem.count
        status, change, *found = minimise(
            springs, gradient, exact, convex, caution, diagonal, iterate.rows, tangents, duals
        )
        if status == active_set.SOLVED:
            return NewtonStep(change, Multipliers(*found), caution)
        if status == active_set.TOO_MANY:
            hessian = exact + caution * (convex - exact) + diagonal / 2 * np.eye(exact.shape[1])
            model = replace(iterate, gradient=gradient, hessian=hessian)
            return _by_interior_point(problem, model, tangents, caution, options)
        if status != SADDLE:
            break
    return None


def _cautions(last: float) -> tuple[float, ...]:
    """None; none, but with the active inequalities clamped; then from two below the last one."""
    return (0.0, 0.0, *_CAUTIONS[max(bisect_left(_CAUTIONS, last) - 2, 0) :])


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


def _clamped(
    iterate: Linearization, tangents: Rows, duals: Multipliers, hessian: Tensor3
) -> Matrix:
    """Add springs on the active rows to `hessian`, and return the gradient that goes with them.

    They change nothing while those rows stay active, and show that a saddle in a direction that an
    active constraint forbids is no saddle.
    """
    gradient = iterate.gradient.copy()
    _add_springs(iterate.rows, duals.rows, gradient, hessian)
    _add_springs(tangents, duals.balls, gradient, hessian)
    return gradient


@kernel
def _add_springs(rows: Rows, multipliers: Vector, gradient: Matrix, hessian: Tensor3) -> None:
    for i in range(len(multipliers)):
        if multipliers[i] > 0:
            add_outer(hessian[rows.stage[i]], rows.gradient[i], rows.gradient[i], _CLAMP)
            for j in range(gradient.shape[1]):
                gradient[rows.stage[i], j] += _CLAMP * rows.value[i] * rows.gradient[i, j]
