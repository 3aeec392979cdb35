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
from gusto_planner.compiled.lanes import LANES, item, load, load_first, padded, store
from gusto_planner.solve.banded import (
    blank_vector,
    clear,
    solve_lower,
    solve_lower_lanes,
    solve_upper,
)
from gusto_planner.transcribe.linearization import Rows, long_dot

SOLVED, TOO_MANY, STUCK = range(3)
_BROKEN = 1e-7
_RIDGE = 1e-10
"""Added to the Gram matrix, relative to its diagonal, since neighbouring rows are all but equal."""
_ROUNDS = 40


class _Working(NamedTuple):
    """The held rows, in the order of `factor`. Row i's normal is `normals[slot[i]]`.

    Before `begin`, which is a multiple of `LANES`, a normal is zero and is not stored. `half` is
    `factor⁻¹` times the rows' breaches by the free step. The normals of joining rows are found
    side by side in `batch`. `optimum`, `rest` and `right` are scratch.
    """

    row: IndexVector
    slot: IndexVector
    begin: IndexVector
    weight: Vector
    half: Vector
    optimum: Vector
    normals: Matrix
    factor: Matrix
    rest: Vector
    right: Vector
    batch: Matrix


@inner
def hold_rows(
    factor: Tensor3,
    descent: Vector,
    step: Vector,
    rows: Rows,
    tangents: Rows,
    multipliers: Vector,
    far: float,
    most: int,
) -> int:
    """Write δ to `step`, and turn `multipliers` from the last step's into this one's.

    They are those of `rows` and then of `tangents`. No more than `most` are held at once, and
    no soft row with more than `far` to spare.
    """
    length, free = padded(len(factor) * factor.shape[1]), blank_vector(factor)
    held = _Working(
        np.empty(most, np.intp), np.arange(most), np.empty(most, np.intp),
        np.empty(most), np.empty(most), np.empty(most),
        aligned(most * length).reshape((most, length)), np.empty((most, most)),
        np.zeros(padded(most)), descent, aligned(len(free) * LANES).reshape((len(free), LANES)),
    )  # fmt: skip
    joining, worst = np.empty(len(multipliers), np.intp), np.empty(2 * len(factor), np.intp)
    solve_lower(factor, descent, free)
    scratch = free, np.empty(2 * len(factor)), joining, worst
    return _hold(held, factor, step, rows, tangents, multipliers, far, scratch)


@leaf
def _hold(
    held: _Working,
    factor: Tensor3,
    step: Vector,
    rows: Rows,
    tangents: Rows,
    multipliers: Vector,
    far: float,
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
        for number in range(joiners):
            row, lane = joining[number], number % LANES
            if lane == 0:
                chosen = joining[number : min(number + LANES, joiners)]
                _solve_batch(held.batch, factor, rows, tangents, chosen)
            own, i = (rows, row) if row < first_tangent else (tangents, row - first_tangent)
            _join(held, count, free, own.stage[i] * width, lane, own.value[i])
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
        excess.fill(_BROKEN)
        joiners = 0
        _find_worst(rows, 0, far, step, width, multipliers, excess, worst)
        _find_worst(tangents, first_tangent, np.inf, step, width, multipliers, excess, worst)
        for sent in worst:
            if sent >= 0:
                joining[joiners], joiners = sent, joiners + 1
        if joiners == 0:
            return SOLVED
    return STUCK


@leaf
def _find_worst(
    rows: Rows,
    first: int,
    far: float,
    step: Vector,
    width: int,
    multipliers: Vector,
    excess: Vector,
    worst: IndexVector,
) -> None:
    """Note each stage's `worst` hard and soft row that is not held. `first` numbers the rows."""
    for i in range(len(rows.stage)):
        left_out = rows.soft[i] and rows.value[i] < -far
        if not left_out and item(multipliers, (first + i,)) == 0:
            after = rows.value[i] + long_dot(rows.gradient[i], step[rows.stage[i] * width :])
            rival = np.uintp(2 * rows.stage[i] + rows.soft[i])
            if after > excess[rival]:
                excess[rival], worst[rival] = after, first + i


@leaf
def _solve_batch(
    batch: Matrix, factor: Tensor3, rows: Rows, tangents: Rows, chosen: IndexVector
) -> None:
    """Write the normals of a few `chosen` rows to the columns of `batch`."""
    width, first_tangent, earliest = factor.shape[1], len(rows.stage), len(factor)
    for row in chosen:
        stage = rows.stage[row] if row < first_tangent else tangents.stage[row - first_tangent]
        earliest = min(earliest, stage)
    clear(batch, earliest * width & -LANES, len(batch))
    for lane in range(len(chosen)):
        row = chosen[lane]
        own, i = (rows, row) if row < first_tangent else (tangents, row - first_tangent)
        for j in range(2 * width):
            batch[np.uintp(own.stage[i] * width + j), lane] = own.gradient[i, j]
    solve_lower_lanes(factor, batch, earliest)


@leaf
def _join(held: _Working, k: int, free: Vector, first: int, lane: int, value: float) -> None:
    """Make a row of the batch the k-th that is held, and give the Gram matrix's factor its row."""
    normal, begin, line = held.normals[held.slot[k]], first & -LANES, held.factor[k]
    for j in range(begin, len(normal)):
        normal[np.uintp(j)] = item(held.batch, (j, lane))
    held.begin[k], excess = begin, value + long_dot(normal[begin:], free[begin:])
    for i in range(k):
        both = max(begin, held.begin[i])
        gram = long_dot(normal[both:], held.normals[held.slot[i], both:])
        line[i] = (gram - long_dot(line[:i], held.factor[i])) / held.factor[i, i]
    square = long_dot(normal[begin:], normal[begin:])
    line[k] = np.sqrt(max(square - long_dot(line[:k], line), 0.0) + _RIDGE * square + 1e-24)
    held.half[k] = (excess - long_dot(held.half[:k], line)) / line[k]


@leaf
def _settle(held: _Working, count: int) -> int:
    """Move the weights to their optimum, and let go of each row whose weight falls to zero."""
    weight, rest, optimum, factor = held.weight, held.rest, held.optimum, held.factor
    while True:
        for i in range(count):
            rest[i] = held.half[i]
        for i in range(count - 1, -1, -1):
            known = item(rest, (i,)) / item(factor, (i, i))
            for j in range(0, i, LANES):
                store(rest, (j,), load(rest, (j,)) - known * load_first(factor, (i, j), i - j))
            optimum[np.uintp(i)] = known
        share, leaving = 1.0, -1
        for i in range(count):
            if optimum[i] <= 0 and weight[i] <= share * (weight[i] - optimum[i]):
                share, leaving = weight[i] / (weight[i] - optimum[i] + 1e-300), i
        for i in range(count):
            weight[i] = max(weight[i] + share * (optimum[i] - weight[i]), 0.0)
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
        held.weight[i] = held.weight[i + 1]
        for j in range(i + 2):
            factor[i, j] = factor[i + 1, j]
    held.slot[count - 1] = spare
    half = held.half
    for j in range(leaving, count - 1):
        length = np.sqrt(factor[j, j] ** 2 + factor[j, j + 1] ** 2)
        cosine, sine = factor[j, j] / length, factor[j, j + 1] / length
        half[j], half[j + 1] = (
            cosine * half[j] + sine * half[j + 1],
            cosine * half[j + 1] - sine * half[j],
        )
        for i in range(j, count - 1):
            left, right = factor[i, j], factor[i, j + 1]
            factor[i, j], factor[i, j + 1] = (
                cosine * left + sine * right,
                cosine * right - sine * left,
            )
