"""Checks on every sample of a flight."""

from __future__ import annotations

import math

import numpy as np

from gusto_planner.compiled import IndexMatrix, IndexVector, Matrix, Vector, kernel


@kernel
def subdivided(values: Matrix, cuts: int) -> Matrix:
    """The rows of `values`, with evenly spaced ones between each two."""
    result = np.empty(((len(values) - 1) * cuts + 1, values.shape[1]))
    for k in range(len(values)):
        for cut in range(cuts if k < len(values) - 1 else 1):
            for j in range(values.shape[1]):
                change = values[k + 1, j] - values[k, j] if cut else 0.0
                result[k * cuts + cut, j] = values[k, j] + cut / cuts * change
    return result


@kernel
def simpson(times: Vector, values: Vector) -> float:
    """The integral of values that come in evenly spaced threes, of which neighbours share one."""
    total = 0.0
    for i in range(0, len(times) - 2, 2):
        total += (times[i + 2] - times[i]) * (values[i] + 4 * values[i + 1] + values[i + 2])
    return total / 6


@kernel
def largest_change(coarse: Matrix, fine: Matrix) -> float:
    """The largest difference between `coarse` and every other row of `fine`."""
    largest = 0.0
    for i in range(len(coarse)):
        for j in range(coarse.shape[1]):
            largest = max(largest, abs(fine[2 * i, j] - coarse[i, j]))
    return largest


@kernel
def largest_gaps(
    first: Matrix, second: Matrix, stride: int, parts: IndexMatrix
) -> tuple[Vector, IndexVector]:
    """For each part, the largest distance from a row of `first` to its row of `second`, and where.

    `second` has `stride` rows for each. A part is a range of columns and whether it is a
    quaternion, whose gap is about the angle. What is not a number is infinitely far.
    """
    gaps, where = np.zeros(len(parts)), np.zeros(len(parts), np.intp)
    for part in range(len(parts)):
        for i in range(len(first)):
            apart = opposed = 0.0
            for j in range(parts[part, 0], parts[part, 1]):
                apart += (first[i, j] - second[i * stride, j]) ** 2
                opposed += (first[i, j] + second[i * stride, j]) ** 2
            gap = math.sqrt(4 * min(apart, opposed) if parts[part, 2] else apart)
            if not gap <= gaps[part]:
                gaps[part], where[part] = math.inf if math.isnan(gap) else gap, i
    return gaps, where


@kernel
def worst_excess(
    values: Matrix, first: int, stop: int, minimum: float, maximum: float, size: float
) -> tuple[float, int]:
    """The largest share by which some columns pass a limit, and the row. It is negative inside.

    The limit is on their norm if `minimum` is not a number. A bound of zero counts in `size`.
    """
    worst, where = -math.inf, 0
    for i in range(len(values)):
        square, excess = 0.0, -math.inf
        for j in range(first, stop):
            square += values[i, j] ** 2
            if not math.isnan(minimum):
                above = (values[i, j] - maximum) / (abs(maximum) if maximum else size)
                below = (minimum - values[i, j]) / (abs(minimum) if minimum else size)
                excess = max(excess, above, below)
        if math.isnan(minimum):
            excess = math.sqrt(square) / maximum - 1
        if excess > worst:
            worst, where = excess, i
    return worst, where
