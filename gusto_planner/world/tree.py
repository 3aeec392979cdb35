"""Many small pieces in an octree, searched for many points at once.

Arrays inside the tree have the axis first, [dimension, n].
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gusto_planner.arrays import Array, Indices
from gusto_planner.world.pieces import (
    Contacts,
    Mask,
    batches,
    joined,
    no_contacts,
    ranges,
    run_starts,
    spread_out,
)

# The most (point, node) pairs in hand at once.
_BLOCK = 30_000
# In a survey, one piece stands for a node whose diagonal is under this share of its distance.
_SMALL = 0.9
# A sample is improved on if it is within this many times the least distance.
_RIVAL = 1.75


class Level(NamedTuple):
    """The nodes of one depth: a bounding box, a sample piece, and a range of the level below."""

    low: Array
    high: Array
    sample: Indices
    first: Indices
    children: Indices


def z_order(points: Array) -> Indices:
    """Keys that sort points along a Z curve: those of one octree cell share their high bits."""
    size = len(points)
    byte = np.arange(1024)
    spaced = np.bitwise_or.reduce([(byte >> bit & 1) << size * bit for bit in range(10)])
    low = points.min(axis=1, keepdims=True)
    scale = (2**20 - 1) / max((points.max(axis=1, keepdims=True) - low).max(), 1e-9)
    keys = np.zeros(points.shape[1], np.int64)
    for axis, values in enumerate(points):
        whole = ((values - low[axis]) * scale).astype(np.int64)
        keys |= (spaced.take(whole >> 10) << 10 * size | spaced.take(whole & 1023)) << axis
    return keys


def lower(best: Array, point: Indices, values: Array) -> None:
    """Reduce each `best[point]` to the least of its values. `point` is sorted."""
    if len(point):
        first = run_starts(point)
        best[point[first]] = np.minimum(best[point[first]], np.minimum.reduceat(values, first))


class Scatter(ABC):
    """Pieces in Z order, each with a bounding box and an anchor point that lies in it.

    A piece may stick out of its box by `radius`. Bumps up to `roughness` on a surface do not count
    as another direction.
    """

    radius = 0.0
    roughness = 1e-7

    def __init__(self, keys: Indices, low: Array, high: Array, anchors: Array) -> None:
        self.count = len(keys)
        self._anchors = anchors
        pieces = np.arange(self.count)
        self._levels = [Level(low, high, pieces, pieces[:0], pieces[:0])]
        while len(keys) > 16:
            keys = keys >> len(low)
            first = run_starts(keys)
            if 3 * len(first) > len(keys):
                continue
            below, children = self._levels[0], np.diff(first, append=len(keys))
            low = np.stack([np.minimum.reduceat(axis, first) for axis in below.low])
            high = np.stack([np.maximum.reduceat(axis, first) for axis in below.high])
            sample = below.sample[first + children // 2]
            self._levels.insert(0, Level(low, high, sample, first, children))
            keys = keys[first]

    @abstractmethod
    def measure(self, points: Array, pieces: Indices) -> tuple[Array, Array]:
        """The signed distance from each point to its piece, and the gradient."""

    @abstractmethod
    def nearest(self, points: Array, limit: float) -> tuple[Array, Indices]:
        """The distance to the nearest piece and its number, where that is below `limit`."""

    def distance(self, points: Array, limit: float) -> Array:
        """The distance to the nearest piece, or `limit` if that is less."""
        return np.minimum(self.nearest(points, limit)[0], limit)

    def is_way_back(self, pieces: Indices) -> Mask:
        """No piece stands for free space."""
        return np.zeros(len(pieces), bool)

    def near(self, points: Array, reach: float) -> Contacts:
        """For each point the nearest piece within reach, and those in other directions."""
        distance, piece = self.nearest(points, reach)
        busy = (distance < reach).nonzero()[0]
        parts = [no_contacts(points.shape[1])]
        for part in batches(len(busy), 256):
            mine = busy[part]
            found = self._surroundings(points[mine], piece[mine], reach)
            parts.append(found._replace(point=mine[found.point]))
        return joined(parts)

    def _surroundings(self, points: Array, nearest: Indices, reach: float) -> Contacts:
        def contacts(point: Indices, piece: Indices) -> Contacts:
            return Contacts(point, piece, *self.measure(points.take(point, axis=0), piece))

        count = len(points)
        first = contacts(np.arange(count), nearest)
        # What lies behind the nearest piece's tangent plane would be passed over anyway.
        planes = first.normal.T.copy(), self.roughness - self.radius - first.distance
        parts, sampled = [first], False
        for point, piece, exact in self._walk(points, np.full(count, reach + self.radius), planes):
            found = contacts(point, piece)
            parts.append(found.pick((found.distance < reach).nonzero()[0]))
            sampled |= not exact
        found = spread_out(joined(parts), self.roughness)
        if not sampled or len(found.point) == count:
            return found
        # A sample is off to one side of its surface's nearest point. From part of the way there,
        # that surface is usually the nearest thing, so an exact search finds a better piece.
        # That matters only for a surface which rivals the nearest.
        rival = found.distance < _RIVAL * found.distance[found.point] + self.roughness
        rival[:count] = False
        settled, others = found.pick((~rival).nonzero()[0]), found.pick(rival.nonzero()[0])
        for share in (0.4, 0.15):
            probes = points[others.point] - others.normal * (share * others.distance[:, None])
            better = contacts(others.point, self.nearest(probes, 2 * (reach + self.radius))[1])
            alike = np.add.reduce(better.normal * others.normal, axis=1) > 0.7
            alike &= better.distance < others.distance
            others = joined([better.pick(alike.nonzero()[0]), others.pick((~alike).nonzero()[0])])
        return spread_out(joined([settled, others]), self.roughness)

    def _walk(
        self, points: Array, bound: Array, planes: tuple[Array, Array] | None = None
    ) -> Iterator[tuple[Indices, Indices, bool]]:
        """Batches of (point, piece, exact), sorted by point, with the piece's box within `bound`.

        Without `planes` the search is for the nearest piece, and lowers `bound` as it goes; so may
        the caller. With them it surveys what is in front of each point's plane (a normal, and an
        offset from the point), and gives a sample, not `exact`, for each node that looks small.
        """
        columns, top = np.ascontiguousarray(points.T), len(self._levels[0].sample)
        everyone = np.arange(len(points))
        # Each entry: a depth, and for some points a range of that level's nodes.
        stack = [(0, everyone, np.zeros_like(everyone), np.full_like(everyone, top))]
        while stack:
            depth, point, first, counts = stack.pop()
            if counts.sum() > _BLOCK and len(point) > 1:
                for half in batches(len(point), (len(point) + 1) // 2):
                    stack.append((depth, point[half], first[half], counts[half]))
                continue
            level, node, point = self._levels[depth], ranges(first, counts), point.repeat(counts)
            place = columns.take(point, axis=1)
            low, high = level.low.take(node, axis=1) - place, level.high.take(node, axis=1) - place
            gap = np.maximum(np.minimum(high, 0.0), low)
            least = np.add.reduce(gap * gap)
            if planes is None:
                gap = self._anchors.take(level.sample.take(node), axis=1) - place
                lower(bound, point, np.sqrt(np.add.reduce(gap * gap)) + 1e-7)
            wanted = least <= bound.take(point) ** 2
            if planes is not None:
                normal = planes[0].take(point, axis=1)
                ahead = np.add.reduce(np.maximum(low * normal, high * normal))
                wanted &= ahead > planes[1].take(point)
            if depth == len(self._levels) - 1:
                yield point[wanted], node[wanted], True
                continue
            if planes is not None:
                small = wanted & (np.add.reduce((high - low) ** 2) < _SMALL**2 * least)
                if small.any():
                    yield point[small], level.sample[node[small]], False
                    wanted &= ~small
            point, node = point[wanted], node[wanted]
            if len(point):
                stack.append((depth + 1, point, level.first[node], level.children[node]))
