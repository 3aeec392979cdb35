"""The bounds at the ends of legs, which differ in every request: start, targets and times."""

from __future__ import annotations

import math

import numpy as np

from gusto_planner.compiled import IndexVector, Matrix, Vector, kernel, leaf
from gusto_planner.models.base import ANGLES
from gusto_planner.targets import Aim, Near, Target
from gusto_planner.transcribe.affine import BALL, EQUALITY, ROW, Table

NEAR, SLOPE, FAR = (1.0, 0.0, 0.0, 0.0), (0.0, 1.0, 0.0, 0.0), (0.0, 0.0, 1.0, 0.0)
"""The weights of a curve's first value, its first slope and its last value."""
_SHORTEST_LEG = 0.02
"""The share of its guessed duration to which a leg may shrink, since its grid must not collapse."""
_POINT_RADIUS = 1e-6
"""A ball this small, in scaled units, is a point: it has no inside for a solver to find."""
_STAGE, _COLUMN, _WIDTH, _FORM, _RADIUS, _LOW = range(6)
"""The numbers of a target. From `_LOW` on are the two corners of a box, or twice a centre."""
_PLAIN, _ANGLE, _ATTITUDE, _AIM = range(4)
_FORMS = {"orientation": _ATTITUDE} | dict.fromkeys(ANGLES, _ANGLE)
_BOX = -1.0
"""In place of a radius."""


def target_numbers(stage: int, name: str, column: int, target: Target) -> list[float]:
    """For `with_ends`: the part `name`, from `column` on, is in a target at a stage's end."""
    form = _AIM if isinstance(target, Aim) else _FORMS.get(name, _PLAIN)
    if isinstance(target, Near):
        center = target.center.tolist()
        return [stage, column, len(center), form, target.radius, *center, *center]
    return [stage, column, len(target.min), form, _BOX, *target.min, *target.max]


@kernel
def with_ends(
    limits: Table, start: Vector, states: IndexVector, targets: Vector, nodes: Matrix,
    scale: Vector, time: Vector, ends: IndexVector, clock: int, shortest: float, longest: float,
) -> Table:  # fmt: skip
    """The table of the start, the `targets`, the `limits` and, unless `clock` is -1, the times."""
    size, count = len(states), len(time) - 1
    spare = len(targets) + len(ends) + 4
    table = Table(
        np.empty((spare + len(limits.layout), 7), np.intp),
        np.empty((spare + len(limits.layout), 4)),
        np.zeros((spare + size) * size + len(limits.matrices)),
        np.empty(spare + size + len(limits.offsets)),
    )
    used = np.empty(3, np.intp)
    used[0] = used[1] = used[2] = 0
    _begin(table, used, EQUALITY, 0, NEAR, 0, size)
    for i in range(size):
        _add_row(table, used, i, 1 / scale[i], start[states[i]] / scale[i])
    at = 0
    while at < len(targets):
        _reach(table, used, targets[at:], nodes, scale)
        at += _LOW + 2 * int(targets[at + _WIDTH])
    _add_table(table, used, limits, count)
    if clock >= 0:
        _add_times(table, used, time, ends, clock, shortest, longest)
    bounds, entries, lines = used[0], used[1], used[2]
    layout, weights, matrices, offsets = table
    return Table(layout[:bounds], weights[:bounds], matrices[:entries], offsets[:lines])


@leaf
def _begin(
    table: Table, used: IndexVector, kind: int, stage: int, weights: tuple[float, ...],
    column: int, width: int,
) -> None:  # fmt: skip
    """Add a hard bound with no rows yet. `used` counts the table's bounds, entries and offsets."""
    layout = kind, stage, stage + 1, column, 0, width, 0
    for j in range(7):
        table.layout[used[0], j] = layout[j]
    for j in range(4):
        table.weights[used[0], j] = weights[j]
    used[0] += 1


@leaf
def _add_row(table: Table, used: IndexVector, place: int, factor: float, offset: float) -> None:
    """Give the last bound a row that is `factor` in one `place`, and else zero."""
    table.matrices[used[1] + place], table.offsets[used[2]] = factor, offset
    table.layout[used[0] - 1, 4] += 1
    used[1] += table.layout[used[0] - 1, 5]
    used[2] += 1


@leaf
def _reach(table: Table, used: IndexVector, target: Vector, nodes: Matrix, scale: Vector) -> None:
    """Add the bounds of a target's copy that is nearest to the guess: angles repeat, -q is q."""
    stage, column, width = int(target[_STAGE]), int(target[_COLUMN]), int(target[_WIDTH])
    low, high, form = target[_LOW:], target[_LOW + width :], target[_FORM]
    size, guessed, agreement = scale[column], nodes[stage + 1, column:], 0.0
    for j in range(width):
        agreement += low[j] * guessed[j]
        if form == _ANGLE:
            turns = np.rint((guessed[j] * size - (low[j] + high[j]) / 2) / math.tau)
            low[j], high[j] = low[j] + math.tau * turns, high[j] + math.tau * turns
    if target[_RADIUS] == _BOX:
        for side in range(3):
            _begin(table, used, ROW if side else EQUALITY, stage, FAR, column, width)
            factor, corner = (-1 / size, low) if side == 2 else (1 / size, high)
            for j in range(width):
                if (low[j] == high[j]) == (side == 0):
                    _add_row(table, used, j, factor, factor * corner[j])
        return
    turned = form >= _ATTITUDE
    radius = math.sin(min(target[_RADIUS], math.pi) / 2) if turned else target[_RADIUS]
    exact = radius / size < _POINT_RADIUS
    factor = 1 / (size if exact else radius)
    _begin(table, used, EQUALITY if exact else BALL, stage, FAR, column, width)
    if not exact:
        _add_row(table, used, 0, 0.0, -1.0)
    for j in range(0 if turned else width):
        _add_row(table, used, j, factor, factor * low[j])
    # The vector part of the turn from the target is linear in q, and sin(angle / 2) long.
    # A roll is the first number of that.
    factor = -factor if form == _ATTITUDE and agreement < 0 else factor
    for i in range(1 if form == _AIM else 0, 3 if turned else 0):
        _add_row(table, used, i, factor * low[3], 0.0)
        row, j, k = table.matrices[used[1] - 4 :], (i + 1) % 3, (i + 2) % 3
        row[j], row[k], row[3] = factor * low[k], -factor * low[j], -factor * low[i]


@leaf
def _add_table(table: Table, used: IndexVector, other: Table, count: int) -> None:
    """Add the bounds of a table whose stages may count from the end of `count`."""
    for i in range(len(other.layout)):
        for j in range(7):
            table.layout[used[0], j] = other.layout[i, j]
        for j in range(4):
            table.weights[used[0], j] = other.weights[i, j]
        table.layout[used[0], 1] += count if other.layout[i, 1] < 0 else 0
        table.layout[used[0], 2] += count if other.layout[i, 2] <= 0 else 0
        used[0] += 1
    for i in range(len(other.matrices)):
        table.matrices[used[1]] = other.matrices[i]
        used[1] += 1
    for i in range(len(other.offsets)):
        table.offsets[used[2]] = other.offsets[i]
        used[2] += 1


@leaf
def _add_times(
    table: Table, used: IndexVector, time: Vector, ends: IndexVector, clock: int,
    shortest: float, longest: float,
) -> None:  # fmt: skip
    last, unit = len(time) - 2, 1 / time[-1]
    if len(ends) > 1:
        _begin(table, used, EQUALITY, 0, NEAR, clock, 1)
        _add_row(table, used, 0, unit, 0.0)
    _begin(table, used, EQUALITY if shortest == longest else ROW, last, FAR, clock, 1)
    _add_row(table, used, 0, unit, unit * longest)
    if shortest < longest:
        _add_row(table, used, 0, -unit, -unit * shortest)
    for end in ends:
        _begin(table, used, ROW, end, SLOPE, clock, 1)
        _add_row(table, used, 0, -1 / (time[end + 1] - time[end]), -_SHORTEST_LEG)
