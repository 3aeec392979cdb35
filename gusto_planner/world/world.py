"""Obstacles and keep-in zones together, and the distance queries on them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gusto_planner.arrays import Array, Indices, ProblemError, norms
from gusto_planner.world import batched
from gusto_planner.world.cloud import PointCloud
from gusto_planner.world.geometry import (
    CLOUD,
    FIRST_PIECE,
    GRID,
    MESH,
    Geometry,
    field_table,
)
from gusto_planner.world.grid import OccupancyGrid
from gusto_planner.world.limits import MAX_OBSTACLES, check_count
from gusto_planner.world.mesh import Mesh
from gusto_planner.world.pieces import Mask, NearPieces
from gusto_planner.world.shapes import Box, Cylinder, Shape, Sphere, frozen
from gusto_planner.world.solids import solid_tables, solid_tree
from gusto_planner.world.stacks import stacked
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
        self._shapes = [item for item in obstacles if isinstance(item, Shape)]
        boxes = np.concatenate([zones.walls, zones.rooms])
        self._solids, self._paths = solid_tables(self._shapes, boxes)
        self._first_room = len(self._shapes) + len(zones.walls)
        fields = [item.field for item in obstacles if not isinstance(item, Shape)]
        self._rows, firsts = zip(*(stacked(k, fields) for k in (CLOUD, MESH, GRID)), strict=True)
        self._fields = field_table(fields, len(self._solids), firsts[0] | firsts[1] | firsts[2])
        self._piece_count = len(self._solids) + sum(field.count for field in fields)
        self._top_speed = float(norms(self._paths[:, 4:]).max(initial=0.0))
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

    @cached_property
    def geometry(self) -> Geometry:
        """The world for compiled code, which asks through `gusto_planner.world.queries`."""
        boxes = solid_tree(self._solids, self._shapes, self._first_room)
        balls, triangles, runs = self._rows
        return Geometry(
            self._solids, boxes, self._paths, self._fields, balls, triangles, runs,
            len(self._shapes), self._first_room, self._dimension or 0, self._top_speed,
        )  # fmt: skip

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
        return len(self._paths) > 0

    @property
    def faceted(self) -> bool:
        """Whether there is a grid, a cloud or a mesh."""
        return len(self._fields) > 0

    @property
    def top_speed(self) -> float:
        """The highest speed that any obstacle ever has."""
        return self._top_speed

    @cached_property
    def turns(self) -> Array:
        """The rising times at which some obstacle changes its velocity."""
        return np.unique(np.concatenate([[], *(shape.legs[1:, 0] for shape in self._shapes)]))

    @cached_property
    def bounds(self) -> tuple[Array, Array] | None:
        """The bounding box of the keep-in zones, or else of the obstacles at time 0."""
        if len(self._keep_in):
            return frozen(self._keep_in[:, 0].min(axis=0)), frozen(self._keep_in[:, 1].max(axis=0))
        corners = [corner for item in self._obstacles for corner in item.bounds or ()]
        if not corners:
            return None
        # A grid in a 3D world says nothing about height.
        axes = [[c[i] for c in corners if len(c) > i] or [0.0] for i in range(self._dimension or 0)]
        low, high = frozen(np.array([list(map(min, axes)), list(map(max, axes))]))
        return low, high

    def distance(self, points: Any, times: Any = None, limit: float = np.inf) -> Array:
        """The signed distance from each point to the nearest thing, or `limit` if that is less.

        It is never overstated and changes no faster than the point moves. `times` defaults to 0.
        A point that is not finite has distance -inf.
        """
        return batched.nearest(self.geometry, *self._query(points, times), float(limit))[0]

    def near(self, points: Any, times: Any, reach: float) -> NearPieces:
        """The pairs of a point and a piece closer than `reach`, sorted by piece and then point.

        Of a grid, cloud or mesh, only the nearest few pieces in different directions are given.
        A point outside the keep-in zones gets, in place of their walls, one way back.
        """
        return NearPieces(*batched.near(self.geometry, *self._query(points, times), float(reach)))

    def measure(self, points: Any, times: Any, pieces: Any) -> tuple[Array, Array]:
        """The signed distance from each point to its piece, and its gradient, a unit vector."""
        points, times = self._query(points, times)
        pieces = self._checked(pieces)
        if len(pieces) != len(points):
            raise ProblemError("pieces", f"expected one for each point, got {len(pieces)}")
        return batched.measures(self.geometry, points, times, pieces)

    def is_way_back(self, pieces: Any) -> Mask:
        """Which pieces stand for free space to return to: a keep-in box, or a grid's free cells.

        The distance to such a piece is the depth inside it. It guides a point that is out of
        bounds, and is no constraint on one that is not.
        """
        return batched.ways_back(self.geometry, self._checked(pieces))

    def velocity(self, pieces: Any, times: Any = None) -> Array:
        """The velocity of each piece. `times` defaults to 0."""
        pieces = self._checked(pieces)
        return batched.velocities(self.geometry, pieces, self._times(times, len(pieces)))

    def describe(self, point: Any, time: float = 0.0) -> str:
        """Name what is nearest to `point`, for a message."""
        piece = batched.nearest(self.geometry, *self._query(point, time), np.inf)[1][0]
        if piece < 0:
            return "nothing"
        if len(self._shapes) <= piece < len(self._solids):
            return "the edge of the keep-in zones"
        is_shape = piece < len(self._shapes)
        alike = [i for i, item in enumerate(self._obstacles) if isinstance(item, Shape) == is_shape]
        place = piece if is_shape else self._fields[:, FIRST_PIECE].searchsorted(piece, "right") - 1
        return _label(self._labels[alike[place]], self._obstacles[alike[place]])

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
            kept = [i for i, item in enumerate(self._obstacles) if not getattr(item, "moving", 0)]
            labels = [self._labels[i] for i in kept]
            self._still = self._with((self._obstacles[i] for i in kept), labels)
        return self._still

    def _query(self, points: Any, times: Any) -> tuple[Array, Array]:
        """Points as rows, and a time for each."""
        points = np.ascontiguousarray(points, float)
        if points.ndim == 1:
            points = points[None] if len(points) else np.empty((0, self._dimension or 3))
        sizes = (self._dimension,) if self._dimension else (2, 3)
        if points.ndim != 2 or points.shape[1] not in sizes:
            cause = f"expected rows of {self._dimension or '2 or 3'} numbers, got {points.shape}"
            raise ProblemError("points", cause)
        return points, self._times(times, len(points))

    def _times(self, times: Any, count: int) -> Array:
        if times is None or not self.moving:
            return np.zeros(count)
        times = np.asarray(times, float)
        if times.shape not in ((), (count,)):
            raise ProblemError("times", f"expected one for each point, got {times.shape}")
        return np.ascontiguousarray(times) if times.ndim else np.full(count, times)

    def _checked(self, pieces: Any) -> Indices:
        pieces = np.ascontiguousarray(pieces, np.intp)
        if len(pieces) and np.maximum.reduce(pieces.view(np.uintp)) >= self._piece_count:
            wrong = pieces[(pieces < 0) | (pieces >= self._piece_count)][0]
            raise IndexError(f"this world has no piece {wrong}")
        return pieces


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
