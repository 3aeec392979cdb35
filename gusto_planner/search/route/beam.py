"""The least bending of a beam, clamped at both ends, that moves it past some planes.

A push `f` at time `s` moves the beam at time `t` by `green(s, t) f`, and the effort that it adds is
the work of the pushes. They are found by the dual active-set method of Goldfarb and Idnani, in
which few of the many planes ever take part.
"""

from __future__ import annotations

import math

import numpy as np

from gusto_planner.compiled import IndexVector, Matrix, Vector, inner, leaf
from gusto_planner.search.route.probe import column_of
from gusto_planner.world.picks import DISTANCE, NORMAL, POINT
from gusto_planner.world.triples import Triple, dot, scaled

_MOST_ACTIVE = 96
_MOST_CHANGES = 400
# A plane that keeps less than this share of its own freedom depends on the active ones.
_DEPENDENT = 1e-10


@inner
def bend(planes: Matrix, tolerance: float, shift: Matrix) -> float:
    """Write the least `shift` at even times that meets the planes. Returns its effort, or infinity.

    `shift` has a row for each of three axes. `planes` is a table of picks, each asking for
    `NORMAL · shift[:, POINT] >= DISTANCE`.
    """
    step, size = 1 / (shift.shape[1] - 1), 0
    active, factor = np.empty(_MOST_ACTIVE, np.intp), np.empty((_MOST_ACTIVE, _MOST_ACTIVE))
    pushes, relief = np.empty(_MOST_ACTIVE), np.empty(_MOST_ACTIVE)
    for _ in range(_MOST_CHANGES):
        effort = _deflect(planes, active, size, pushes, shift)
        worst, short = -1, tolerance
        for row in range(len(planes)):
            gain = dot(normal_of(planes, row), column_of(shift, np.uintp(planes[row, POINT])))
            if planes[row, DISTANCE] - gain > short:
                worst, short = row, planes[row, DISTANCE] - gain
        if worst < 0:
            return effort
        if size == _MOST_ACTIVE:
            break
        active[size], pushes[size] = worst, 0.0
        while True:
            freedom = _extend(planes, active, size, step, factor)
            full = short / freedom if freedom > 0 else math.inf
            push, leaving = full, -1
            for i in range(size - 1, -1, -1):
                total = factor[size, i]
                for j in range(i + 1, size):
                    total -= factor[j, i] * relief[j]
                relief[i] = total / factor[i, i]
                if relief[i] > 0 and pushes[i] < push * relief[i]:
                    push, leaving = pushes[i] / relief[i], i
            if not push < math.inf:
                return math.inf
            for i in range(size):
                pushes[i] -= push * relief[i]
            pushes[size] += push
            if leaving < 0:
                break
            short, size = short - push * freedom, size - 1
            for i in range(leaving, size + 1):
                active[i], pushes[i] = active[i + 1], pushes[i + 1]
            for i in range(leaving, size):
                _extend(planes, active, i, step, factor)
        size += 1
    return math.inf


@leaf
def normal_of(picks: Matrix, row: int) -> Triple:
    """The normal in one row of a table of picks."""
    return picks[row, NORMAL], picks[row, NORMAL + 1], picks[row, NORMAL + 2]


@leaf
def _green(s: float, t: float) -> float:
    early, late = min(s, t), max(s, t)
    return early**2 * (1 - late) ** 2 * (3 * late - early - 2 * early * late) * (1 / 6)


@leaf
def _deflect(
    planes: Matrix, active: IndexVector, size: int, pushes: Vector, shift: Matrix
) -> float:
    step, effort = 1 / (shift.shape[1] - 1), 0.0
    for k in range(shift.shape[1]):
        shift[0, k] = shift[1, k] = shift[2, k] = 0.0
    for i in range(size):
        x, y, z = scaled(normal_of(planes, active[i]), pushes[i])
        time = planes[active[i], POINT] * step
        for k in range(shift.shape[1]):
            response = _green(k * step, time)
            shift[0, k] += response * x
            shift[1, k] += response * y
            shift[2, k] += response * z
    for i in range(size):
        there = column_of(shift, np.uintp(planes[active[i], POINT]))
        effort += pushes[i] * dot(normal_of(planes, active[i]), there)
    return effort


@leaf
def _extend(planes: Matrix, active: IndexVector, row: int, step: float, factor: Matrix) -> float:
    """Write one row of the Cholesky factor of the active planes. Returns its squared diagonal."""
    normal, time = normal_of(planes, active[row]), planes[active[row], POINT] * step
    total = whole = 0.0
    for i in range(row + 1):
        cosine = dot(normal, normal_of(planes, active[i]))
        total = whole = cosine * _green(time, planes[active[i], POINT] * step)
        for j in range(i):
            total -= factor[row, j] * factor[i, j]
        factor[row, i] = total / factor[i, i] if i < row else math.sqrt(max(total, 0.0))
    return total if total > _DEPENDENT * whole else 0.0
