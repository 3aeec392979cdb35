"""Thins an ordered cloud to one pixel of each block, without losing what is thin and near."""

from __future__ import annotations

from typing import Any

import numpy as np

from gusto_planner.compiled import IndexMatrix, Tensor3, kernel, leaf

_ALIKE = 0.05  # metres by which two adjacent returns may differ and vouch for each other
_SLOPE = 1.5  # in widths of a block: by so much more a slanted surface is nearer at one end


def thinned(points: Any, strides: tuple[int, int], pitch: float) -> tuple[IndexMatrix, IndexMatrix]:
    """For each block, the flat index of its pixel, and whether an adjacent return agrees with that.

    It is the block's first pixel, unless two adjacent ones are plainly nearer. Taking the nearest
    one whatever it reads would keep every false return, and bring noisy walls closer.
    """
    shape = [-(-size // stride) for size, stride in zip(points.shape, strides, strict=False)]
    picked, vouched = np.empty((2, *shape), np.intp)
    _thin(np.ascontiguousarray(points, float), strides[0], strides[1], pitch, picked, vouched)
    return picked, vouched


@kernel
def _thin(
    points: Tensor3, down: int, across: int, pitch: float, picked: IndexMatrix, vouched: IndexMatrix
) -> None:
    rows, columns = points.shape[0], points.shape[1]
    for i in range(picked.shape[0]):
        for j in range(picked.shape[1]):
            row, column = i * down, j * across
            own = np.sqrt(_squared(points, row, column))
            bound = max(own * (1 - _SLOPE * pitch) - _ALIKE, 0.0) ** 2
            for r in range(i * down, min((i + 1) * down, rows)):
                for c in range(j * across, min((j + 1) * across, columns)):
                    if _squared(points, r, c) < bound and _is_vouched(points, r, c):
                        row, column, bound = r, c, _squared(points, r, c)
            picked[i, j], vouched[i, j] = row * columns + column, _is_vouched(points, row, column)


@leaf
def _squared(points: Tensor3, row: int, column: int) -> float:
    """A pixel's squared range, which is infinite if it has no return."""
    value = points[row, column, 0] ** 2 + points[row, column, 1] ** 2 + points[row, column, 2] ** 2
    return value if value > 0 else np.inf


@leaf
def _is_vouched(points: Tensor3, row: int, column: int) -> bool:
    own, alike = np.sqrt(_squared(points, row, column)), 0
    for r in range(max(row - 1, 0), min(row + 2, points.shape[0])):
        for c in range(max(column - 1, 0), min(column + 2, points.shape[1])):
            alike += abs(np.sqrt(_squared(points, r, c)) - own) < _ALIKE
    return alike > 1
