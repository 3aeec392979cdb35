"""Costs on a step that are each the square of one row, sorted by stage for the factorisation.

Stiff springs about the present costates hold the equalities. That makes the system positive
definite near a minimum, and lets one Cholesky factorisation both solve it and reject a saddle. They
leave no error in the limit, since the costates take up their load at each step.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gusto_planner.compiled import (
    IndexVector,
    Matrix,
    Tensor3,
    Vector,
    aligned,
    inline,
    inner,
    leaf,
)
from gusto_planner.compiled.lanes import LANES, load, load_first, padded, splat, store, store_first
from gusto_planner.solve.conic import equality_weights
from gusto_planner.transcribe.linearization import Balls, Multipliers, Rows, dot, long_dot

_STIFFNESS = 1e7
"""The stiffness on the equalities, against a cost of one: as much as round-off allows."""
_CLAMP = 3e3
"""The stiffness on active inequalities, which must be able to let go again."""


class Springs(NamedTuple):
    """The costs `stiffness (row · δ)² / 2 + load (row · δ)`, with padded `rows`.

    Those of stage k run from `first[k]` to `first[k + 1]`. The i-th that was given is at
    `place[i]`.
    """

    rows: Matrix
    stiffness: Vector
    load: Vector
    first: IndexVector
    place: IndexVector


@inner
def _blank(stage: IndexVector, stages: int, size: int) -> Springs:
    count, first = len(stage), np.zeros(stages + 2, np.intp)
    place, rows = np.empty(count, np.intp), aligned(count * padded(size))
    for i in range(count):
        first[stage[i] + 2] += 1
    for k in range(stages):
        first[k + 2] += first[k + 1]
    for i in range(count):
        place[i] = first[stage[i] + 1]
        first[stage[i] + 1] += 1
    return Springs(
        rows.reshape((count, padded(size))), np.empty(count), np.empty(count), first[:-1], place
    )


@inline
def _put(springs: Springs, i: int, row: Vector, stiffness: float, force: float) -> None:
    at = springs.place[i]
    springs.stiffness[at], springs.load[at] = stiffness, force
    for j in range(0, len(row), LANES):
        store(springs.rows, (at, j), load_first(row, (j,), len(row) - j))


@inner
def on_equalities(
    defect: Matrix, jacobian: Tensor3, ends: Rows, share: Vector, duals: Multipliers
) -> Springs:
    """Springs on the dynamics, and then on the boundary values."""
    stage = np.empty(defect.size + len(ends.stage), np.intp)
    for k in range(len(defect)):
        for i in range(defect.shape[1]):
            stage[k * defect.shape[1] + i] = k
    for i in range(len(ends.stage)):
        stage[defect.size + i] = ends.stage[i]
    springs = _blank(stage, len(defect), jacobian.shape[2])
    _put_equalities(springs, defect, jacobian, ends, equality_weights(jacobian, ends, share), duals)
    return springs


@leaf
def _put_equalities(
    springs: Springs,
    defect: Matrix,
    jacobian: Tensor3,
    ends: Rows,
    weight: Vector,
    duals: Multipliers,
) -> None:
    # A cheap mechanism has less cost to lose to round-off, but meets the same constraints.
    for k in range(len(defect)):
        for i in range(defect.shape[1]):
            row = k * defect.shape[1] + i
            stiffness = _STIFFNESS * np.sqrt(weight[row])
            force = duals.costate[k, i] + stiffness * defect[k, i]
            _put(springs, row, jacobian[k, i], stiffness, force)
    for i in range(len(ends.stage)):
        stiffness = _STIFFNESS * np.sqrt(weight[defect.size + i])
        force = duals.equalities[i] + stiffness * ends.value[i]
        _put(springs, defect.size + i, ends.gradient[i], stiffness, force)


@inner
def on_round_balls(balls: Balls, tangents: Rows, multipliers: Vector, stages: int) -> Springs:
    """The roundness of the balls that push, which their `tangents` lack."""
    _, depth, size = balls.gradient.shape
    stage, count = np.empty(len(multipliers) * depth, np.intp), 0
    for i in range(len(multipliers)):
        for _ in range(depth if multipliers[i] else 0):
            stage[count], count = balls.stage[i], count + 1
    springs, outward, count = _blank(stage[:count], stages, size), np.empty(size), 0
    for i in range(len(multipliers)):
        if multipliers[i]:
            bend = multipliers[i] / max(tangents.value[i] + balls.value[i, 0], 0.5)
            for j in range(size):
                outward[j] = tangents.gradient[i, j] + balls.gradient[i, 0, j]
            _put(springs, count, outward, -bend, 0.0)
            for axis in range(1, depth):
                _put(springs, count + axis, balls.gradient[i, axis], bend, 0.0)
            count += depth
    return springs


@inner
def on_active_rows(rows: Rows, multipliers: Vector, stages: int) -> Springs:
    """Clamps on the rows that push.

    They change nothing while those rows stay active, and show that a saddle in a direction that an
    active constraint forbids is no saddle.
    """
    stage, count = np.empty(len(multipliers), np.intp), 0
    for i in range(len(multipliers)):
        if multipliers[i] > 0:
            stage[count], count = rows.stage[i], count + 1
    springs, count = _blank(stage[:count], stages, rows.gradient.shape[1]), 0
    for i in range(len(multipliers)):
        if multipliers[i] > 0:
            _put(springs, count, rows.gradient[i], _CLAMP, _CLAMP * rows.value[i])
            count += 1
    return springs


@inner
def tangent_rows(balls: Balls) -> Rows:
    """The half-space that touches each ball by its value."""
    count, _, size = balls.gradient.shape
    tangents = Rows(balls.stage, np.empty(count), np.empty((count, size)), balls.soft)
    _write_tangents(balls, tangents.value, tangents.gradient)
    return tangents


@leaf
def _write_tangents(balls: Balls, value: Vector, gradient: Matrix) -> None:
    count, depth, size = balls.gradient.shape
    for i in range(count):
        length = np.sqrt(dot(balls.value[i, 1:], balls.value[i, 1:]))
        value[i], inverse = length - balls.value[i, 0], 1 / max(length, 1e-12)
        for j in range(0, size, LANES):
            sums = splat(0.0)
            for axis in range(depth):
                outward = balls.value[i, axis] * inverse if axis else -1.0
                sums += outward * load_first(balls.gradient, (i, axis, j), size - j)
            store_first(gradient, (i, j), size - j, sums)


@leaf
def add_pull(springs: Springs, width: int, descent: Vector) -> None:
    """Subtract the springs' gradient, at no step, from a padded vector."""
    rows, _, force, first, _ = springs
    for stage in range(len(first) - 1):
        for j in range(0, rows.shape[1] if first[stage] < first[stage + 1] else 0, LANES):
            sums = splat(0.0)
            for i in range(first[stage], first[stage + 1]):
                sums += force[np.uintp(i)] * load(rows, (i, j))
            store(descent, (stage * width + j,), load(descent, (stage * width + j,)) - sums)


@leaf
def write_loads(springs: Springs, width: int, step: Vector, loads: Vector) -> None:
    """What each spring carries after a padded `step`, in the order in which they were given."""
    for stage in range(len(springs.first) - 1):
        for i in range(springs.first[stage], springs.first[stage + 1]):
            stretch = long_dot(springs.rows[i], step[stage * width :])
            springs.load[i] += springs.stiffness[i] * stretch
    for i in range(len(loads)):
        loads[i] = springs.load[springs.place[i]]
