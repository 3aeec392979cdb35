"""Affine maps of points on the curves: gathered into one table, and evaluated at each iterate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.compiled import (
    IndexMatrix,
    IndexVector,
    Matrix,
    Tensor3,
    Vector,
    inner,
    kernel,
    leaf,
)
from gusto_planner.compiled.lanes import item
from gusto_planner.transcribe.curves import Curves, add_derivative, add_load, evaluate, weights_of
from gusto_planner.transcribe.linearization import Balls, Multipliers, Rows

EQUALITY, ROW, BALL = range(3)


class Points(NamedTuple):
    """The same point of the curves in each stage from `first` up to `stop`."""

    first: int
    stop: int
    weights: tuple[float, ...]


class Bound(NamedTuple):
    """`matrix @ curves[column:] - offset` is zero, at most zero, or one of `Balls`, by `kind`."""

    kind: int
    at: Points
    column: int
    matrix: Array
    offset: Array
    soft: bool = False


def unit_ball(at: Points, column: int, matrix: Array, offset: Array, soft: bool = False) -> Bound:
    """The bound that holds `matrix @ curves[column:] - offset` inside the unit ball."""
    rows, offsets = np.zeros((len(matrix) + 1, matrix.shape[1])), np.full(len(matrix) + 1, -1.0)
    rows[1:], offsets[1:] = matrix, offset
    return Bound(BALL, at, column, rows, offsets, soft)


class Table(NamedTuple):
    """Bounds, with their matrices and their offsets laid end to end.

    A row of `layout` is the kind, the first stage and the stop, the first column, the matrix's
    shape, and whether it is soft.
    """

    layout: IndexMatrix
    weights: Matrix
    matrices: Vector
    offsets: Vector


def tabulate(bounds: Sequence[Bound]) -> Table:
    """The table of some bounds."""
    layout = [(b.kind, b.at.first, b.at.stop, b.column, *b.matrix.shape, b.soft) for b in bounds]
    return Table(
        np.array(layout, np.intp),
        np.array([b.at.weights for b in bounds]),
        np.concatenate([b.matrix for b in bounds], axis=None),
        np.concatenate([b.offset for b in bounds]),
    )


@inner
def _blank_rows(count: int, size: int) -> Rows:
    return Rows(
        np.zeros(count, np.intp), np.zeros(count), np.zeros((count, size)), np.ones(count, np.bool_)
    )


@inner
def linearise_bounds(
    table: Table, curves: Curves, size: int, spare_rows: int
) -> tuple[Rows, Rows, Balls]:
    """The equalities, the rows and the balls. `spare_rows` blank, soft rows follow the table's."""
    layout, counts, depth = table.layout, np.zeros(3, np.intp), 1
    for kind, first, stop, _, height, _, _ in layout:
        counts[kind] += (stop - first) * (1 if kind == BALL else height)
        depth = max(depth, height if kind == BALL else 0)
    equalities, rows = _blank_rows(counts[0], size), _blank_rows(counts[1] + spare_rows, size)
    # A ball is `depth` rows, of which those that it does not need stay zero.
    stacked, count = _blank_rows(counts[2] * depth, size), counts[2]
    balls = Balls(
        np.empty(count, np.intp),
        stacked.value.reshape((count, depth)),
        stacked.gradient.reshape((count, depth, size)),
        np.empty(count, np.bool_),
    )
    counts.fill(0)
    _write_bounds(table, curves, (equalities, rows, stacked), balls, counts)
    return equalities, rows, balls


@leaf
def _write_bounds(
    table: Table,
    curves: Curves,
    by_kind: tuple[Rows, Rows, Rows],
    balls: Balls,
    counts: IndexVector,
) -> None:
    layout, depth, entry, line = table.layout, balls.value.shape[1], 0, 0
    for bound in range(len(layout)):
        kind, first, stop, column, height, width, soft = layout[bound]
        target, weights = by_kind[kind], weights_of(table.weights[bound])
        for stage in range(first, stop):
            for i in range(height):
                row, value = np.uintp(counts[kind] + i), -item(table.offsets, (line + i,))
                for j in range(width):
                    factor = item(table.matrices, (entry + i * width + j,))
                    if factor != 0:
                        value += factor * evaluate(curves.value, stage, column + j, weights)
                        add_derivative(
                            curves, stage, column + j, weights, factor, target.gradient[row]
                        )
                target.stage[row], target.value[row], target.soft[row] = stage, value, soft
            if kind == BALL:
                balls.stage[counts[kind] // depth], balls.soft[counts[kind] // depth] = stage, soft
            counts[kind] += depth if kind == BALL else height
        entry, line = entry + height * width, line + height


@kernel
def add_bound_loads(table: Table, duals: Multipliers, balls: Matrix, loads: Tensor3) -> None:
    """Add the derivative by the curves of the inequalities' part of the Lagrangian to `loads`."""
    row = ball = entry = 0
    for bound in range(len(table.layout)):
        kind, first, stop, column, height, width, _ = table.layout[bound]
        weights = weights_of(table.weights[bound])
        for stage in range(first, stop if kind != EQUALITY else first):
            outward = 0.0
            if kind == BALL:
                for i in range(1, height):
                    outward += balls[ball, i] ** 2
                outward = duals.balls[ball] / (np.sqrt(outward) + 1e-12)
            for i in range(height):
                pull = outward * balls[ball, i] if kind == BALL else duals.rows[row + i]
                pull = -duals.balls[ball] if kind == BALL and i == 0 else pull
                for j in range(width if pull != 0 else 0):
                    force = pull * table.matrices[entry + i * width + j]
                    add_load(loads, stage, column + j, weights, force)
            row, ball = (row, ball + 1) if kind == BALL else (row + height, ball)
        entry += height * width
