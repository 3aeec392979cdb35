"""Worlds and robots as figures. Planar things lie at z = 0, with a little height."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba

from gusto_planner import rotations
from gusto_planner.arrays import Array
from gusto_planner.plot import style
from gusto_planner.plot.geometry import corners
from gusto_planner.rotations import lifted
from gusto_planner.view.canvas import Figure
from gusto_planner.world import Box, Mesh, Obstacle, OccupancyGrid, PointCloud, Sphere

PLAN, FLOWN, GOAL, SEEN = map(to_rgba, (style.PLAN, style.FLOWN, style.GOAL, style.SEEN))
SOLID, MOVING = to_rgba(style.SOLID, 0.85), to_rgba(style.MOVING, 0.85)
_ROBOT, _ZONE = to_rgba("#5b9bee", 0.75), to_rgba(style.MUTED)
_PLANAR_HEIGHT = 0.1
_EDGES = [(i, i | bit) for i in range(8) for bit in (1, 2, 4) if not i & bit]


def zones(keep_in: Array, width: float) -> Figure:
    """The edges of the keep-in boxes."""
    edges = [corners(*lifted(box))[_EDGES, :] for box in keep_in]
    return Figure("lines", _ZONE, width, content=np.array(edges))


def seen(points: Array, size: float = 0.04) -> Figure:
    """What the sensors have found."""
    return Figure("points", SEEN, size, content=points)


def robot(centers: Array, radii: Array, position: Array, attitude: Any) -> list[Figure]:
    """A body's spheres, which are given in the world, and its axes."""
    balls = zip(lifted(centers), radii, strict=True)
    figures = [Figure("sphere", _ROBOT, [2 * radius] * 3, center) for center, radius in balls]
    return [*figures, Figure("axes", _ROBOT, 1.5 * max(radii), position, attitude)]


def obstacle(item: Obstacle) -> Figure:
    """An obstacle where it is at time 0."""
    if isinstance(item, Mesh):
        return Figure("mesh", (*SOLID[:3], 0.5), content=item.triangles)
    if isinstance(item, PointCloud | OccupancyGrid):
        return Figure("points", SOLID, item.resolution, content=_points(item))
    colour, center = MOVING if item.moving else SOLID, lifted(item.center)
    if isinstance(item, Sphere) and item.dimension == 3:
        return Figure("sphere", colour, [2 * item.radius] * 3, center)
    turn = np.eye(3)
    turn[: item.dimension, : item.dimension] = item.rotation
    if isinstance(item, Box):
        size = [*item.size, _PLANAR_HEIGHT][:3]
    else:
        size = [2 * item.radius] * 2 + [
            getattr(item, "height", 0) if item.dimension == 3 else _PLANAR_HEIGHT
        ]
    kind = "box" if isinstance(item, Box) else "cylinder"
    return Figure(kind, colour, size, center, rotations.from_matrix(turn))


@lru_cache(maxsize=16)
def _points(item: PointCloud | OccupancyGrid) -> Array:
    if isinstance(item, PointCloud):
        return lifted(item.points)
    cells = (np.argwhere(item.occupied)[:, ::-1] + 0.5) * item.resolution
    cos, sin = np.cos(item.yaw), np.sin(item.yaw)
    return lifted(cells @ np.array([[cos, sin], [-sin, cos]]) + item.origin)
