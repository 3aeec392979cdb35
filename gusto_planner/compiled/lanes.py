"""SIMD for kernels: `LANES` neighbouring numbers of an array as one value.

A loop over the few variables of a stage is too short for the compiler to vectorise well. Written
with these functions, it needs no test for overlap and no tail. `Lanes` add, subtract, multiply and
divide with each other and with numbers. An index is a tuple and is never negative, and an array's
rows are `padded`. Run as Python, `Lanes` are small arrays; `simd.py` has their machine code.
"""

from __future__ import annotations

from typing import Any

import numpy as np

LANES = 8
"""One register of AVX-512, two of AVX2, or four of NEON."""
Lanes = Any
Index = tuple[int, ...]


def _span(array: Any, index: Index) -> Any:
    first = np.dot(index, array.strides) // array.itemsize
    return array.reshape(-1)[first : first + LANES]


def padded(count: int) -> int:
    """The least multiple of `LANES` that holds `count` numbers."""
    return -(-count // LANES) * LANES


def load(array: Any, index: Index) -> Lanes:
    """The numbers of a contiguous array from `index` on."""
    return _span(array, index).copy()


def load_first(array: Any, index: Index, count: int) -> Lanes:
    """The first `count` numbers from `index` on, and zeros in the other lanes."""
    lanes = np.zeros(LANES)
    if count > 0:
        lanes[:count] = _span(array, index)[:count]
    return lanes


def store(array: Any, index: Index, lanes: Lanes) -> None:
    """Write the numbers of a contiguous array from `index` on."""
    _span(array, index)[:] = lanes


def store_first(array: Any, index: Index, count: int, lanes: Lanes) -> None:
    """Write only the first `count` lanes."""
    if count > 0:
        _span(array, index)[:count] = lanes[:count]


def item(array: Any, index: Index) -> Any:
    """`array[index]`, with no test for a negative index."""
    return array[index]


def splat(number: float) -> Lanes:
    """One number in every lane."""
    return np.full(LANES, number)


def total(lanes: Lanes) -> float:
    """The sum of the lanes."""
    return float(lanes.sum())
