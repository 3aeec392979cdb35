"""A primal-dual interior-point method that follows the stages of a `ConicProgram`.

It is Mehrotra's predictor and corrector with Nesterov-Todd scaling. Each step solves

    (P + Cᵀ D C) dx = -(Px + q + Cᵀz) - Cᵀ D e,    dz = D (C dx + e),    D = (W² + ε)⁻¹

with one banded factorisation. ε is a proximal term on the duals: an equality is a stiff spring
about its present multiplier, which leaves no error in the limit. Virtual control never becomes a
variable of that system: it only softens the spring of its row.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gusto_planner.compiled import Matrix, Tensor3, Vector, kernel, leaf
from gusto_planner.solve import banded, cones, normal, sparse
from gusto_planner.solve.banded import blank_vector
from gusto_planner.solve.conic import ConicProgram

MOST_ITERATIONS = 80
_GOOD_ENOUGH = 1e-4
"""An answer with this error is still a step, since the true constraints judge it."""
_WORK_BETWEEN_CHECKS = 50_000
"""Variables times iterations: a few hundredths of a second."""
_PROXIMAL = 1e-9
"""ε. Much more slows the last steps, and much less loses the cost to round-off beside it."""
_LEAST_FIRST_SLACK = 0.1
"""A row that is nearly active starts this far inside, or the first steps would be short."""
_DUAL_WEIGHT = 0.01
"""The dual residual carries the round-off of the stiff springs, so it is asked less of."""
_TO_THE_EDGE = 0.995
"""The share of the way to the edge of the cones that a step may go."""
_SHORTEST_STEP = 1e-8


class PrimalDual(NamedTuple):
    """The variables x, the slacks s and the duals z.

    After the program's rows, s holds the two signs of each elastic row's slack, and z their duals.
    """

    x: Vector
    s: Vector
    z: Vector


class _Scaling(NamedTuple):
    """For each row, ε and the diagonal of D. For each cone, the eigenvalues of W and of D."""

    proximal: Vector
    diagonal: Vector
    axis: Vector
    root: Matrix
    inverse: Matrix


def solve(program: ConicProgram, tolerance: float, check: Callable[[], None]) -> PrimalDual | None:
    """The solution, or None if there seems to be none. `check` may raise, to end the work."""
    point = _first_point(program)
    steps, done = min(max(_WORK_BETWEEN_CHECKS // len(program.q), 1), MOST_ITERATIONS), 0
    while True:
        error, taken = _iterate(program, point, tolerance, steps)
        done += taken
        if taken < steps or done >= MOST_ITERATIONS:
            return point if error <= max(tolerance, _GOOD_ENOUGH) else None
        check()


@kernel
def _first_point(program: ConicProgram) -> PrimalDual:
    """No step, and `s ∘ z = 1` for every pair. What has a price starts with that as its dual."""
    rows, tips = len(program.h), program.cones
    s, z = np.zeros(rows + 2 * len(program.elastic)), np.zeros(rows + 2 * len(program.elastic))
    for row in range(program.equalities, len(s)):
        if row < program.floors:
            s[row] = max(abs(program.h[row]), _LEAST_FIRST_SLACK)
        elif row < tips[0]:
            s[row] = 1 / program.q[program.C.column[program.C.start[row]]]
        elif row >= rows:
            s[row] = 1 / program.price
        z[row] = 1 / s[row] if s[row] else 0.0
    for tip in tips[:-1]:
        s[tip] = max(program.h[tip], 1.0)
        z[tip] = 1 / s[tip]
    return PrimalDual(np.zeros(len(program.q)), s, z)


@kernel
def _iterate(
    program: ConicProgram, point: PrimalDual, tolerance: float, steps: int
) -> tuple[float, int]:
    """Take up to `steps` steps. Returns the error that is left, and how many were taken."""
    (x, s, z), width, count = point, program.width, len(program.cones) - 1
    factor, front = banded.blank_factor(len(x) // width, width)
    terms, right, half = normal.sort_terms(program), blank_vector(factor), blank_vector(factor)
    pairs, by_cone = np.zeros((8, len(s))), np.empty((2, count, 3))
    scaling = _Scaling(pairs[0], pairs[1], pairs[2], by_cone[0], by_cone[1])
    step = PrimalDual(blank_vector(factor), pairs[3], pairs[4])
    dual, primal, shift, spare = np.empty(len(x)), pairs[5], pairs[6], pairs[7]
    degree = max(program.cones[0] - program.equalities + count + len(s) - len(program.h), 1)
    for taken in range(steps + 1):
        error = _residuals(program, point, dual, primal)
        if not error > tolerance or taken == steps:
            break
        _scale(program, point, scaling)
        if not normal.factorise(
            program, terms, scaling.diagonal, scaling.axis, scaling.inverse, front, factor
        ):
            break
        for row in range(len(s)):
            shift[row] = s[row]
        _direction(program, point, scaling, factor, dual, primal, shift, step, right, half)
        gap = _gap(program, point, step, 0.0)
        foreseen = _gap(program, point, step, min(_longest_step(program, point, step), 1.0))
        target = max((foreseen / max(gap, 1e-300)) ** 3 * gap, tolerance / 10) / degree
        _correct(program, point, scaling, step, target, shift, spare)
        _direction(program, point, scaling, factor, dual, primal, shift, step, right, half)
        length = min(_TO_THE_EDGE * _longest_step(program, point, step), 1.0)
        if not length > _SHORTEST_STEP:
            break
        for i in range(len(x)):
            x[i] += length * step.x[i]
        for row in range(len(s)):
            s[row] += length * step.s[row]
            z[row] += length * step.z[row]
    return error, taken


@leaf
def _residuals(program: ConicProgram, point: PrimalDual, dual: Vector, primal: Vector) -> float:
    """Write `Px + q + Cᵀz` and `Cx + s - h`. Returns the largest error."""
    (x, s, z), P, C = point, program.P, program.C
    for i in range(len(x)):
        dual[i] = program.q[i]
    cost = 0.0
    for i in range(len(x)):
        for e in range(P.start[i], P.start[i + 1]):
            j = P.column[e]
            dual[i] += P.value[e] * x[j]
            if j != i:
                dual[j] += P.value[e] * x[i]
    for i in range(len(x)):
        cost += x[i] * (dual[i] + program.q[i]) / 2
    primal_error = dual_error = largest = 0.0
    for row in range(len(program.h)):
        primal[row] = sparse.row_times(C, row, x) + s[row] - program.h[row]
        sparse.add_row(C, row, z[row], dual)
        primal_error = max(primal_error, abs(primal[row]))
        if row < program.equalities:
            largest = max(largest, abs(z[row]))
    for row in range(len(program.h), len(s)):
        cost += program.price * s[row]
    for i in range(len(x)):
        dual_error = max(dual_error, abs(dual[i]) / (1 + abs(program.q[i])))
    gap = _gap(program, point, point, 0.0)
    error = max(gap / (1 + abs(cost)), primal_error, _DUAL_WEIGHT * dual_error / (1 + largest))
    return error if np.isfinite(cost + gap) else np.nan


@leaf
def _gap(program: ConicProgram, point: PrimalDual, step: PrimalDual, length: float) -> float:
    """The duality gap `s · z`, some way along a step."""
    total = 0.0
    for row in range(program.equalities, len(point.s)):
        total += (point.s[row] + length * step.s[row]) * (point.z[row] + length * step.z[row])
    return total


@leaf
def _scale(program: ConicProgram, point: PrimalDual, scaling: _Scaling) -> None:
    (_, s, z), tips, diagonal = point, program.cones, scaling.diagonal
    for row in range(len(program.h)):
        is_equality = row < program.equalities
        scaling.proximal[row] = _PROXIMAL / program.weight[row] if is_equality else _PROXIMAL / 10
        if row < tips[0]:
            diagonal[row] = 1 / (scaling.proximal[row] + (0.0 if is_equality else s[row] / z[row]))
    for i in range(len(program.elastic)):
        row, up = program.elastic[i], len(program.h) + 2 * i
        diagonal[row] = 1 / (scaling.proximal[row] + s[up] / z[up] + s[up + 1] / z[up + 1])
    for cone in range(len(tips) - 1):
        root = cones.nesterov_todd(s, z, tips[cone], tips[cone + 1], scaling.axis)
        for i in range(3):
            scaling.root[cone, i] = root[i]
            scaling.inverse[cone, i] = 1 / (scaling.proximal[tips[cone]] + root[i] ** 2)
        diagonal[tips[cone]] = 0.0
        for row in range(tips[cone] + 1, tips[cone + 1]):
            diagonal[row] = scaling.inverse[cone, 2]


@leaf
def _triple(values: Matrix, row: int) -> tuple[float, float, float]:
    return values[row, 0], values[row, 1], values[row, 2]


@leaf
def _times_d(program: ConicProgram, scaling: _Scaling, vector: Vector) -> None:
    tips = program.cones
    for row in range(tips[0]):
        vector[row] *= scaling.diagonal[row]
    for cone in range(len(tips) - 1):
        inverse = _triple(scaling.inverse, cone)
        cones.rescale(vector, tips[cone], tips[cone + 1], scaling.axis, inverse)


@leaf
def _direction(
    program: ConicProgram,
    point: PrimalDual,
    scaling: _Scaling,
    factor: Tensor3,
    dual: Vector,
    primal: Vector,
    shift: Vector,
    step: PrimalDual,
    right: Vector,
    half: Vector,
) -> None:
    """Write the Newton step that cancels the residuals, and for which `ds + W² dz = -shift`."""
    (dx, ds, dz), C, rows = step, program.C, len(program.h)
    for i in range(len(program.elastic)):
        shift[program.elastic[i]] = shift[rows + 2 * i] - shift[rows + 2 * i + 1]
    for row in range(rows):
        dz[row] = primal[row] - shift[row]
    _times_d(program, scaling, dz)
    for i in range(len(dual)):
        right[i] = -dual[i]
    for row in range(rows):
        sparse.add_row(C, row, -dz[row], right)
    banded.solve_lower(factor, right, half)
    banded.solve_upper(factor, half, dx)
    for row in range(rows):
        ds[row] = -primal[row] - sparse.row_times(C, row, dx)
        dz[row] = -ds[row] - shift[row]
    _times_d(program, scaling, dz)
    for row in range(rows):
        ds[row] = ds[row] + scaling.proximal[row] * dz[row] if row >= program.equalities else 0.0
    for i in range(2 * len(program.elastic)):
        row, own, sign = program.elastic[i // 2], rows + i, 1.0 - 2 * (i % 2)
        dz[own] = sign * dz[row]
        ds[own] = -shift[own] - point.s[own] / point.z[own] * dz[own]
        ds[row] += sign * ds[own]


@leaf
def _correct(
    program: ConicProgram,
    point: PrimalDual,
    scaling: _Scaling,
    predictor: PrimalDual,
    target: float,
    shift: Vector,
    spare: Vector,
) -> None:
    """Add to `shift` what aims at `s ∘ z = target`, and makes up for the predictor's `ds ∘ dz`."""
    (_, s, z), (_, ds, dz), tips, axis = point, predictor, program.cones, scaling.axis
    for row in range(program.equalities, len(s)):
        spare[row] = z[row]
        if not tips[0] <= row < tips[-1]:
            shift[row] += (ds[row] * dz[row] - target) / z[row]
    for cone in range(len(tips) - 1):
        tip, stop, root = tips[cone], tips[cone + 1], _triple(scaling.root, cone)
        cones.rescale(ds, tip, stop, axis, (1 / root[0], 1 / root[1], 1 / root[2]))
        cones.rescale(dz, tip, stop, axis, root)
        cones.rescale(spare, tip, stop, axis, root)
        cones.multiply(ds, dz, tip, stop)
        ds[tip] -= target
        cones.divide(ds, spare, tip, stop)
        cones.rescale(ds, tip, stop, axis, root)
        for row in range(tip, stop):
            shift[row] += ds[row]


@leaf
def _longest_step(program: ConicProgram, point: PrimalDual, step: PrimalDual) -> float:
    """The multiple of a step at which a slack or a dual reaches the edge of its cone."""
    tips, inverse = program.cones, 0.0
    for value, change in ((point.s, step.s), (point.z, step.z)):
        for row in range(program.equalities, len(value)):
            if not tips[0] <= row < tips[-1]:
                inverse = max(inverse, -change[row] / value[row])
        for cone in range(len(tips) - 1):
            inverse = max(inverse, cones.inverse_reach(value, change, tips[cone], tips[cone + 1]))
    return 1 / inverse
