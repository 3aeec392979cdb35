"""Pairs of a point and a piece, and small helpers for arrays of indices."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gusto_planner.arrays import Array, Indices

Mask = NDArray[np.bool_]


class NearPieces(NamedTuple):
    """Pairs of a query point and a convex piece, with the signed distance and its gradient."""

    point: Indices
    piece: Indices
    distance: Array
    normal: Array


def batches(count: int, size: int) -> Iterator[slice]:
    """Slices that cover `count` items, at most `size` at a time."""
    return (slice(start, start + size) for start in range(0, count, size))


def run_starts(sorted_values: NDArray[np.integer]) -> Indices:
    """Where each run of equal values begins."""
    first = np.ones(len(sorted_values), bool)
    np.not_equal(sorted_values[1:], sorted_values[:-1], out=first[1:])
    return first.nonzero()[0]


def ranges(starts: Indices, counts: Indices) -> Indices:
    """The integers of `range(start, start + count)` for each pair, end to end."""
    ends = counts.cumsum()
    return np.arange(ends[-1] if len(ends) else 0) + (starts - ends + counts).repeat(counts)
