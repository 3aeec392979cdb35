"""The block-tridiagonal Cholesky factorisation, whose time grows linearly with the nodes.

Every term of the problem reads two neighbouring nodes. So the matrix is never stored: the terms of
one stage are added to a small *front*, its first node is eliminated, and what is left of the second
begins the next front. That is the Riccati recursion.

`factor[node, j]` holds column j of the inverse transpose of the node's own block of L, and then
column j of the block that ties the next node to it. Each half is `padded` with zeros.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gusto_planner.compiled import (
    Matrix,
    Tensor3,
    Vector,
    aligned,
    inline,
    inner,
    leaf,
)
from gusto_planner.compiled.lanes import (
    LANES,
    item,
    load,
    load_first,
    padded,
    splat,
    store,
    store_first,
    total,
)

_GROUP = 4
"""Columns that are updated together, in registers."""


class Front(NamedTuple):
    """`square[j, i]`, for i >= j, is an entry of the matrix over two nodes.

    From `padded(2 * width)` on, the first node's columns go on with those of an identity, which
    the elimination turns into the inverse. `minus` is all -1, and `diagonal` is scratch.
    """

    square: Matrix
    minus: Vector
    diagonal: Vector


@inner
def blank_factor(nodes: int, width: int) -> tuple[Tensor3, Front]:
    """Room for the factor of `nodes` of `width` variables each, and for its front."""
    half, both = padded(width), padded(2 * width)
    square = aligned(both * (both + half)).reshape((both, both + half))
    factor = aligned(nodes * width * 2 * half).reshape((nodes, width, 2 * half))
    return factor, Front(square, np.full(width, -1.0), np.empty(width))


@inner
def blank_vector(factor: Tensor3) -> Vector:
    """Zeros for all variables, and after them the room that the solves read past the last node."""
    return np.zeros((len(factor) + 1) * factor.shape[1] + factor.shape[2])


@inline
def clear(matrix: Matrix, first: int, stop: int) -> None:
    """Zero some padded rows."""
    for i in range(0, (stop - first) * matrix.shape[1], LANES):
        store(matrix, (first, i), splat(0.0))


@leaf
def add_block(front: Front, blocks: Tensor3, stage: int, weight: float) -> None:
    """Add a multiple of a stage's symmetric matrix."""
    square, size = front.square, blocks.shape[1]
    for j in range(size):
        for i in range(j & -LANES, size, LANES):
            own = load_first(blocks, (stage, j, i), size - i)
            store(square, (j, i), load(square, (j, i)) + weight * own)


@leaf
def add_squares(front: Front, rows: Matrix, weights: Vector, first: int, stop: int) -> None:
    """Add `weight * rowᵀ row` for some padded rows."""
    for j in range(0, 2 * len(front.minus) if first < stop else 0, _GROUP):
        _add_products(front.square, rows, weights, first, stop, j, rows.shape[1])


@leaf
def _add_products(
    square: Matrix, rows: Matrix, weights: Vector, first: int, stop: int, j: int, end: int
) -> None:
    """`add_squares` for the group of columns from j on, down to the entry `end`."""
    for i in range(j & -LANES, end, 2 * LANES):
        k = min(i + LANES, end - LANES)  # An odd set of lanes is done twice over.
        a, b = load(square, (j, i)), load(square, (j + 1, i))
        c, d = load(square, (j + 2, i)), load(square, (j + 3, i))
        p, q = load(square, (j, k)), load(square, (j + 1, k))
        r, s = load(square, (j + 2, k)), load(square, (j + 3, k))
        for m in range(first, stop):
            upper = item(weights, (m,)) * load(rows, (m, i))
            lower = item(weights, (m,)) * load(rows, (m, k))
            w, x = item(rows, (m, j)), item(rows, (m, j + 1))
            y, z = item(rows, (m, j + 2)), item(rows, (m, j + 3))
            a, b, c, d = a + w * upper, b + x * upper, c + y * upper, d + z * upper
            p, q, r, s = p + w * lower, q + x * lower, r + y * lower, s + z * lower
        _store_group(square, j, i, (a, b, c, d))
        _store_group(square, j, k, (p, q, r, s))


@inline
def _store_group(square: Matrix, j: int, i: int, group: tuple[Vector, ...]) -> None:
    store(square, (j, i), group[0])
    store(square, (j + 1, i), group[1])
    store(square, (j + 2, i), group[2])
    store(square, (j + 3, i), group[3])


@leaf
def eliminate(front: Front, factor: Tensor3, node: int, least_pivot: float) -> bool:
    """Factorise the front's first node, and leave the rest as the beginning of the next front.

    A pivot that is not positive ends it with False. With a `least_pivot` above zero, as a share of
    its diagonal entry, the matrix is known to be definite, and a pivot lost to round-off is raised.
    """
    square, width, half, both = front.square, factor.shape[1], factor.shape[2] // 2, len(front[0])
    for j in range(width):
        for i in range(0, half, LANES):
            store(square, (j, both + i), splat(0.0))
        square[j, np.uintp(both + j)] = 1.0
        front.diagonal[j] = least_pivot * abs(square[j, j])
    for j in range(0, 2 * width, _GROUP):
        end = both + padded(j) if j < width else both
        _add_products(square, square, front.minus, 0, min(j, width), j, end)
        if j < width and not _pivot_group(front, j, both + padded(j + 1)):
            return False
    for j in range(width):
        for i in range(0, half, LANES):
            store(factor, (node, j, i), load(square, (j, both + i)))
            store(factor, (node, j, half + i), load_first(square, (j, width + i), width - i))
        for i in range(0, both, LANES):
            store(square, (j, i), load_first(square, (width + j, width + i), width - i))
    clear(square, width, both)
    return True


@inline
def _inverse_root(front: Front, j: int, value: float) -> tuple[float, float]:
    """What scales column j, and what scales its effect on later ones. The second node has none."""
    if j >= len(front.diagonal):
        return 1.0, 0.0
    pivot = max(value, item(front.diagonal, (j,)))
    inverse = 1 / np.sqrt(pivot) if pivot > 0 else np.nan
    return inverse, inverse


@inline
def _pivot_group(front: Front, j: int, end: int) -> bool:
    """Finish a group of columns, by the Cholesky factor of their own corner."""
    square = front.square
    r0, m = _inverse_root(front, j, item(square, (j, j)))
    l10, l20 = item(square, (j, j + 1)) * m, item(square, (j, j + 2)) * m
    l30 = item(square, (j, j + 3)) * m
    r1, m = _inverse_root(front, j + 1, item(square, (j + 1, j + 1)) - l10 * l10)
    l21 = (item(square, (j + 1, j + 2)) - l20 * l10) * m
    l31 = (item(square, (j + 1, j + 3)) - l30 * l10) * m
    r2, m = _inverse_root(front, j + 2, item(square, (j + 2, j + 2)) - l20 * l20 - l21 * l21)
    l32 = (item(square, (j + 2, j + 3)) - l30 * l20 - l31 * l21) * m
    rest = item(square, (j + 3, j + 3)) - l30 * l30 - l31 * l31 - l32 * l32
    r3, m = _inverse_root(front, j + 3, rest)
    for i in range(j & -LANES, end, LANES):
        a = load(square, (j, i)) * r0
        b = (load(square, (j + 1, i)) - l10 * a) * r1
        c = (load(square, (j + 2, i)) - l20 * a - l21 * b) * r2
        d = (load(square, (j + 3, i)) - l30 * a - l31 * b - l32 * c) * r3
        _store_group(square, j, i, (a, b, c, d))
    return not np.isnan(r0 + r1 + r2 + r3)


@leaf
def solve_lower(factor: Tensor3, right: Vector, found: Vector) -> None:
    """`found = L⁻¹ right`, which uses `right` up."""
    nodes, width, half = len(factor), factor.shape[1], factor.shape[2] // 2
    for node in range(nodes):
        at = node * width
        for j in range(width):
            sums = splat(0.0)
            for i in range(0, j + 1, LANES):
                sums += load(factor, (node, j, i)) * load(right, (at + i,))
            found[np.uintp(at + j)] = total(sums)
        for i in range(0, half, LANES):
            sums = load(right, (at + width + i,))
            for j in range(width):
                sums -= item(found, (at + j,)) * load(factor, (node, j, half + i))
            store(right, (at + width + i,), sums)


@leaf
def solve_lower_lanes(factor: Tensor3, vectors: Matrix, first_node: int) -> None:
    """`vectors = L⁻¹ vectors`, for one in each of `LANES` columns, all zero before `first_node`.

    Like a `blank_vector`, it has rows to spare after the last node.
    """
    nodes, width, half = len(factor), factor.shape[1], factor.shape[2] // 2
    for node in range(first_node, nodes):
        at = node * width
        for j in range(width - 1, -1, -1):
            sums = splat(0.0)
            for i in range(j + 1):
                sums += item(factor, (node, j, i)) * load(vectors, (at + i, 0))
            store(vectors, (at + j, 0), sums)
        for i in range(0, width, _GROUP):
            row, column = at + width + i, half + i
            a, b = load(vectors, (row, 0)), load(vectors, (row + 1, 0))
            c, d = load(vectors, (row + 2, 0)), load(vectors, (row + 3, 0))
            for j in range(width):
                known = load(vectors, (at + j, 0))
                a -= item(factor, (node, j, column)) * known
                b -= item(factor, (node, j, column + 1)) * known
                c -= item(factor, (node, j, column + 2)) * known
                d -= item(factor, (node, j, column + 3)) * known
            _store_group(vectors, row, 0, (a, b, c, d))


@leaf
def solve_upper(factor: Tensor3, right: Vector, found: Vector) -> None:
    """`found = L⁻ᵀ right`, which uses `right` up."""
    nodes, width, half = len(factor), factor.shape[1], factor.shape[2] // 2
    for node in range(nodes - 1, -1, -1):
        at = node * width
        for j in range(width if node + 1 < nodes else 0):
            sums = splat(0.0)
            for i in range(0, half, LANES):
                sums += load(factor, (node, j, half + i)) * load(found, (at + width + i,))
            right[np.uintp(at + j)] -= total(sums)
        for i in range(0, half, LANES):
            sums = splat(0.0)
            for j in range(i, width):
                sums += item(right, (at + j,)) * load(factor, (node, j, i))
            store_first(found, (at + i,), width - i, sums)
