"""Point clouds. Each voxel that holds a point becomes the ball around that voxel."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gusto_planner.arrays import Array, Indices, ProblemError, finite, nonnegative, norms, settle
from gusto_planner.world.geometry import Field
from gusto_planner.world.limits import (
    MAX_CLOUD_POINTS,
    MAX_COORDINATE,
    check_count,
    check_resolution,
)
from gusto_planner.world.pieces import batches, run_starts
from gusto_planner.world.scatter import ball_field
from gusto_planner.world.shapes import frozen

_BATCH = 50_000


@dataclass(frozen=True, eq=False)
class PointCloud:
    """Points to keep away from. Distances to them are understated by at most `resolution`.

    Points that are not finite, or beyond `MAX_COORDINATE`, are dropped: sensors mark gaps so.
    With a `radius`, each point is a ball, as round a voxel of a map.
    """

    points: Any
    resolution: float = 0.05
    name: str = ""
    radius: float = 0.0

    def __post_init__(self) -> None:
        settle(self, resolution=check_resolution(self.resolution))
        settle(self, radius=nonnegative("radius", self.radius))
        expected = "expected rows of 2 or 3 numbers"
        try:
            given = np.asarray(self.points)
        except ValueError:
            raise ProblemError("points", f"{expected}, all of one length") from None
        if given.ndim != 2 or given.shape[1] not in (2, 3) or given.dtype.kind not in "iuf":
            raise ProblemError("points", f"{expected}, got {given.dtype} of shape {given.shape}")
        check_count("points", len(given), MAX_CLOUD_POINTS, "points")
        # Stored column by column, which is how everything after this reads it.
        with np.errstate(invalid="ignore"):
            columns = np.array(given.T, float, order="C")
            sound = np.logical_and.reduce(np.abs(columns) <= MAX_COORDINATE)
        settle(self, points=frozen(columns if sound.all() else columns.compress(sound, axis=1)).T)

    @property
    def dimension(self) -> int:
        """The number of coordinates of a point: 2 or 3."""
        return self.points.shape[1]

    @cached_property
    def bounds(self) -> tuple[Array, Array] | None:
        """The corners of a box that holds the voxels, or None if there are no points."""
        if not len(self.points):
            return None
        reach = self.resolution + self.radius
        return self.points.min(axis=0) - reach, self.points.max(axis=0) + reach

    def without(self, centers: Any, radii: Any) -> PointCloud:
        """The cloud without its points in some balls, such as those of the robot's own body.

        Centres of two numbers in a 3D cloud stand for upright columns.
        """
        centers, radii = np.atleast_2d(finite("centers", centers)), finite("radii", radii)
        if centers.ndim != 2 or centers.shape[1] not in (2, self.dimension):
            cause = f"expected rows of {self.dimension} numbers, got shape {centers.shape}"
            raise ProblemError("centers", cause)
        if radii.shape not in ((), (len(centers),)) or (radii < 0).any():
            raise ProblemError("radii", "expected one length, or one for each centre")
        keep = np.ones(len(self.points), bool)
        for center, radius in zip(centers, np.broadcast_to(radii, len(centers)), strict=True):
            for part in batches(len(keep), _BATCH):
                keep[part] &= norms(self.points[part, : len(center)] - center) > radius
        if keep.all():
            return self
        return replace(self, points=self.points.T.compress(keep, axis=1).T)

    @cached_property
    def field(self) -> Field:
        """The balls in their search tree, built when a world first takes the cloud."""
        edge = 0.999 * self.resolution / math.sqrt(self.dimension)
        centers = np.zeros((0, 3))
        if len(self.points):
            voxels = _distinct(np.floor(self.points.T / edge).astype(np.intp))
            centers = np.zeros((voxels.shape[1], 3))
            centers[:, : self.dimension] = ((voxels + 0.5) * edge).T
        return ball_field(centers, self.resolution / 2 + self.radius)


def _distinct(cells: Indices) -> Indices:
    """The different columns of `cells`."""
    low = cells.min(axis=1, keepdims=True)
    shape = tuple((cells.max(axis=1) - low[:, 0] + 1).tolist())
    if math.prod(shape) < 2**62:
        keys = np.sort(np.ravel_multi_index(tuple(cells - low), shape))
        return np.stack(np.unravel_index(keys[run_starts(keys)], shape)) + low
    for axis in range(len(cells)):
        cells = cells.take(cells[axis].argsort(kind="stable"), axis=1)
    return cells.compress(np.r_[True, np.diff(cells).any(axis=0)], axis=1)
