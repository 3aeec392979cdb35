"""Assemble a subproblem into a conic program whose variables come node by node."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gusto_planner.compiled import IndexVector, Matrix, Tensor3, Vector, inner, kernel, leaf
from gusto_planner.solve.sparse import SparseRows, append, begin_row, empty_rows
from gusto_planner.transcribe.linearization import Balls, Rows


class ConicProgram(NamedTuple):
    """Minimise `xᵀPx / 2 + qᵀx + price · |s[elastic]|₁` subject to `Cx + s = h`.

    The rows of C before `equalities` have `s = 0`, but for the `elastic` ones. Those from there to
    `cones[0]` have `s >= 0`; from `floors` on, each keeps one slack variable at or above zero. Each
    later run, from one of `cones` to the next, is a second-order cone. `P` is a lower triangle.
    A node's `width` variables are its step, the slack of its interval's soft constraints and, in a
    trust region, the slack of that. `weight` is each equality's share of the cost, and `node` the
    first of the two nodes that each row reads.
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
    node: IndexVector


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
def equality_weights(jacobian: Tensor3, ends: Rows, share: Vector) -> Vector:
    """Each equality's share of the cost: the dynamics' first, and then those of `ends`."""
    stages, defects, _ = jacobian.shape
    weight = np.empty(stages * defects + len(ends.stage))
    for row in range(stages * defects):
        weight[row] = _weight(jacobian[0, row], share) if row < defects else weight[row - defects]
    for i in range(len(ends.stage)):
        weight[stages * defects + i] = _weight(ends.gradient[i], share)
    return weight


@leaf
def _weight(gradient: Vector, share: Vector) -> float:
    """A row that ties a cheap mechanism to a free time weighs as little as that mechanism."""
    weight = 1.0
    for j in range(len(share)):
        if gradient[j] != 0 or gradient[len(share) + j] != 0:
            weight = min(weight, share[j])
    return weight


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
    for k in range(confined):
        q[k * width + size + 1] = penalty

    equalities = defect.size + len(ends.stage)
    most = equalities + len(rows.stage) + 2 * nodes
    most += len(balls.stage) * depth + confined * (len(trusted) + 2)
    C, h, node = empty_rows(most, 2 * size + 1), np.zeros(most), np.empty(most, np.intp)
    row = 0
    for stage in range(len(defect)):
        for i in range(defect.shape[1]):
            _stage_row(C, row, stage, width, jacobian[stage, i], 1.0, 0.0)
            h[row], node[row], row = -defect[stage, i], stage, row + 1
    for own, slack in ((ends, 0.0), (rows, -1.0)):
        for i in range(len(own.stage)):
            _stage_row(C, row, own.stage[i], width, own.gradient[i], 1.0, slack * own.soft[i])
            h[row], node[row], row = -own.value[i], own.stage[i], row + 1
    floors = row
    for column in range(len(q)):
        if q[column] != 0 and column % width >= size:
            P.value[P.start[column]] = 0.0
            begin_row(C, row)
            append(C, row, column, -1.0)
            node[row], row = column // width, row + 1

    cones = np.empty(len(balls.stage) + confined + 1, np.intp)
    for i in range(len(balls.stage)):
        cones[i] = row
        for j in range(depth):
            slack = -1.0 * (balls.soft[i] and j == 0)
            _stage_row(C, row, balls.stage[i], width, balls.gradient[i, j], -1.0, slack)
            h[row], node[row], row = balls.value[i, j], balls.stage[i], row + 1
    for k in range(confined):
        # |δ|² / Δ <= 1 + s is the cone |(s, 2δ / √Δ)| <= 2 + s.
        cones[len(balls.stage) + k], h[row] = row, 2.0
        for j in range(len(trusted) + 2):
            begin_row(C, row)
            if j < 2:
                append(C, row, k * width + size + 1, -1.0)
            else:
                append(C, row, k * width + trusted[j - 2], -2 / np.sqrt(radius))
            node[row], row = k, row + 1
    cones[-1], weight = row, equality_weights(jacobian, ends, share)
    return ConicProgram(
        P, q, C, h[:row], equalities, floors, cones, elastic, price, width, weight, node[:row]
    )
