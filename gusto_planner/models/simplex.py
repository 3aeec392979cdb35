"""Many small linear programs that share a matrix, by the dual simplex method with bounds.

The basis of one is optimal for the next but for its bounds, so each takes a pivot or none. SciPy's
`linprog` would take longer over the instants of one flight than the whole plan does.
"""

from __future__ import annotations

import numpy as np

from gusto_planner.compiled import IndexVector, Matrix, Vector, kernel, leaf

_BROKEN, _LEAST_PIVOT = 1e-11, 1e-9
_MOST_PIVOTS = 200
"""The most pivots for one program, and between fresh tableaus, which clear the round-off."""
_TIE_BREAK = 1e-7
"""Prices are made unequal by up to this much, since the method can cycle among equal ones."""


@kernel
def cheapest_mix(
    matrix: Matrix, prices: Vector, miss_price: float, upper: Matrix, wanted: Matrix
) -> Matrix:
    """For each row b of `wanted`, the x of least `prices·x + miss_price·|matrix @ x - b|₁`.

    x lies between zero and its row of `upper`, which may have one row for all.
    """
    height, count = matrix.shape
    width = count + 2 * height
    mixes, top, x = np.empty((len(wanted), count)), np.full(width, np.inf), np.zeros(width)
    tableau, basis = np.empty((height + 1, width)), np.empty(height, np.intp)
    raised, pivots = np.zeros(width), _MOST_PIVOTS
    for k in range(len(wanted)):
        if pivots >= _MOST_PIVOTS:
            _first_tableau(matrix, prices, miss_price, tableau, basis, raised)
            pivots = 0
        for j in range(count):
            top[j] = upper[min(k, len(upper) - 1), j]
        for _ in range(_MOST_PIVOTS):
            row = _basic_values(tableau, basis, raised, top, wanted[k], x)
            if row < 0 or not _pivot(tableau, basis, raised, row, x[basis[row]] > 0):
                break
            pivots += 1
        for j in range(count):
            mixes[k, j] = min(max(x[j], 0.0), top[j])
    return mixes


@leaf
def _first_tableau(
    matrix: Matrix,
    prices: Vector,
    miss_price: float,
    tableau: Matrix,
    basis: IndexVector,
    raised: Vector,
) -> None:
    """Write `[matrix, I, -I]` over the reduced costs. `raised` is 1 for x at its upper bound."""
    height, count = matrix.shape
    tableau.fill(0.0)
    raised.fill(0.0)
    for j in range(count):
        tableau[height, j] = prices[j] + _TIE_BREAK * (1 + np.sin(j * j + 1.0))
        for i in range(height):
            tableau[i, j] = matrix[i, j]
            tableau[height, j] -= miss_price * matrix[i, j]
        raised[j] = tableau[height, j] < 0
    for i in range(height):
        basis[i], tableau[i, count + i], tableau[i, count + height + i] = count + i, 1.0, -1.0
        tableau[height, count + height + i] = 2 * miss_price


@leaf
def _basic_values(
    tableau: Matrix, basis: IndexVector, raised: Vector, top: Vector, wanted: Vector, x: Vector
) -> int:
    """Write the basis's x. Returns the row that is farthest out of its bounds, or -1 if none is."""
    count, worst, row = len(x) - 2 * len(basis), _BROKEN, -1
    for j in range(count):
        x[j] = raised[j] * top[j]
    for i in range(len(basis)):
        value = 0.0
        for j in range(len(basis)):
            value += tableau[i, count + j] * wanted[j]
        for j in range(count):
            value -= tableau[i, j] * raised[j] * top[j]
        x[basis[i]], breach = value, max(-value, value - top[basis[i]])
        if breach > worst:
            worst, row = breach, i
    return row


@leaf
def _pivot(tableau: Matrix, basis: IndexVector, raised: Vector, row: int, above: bool) -> bool:
    """Put the variable of `row` on its bound, and bring in the one that mends it most cheaply."""
    height, least, entering = len(basis), np.inf, -1
    for j in range(len(raised)):
        slope = tableau[row, j] * (1 - 2 * raised[j]) * (1.0 if above else -1.0)
        if j != basis[row] and slope > _LEAST_PIVOT and abs(tableau[height, j]) < least * slope:
            least, entering = abs(tableau[height, j]) / slope, j
    if entering < 0:
        return False
    raised[basis[row]], raised[entering], basis[row] = above, 0.0, entering
    pivot = tableau[row, entering]
    for j in range(len(raised)):
        tableau[row, j] /= pivot
    for i in range(height + 1):
        factor = tableau[i, entering]
        for j in range(len(raised) if i != row else 0):
            tableau[i, j] -= factor * tableau[row, j]
    return True
