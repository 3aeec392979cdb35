"""Occupancy grids and point clouds, from their messages and the bytes of their `data`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from nav_msgs import msg as nav_msgs
from sensor_msgs.msg import PointCloud2

from gusto_planner.arrays import Array, ProblemError, positive
from gusto_planner.flight.options import Values
from gusto_planner.ros.convert.clouds import read_image
from gusto_planner.ros.convert.costmaps import occupancy
from gusto_planner.ros.convert.geometry import Placement
from gusto_planner.rotations import yaw_of
from gusto_planner.world import OccupancyGrid, PointCloud
from gusto_planner.world.limits import MAX_GRID_CELLS, check_count

_LEVEL = np.cos(0.01)


def cells_of(message: nav_msgs.OccupancyGrid, data: memoryview) -> Any:
    """A view of a grid's bytes as rows of cells."""
    info = message.info
    check_count("info", info.width * info.height, MAX_GRID_CELLS, "cells")
    if len(data) != info.width * info.height:
        cause = f"has {len(data):,} cells, but the grid is {info.width} by {info.height}"
        raise ProblemError("data", cause)
    return np.frombuffer(data, np.int8).reshape(info.height, info.width)


def patch(cells: Any, update: Any) -> None:
    """Write a `map_msgs/OccupancyGridUpdate` into rows of cells."""
    x, y, width, height = update.x, update.y, update.width, update.height
    if len(update.data) != width * height:
        raise ProblemError("data", f"has {len(update.data):,} cells, not {width} by {height}")
    if min(x, y) < 0 or x + width > cells.shape[1] or y + height > cells.shape[0]:
        cause = f"{width} by {height} cells at ({x}, {y}) do not fit"
        raise ProblemError("x, y", f"{cause} a grid of {cells.shape[1]} by {cells.shape[0]}")
    cells[y : y + height, x : x + width] = np.asarray(update.data, np.int8).reshape(height, width)


class Grid(NamedTuple):
    """A grid as an obstacle, which of its cells are known, and any note on how it was read."""

    obstacle: OccupancyGrid
    known: Any
    note: str


def read_grid(
    message: nav_msgs.OccupancyGrid, data: memoryview, frame: Placement, values: Values
) -> Grid | None:
    """The grid in the planning frame, given where its own frame is. None if it has no cells."""
    info, cells = message.info, cells_of(message, data)
    if not cells.size:
        return None
    resolution = positive("info.resolution", info.resolution)
    origin = frame.holding(Placement.lenient("info.origin", info.origin))
    cells, note = occupancy(cells, values)
    corner, turn = origin.position, origin.matrix
    if abs(turn[2, 2]) < _LEVEL:
        raise ProblemError("info.origin", "the grid is tilted; it must lie in the x-y plane")
    if turn[2, 2] < 0:  # seen from below, as from a world whose z points down
        cells, corner = cells[::-1], corner + turn[:, 1] * info.height * resolution
    obstacle = OccupancyGrid.from_occupancy(
        cells,
        resolution,
        corner[:2],
        yaw_of(origin.attitude),
        threshold=values["map_threshold"],
        unknown=values["map_unknown"],
        name="map",
    )
    return Grid(obstacle, cells >= 0, note)


def read_points(message: PointCloud2, data: memoryview) -> Array:
    """The finite points of a cloud in its own frame, whatever the layout of its bytes."""
    flat = read_image(message, data).reshape(-1, 3)
    good = np.isfinite(flat[:, 0]) & np.isfinite(flat[:, 1]) & np.isfinite(flat[:, 2])
    return flat if good.all() else flat[good]


def within_heights(points: Array, values: Values) -> Any:
    """Which points count for a planar robot."""
    return (points[:, 2] >= values["min_height"]) & (points[:, 2] <= values["max_height"])


def cloud_of(
    points: Array, dimension: int, body: Sequence[tuple[Array, float]], values: Values
) -> PointCloud | None:
    """The obstacle that points of the planning frame make, less those on the robot's `body`."""
    keep = np.ones(len(points), bool)
    if dimension == 2:
        keep = within_heights(points, values)
    for center, radius in body:
        squared = sum((points[:, axis] - center[axis]) ** 2 for axis in range(dimension))
        keep &= squared > (radius + values["cloud_self_margin"]) ** 2
    if not keep.any():
        return None
    kept = points[:, :dimension] if keep.all() else points[keep, :dimension]
    return PointCloud(kept, values["cloud_resolution"], name="points")
