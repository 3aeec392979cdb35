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
        return Contacts._make(column.take(which, axis=0) for column in self)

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


def run_starts(sorted_values: NDArray[np.integer]) -> Indices:
    """Where each run of equal values begins."""
    first = np.ones(len(sorted_values), bool)
    np.not_equal(sorted_values[1:], sorted_values[:-1], out=first[1:])
    return first.nonzero()[0]


def ranges(starts: Indices, counts: Indices) -> Indices:
    """The integers of `range(start, start + count)` for each pair, end to end."""
    ends = counts.cumsum()
    return np.arange(ends[-1] if len(ends) else 0) + (starts - ends + counts).repeat(counts)


# The angle that a point's next pick must keep from all its earlier ones. The second may lie in any
# direction, for shallow creases; later ones spread out, so that a few surround the point.
_SPREAD = np.cos(np.radians([0, 0, 25, 45, 60, 60, 60, 60])) + 1e-9


def spread_out(found: Contacts, roughness: float) -> Contacts:
    """For each point its nearest piece, then the next nearest in other directions.

    A piece is passed over if it is behind the tangent plane of an earlier pick, or in front of it
    by no more than `roughness`. The result is in order of picking.
    """
    left = np.lexsort((found.distance, found.point))
    point, _, distance, normal = found.pick(left)
    normal, alignment = normal.T, np.full(len(left), -1.0)
    picks = [left[:0]]
    for widest in (*_SPREAD[1:], -2.0):
        if not len(left):
            break
        first = run_starts(point)
        picks.append(left[first])
        mine = first[point[first].searchsorted(point)]
        cosine = np.add.reduce(normal * normal.take(mine, axis=1))
        alignment = np.maximum(alignment, cosine)
        visible = distance * cosine < distance[mine] - roughness
        visible[first] = False
        keep = (visible & (alignment < widest)).nonzero()[0]
        left, point, distance, alignment = left[keep], point[keep], distance[keep], alignment[keep]
        normal = normal.take(keep, axis=1)
    return found.pick(np.concatenate(picks))
