"""Closed-form distances to primitives and walls, all through one formula for a rounded box.

Arrays here have the axis first, [dimension, n], which NumPy runs through fastest.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gusto_planner.arrays import Array, Indices, norms
from gusto_planner.world.pieces import Contacts, batches, joined, no_contacts
from gusto_planner.world.shapes import Shape

_FACES = {size: np.hstack([-np.eye(size), np.eye(size)]) for size in (2, 3)}
_TOUCHING = 1e-12
# The most (piece, point) pairs handled at once: few enough to stay in the processor's cache.
_BLOCK = 24_000


def box_distance(points: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Signed distances from points to their axis-aligned boxes, and the gradients."""
    gap = points - np.minimum(np.maximum(points, low), high)
    distance = np.sqrt(np.add.reduce(gap * gap))
    inside = (distance < _TOUCHING).nonzero()[0]
    if not len(inside):
        return distance, gap / distance
    distance[inside] = 1.0
    normal = gap / distance
    beyond = np.concatenate([low - points, points - high]).take(inside, axis=1)
    distance[inside] = np.maximum.reduce(beyond)
    normal[:, inside] = _FACES[len(points)].take(beyond.argmax(axis=0), axis=1)
    return distance, normal


class Solids:
    """The shapes, then some axis-aligned boxes, as pieces numbered in that order."""

    def __init__(self, shapes: Sequence[Shape], boxes: Array) -> None:
        size, first = boxes.shape[2], len(shapes)
        self.count = count = first + len(boxes)
        center, self.velocity = np.zeros((2, count, size))
        corners = np.concatenate([np.zeros((first, 2, size)), boxes])
        hull, rounding = corners.copy(), np.zeros(count)
        rotation = np.tile(np.eye(size), (count, 1, 1))
        self._revolved = np.zeros(count, bool)
        if shapes:
            center[:first] = [shape.center for shape in shapes]
            self.velocity[:first] = [shape.velocity for shape in shapes]
            rotation[:first] = [shape.rotation for shape in shapes]
            half, rounding[:first], self._revolved[:first], extent = zip(
                *(shape.form for shape in shapes), strict=True
            )
            both = np.array([[-1.0], [1.0]])
            corners[:first] = np.array(half)[:, None] * both
            hull[:first] = np.array(extent)[:, None] * both + center[:first, None]
        # A cylinder is measured at (distance from its axis, 0, z), where only three faces count.
        corners[self._revolved, 0, :2], corners[self._revolved, 1, 1] = -np.inf, np.inf
        self.speed = norms(self.velocity)
        turned = (rotation != np.eye(size)).any(axis=(1, 2))
        # Pieces with no frame of their own keep their corners in world coordinates.
        self._framed = turned | self._revolved | (self.speed > 0)
        corners[~self._framed] += center[~self._framed, None]
        center[~self._framed] = 0.0
        self.moving, self._turned = bool(self.speed.any()), bool(turned.any())
        self._any_framed, self._any_revolved = bool(self._framed.any()), bool(self._revolved.any())
        self._table = np.vstack([corners[:, 0].T, corners[:, 1].T, rounding])
        self._center, self._drift = center.T.copy(), self.velocity.T.copy()
        self._rotation = rotation.transpose(1, 2, 0).copy()
        # Bounding boxes as (low, -high), so that one comparison tests all their faces.
        self._hull = np.vstack([hull[:, 0].T, -hull[:, 1].T])

    def measure(self, points: Array, times: Array | None, pieces: Indices) -> tuple[Array, Array]:
        """Signed distances [k] and gradients [dimension, k] for pairs of a point and a piece."""
        size = len(points)
        table = self._table.take(pieces, axis=1)
        if self._any_framed:
            points = points - self._center.take(pieces, axis=1)
        if times is not None:
            points = points - self._drift.take(pieces, axis=1) * times
        if self._turned:
            rotation = self._rotation.take(pieces, axis=2)
            points = np.add.reduce(rotation * points[:, None])
        spun = self._revolved.take(pieces).nonzero()[0] if self._any_revolved else ()
        if len(spun):
            x, y = points[0], points[1]
            bearing = np.arctan2(y[spun], x[spun])
            x[spun] = np.hypot(x[spun], y[spun])
        distance, normal = box_distance(points, table[:size], table[size:-1])
        if len(spun):
            outward = normal[0][spun]
            normal[0][spun], normal[1][spun] = outward * np.cos(bearing), outward * np.sin(bearing)
        if self._turned:
            normal = np.add.reduce(rotation * normal, axis=1)
        return distance - table[-1], normal

    def near(self, points: Array, times: Array | None, reach: float, count: int) -> Contacts:
        """The pairs closer than `reach` among the first `count` pieces, by piece and point."""
        hull = self._swept(slice(count), times)
        sides = np.concatenate([points, -points]) + max(reach, 0.0)
        pieces = np.logical_and.reduce(hull <= sides.max(axis=1, keepdims=True)).nonzero()[0]
        if len(pieces) > 100:
            # A long path's bounding box holds much that no stretch of the path comes near.
            starts = np.arange(0, sides.shape[1], -(-sides.shape[1] // 8))
            stretches = np.maximum.reduceat(sides, starts, axis=1)
            overlap = hull.take(pieces, axis=1)[:, None] <= stretches[:, :, None]
            pieces = pieces[np.logical_and.reduce(overlap).any(axis=0)]
        found = []
        for part in batches(len(pieces), 1 + 10 * _BLOCK // points.shape[1]):
            overlap = hull.take(pieces[part], axis=1)[:, :, None] <= sides[:, None]
            pairs: Indices = np.logical_and.reduce(overlap).ravel().nonzero()[0]
            row = pairs // points.shape[1]
            point = pairs - row * points.shape[1]
            piece = pieces[part].take(row)
            when = None if times is None else times.take(point)
            distance, normal = self.measure(points.take(point, axis=1), when, piece)
            keep = (distance < reach).nonzero()[0]
            found.append(
                Contacts(point[keep], piece[keep], distance[keep], normal.take(keep, axis=1).T)
            )
        return joined(found) if found else no_contacts(len(points))

    def distance(self, points: Array, times: Array | None, limit: float, pieces: Indices) -> Array:
        """The signed distance to the nearest of `pieces`, or `limit` if that is less.

        The points are halved until few enough pieces can matter to each part.
        """
        count = points.shape[1]
        if len(pieces) * count > _BLOCK // 8:
            low, high = points.min(axis=1), points.max(axis=1)
            pieces = self.relevant(low, high, times, limit, pieces)
            if len(pieces) * count > 2 * _BLOCK and len(pieces) > 3 and count > 16:
                axis = (high - low).argmax()
                lower = points[axis] < (low[axis] + high[axis]) / 2
                if not count // 16 < np.count_nonzero(lower) < count - count // 16:
                    lower[:] = False
                    lower[np.argpartition(points[axis], count // 2)[: count // 2]] = True
                result = np.empty(count)
                for half in (lower.nonzero()[0], (~lower).nonzero()[0]):
                    when = None if times is None else times.take(half)
                    result[half] = self.distance(points.take(half, axis=1), when, limit, pieces)
                return result
        result = np.full(count, limit)
        framed = self._framed[pieces]
        for group in (pieces[~framed], pieces[framed]):
            for part in batches(count, 1 + _BLOCK // len(group)) if len(group) else ():
                table = self.across(points[:, part], None if times is None else times[part], group)
                np.minimum(result[part], np.minimum.reduce(table), out=result[part])
        return result

    def relevant(
        self, low: Array, high: Array, times: Array | None, limit: float, pieces: Indices
    ) -> Indices:
        """Those of `pieces` that may be the nearest, and within `limit`, somewhere in a box."""
        size = len(low)
        beyond = self._swept(pieces, times) - np.concatenate([high, -low])[:, None]
        gap = np.maximum(np.maximum(beyond[:size], beyond[size:]), 0.0)
        least = np.sqrt(np.add.reduce(gap * gap))
        radius = float(norms(high - low)) / 2
        if limit > radius / 2:
            middle, slack = None, radius
            if times is not None:
                middle = np.array([times.min() + times.max()]) / 2
                slack = radius + self.speed[pieces] * (times.max() - middle)
            most = self.across((low + high)[:, None] / 2, middle, pieces)[:, 0] + slack
            limit = min(limit, most.min())
        return pieces[least <= max(limit, 0.0) + 1e-9]

    def across(self, points: Array, times: Array | None, pieces: Indices) -> Array:
        """The signed distance from every one of `pieces` to every point, [pieces, points]."""
        size = len(points)
        table = self._table.take(pieces, axis=1)[:, :, None]
        local = points[:, None]
        if self._any_framed and self._framed[pieces].any():
            local = local - self._center[:, pieces, None]
            if times is not None:
                local -= self._drift[:, pieces, None] * times
            if self._turned:
                to_body = self._rotation[:, :, pieces].T.copy()
                local = (to_body @ local.swapaxes(0, 1)).swapaxes(0, 1)
            if self._any_revolved:
                spun = self._revolved[pieces]
                local[0, spun] = np.sqrt(local[0, spun] ** 2 + local[1, spun] ** 2)
        beyond = table[:size] - local
        np.maximum(beyond, local - table[size:-1], out=beyond)
        depth = np.minimum(np.maximum.reduce(beyond), 0.0)
        np.maximum(beyond, 0.0, out=beyond)
        beyond *= beyond
        return np.sqrt(np.add.reduce(beyond)) + depth - table[-1]

    def _swept(self, pieces: Indices | slice, times: Array | None) -> Array:
        """Bounding boxes that hold the pieces over the span of `times`."""
        hull = self._hull[:, pieces]
        if times is None:
            return hull
        drift = self._drift[:, pieces]
        drift = np.concatenate([drift, -drift])
        return hull + np.minimum(drift * times.min(), drift * times.max())
