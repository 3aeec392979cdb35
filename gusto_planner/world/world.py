"""Obstacles and keep-in zones together, and the distance queries on them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gusto_planner.arrays import Array, Indices, ProblemError
from gusto_planner.world.cloud import PointCloud
from gusto_planner.world.grid import OccupancyGrid
from gusto_planner.world.limits import MAX_OBSTACLES, check_count
from gusto_planner.world.mesh import Mesh
from gusto_planner.world.pieces import Contacts, Field, Mask, joined, no_contacts
from gusto_planner.world.shapes import Box, Cylinder, Shape, Sphere
from gusto_planner.world.solids import Solids
from gusto_planner.world.zones import Zones, check_zones, prepare_zones

Obstacle = Sphere | Box | Cylinder | OccupancyGrid | PointCloud | Mesh

_KINDS = {OccupancyGrid: "occupancy grid", PointCloud: "point cloud"}


class World:
    """Obstacles, and boxes in whose union the robot stays. It never changes; threads may share it.

    Everything is made of convex pieces with fixed numbers: first the primitives, then the walls
    around the keep-in zones, then the zones themselves, then the parts of grids, clouds and meshes.
    `dimension` is needed only to make a 3D world of nothing but occupancy grids.
    """

    def __init__(
        self, obstacles: Iterable[Obstacle] = (), keep_in: Any = (), dimension: int | None = None
    ) -> None:
        boxes = check_zones(keep_in)
        if dimension not in (None, 2, 3):
            raise ProblemError("dimension", f"expected 2 or 3, got {dimension!r}")
        if len(boxes) and dimension not in (None, boxes.shape[2]):
            raise ProblemError("keep_in", f"is {boxes.shape[2]}D, but the world is {dimension}D")
        self._given_dimension = boxes.shape[2] or dimension
        self._keep_in = boxes
        self._zones = prepare_zones(boxes) if len(boxes) else None
        self._fill(tuple(obstacles))

    def _fill(self, obstacles: tuple[Obstacle, ...], labels: Sequence[int] | None = None) -> None:
        self._dimension = _common_dimension(obstacles, self._given_dimension)
        self._obstacles = obstacles
        self._labels = range(len(obstacles)) if labels is None else labels
        nothing = np.empty((0, 2, self._dimension or 3))
        zones = self._zones or Zones(nothing, nothing)
        self._shapes = [i for i, item in enumerate(obstacles) if isinstance(item, Shape)]
        shapes = [item for item in obstacles if isinstance(item, Shape)]
        self._solids = Solids(shapes, np.concatenate([zones.walls, zones.rooms]))
        self._first_wall, self._first_room = len(shapes), len(shapes) + len(zones.walls)
        self._blocking = np.arange(self._first_room)
        self._rooms = np.arange(self._first_room, self._solids.count)
        # For each grid, cloud and mesh: its first piece, its place among the obstacles, its field.
        self._fields: list[tuple[int, int, Field]] = []
        first = self._solids.count
        for index, item in enumerate(obstacles):
            if not isinstance(item, Shape):
                self._fields.append((first, index, item.field))
                first += item.field.count
        self._still: World | None = None

    def _with(self, obstacles: Iterable[Obstacle], labels: Sequence[int] | None = None) -> World:
        world = World.__new__(World)
        world._given_dimension = self._given_dimension
        world._keep_in, world._zones = self._keep_in, self._zones
        if labels is not None:
            world._given_dimension = self._dimension
        world._fill(tuple(obstacles), labels)
        return world

    def __repr__(self) -> str:
        return f"World({len(self._obstacles)} obstacles, {len(self._keep_in)} keep-in zones)"

    @property
    def obstacles(self) -> tuple[Obstacle, ...]:
        """The obstacles, as given."""
        return self._obstacles

    @property
    def keep_in(self) -> Array:
        """The keep-in boxes, [n, 2, dimension], low corner first."""
        return self._keep_in.reshape(len(self._keep_in), 2, self._dimension or 0)

    @property
    def dimension(self) -> int | None:
        """2 or 3, or None for an empty world, which suits any vehicle."""
        return self._dimension

    @property
    def moving(self) -> bool:
        """Whether any obstacle moves."""
        return self._solids.moving

    @property
    def faceted(self) -> bool:
        """Whether there is a grid, a cloud or a mesh."""
        return bool(self._fields)

    @property
    def top_speed(self) -> float:
        """The speed of the fastest obstacle."""
        return float(self._solids.speed.max(initial=0.0))

    @property
    def bounds(self) -> tuple[Array, Array] | None:
        """The bounding box of the keep-in zones, or else of the obstacles at time 0."""
        if len(self._keep_in):
            return self._keep_in[:, 0].min(axis=0), self._keep_in[:, 1].max(axis=0)
        corners = [corner for item in self._obstacles for corner in item.bounds or ()]
        if not corners:
            return None
        # A grid in a 3D world says nothing about height.
        axes = [[c[i] for c in corners if len(c) > i] or [0.0] for i in range(self._dimension or 0)]
        return np.array([min(axis) for axis in axes]), np.array([max(axis) for axis in axes])

    def distance(self, points: Any, times: Any = None, limit: float = np.inf) -> Array:
        """The signed distance from each point to the nearest thing, or `limit` if that is less.

        It is never overstated and changes no faster than the point moves. `times` defaults to 0.
        A point that is not finite has distance -inf.
        """
        points, times = self._query(points, times)
        sound = _sound(points, times)
        if sound is not None:
            result = np.full(len(points), -np.inf)
            result[sound] = self.distance(points[sound], _at(times, sound), limit)
            return result
        columns, ceiling = np.ascontiguousarray(points.T), max(float(limit), 1e-9)
        result = self._solids.distance(columns, times, ceiling, self._blocking)
        if self._zones:
            out = (result <= 0).nonzero()[0]
            if len(out):
                away = self._solids.distance(columns.take(out, axis=1), None, np.inf, self._rooms)
                result[out] = np.minimum(result[out], -away)
        for _, _, field in self._fields:
            np.minimum(result, field.distance(points, ceiling), out=result)
        return result if limit == ceiling else np.minimum(result, limit)

    def near(self, points: Any, times: Any, reach: float) -> Contacts:
        """The pairs of a point and a piece closer than `reach`, sorted by piece and then point.

        Of a grid, cloud or mesh, only the nearest few pieces in different directions are given.
        A point outside the keep-in zones gets, in place of their walls, one way back.
        """
        points, times = self._query(points, times)
        sound = _sound(points, times)
        if sound is not None:
            found = self.near(points[sound], _at(times, sound), reach)
            return found._replace(point=sound[found.point])
        if not len(points):
            return no_contacts(points.shape[1])
        parts, ceiling = [], max(float(reach), 1e-9)
        if self._first_room:
            columns = np.ascontiguousarray(points.T)
            found = self._solids.near(columns, times, ceiling, self._first_room)
            if self._zones and found.distance.min(initial=1.0) <= 0:
                found = self._with_ways_back(found, columns)
            parts.append(found)
        for first, _, field in self._fields:
            found = field.near(points, ceiling).in_order()
            parts.append(found._replace(piece=found.piece + first))
        found = joined(parts) if parts else no_contacts(points.shape[1])
        return found if reach == ceiling else found.pick((found.distance < reach).nonzero()[0])

    def _with_ways_back(self, found: Contacts, columns: Array) -> Contacts:
        wall = found.piece >= self._first_wall
        outside = np.zeros(columns.shape[1], bool)
        outside[found.point[wall & (found.distance <= 0)]] = True
        point = outside.nonzero()[0]
        if not len(point):
            return found
        columns = columns.take(point, axis=1)
        room = self._rooms[self._solids.across(columns, None, self._rooms).argmin(axis=0)]
        distance, normal = self._solids.measure(columns, None, room)
        others = found.pick((~(wall & outside[found.point])).nonzero()[0])
        return joined([others, Contacts(point, room, -distance, -normal.T).in_order()])

    def measure(self, points: Any, times: Any, pieces: Any) -> tuple[Array, Array]:
        """The signed distance from each point to its piece, and its gradient, a unit vector."""
        points, times = self._query(points, times)
        pieces = np.asarray(pieces, np.intp)
        if not len(pieces):
            return np.empty(0), np.empty(points.shape)
        last = np.maximum.reduce(pieces)
        if last < self._solids.count:
            distance, normal = self._solids.measure(points.T, times, pieces)
            if last < self._first_room:
                return distance, normal.T
            sign = np.where(pieces < self._first_room, 1.0, -1.0)
            return distance * sign, (normal * sign).T
        if not self._fields or last >= self._fields[-1][0] + self._fields[-1][2].count:
            raise IndexError(f"this world has no piece {last}")
        distance, normal = np.empty(len(pieces)), np.empty(points.shape)
        mine = (pieces < self._solids.count).nonzero()[0]
        distance[mine], normal[mine] = self.measure(points[mine], _at(times, mine), pieces[mine])
        for first, _, field in self._fields:
            mine = ((pieces >= first) & (pieces < first + field.count)).nonzero()[0]
            if len(mine):
                distance[mine], normal[mine] = field.measure(points[mine], pieces[mine] - first)
        return distance, normal

    def is_way_back(self, pieces: Any) -> Mask:
        """Which pieces stand for free space to return to: a keep-in box, or a grid's free cells.

        The distance to such a piece is the depth inside it. It guides a point that is out of
        bounds, and is no constraint on one that is not.
        """
        pieces = np.asarray(pieces, np.intp)
        result = (pieces >= self._first_room) & (pieces < self._solids.count)
        for first, _, field in self._fields:
            mine = (pieces >= first) & (pieces < first + field.count)
            result[mine] = field.is_way_back(pieces[mine] - first)
        return result

    def velocity(self, pieces: Any) -> Array:
        """The velocity of each piece."""
        pieces = np.asarray(pieces, np.intp)
        if not self.moving:
            return np.zeros((len(pieces), self._dimension or 0))
        solid = pieces < self._solids.count
        return self._solids.velocity.take(pieces, axis=0, mode="clip") * solid[:, None]

    def describe(self, point: Any, time: float = 0.0) -> str:
        """Name what is nearest to `point`, for a message."""
        points, times = self._query(point, time)
        options = [(field.distance(points, np.inf)[0], index) for _, index, field in self._fields]
        if self._solids.count:
            each = self._solids.across(points.T, times, np.arange(self._solids.count))[:, 0]
            options += zip(each, self._shapes, strict=False)
            if self._zones:
                edge = each[self._first_wall : self._first_room].min()
                options.append((edge if edge > 0 else -each[self._first_room :].min(), -1))
        distance, index = min(options, default=(np.inf, -1))
        if distance == np.inf:
            return "nothing"
        if index < 0:
            return "the edge of the keep-in zones"
        return _label(self._labels[index], self._obstacles[index])

    def with_obstacles(self, more: Iterable[Obstacle]) -> World:
        """This world with more obstacles after its own."""
        more = tuple(more)
        return self._with(self._obstacles + more) if more else self

    def advanced(self, seconds: float) -> World:
        """The world whose time 0 is this one's time `seconds`."""
        if not self.moving or seconds == 0:
            return self
        if not math.isfinite(seconds):
            raise ProblemError("seconds", f"must be finite, got {seconds}")
        moved = (o.advanced(seconds) if isinstance(o, Shape) else o for o in self._obstacles)
        return self._with(moved, self._labels)

    def still(self) -> World:
        """This world without its moving obstacles. `describe` names the others as before."""
        if not self.moving:
            return self
        if self._still is None:
            moving = {self._shapes[piece] for piece in self._solids.speed.nonzero()[0]}
            kept = [i for i in range(len(self._obstacles)) if i not in moving]
            labels = [self._labels[i] for i in kept]
            self._still = self._with((self._obstacles[i] for i in kept), labels)
        return self._still

    def _query(self, points: Any, times: Any) -> tuple[Array, Array | None]:
        """Points as rows, and a time for each if anything moves."""
        points = np.asarray(points, float)
        if points.ndim == 1:
            points = points[None] if len(points) else np.empty((0, self._dimension or 3))
        if points.ndim != 2 or self._dimension not in (None, points.shape[1]):
            cause = f"expected rows of {self._dimension or '2 or 3'} numbers, got {points.shape}"
            raise ProblemError("points", cause)
        if times is None or not self._solids.moving:
            return points, None
        times = np.asarray(times, float)
        if times.shape not in ((), (len(points),)):
            raise ProblemError("times", f"expected one for each point, got {times.shape}")
        return points, times if times.ndim else np.full(len(points), times)


def _sound(points: Array, times: Array | None) -> Indices | None:
    """The positions of the finite queries, or None if all are."""
    if np.isfinite(points).all() and (times is None or np.isfinite(times).all()):
        return None
    return np.flatnonzero(np.isfinite(points).all(axis=1) & (times is None or np.isfinite(times)))


def _at(times: Array | None, which: Indices) -> Array | None:
    return None if times is None else times[which]


def _label(index: int, item: Obstacle) -> str:
    kind = _KINDS.get(type(item), type(item).__name__.lower())
    return (
        f"obstacles[{index}] ({kind} {item.name!r})"
        if item.name
        else f"obstacles[{index}] ({kind})"
    )


def _common_dimension(obstacles: tuple[Obstacle, ...], dimension: int | None) -> int | None:
    check_count("obstacles", len(obstacles), MAX_OBSTACLES, "entries")
    for index, item in enumerate(obstacles):
        key = f"obstacles[{index}]"
        if not isinstance(item, Obstacle):
            raise ProblemError(key, f"expected a shape, grid, cloud or mesh, got {item!r}")
        if isinstance(item, OccupancyGrid):
            continue
        dimension = dimension or item.dimension
        if item.dimension != dimension:
            raise ProblemError(key, f"is {item.dimension}D, but the world is {dimension}D")
    return dimension or (2 if obstacles else None)
