"""`octomap_msgs/Octomap`, binary or full, where that package is installed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from gusto_planner.arrays import Array, ProblemError
from gusto_planner.files.formats.octomap import occupied_centers, voxel_sizes
from gusto_planner.flight.options import Values
from gusto_planner.ros.convert.geometry import Placement
from gusto_planner.world import Obstacle, PointCloud
from gusto_planner.world.footprint import flatten

try:
    from octomap_msgs.msg import Octomap
except ImportError:
    Octomap = None


def read_octree(
    message: Any,
    data: memoryview,
    frame: Placement,
    dimension: int,
    body: Sequence[tuple[Array, float]],
    values: Values,
) -> Obstacle | None:
    """The occupied voxels in the planning frame, less those whose centres are on the `body`."""
    try:
        centers = occupied_centers(data, message.resolution, message.binary, message.id)
    except ValueError as error:
        raise ProblemError("data", str(error)) from None
    cloud = PointCloud(frame.points(centers), name="octomap", **voxel_sizes(message.resolution, 3))
    for center, radius in body:
        cloud = cloud.without(center[:dimension], radius + values["cloud_self_margin"])
    if dimension == 2:
        return next(iter(flatten(cloud, values["min_height"], values["max_height"])), None)
    return cloud if len(cloud.points) else None
