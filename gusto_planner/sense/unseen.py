"""Unseen space: where a path first enters it, and the part of it that obstacles hide."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gusto_planner.compiled import IndexVector, Matrix, Tensor3, Vector, kernel, leaf
from gusto_planner.sense.voxels import (
    FREE,
    OCCUPIED,
    SIDE,
    Voxels,
    cell_of,
    find_slot,
    index_of,
    point_of,
)


class Layers(NamedTuple):
    """For a `planar` robot a column is seen if any voxel of it is, from `lowest` to `highest`."""

    planar: bool
    lowest: int
    highest: int


class Sweep(NamedTuple):
    """A ball or disc of `radius`. What is within `trusted_radius` of `trusted` counts as seen."""

    radius: float
    trusted: Vector
    trusted_radius: float
    layers: Layers


@kernel
def first_unseen(voxels: Voxels, sweep: Sweep, path: Matrix, unseen: Matrix) -> tuple[int, int]:
    """The first point of `path` whose ball takes in unseen voxels, or else the number of points.

    Also how many of their centres were put in `unseen`. The ball at the first point is where the
    robot already is. An occupied voxel has been seen: keeping clear of it is the planner's job.
    """
    size, squared, count = voxels.resolution, sweep.radius**2, 0
    for n in range(1, len(path)):
        x, y, z = path[n, 0], path[n, 1], path[n, 2]
        for i in range(index_of(x - sweep.radius, size), index_of(x + sweep.radius, size) + 1):
            for j in range(index_of(y - sweep.radius, size), index_of(y + sweep.radius, size) + 1):
                left = squared - (i * size - x) ** 2 - (j * size - y) ** 2
                if left < 0:
                    continue
                half = 0.0 if sweep.layers.planar else np.sqrt(left)
                for k in range(
                    int(np.ceil((z - half) / size)), int(np.floor((z + half) / size)) + 1
                ):
                    if (
                        _squared(path[n - 1], i, j, k, size) > squared
                        and not _flags(voxels, sweep.layers, i, j, k)
                        and _squared(sweep.trusted, i, j, k, size) > sweep.trusted_radius**2
                        and _squared(path[0], i, j, k, size) > squared
                        and count < len(unseen)
                    ):
                        unseen[count, 0], unseen[count, 1] = i * size, j * size
                        unseen[count, 2] = k * size
                        count += 1
        if count:
            return n, count
    return len(path), 0


@leaf
def _squared(point: Vector, i: int, j: int, k: int, size: float) -> float:
    return (i * size - point[0]) ** 2 + (j * size - point[1]) ** 2 + (k * size - point[2]) ** 2


@kernel
def shadows(
    voxels: Voxels, layers: Layers, slots: IndexVector, step: float, points: Tensor3
) -> None:
    """Behind each occupied voxel of some blocks, a point every `step` up to free space.

    They go in `points` [voxel, number, 3], of which the rest is left as it is.
    """
    size, count = voxels.resolution, 0
    for slot in slots:
        for cell in range(SIDE**3):
            if not voxels.state[slot, cell] & OCCUPIED or count >= len(points):
                continue
            at, length = points[count], 1e-12
            for axis in range(3):
                length += (point_of(voxels, slot, cell, axis) - voxels.viewpoints[slot, axis]) ** 2
            for n in range(len(at)):
                for axis in range(3):
                    surface = point_of(voxels, slot, cell, axis)
                    along = (surface - voxels.viewpoints[slot, axis]) / np.sqrt(length)
                    at[n, axis] = surface + (n + 1) * step * along
                i, j, k = (
                    index_of(at[n, 0], size),
                    index_of(at[n, 1], size),
                    index_of(at[n, 2], size),
                )
                if _flags(voxels, layers, i, j, k) == FREE:
                    at[n, 0] = np.nan
                    break
            count += 1


@leaf
def _flags(voxels: Voxels, layers: Layers, i: int, j: int, k: int) -> int:
    """`FREE` or `OCCUPIED`, or for a column both, or 0 if it is unseen."""
    lowest, highest = (layers.lowest, layers.highest) if layers.planar else (k, k)
    flags = 0
    for layer in range(lowest, highest + 1):
        slot = find_slot(voxels.table, i, j, layer)
        if slot >= 0:
            flags |= voxels.state[slot, cell_of(i, j, layer)] & (FREE | OCCUPIED)
    return flags
