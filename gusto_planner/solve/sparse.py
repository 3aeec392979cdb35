"""Matrices as compressed sparse rows, for compiled code."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gusto_planner.compiled import Vector, inner, leaf

Places = Annotated[NDArray[np.uint32], "uint32", 1]
"""Indices that cannot be negative, which spares compiled code a test on each use."""


class SparseRows(NamedTuple):
    """Compressed rows, each with rising columns that lie in two neighbouring nodes."""

    start: Places
    column: Places
    value: Vector


@inner
def empty_rows(count: int, longest: int) -> SparseRows:
    """Room for `count` rows, which `begin_row` and `append` then fill in order."""
    size = count * longest
    return SparseRows(np.zeros(count + 1, np.uint32), np.empty(size, np.uint32), np.empty(size))


@leaf
def begin_row(rows: SparseRows, row: int) -> None:
    """Start a row after the last one."""
    rows.start[row + 1] = rows.start[row]


@leaf
def append(rows: SparseRows, row: int, column: int, value: float) -> None:
    """Add an entry to the newest row, unless it is zero."""
    if value != 0:
        at = rows.start[row + 1]
        rows.column[at], rows.value[at], rows.start[row + 1] = column, value, at + 1


@leaf
def row_times(rows: SparseRows, row: int, vector: Vector) -> float:
    """The product of one row and a vector."""
    total = 0.0
    for e in range(rows.start[row], rows.start[row + 1]):
        total += rows.value[e] * vector[rows.column[e]]
    return total


@leaf
def add_row(rows: SparseRows, row: int, factor: float, vector: Vector) -> None:
    """`vector += factor * row`."""
    for e in range(rows.start[row], rows.start[row + 1]):
        vector[rows.column[e]] += factor * rows.value[e]
