"""Which inequalities hold a Newton step: a dual active-set method on the factorised system.

For the system `LLᵀ`, `y = Lᵀ δ` and `n = L⁻¹ gradient` for each row, the step is the nearest point
to the `free` one at which no row is broken: `y = free - Σ λ n`. The multipliers λ solve a small
non-negative least-squares problem, by Lawson and Hanson's method. Rows join and leave the Cholesky
factor of their Gram matrix one at a time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gusto_planner.compiled import IndexVector, Matrix, Tensor3, Vector, aligned, inner, leaf
from gusto_planner.compiled.lanes import LANES, item, load, padded, splat, store
from gusto_planner.solve.banded import blank_vector, solve_lower, solve_upper
from gusto_planner.transcribe.linearization import Rows, long_dot

SOLVED, TOO_MANY, STUCK = range(3)
_BROKEN = 1e-7
_RIDGE = 1e-10
"""Added to the Gram matrix, relative to its diagonal, since neighbouring rows are all but equal."""
_ROUNDS = 40


class _Working(NamedTuple):
    """The held rows, in the order of `factor`. Row i's normal is `normals[slot[i]]`.

    `excess` is its breach by the free step. Before `begin`, which is a multiple of `LANES`, a
    normal is zero and is not stored. `right` is scratch for the solves.
    """

    row: IndexVector
    slot: IndexVector
    begin: IndexVector
    excess: Vector
    weight: Vector
    trial: Vector
    normals: Matrix
    factor: Matrix
    right: Vector


@inner
def hold_rows(
    factor: Tensor3,
    descent: Vector,
    step: Vector,
    rows: Rows,
    tangents: Rows,
    multipliers: Vector,
    most: int,
) -> int:
    """Write δ to `step`, and turn `multipliers` from the last step's into this one's.

    They are those of `rows` and then of `tangents`. No more than `most` are held at once.
    """
    length, free = padded(len(factor) * factor.shape[1]), blank_vector(factor)
    held = _Working(
        np.empty(most, np.intp), np.arange(most), np.empty(most, np.intp), np.empty(most),
        np.empty(most), np.empty(most), aligned(most * length).reshape((most, length)),
        np.empty((most, most)), descent,
    )  # fmt: skip
    joining, worst = np.empty(len(multipliers), np.intp), np.empty(2 * len(factor), np.intp)
    solve_lower(factor, descent, free, 0)
    scratch = free, np.zeros(len(multipliers)), joining, worst
    return _hold(held, factor, step, rows, tangents, multipliers, scratch)


@leaf
def _hold(
    held: _Working,
    factor: Tensor3,
    step: Vector,
    rows: Rows,
    tangents: Rows,
    multipliers: Vector,
    scratch: tuple[Vector, Vector, IndexVector, IndexVector],
) -> int:
    free, excess, joining, worst = scratch
    width, first_tangent, count, joiners = factor.shape[1], len(rows.stage), 0, 0
    for row in range(len(multipliers)):
        if multipliers[row] > 0:
            joining[joiners], joiners = row, joiners + 1
    for round_ in range(_ROUNDS):
        if count + joiners > len(held.row):
            return TOO_MANY
        for row in joining[:joiners]:
            own, i = (rows, row) if row < first_tangent else (tangents, row - first_tangent)
            _join(held, count, factor, free, own.stage[i], own.gradient[i], own.value[i])
            held.row[count], held.weight[count] = row, multipliers[row]
            count = _settle(held, count + 1) if round_ else count + 1
        count = _settle(held, count)
        for j in range(len(free)):
            held.right[j] = free[j]
        multipliers.fill(0.0)
        for k in range(count):
            multipliers[held.row[k]] = weight = held.weight[k]
            for j in range(held.begin[k], held.normals.shape[1], LANES):
                pushed = load(held.right, (j,)) - weight * load(held.normals, (held.slot[k], j))
                store(held.right, (j,), pushed)
        solve_upper(factor, held.right, step)
        # Neighbouring samples say nearly the same, so each stage sends only its worst soft row.
        worst.fill(-1)
        joiners = 0
        for row in range(len(multipliers)):
            own, i = (rows, row) if row < first_tangent else (tangents, row - first_tangent)
            excess[row] = own.value[i] + long_dot(own.gradient[i], step[own.stage[i] * width :])
            rival = 2 * own.stage[i] + own.soft[i]
            broken = excess[row] > _BROKEN and multipliers[row] == 0
            if broken and (worst[rival] < 0 or excess[row] > excess[worst[rival]]):
                worst[rival] = row
        for sent in worst:
            if sent >= 0:
                joining[joiners], joiners = sent, joiners + 1
        if joiners == 0:
            return SOLVED
    return STUCK


@leaf
def _join(
    held: _Working,
    k: int,
    factor: Tensor3,
    free: Vector,
    stage: int,
    gradient: Vector,
    value: float,
) -> None:
    """Make a row the k-th that is held, and give the Gram matrix's factor one more row."""
    normal, first, line = held.normals[held.slot[k]], stage * factor.shape[1], held.factor[k]
    begin = first & -LANES
    store(normal, (begin,), splat(0.0))
    store(normal, (len(normal) - LANES,), splat(0.0))
    held.right[first:].fill(0.0)
    for j in range(len(gradient)):
        held.right[np.uintp(first + j)] = gradient[j]
    solve_lower(factor, held.right, normal, stage)
    held.begin[k], held.excess[k] = begin, value + long_dot(normal[begin:], free[begin:])
    for i in range(k):
        both = max(begin, held.begin[i])
        gram = long_dot(normal[both:], held.normals[held.slot[i], both:])
        line[i] = (gram - long_dot(line[:i], held.factor[i])) / held.factor[i, i]
    square = long_dot(normal[begin:], normal[begin:])
    line[k] = np.sqrt(max(square - long_dot(line[:k], line), 0.0) + _RIDGE * square + 1e-24)


@leaf
def _settle(held: _Working, count: int) -> int:
    """Move the weights to their optimum, and let go of each row whose weight falls to zero."""
    weight, trial, factor = held.weight, held.trial, held.factor
    while True:
        for i in range(count):
            trial[i] = (held.excess[i] - long_dot(trial[:i], factor[i])) / factor[i, i]
        for i in range(count - 1, -1, -1):
            trial[i] = known = trial[i] / factor[i, i]
            for j in range(i):
                trial[j] -= item(factor, (i, j)) * known
        share, leaving = 1.0, -1
        for i in range(count):
            if trial[i] <= 0 and weight[i] <= share * (weight[i] - trial[i]):
                share, leaving = weight[i] / (weight[i] - trial[i] + 1e-300), i
        for i in range(count):
            weight[i] = max(weight[i] + share * (trial[i] - weight[i]), 0.0)
        if leaving < 0:
            return count
        _leave(held, count, leaving)
        count -= 1


@leaf
def _leave(held: _Working, count: int, leaving: int) -> None:
    """Take a row out, and make the factor triangular again by Givens rotations."""
    factor, spare = held.factor, held.slot[leaving]
    for i in range(leaving, count - 1):
        held.row[i], held.slot[i], held.begin[i] = (
            held.row[i + 1],
            held.slot[i + 1],
            held.begin[i + 1],
        )
        held.excess[i], held.weight[i] = held.excess[i + 1], held.weight[i + 1]
        for j in range(i + 2):
            factor[i, j] = factor[i + 1, j]
    held.slot[count - 1] = spare
    for j in range(leaving, count - 1):
        length = np.sqrt(factor[j, j] ** 2 + factor[j, j + 1] ** 2)
        cosine, sine = factor[j, j] / length, factor[j, j + 1] / length
        for i in range(j, count - 1):
            left, right = factor[i, j], factor[i, j + 1]
            factor[i, j], factor[i, j + 1] = (
                cosine * left + sine * right,
                cosine * right - sine * left,
            )
