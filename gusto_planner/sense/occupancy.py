"""A map of free, occupied and unseen space, in bounded memory, and the obstacles that it makes."""

from __future__ import annotations

import math

import numpy as np

from gusto_planner.arrays import Array, Indices, norms
from gusto_planner.compiled import Flags, IndexMatrix, IndexVector, Vector, kernel
from gusto_planner.sense import voxels
from gusto_planner.sense.rays import CERTAIN, Rays, integrate
from gusto_planner.sense.unseen import Layers, Sweep, first_unseen, shadows
from gusto_planner.world import PointCloud

NAME = "depth"
"""The name, in messages, of the map's obstacles."""

_LEAST_BLOCKS = 64
_LOW, _FREED = 1 / 8, 1 / 4  # shares of the pool: when so little is spare, so much is forgotten
_NEARBY = 6.0  # metres within which free space is forgotten last
_SMALL_TILE, _LARGE_TILE = 8, 32  # blocks along an edge
_CENTRED = 20  # blocks by which tiles are shifted, to put the origin in the middle of one
_DIGIT = 2**20  # tiles along an axis, in a tile's number
_MOST_UNSEEN = 256
_SHADOW_STEP = 3  # voxels between the points of a shadow


class OccupancyMap:
    """Voxels in 3D, also for a planar robot. One thread may change it, while others read it."""

    def __init__(self, dimension: int, resolution: float, megabytes: float) -> None:
        self._dimension, self._resolution = dimension, resolution
        self._capacity = max(int(megabytes * 2**20 / voxels.BLOCK_BYTES), _LEAST_BLOCKS)
        self._frames = self._count = 0
        self.cleared = 0
        """By how many voxels the obstacles have shrunk, summed over each time that they did."""
        self.clear()

    def clear(self) -> None:
        """Make every voxel unseen again."""
        self._voxels = voxels.empty_voxels(self._resolution, self._capacity)
        self._origin = np.zeros(3)
        self._tiles: dict[int, PointCloud] = {}
        self._obstacles: tuple[PointCloud, ...] = ()
        self.forgotten = 0
        """How many occupied voxels were dropped for want of memory."""

    @property
    def version(self) -> object:
        """A value that is another object whenever `obstacles` has given new ones."""
        return self._obstacles

    @property
    def megabytes(self) -> float:
        """The memory that the blocks in use take."""
        return float(self._capacity - self._voxels.spare[0]) * voxels.BLOCK_BYTES / 2**20

    def add(self, points: Array, lone: Flags, rays: Rays) -> None:
        """Take a frame's returns and its rays."""
        self._origin, self._frames = rays.origin, self._frames + 1
        if self._voxels.spare[0] < _LOW * self._capacity:
            self._make_room()
        integrate(self._voxels, self._frames % 256, points, lone, rays)

    def erase(self, center: Array, radius: float) -> None:
        """Forget the returns within a ball or, with a planar `center`, within an upright column."""
        voxels.erase(self._voxels, self._voxels.occupied.nonzero()[0], np.array(center), radius)

    def is_free(self, points: Array) -> Flags:
        """Which of some points [n, 3] lie in space that has been seen to be free."""
        free = np.empty(len(points), bool)
        voxels.mark_free(self._voxels, points, free)
        return free

    def move(self, turn: Array, shift: Array, center: Array, radius: float, points: Array) -> None:
        """Carry the free space to `turn @ point + shift`, as far as that is within a ball.

        The obstacles are replaced by some `points` [n, 3].
        """
        moved = voxels.empty_voxels(self._resolution, self._capacity)
        voxels.copy_free(self._voxels, moved, turn, shift, np.r_[center, radius])
        voxels.occupy(moved, points, CERTAIN, center)
        self._voxels, self._tiles = moved, {}
        moved.changed[0] = True

    def points(self) -> Array:
        """One point for each occupied voxel, where its returns were: [n, 3]."""
        return self._points(self._voxels.occupied.nonzero()[0])

    def obstacles(self) -> tuple[PointCloud, ...]:
        """What is occupied, tile by tile. It is the same tuple for as long as nothing changes.

        Only the tiles that have changed are built again.
        """
        changed = self._voxels.changed.nonzero()[0]
        if not len(changed):
            return self._obstacles
        self._voxels.changed[changed] = False
        slots, count = self._voxels.occupied.nonzero()[0], int(self._voxels.occupied.sum())
        self.cleared, self._count = self.cleared + max(self._count - count, 0), count
        tiles, stale = self._tile_of(slots), set(self._tile_of(changed).tolist())
        kept = {tile: cloud for tile, cloud in self._tiles.items() if tile not in stale}
        self._tiles = {
            tile: kept.get(tile) or self._cloud(slots[tiles == tile])
            for tile in np.unique(tiles).tolist()
        }
        self._obstacles = tuple(self._tiles.values())
        return self._obstacles

    def sweep(self, sweep: Sweep, path: Array) -> tuple[int, Array]:
        """How many points of a path lie in space that was seen, and unseen places at the next."""
        unseen = np.empty((_MOST_UNSEEN, 3))
        reached, count = first_unseen(self._voxels, sweep, np.array(path, order="C"), unseen)
        return reached, unseen[:count]

    def shadows(self, layers: Layers, depth: float, low: Array, high: Array) -> Array:
        """Points of the unseen space up to `depth` behind the obstacles in a box: [n, 3]."""
        stored, count = self._voxels, math.ceil(depth / (_SHADOW_STEP * self._resolution))
        slots = stored.occupied.nonzero()[0]
        centers = self._centers(slots)[:, : len(low)]
        slots = slots[((centers > low) & (centers < high)).all(axis=1)]
        points = np.full((stored.occupied[slots].sum(), count, 3), np.nan)
        shadows(stored, layers, slots, depth / max(count, 1), points)
        return points[np.isfinite(points[..., 0])]

    def _centers(self, slots: Indices) -> Array:
        return (self._voxels.blocks[slots] + 0.5) * (voxels.SIDE * self._resolution)

    def _tile_of(self, slots: Indices) -> Indices:
        """A number for each block's tile. Far from the sensor they are large, to be few."""
        sensor = self._origin[: self._dimension] / (voxels.SIDE * self._resolution)
        return _tiles(self._voxels.blocks, slots, sensor)

    def _points(self, slots: Indices) -> Array:
        points = np.empty((self._voxels.occupied[slots].sum(), 3))
        voxels.occupied_points(self._voxels, slots, points)
        return points

    def _cloud(self, slots: Indices) -> PointCloud:
        return PointCloud(self._points(slots)[:, : self._dimension], self._resolution, NAME)

    def _make_room(self) -> None:
        """Forget the farthest blocks: distant free space first, and obstacles only after that."""
        slots = voxels.slots_in_use(self._voxels)
        away = norms(self._centers(slots) - self._origin)
        distant_and_empty = (away > _NEARBY) & (self._voxels.occupied[slots] == 0)
        dropped = slots[np.lexsort((away, distant_and_empty))[-int(_FREED * self._capacity) :]]
        if lost := int(self._voxels.occupied[dropped].sum()):
            self.forgotten += lost
            self._tiles = {}
        self._voxels = voxels.without(self._voxels, dropped)


@kernel
def _tiles(blocks: IndexMatrix, slots: IndexVector, sensor: Vector) -> IndexVector:
    tiles = np.empty(len(slots), np.intp)
    for i in range(len(slots)):
        near, small, large = len(sensor) == 3, 0, 0
        for axis in range(len(sensor)):
            block = blocks[slots[i], axis] + _CENTRED
            middle = (block // _LARGE_TILE + 0.5) * _LARGE_TILE - _CENTRED
            near &= abs(middle - sensor[axis]) < _LARGE_TILE
            small, large = (
                small * _DIGIT + block // _SMALL_TILE,
                large * _DIGIT + block // _LARGE_TILE,
            )
        tiles[i] = 2 * small + 1 if near else 2 * large
    return tiles
