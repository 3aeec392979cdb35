"""A short path through every node of a symmetric cost matrix, by iterated local search."""

from __future__ import annotations

import numpy as np

from gusto_planner.arrays import Array, Indices
from gusto_planner.compiled import IndexVector, Matrix, kernel, leaf

_KICKS = 200
"""Double bridges, each followed by a local search. They bring 100 nodes within about 1%."""
_LONGEST_MOVE = 3
_GAIN = 1e-9


def shortest_path(costs: Array, order: Indices) -> Indices:
    """An order that costs no more than `order`, and has the same first and last node."""
    best, random = order.copy(), np.random.default_rng(0)
    least = _descend(costs, best)
    for _ in range(_KICKS if len(order) > 4 else 0):
        head, second, third, tail = np.split(best, np.sort(random.integers(1, len(order), 3)))
        trial = np.concatenate([head, third, second, tail])
        if (cost := _descend(costs, trial)) < least - _GAIN:
            best, least = trial, cost
    return best


@kernel
def _descend(costs: Matrix, order: IndexVector) -> float:
    """Reverse stretches (2-opt) and move short ones (Or-opt) while that pays. Returns the cost."""
    count, improved = len(order), True
    while improved:
        improved = False
        for i in range(1, count - 1):
            for j in range(i + 1, count - 1):
                before, first, last, after = order[i - 1], order[i], order[j], order[j + 1]
                old = costs[before, first] + costs[last, after]
                if costs[before, last] + costs[first, after] < old - _GAIN:
                    improved = _reverse(order, i, j)
                    continue
                for cut in range(i, j):
                    if cut - i >= _LONGEST_MOVE and j - cut > _LONGEST_MOVE:
                        continue
                    end, begin = order[cut], order[cut + 1]
                    new = costs[before, begin] + costs[last, first] + costs[end, after]
                    if new < old + costs[end, begin] - _GAIN:  # the two stretches swap places
                        _reverse(order, i, cut)
                        _reverse(order, cut + 1, j)
                        improved = _reverse(order, i, j)
                        break
    total = 0.0
    for i in range(count - 1):
        total += costs[order[i], order[i + 1]]
    return total


@leaf
def _reverse(order: IndexVector, first: int, last: int) -> bool:
    for k in range((last - first + 1) // 2):
        order[first + k], order[last - k] = order[last - k], order[first + k]
    return True
