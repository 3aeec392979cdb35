"""Each interval as cubics in time. Every constraint is written on them, and so holds between nodes.

A cubic is given by its Hermite coefficients: value, slope, next value, next slope. A point on it,
or a derivative, is a sum of these with four `Weights`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gusto_planner.compiled import IndexMatrix, IndexVector, Matrix, Tensor3, Vector, inline, leaf
from gusto_planner.compiled.lanes import LANES, item, load_first, store_first

SAMPLES = 4
"""The samples in each interval at which obstacles and rules are held."""

Weights = tuple[float, float, float, float]


class Curves(NamedTuple):
    """`value` is [stage, column, coefficient], for the columns `(x, u, t, sphere centres)`.

    `slope` holds each stage's nonzero derivatives by the scaled variables of its two nodes. Those
    of column c run from `first[c]` to `first[c + 1]`; `entry` gives their coefficient and variable.
    """

    value: Tensor3
    slope: Matrix
    first: IndexVector
    entry: IndexMatrix


@inline
def hermite(fraction: float) -> tuple[Weights, Weights, Weights]:
    """The weights for the value, and the first and second derivatives, part way along."""
    s, square, cube = fraction, fraction**2, fraction**3
    return (
        (1 - 3 * square + 2 * cube, s - 2 * square + cube, 3 * square - 2 * cube, cube - square),
        (6 * (square - s), 1 - 4 * s + 3 * square, 6 * (s - square), 3 * square - 2 * s),
        (12 * s - 6, 6 * s - 4, 6 - 12 * s, 6 * s - 2),
    )


@inline
def locate(place: float, count: int) -> tuple[int, float]:
    """The stage of a place, which is counted in intervals, and the fraction along it."""
    stage = min(int(place), count - 1)
    return stage, place - stage


@inline
def weights_of(own: Vector) -> Weights:
    """Weights that are kept in an array."""
    return own[0], own[1], own[2], own[3]


@inline
def evaluate(value: Tensor3, stage: int, column: int, weights: Weights) -> float:
    """A point on one curve."""
    own = value[np.uintp(stage), np.uintp(column)]
    return weights[0] * own[0] + weights[1] * own[1] + weights[2] * own[2] + weights[3] * own[3]


@inline
def add_derivative(
    curves: Curves, stage: int, column: int, weights: Weights, factor: float, gradient: Vector
) -> None:
    """Add `factor` times the derivative of a point on one curve to `gradient`."""
    if factor == 0:
        return
    slope, entry = curves.slope[np.uintp(stage)], curves.entry
    # Unsigned indices and plain choices spare this hot loop every branch.
    for e in range(
        np.uintp(item(curves.first, (column,))), np.uintp(item(curves.first, (column + 1,)))
    ):
        early = weights[1] if entry[e, 0] & 1 else weights[0]
        late = weights[3] if entry[e, 0] & 1 else weights[2]
        gradient[np.uintp(entry[e, 1])] += factor * (late if entry[e, 0] & 2 else early) * slope[e]


@inline
def add_load(loads: Tensor3, stage: int, column: int, weights: Weights, force: float) -> None:
    """Add a force on a point of one curve to the loads on its coefficients."""
    for i in range(4):
        loads[stage, column, i] += force * weights[i]


@leaf
def add_outer(hessian: Matrix, left: Vector, right: Vector, factor: float) -> None:
    """`hessian += factor * left rightᵀ`."""
    if factor == 0:
        return
    for i in range(len(left)):
        scaled = factor * left[i]
        if scaled != 0:
            for j in range(0, len(right), LANES):
                rest = len(right) - j
                line = load_first(hessian, (i, j), rest) + scaled * load_first(right, (j,), rest)
                store_first(hessian, (i, j), rest, line)
