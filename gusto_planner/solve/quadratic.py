"""A quadratic program over the stages, by one banded factorisation and an active set.

The equalities are held by stiff springs about the present costates, which makes the system positive
definite near a minimum and lets one Cholesky factorisation both solve it and reject a saddle. The
springs leave no error in the limit, since the costates take up their load at each step.
`active_set` then holds the inequalities.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gusto_planner.compiled import Matrix, Tensor3, Vector, kernel, leaf
from gusto_planner.solve import active_set, banded
from gusto_planner.solve.banded import SparseRows
from gusto_planner.solve.conic import equality_rows
from gusto_planner.solve.convex import Answer, Subproblem
from gusto_planner.transcribe.curves import add_outer
from gusto_planner.transcribe.linearization import Balls, Linearization, Multipliers, Rows, dot

SADDLE = active_set.STUCK + 1
_STIFFNESS = 1e7
"""The stiffness of the springs, against a cost of one: as much as round-off allows."""
_MOST_ROWS = 256
"""Holding rows is dense work. With more of them than this, the interior point is quicker."""


class Springs(NamedTuple):
    """The equalities `rows @ δ = offset`. `band` and `pull` are their part of the system."""

    rows: SparseRows
    offset: Vector
    stiffness: Vector
    band: Tensor3
    pull: Vector


def solve_unpenalised(subproblem: Subproblem) -> Answer | None:
    """The least cost with no trust region, slack or virtual control, and tangents for the balls.

    The penalties are exact: while no multiplier reaches its price, the subproblem pays none either.
    None if one may, or if the constraints conflict.
    """
    at, region = subproblem.iterate, subproblem.region
    none, hessian = Multipliers.none(at), at.hessian
    tangents = tangent_rows(at.balls, none.balls, hessian)
    status, change, *found = minimise(
        springs_for(at, none), at.gradient, hessian, hessian, 0.0, 0.0, at.rows, tangents, none
    )
    duals = Multipliers(*found)
    if (
        status == active_set.SOLVED
        and duals.rows.sum() + duals.balls.sum() < region.penalty
        and np.abs(duals.costate).max() < region.virtual_price
    ):
        return Answer(change, duals)
    return None


def springs_for(iterate: Linearization, duals: Multipliers) -> Springs:
    """Springs on the dynamics and the boundary values, which serve for any Hessian."""
    return _springs(iterate.defect, iterate.jacobian, iterate.equalities, iterate.share, duals)


@kernel
def _springs(
    defect: Matrix, jacobian: Tensor3, ends: Rows, share: Vector, duals: Multipliers
) -> Springs:
    nodes, size, count = len(defect) + 1, len(share), defect.size + len(ends.stage)
    rows, offset, stiffness = equality_rows(defect, jacobian, ends, share, size, count)
    loads = np.concatenate((duals.costate.ravel(), duals.equalities))
    band, pull = np.zeros((nodes, 2 * size, size)), np.zeros(nodes * size)
    for row in range(count):
        # A cheap mechanism has less cost to lose to round-off, but meets the same constraints.
        stiffness[row] = _STIFFNESS * np.sqrt(stiffness[row])
        banded.add_row(rows, row, stiffness[row] * offset[row] - loads[row], pull)
    offsets, runs = banded.column_offsets(nodes, size), banded.alike_runs(rows, count)
    banded.add_squares(band.reshape(band.size), offsets, size, rows, runs, stiffness)
    return Springs(rows, offset, stiffness, band, pull)


@kernel
def tangent_rows(balls: Balls, multipliers: Vector, hessian: Tensor3) -> Rows:
    """The half-space that touches each ball by its value. Its roundness is added to `hessian`."""
    count, _, both = balls.gradient.shape
    value, gradient = np.empty(count), np.zeros((count, both))
    _write_tangents(balls, multipliers, hessian, value, gradient)
    return Rows(balls.stage, value, gradient, balls.soft)


@leaf
def _write_tangents(
    balls: Balls, multipliers: Vector, hessian: Tensor3, value: Vector, gradient: Matrix
) -> None:
    count, depth, both = balls.gradient.shape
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


@leaf
def _add_costs(
    gradient: Matrix,
    exact: Tensor3,
    convex: Tensor3,
    caution: float,
    diagonal: float,
    descent: Vector,
    band: Tensor3,
) -> None:
    """Add the stages' overlapping costs: minus their gradient, and their band."""
    stages, size = len(gradient), gradient.shape[1] // 2
    for stage in range(stages):
        for i in range(2 * size):
            descent[stage * size + i] -= gradient[stage, i]
            bold, cautious, line = exact[stage, i], convex[stage, i], band[stage, i]
            for j in range(size):
                line[j] += bold[j] + caution * (cautious[j] - bold[j])
            if i >= size:
                bold, cautious, line = bold[size:], cautious[size:], band[stage + 1, i - size]
                for j in range(i + 1 - size):
                    line[j] += bold[j] + caution * (cautious[j] - bold[j])
    for node in range(stages + 1):
        for i in range(size):
            band[node, i, i] += diagonal


@kernel
def minimise(
    springs: Springs,
    gradient: Matrix,
    exact: Tensor3,
    convex: Tensor3,
    caution: float,
    diagonal: float,
    rows: Rows,
    tangents: Rows,
    duals: Multipliers,
) -> tuple[int, Matrix, Matrix, Vector, Vector, Vector]:
    """How the solve ended, the step, and the fields of the new `Multipliers`.

    The Hessian is `exact`, moved by the share `caution` towards `convex`, plus `diagonal`.
    """
    step, band = springs.pull.copy(), springs.band.copy()
    _add_costs(gradient, exact, convex, caution, diagonal, step, band)
    costate, first_tangent = duals.costate, len(rows.stage)
    loads = np.concatenate((costate.ravel(), duals.equalities))
    status, multipliers = SADDLE, np.concatenate((duals.rows, duals.balls))
    if banded.factorise(band, 0.0):
        banded.solve_lower(band, step, 0)
        status = active_set.hold_rows(band, step, rows, tangents, multipliers, _MOST_ROWS)
        for row in range(len(loads)):
            stretch = banded.row_times(springs.rows, row, step) - springs.offset[row]
            loads[row] += springs.stiffness[row] * stretch
    return (
        status, step.reshape((len(band), band.shape[2])),
        loads[: costate.size].reshape(costate.shape), loads[costate.size :],
        multipliers[:first_tangent], multipliers[first_tangent:],
    )  # fmt: skip
