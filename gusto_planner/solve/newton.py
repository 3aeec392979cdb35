"""One Newton step on Pontryagin's conditions, in time proportional to the number of nodes.

The linearised state and costate equations form a banded system. Its equalities are held by stiff
springs about the present costates, which makes it positive definite near a minimum and lets one
Cholesky factorisation both solve it and reject a saddle. The springs leave no error in the limit,
since the costates take up their load at each step. `active_set` then holds the inequalities.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gusto_planner.compiled import Matrix, Tensor3, Vector, inner, kernel
from gusto_planner.options import Options
from gusto_planner.solve import active_set, banded
from gusto_planner.solve.conic import equality_rows
from gusto_planner.solve.convex import NOTHING, Region, Subproblem
from gusto_planner.solve.subproblem import solve_lazily
from gusto_planner.transcribe.curves import add_outer
from gusto_planner.transcribe.linearization import (
    Balls,
    Linearization,
    Multipliers,
    Rows,
    dot,
    stack,
)
from gusto_planner.transcribe.transcription import Transcription

_STIFFNESS = 1e7
"""The stiffness of the springs, against a cost of one: as much as round-off allows."""
_CLAMP = 3e3
"""The stiffness of the springs on active inequalities, which must be able to let go again."""
_MOST_ROWS = 256
"""Holding rows is dense work. With more of them than this, the interior point is quicker."""
_LEEWAY = 0.01
"""A row that the interior point left out may be broken by this much: the next step mends it."""
_CAUTIONS = (0.01, 0.1, 0.5, 0.9, 1.0)
"""At a saddle, the Hessian moves by these shares in turn towards the convex one of SCP."""
_CONVEX_DAMPING = 0.3
"""The cost on the step that goes with the convex Hessian, which is flat in a cheap attitude."""
_SADDLE = active_set.STUCK + 1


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
    tangents, convex = _tangents(iterate.balls, duals.balls, exact), exact
    for tries, caution in enumerate(_cautions(last_caution)):
        options.check()
        if tries == 1:
            gradient = _clamped(iterate, tangents, duals, exact)
        elif tries == 2:
            convex = iterate.hessian.copy()
            _clamped(iterate, _tangents(iterate.balls, duals.balls, convex), duals, convex)
        diagonal = (damping + caution * _CONVEX_DAMPING) / problem.count
        status, change, *found = _solve(
            gradient, exact, convex, caution, diagonal, iterate.defect, iterate.jacobian,
            iterate.equalities, iterate.rows, tangents, duals, iterate.share,
        )  # fmt: skip
        if status == active_set.SOLVED:
            return NewtonStep(change, Multipliers(*found), caution)
        if status == active_set.TOO_MANY:
            hessian = exact + caution * (convex - exact) + diagonal / 2 * np.eye(exact.shape[1])
            model = replace(iterate, gradient=gradient, hessian=hessian)
            return _by_interior_point(problem, model, tangents, caution, options)
        if status != _SADDLE:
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


@kernel
def _tangents(balls: Balls, multipliers: Vector, hessian: Tensor3) -> Rows:
    """The half-space that touches each ball by its value. Its roundness is added to `hessian`."""
    count, depth, both = balls.gradient.shape
    value, gradient = np.empty(count), np.zeros((count, both))
    for i in range(count):
        length = np.sqrt(dot(balls.value[i, 1:], balls.value[i, 1:]))
        value[i], bend = length - balls.value[i, 0], multipliers[i] / max(length, 0.5)
        for axis in range(1, depth):
            move, outward = balls.gradient[i, axis], balls.value[i, axis] / max(length, 1e-12)
            for j in range(both):
                gradient[i, j] += outward * move[j]
            add_outer(hessian[balls.stage[i]], move, move, bend)
        add_outer(hessian[balls.stage[i]], gradient[i], gradient[i], -bend)
        for j in range(both):
            gradient[i, j] -= balls.gradient[i, 0, j]
    return Rows(balls.stage, value, gradient, balls.soft)


@inner
def _summed(
    gradient: Matrix, exact: Tensor3, convex: Tensor3, caution: float, diagonal: float
) -> tuple[Vector, Tensor3]:
    """Minus the gradient, and the band, of the sum of the stages' overlapping costs."""
    stages, size = len(gradient), gradient.shape[1] // 2
    descent, band = np.zeros((stages + 1) * size), np.zeros((stages + 1, 2 * size, size))
    for stage in range(stages):
        for i in range(2 * size):
            descent[stage * size + i] -= gradient[stage, i]
            bold, cautious = exact[stage, i], convex[stage, i]
            for j in range(size):
                band[stage, i, j] += bold[j] + caution * (cautious[j] - bold[j])
            for j in range(size, i + 1):
                band[stage + 1, i - size, j - size] = bold[j] + caution * (cautious[j] - bold[j])
    for node in range(stages + 1):
        for i in range(size):
            band[node, i, i] += diagonal
    return descent, band


@kernel
def _solve(
    gradient: Matrix,
    exact: Tensor3,
    convex: Tensor3,
    caution: float,
    diagonal: float,
    defect: Matrix,
    jacobian: Tensor3,
    ends: Rows,
    rows: Rows,
    tangents: Rows,
    duals: Multipliers,
    share: Vector,
) -> tuple[int, Matrix, Matrix, Vector, Vector, Vector]:
    """Solve for Newton's step: how that ended, the step, and the new `Multipliers`' fields."""
    step, band = _summed(gradient, exact, convex, caution, diagonal)
    size, first_tangent, equalities = len(share), len(rows.stage), defect.size + len(ends.stage)
    springs, offset, stiffness = equality_rows(defect, jacobian, ends, share, size, equalities)
    loads = np.concatenate((duals.costate.ravel(), duals.equalities))
    for row in range(equalities):
        # A cheap mechanism has less cost to lose to round-off, but meets the same constraints.
        stiffness[row] = _STIFFNESS * np.sqrt(stiffness[row])
        banded.add_row(springs, row, stiffness[row] * offset[row] - loads[row], step)
    offsets, runs = banded.column_offsets(len(band), size), banded.alike_runs(springs, equalities)
    banded.add_squares(band.reshape(band.size), offsets, size, springs, runs, stiffness)
    status, multipliers = _SADDLE, np.concatenate((duals.rows, duals.balls))
    if banded.factorise(band, 0.0):
        banded.solve_lower(band, step, 0)
        status = active_set.hold_rows(band, step, rows, tangents, multipliers, _MOST_ROWS)
        for row in range(equalities):
            loads[row] += stiffness[row] * (banded.row_times(springs, row, step) - offset[row])
    return (
        status, step.reshape((len(band), size)), loads[: defect.size].reshape(defect.shape),
        loads[defect.size :], multipliers[:first_tangent], multipliers[first_tangent:],
    )  # fmt: skip
