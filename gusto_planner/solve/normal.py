"""The interior point's normal matrix `P + Cᵀ D C`, factorised as it is summed node by node."""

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
from gusto_planner.compiled.lanes import LANES, load, padded, store
from gusto_planner.solve import banded
from gusto_planner.solve.conic import ConicProgram
from gusto_planner.solve.sparse import SparseRows

_LEAST_PIVOT = 1e-14
"""The share of its diagonal entry below which a pivot is round-off."""
_LEAST_CURVATURE = 1e-10
"""Added to P, which has none along a state that nothing else holds."""
_BATCH = 32
"""Long rows that are added to the front in one pass."""


class Terms(NamedTuple):
    """For each node, a list of its rows and cones. A cone's number follows those of all rows.

    `head` holds each list's first term and `after` the next one, or -1. The rest is scratch.
    """

    head: IndexVector
    after: IndexVector
    lines: Matrix
    weights: Vector


@inner
def sort_terms(program: ConicProgram) -> Terms:
    """The terms of a program, by node."""
    rows, size = len(program.h), padded(2 * program.width)
    head = np.full(len(program.q) // program.width, -1)
    after = np.empty(rows + len(program.cones) - 1, np.intp)
    for term in range(len(after)):
        node = program.node[term if term < rows else program.cones[term - rows]]
        after[term], head[node] = head[node], term
    return Terms(head, after, aligned(_BATCH * size).reshape((_BATCH, size)), np.empty(_BATCH))


@leaf
def factorise(
    program: ConicProgram,
    terms: Terms,
    diagonal: Vector,
    axis: Vector,
    inverse: Matrix,
    front: banded.Front,
    factor: Tensor3,
) -> bool:
    """A cone's D is its `diagonal`, but for three terms of rank one: see `cones`.

    `axis` holds each cone's u, and `inverse` the eigenvalues of its D.
    """
    P, C, width, tips, rows = program.P, program.C, program.width, program.cones, len(program.h)
    (head, after, lines, weights), square = terms, front.square
    banded.clear(square, 0, len(square))
    for node in range(len(factor)):
        base, term, count = node * width, head[node], 0
        for i in range(base + width if node else 0, min(base + 2 * width, len(program.q))):
            square[np.uintp(i - base), np.uintp(i - base)] += _LEAST_CURVATURE
            for e in range(P.start[i], P.start[i + 1]):
                square[np.uintp(P.column[e] - base), np.uintp(i - base)] += P.value[e]
        while term >= 0:
            if term >= rows:
                cone = term - rows
                _mix_rows(C, tips[cone], tips[cone + 1], axis, base, lines, count)
                weights[count], weights[count + 1] = inverse[cone, 0] / 2, inverse[cone, 1] / 2
                weights[count + 2], count = -inverse[cone, 2], count + 3
            elif (C.start[term + 1] - C.start[term]) ** 2 <= 2 * lines.shape[1]:
                _add_short_square(C, term, diagonal[term], base, square)
            else:
                banded.clear(lines, count, count + 1)
                _add_row(C, term, 1.0, base, lines, count)
                weights[count], count = diagonal[term], count + 1
            term = after[term]
            if term < 0 or count + 3 > _BATCH:
                banded.add_squares(front, lines, weights, 0, count)
                count = 0
        if not banded.eliminate(front, factor, node, _LEAST_PIVOT):
            return False
    return True


@inline
def _add_short_square(C: SparseRows, row: int, weight: float, base: int, square: Matrix) -> None:
    for e in range(C.start[row], C.start[row + 1]):
        j, scaled = np.uintp(C.column[e] - base), weight * C.value[e]
        for f in range(e, C.start[row + 1]):
            square[j, np.uintp(C.column[f] - base)] += scaled * C.value[f]


@inline
def _add_row(C: SparseRows, row: int, factor: float, base: int, lines: Matrix, line: int) -> None:
    for e in range(C.start[row], C.start[row + 1]):
        lines[np.uintp(line), np.uintp(C.column[e] - base)] += factor * C.value[e]


@inline
def _mix_rows(
    C: SparseRows, tip: int, stop: int, axis: Vector, base: int, lines: Matrix, line: int
) -> None:
    """Write a cone's rows as mixed by (1, u), (-1, u) and (0, u), to three lines."""
    banded.clear(lines, line + 1, line + 3)
    _add_row(C, tip, 1.0, base, lines, line + 1)
    for row in range(tip + 1, stop):
        _add_row(C, row, axis[row], base, lines, line + 2)
    for j in range(0, lines.shape[1], LANES):
        first, rest = load(lines, (line + 1, j)), load(lines, (line + 2, j))
        store(lines, (line, j), rest + first)
        store(lines, (line + 1, j), rest - first)
