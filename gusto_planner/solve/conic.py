"""Assemble a subproblem into a conic program whose variables come node by node."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gusto_planner.compiled import IndexVector, Matrix, Tensor3, Vector, inner, kernel, leaf
from gusto_planner.solve.banded import SparseRows, append, begin_row, empty_rows
from gusto_planner.transcribe.linearization import Balls, Rows


class ConicProgram(NamedTuple):
    """Minimise `xᵀPx / 2 + qᵀx + price · |s[elastic]|₁` subject to `Cx + s = h`.

    The rows of C before `equalities` have `s = 0`, but for the `elastic` ones. Those from there to
    `cones[0]` have `s >= 0`; from `floors` on, each keeps one slack variable at or above zero. Each
    later run, from one of `cones` to the next, is a second-order cone. `P` is a lower triangle.
    A node's `width` variables are its step, the slack of its interval's soft constraints and, in a
    trust region, the slack of that. `weight` is each equality's share of the cost.
    """

    P: SparseRows
    q: Vector
    C: SparseRows
    h: Vector
    equalities: int
    floors: int
    cones: IndexVector
    elastic: IndexVector
    price: float
    width: int
    weight: Vector


@leaf
def _stage_row(
    rows: SparseRows, row: int, stage: int, width: int, gradient: Vector, sign: float, slack: float
) -> None:
    size = len(gradient) // 2
    begin_row(rows, row)
    for j in range(size):
        append(rows, row, stage * width + j, sign * gradient[j])
    append(rows, row, stage * width + size, slack)
    for j in range(size):
        append(rows, row, (stage + 1) * width + j, sign * gradient[size + j])


@inner
def equality_rows(
    defect: Matrix, jacobian: Tensor3, ends: Rows, share: Vector, width: int, count: int
) -> tuple[SparseRows, Vector, Vector]:
    """Room for `count` rows of C and h, begun with the dynamics and `ends`; and their weights."""
    stages, defects, both = jacobian.shape
    rows, h = empty_rows(count, both + 1), np.zeros(count)
    weight = np.empty(stages * defects + len(ends.stage))
    for row in range(len(weight)):
        stage, i = divmod(row, defects)
        if stage < stages:
            gradient, h[row] = jacobian[stage, i], -defect[stage, i]
        else:
            i = row - stages * defects
            stage, gradient, h[row] = ends.stage[i], ends.gradient[i], -ends.value[i]
        _stage_row(rows, row, stage, width, gradient, 1.0, 0.0)
        # A row that ties a cheap mechanism to a free time weighs as little as that mechanism.
        weight[row] = 1.0
        for j in range(both):
            if gradient[j] != 0:
                weight[row] = min(weight[row], share[j % len(share)])
    return rows, h, weight


@inner
def _objective(gradient: Matrix, hessian: Tensor3, width: int) -> tuple[SparseRows, Vector]:
    """The sum of the stages' costs. Each slack has a curvature of one, until it has a price."""
    stages, size = len(gradient), gradient.shape[1] // 2
    P, q = empty_rows((stages + 1) * width, 2 * size), np.zeros((stages + 1) * width)
    for row in range(len(q)):
        node, i = divmod(row, width)
        begin_row(P, row)
        if i >= size:
            append(P, row, row, 1.0)
            continue
        if node > 0:
            q[row] += gradient[node - 1, size + i]
            for j in range(size):
                append(P, row, (node - 1) * width + j, hessian[node - 1, size + i, j])
        if node < stages:
            q[row] += gradient[node, i]
        for j in range(i + 1):
            early = hessian[node - 1, size + i, size + j] if node > 0 else 0.0
            append(
                P, row, node * width + j, early + (hessian[node, i, j] if node < stages else 0.0)
            )
    return P, q


@kernel
def assemble(
    gradient: Matrix,
    hessian: Tensor3,
    defect: Matrix,
    jacobian: Tensor3,
    ends: Rows,
    rows: Rows,
    balls: Balls,
    share: Vector,
    trusted: IndexVector,
    elastic: IndexVector,
    radius: float,
    penalty: float,
    price: float,
) -> ConicProgram:
    """The problem that `Subproblem` states. With nothing `trusted`, there is no trust region."""
    nodes, size, depth = len(defect) + 1, len(share), balls.value.shape[1]
    confined = nodes if len(trusted) else 0
    width = size + (2 if confined else 1)
    P, q = _objective(gradient, hessian, width)
    for i in range(len(rows.stage)):
        if rows.soft[i]:
            q[rows.stage[i] * width + size] = penalty
    for i in range(len(balls.stage)):
        if balls.soft[i]:
            q[balls.stage[i] * width + size] = penalty
    for node in range(confined):
        q[node * width + size + 1] = penalty

    equalities = defect.size + len(ends.stage)
    most = equalities + len(rows.stage) + 2 * nodes
    most += len(balls.stage) * depth + confined * (len(trusted) + 2)
    C, h, weight = equality_rows(defect, jacobian, ends, share, width, most)
    row = equalities
    for i in range(len(rows.stage)):
        _stage_row(C, row, rows.stage[i], width, rows.gradient[i], 1.0, -1.0 * rows.soft[i])
        h[row] = -rows.value[i]
        row += 1
    floors = row
    for column in range(len(q)):
        if column % width >= size and q[column] != 0:
            P.value[P.start[column]] = 0.0
            begin_row(C, row)
            append(C, row, column, -1.0)
            row += 1

    cones = np.empty(len(balls.stage) + confined + 1, np.intp)
    for i in range(len(balls.stage)):
        cones[i] = row
        for j in range(depth):
            slack = -1.0 * (balls.soft[i] and j == 0)
            _stage_row(C, row + j, balls.stage[i], width, balls.gradient[i, j], -1.0, slack)
            h[row + j] = balls.value[i, j]
        row += depth
    for node in range(confined):
        # |δ|² / Δ <= 1 + s is the cone |(s, 2δ / √Δ)| <= 2 + s.
        cones[len(balls.stage) + node], h[row] = row, 2.0
        for j in range(len(trusted) + 2):
            begin_row(C, row)
            if j < 2:
                append(C, row, node * width + size + 1, -1.0)
            else:
                append(C, row, node * width + trusted[j - 2], -2 / np.sqrt(radius))
            row += 1
    cones[-1] = row
    return ConicProgram(P, q, C, h[:row], equalities, floors, cones, elastic, price, width, weight)
