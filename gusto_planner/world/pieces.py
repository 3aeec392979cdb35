"""What every kind of geometry offers a world: numbered convex pieces, and distances to them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gusto_planner.arrays import Array, Indices

Mask = NDArray[np.bool_]


class Contacts(NamedTuple):
    """Pairs of a query point and a convex piece, with the signed distance and its gradient."""

    point: Indices
    piece: Indices
    distance: Array
    normal: Array

    def pick(self, which: Indices) -> Contacts:
        """The pairs at these positions."""
        return Contacts(*(column.take(which, axis=0) for column in self))

    def in_order(self) -> Contacts:
        """The same pairs, sorted by piece and then by point."""
        return self.pick(np.lexsort((self.point, self.piece)))


def no_contacts(dimension: int) -> Contacts:
    """An empty set of pairs."""
    nothing = np.empty(0, np.intp)
    return Contacts(nothing, nothing, np.empty(0), np.empty((0, dimension)))


def joined(parts: list[Contacts]) -> Contacts:
    """Several sets of pairs, one after the other."""
    return parts[0] if len(parts) == 1 else Contacts(*map(np.concatenate, zip(*parts, strict=True)))


def batches(count: int, size: int) -> Iterator[slice]:
    """Slices that cover `count` items, at most `size` at a time."""
    return (slice(start, start + size) for start in range(0, count, size))


class Field(Protocol):
    """A prepared grid, cloud or mesh. It stands still, and numbers its pieces below `count`."""

    count: int

    def distance(self, points: Array, limit: float) -> Array:
        """The distance to the nearest piece, or `limit` if that is less."""

    def near(self, points: Array, reach: float) -> Contacts:
        """For each point the nearest piece within reach, and those in other directions."""

    def measure(self, points: Array, pieces: Indices) -> tuple[Array, Array]:
        """The signed distance from each point to its piece, and the gradient."""

    def is_way_back(self, pieces: Indices) -> Mask:
        """Which pieces stand for free space."""
