"""Point clouds. Each voxel that holds a point becomes the ball around that voxel."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gusto_planner.arrays import Array, Indices, ProblemError, finite, norms, settle
from gusto_planner.world.limits import (
    MAX_CLOUD_POINTS,
    MAX_COORDINATE,
    check_count,
    check_resolution,
)
from gusto_planner.world.pieces import batches, run_starts
from gusto_planner.world.shapes import frozen
from gusto_planner.world.tree import Scatter, z_order

_BATCH = 50_000


@dataclass(frozen=True, eq=False)
class PointCloud:
    """Points to keep away from. Distances to them are understated by at most `resolution`.

    Points that are not finite, or beyond `MAX_COORDINATE`, are dropped: sensors mark gaps so.
    """

    points: Any
    resolution: float = 0.05
    name: str = ""

    def __post_init__(self) -> None:
        settle(self, resolution=check_resolution(self.resolution))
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
        """2 or 3."""
        return self.points.shape[1]

    @cached_property
    def bounds(self) -> tuple[Array, Array] | None:
        """The corners of a box that holds the voxels, or None if there are no points."""
        if not len(self.points):
            return None
        return self.points.min(axis=0) - self.resolution, self.points.max(axis=0) + self.resolution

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
        return PointCloud(self.points.T.compress(keep, axis=1).T, self.resolution, self.name)

    @cached_property
    def field(self) -> Voxels:
        """The search trees, built when a world first takes the cloud."""
        return Voxels(self.points.T, self.resolution)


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


class Voxels(Scatter):
    """A prepared cloud: balls one `resolution` across, centred on a lattice."""

    def __init__(self, columns: Array, resolution: float) -> None:
        from scipy.spatial import cKDTree

        self.radius, self.roughness = resolution / 2, resolution
        edge = 0.999 * resolution / math.sqrt(len(columns))
        centers, keys = columns, np.empty(0, np.intp)
        if columns.size:
            centers = (_distinct(np.floor(columns / edge).astype(np.intp)) + 0.5) * edge
            keys = z_order(centers)
            order = keys.argsort()
            centers, keys = centers.take(order, axis=1), keys[order]
        super().__init__(keys, centers, centers, centers)
        # Compact nodes would split a surface into its thin layers, which slows distant queries.
        rows = np.stack(list(centers), axis=1)
        self._tree = cKDTree(rows, leafsize=48, compact_nodes=False, balanced_tree=False)

    def nearest(self, points: Array, limit: float) -> tuple[Array, Indices]:
        """The distance to the nearest ball and its number, where that is below `limit`."""
        distance, piece = self._tree.query(points, distance_upper_bound=limit + self.radius)
        return distance - self.radius, piece

    def measure(self, points: Array, pieces: Indices) -> tuple[Array, Array]:
        """The signed distance from each point to its ball, and the gradient."""
        gap = points.T - self._anchors.take(pieces, axis=1)
        length = np.sqrt(np.add.reduce(gap * gap))
        centred = length < 1e-12
        gap[0, centred] = 1.0
        return length - self.radius, (gap / np.where(centred, 1.0, length)).T
