"""The map's storage: blocks of 8 x 8 x 8 voxels from a pool of fixed size, found by a hash table.

Voxel `(i, j, k)` is centred on `resolution * (i, j, k)`. One thread writes and any may read: a
block is filled in before the table names it, and a table is replaced, never emptied.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gusto_planner.compiled import Flags, IndexMatrix, IndexVector, Matrix, Vector, kernel, leaf

SIDE = 8
_VOLUME = SIDE**3

# A voxel's state is its evidence of an obstacle, and one of two flags. Unseen is zero.
EVIDENCE, FREE, OCCUPIED = 15, 16, 32
# A voxel's details: its mean return in 256ths of an edge along x, y and z, and then these.
RETURNS, FRAME = 3, 4
_DETAILS = 5

BLOCK_BYTES = _VOLUME * (1 + _DETAILS) + 216
"""The memory of one block, with its share of the table and of the lists."""


class Voxels(NamedTuple):
    """`table` has rows of a block's coordinates and its slot, or -1 for a slot in an empty row."""

    resolution: float
    table: IndexMatrix
    state: Annotated[NDArray[np.uint8], "uint8", 2]
    details: Annotated[NDArray[np.uint8], "uint8", 3]
    blocks: IndexMatrix  # the coordinates of the block in each slot
    occupied: IndexVector  # how many of its voxels are
    changed: Flags  # whether that set has changed, until the owner resets it
    viewpoints: Matrix  # where the sensor was when it last grew
    spare: IndexVector  # a count, and then that many free slots


def empty_voxels(resolution: float, capacity: int) -> Voxels:
    """Room for `capacity` blocks. The system hands out the memory as it is first written."""
    return Voxels(
        resolution,
        np.full((1 << (2 * capacity - 1).bit_length(), 4), -1, np.intp),
        np.zeros((capacity, _VOLUME), np.uint8),
        np.zeros((capacity, _VOLUME, _DETAILS), np.uint8),
        np.zeros((capacity, 3), np.intp),
        np.zeros(capacity, np.intp),
        np.zeros(capacity, bool),
        np.zeros((capacity, 3)),
        np.r_[capacity, np.arange(capacity, dtype=np.intp)[::-1]],
    )


def slots_in_use(voxels: Voxels) -> IndexVector:
    """The slots that hold a block."""
    return voxels.table[voxels.table[:, 3] >= 0, 3]


def without(voxels: Voxels, slots: IndexVector) -> Voxels:
    """The same storage, in which the blocks in `slots` are unseen again."""
    kept = np.setdiff1d(slots_in_use(voxels), slots)
    voxels.changed[slots] |= voxels.occupied[slots] > 0
    voxels.state[slots], voxels.occupied[slots] = 0, 0
    count = voxels.spare[0]
    voxels.spare[1 + count : 1 + count + len(slots)], voxels.spare[0] = slots, count + len(slots)
    table = np.full_like(voxels.table, -1)
    _enter_all(table, voxels.blocks, kept)
    return voxels._replace(table=table)


@leaf
def _row_of(table: IndexMatrix, x: int, y: int, z: int) -> int:
    """The row that holds a block, or else the empty one where it belongs."""
    last = len(table) - 1
    row = (x * 73856093 ^ y * 19349663 ^ z * 83492791) & last
    while table[row, 3] >= 0 and (table[row, 0] != x or table[row, 1] != y or table[row, 2] != z):
        row = (row + 1) & last
    return row


@leaf
def _enter(table: IndexMatrix, blocks: IndexMatrix, slot: int) -> None:
    row = _row_of(table, blocks[slot, 0], blocks[slot, 1], blocks[slot, 2])
    for axis in range(3):
        table[row, axis] = blocks[slot, axis]
    table[row, 3] = slot


@kernel
def _enter_all(table: IndexMatrix, blocks: IndexMatrix, slots: IndexVector) -> None:
    for slot in slots:
        _enter(table, blocks, slot)


@leaf
def find_slot(table: IndexMatrix, i: int, j: int, k: int) -> int:
    """The slot of a voxel's block, or -1 if all of that is unseen."""
    return table[_row_of(table, i >> 3, j >> 3, k >> 3), 3]


@leaf
def new_slot(voxels: Voxels, i: int, j: int, k: int) -> int:
    """A slot for a voxel's block, which has none yet. It is -1 if the pool is used up."""
    if voxels.spare[0] == 0:
        return -1
    slot = voxels.spare[voxels.spare[0]]
    voxels.spare[0] -= 1
    voxels.blocks[slot, 0], voxels.blocks[slot, 1], voxels.blocks[slot, 2] = i >> 3, j >> 3, k >> 3
    _enter(voxels.table, voxels.blocks, slot)
    return slot


@leaf
def cell_of(i: int, j: int, k: int) -> int:
    """A voxel's place in its block."""
    return (i & 7) << 6 | (j & 7) << 3 | (k & 7)


@leaf
def index_of(coordinate: float, resolution: float) -> int:
    """The voxel that holds a coordinate."""
    return int(np.floor(coordinate / resolution + 0.5))


@leaf
def detail_of(coordinate: float, resolution: float) -> float:
    """Where a coordinate lies within its voxel, in 256ths of an edge."""
    place = coordinate / resolution + 0.5
    return float(min(256 * (place - np.floor(place)), 255.0))


@leaf
def coordinate_of(index: int, detail: int, resolution: float) -> float:
    """One coordinate of a voxel's mean return."""
    return (index - 0.5 + (detail + 0.5) / 256) * resolution


@leaf
def point_of(voxels: Voxels, slot: int, cell: int, axis: int) -> float:
    """One coordinate of the mean return in a block's voxel."""
    index = SIDE * voxels.blocks[slot, axis] + (cell >> 3 * (2 - axis) & 7)
    return coordinate_of(index, voxels.details[slot, cell, axis], voxels.resolution)


@kernel
def occupied_points(voxels: Voxels, slots: IndexVector, points: Matrix) -> None:
    """Fill `points` with the mean return of each occupied voxel of some blocks."""
    count = 0
    for slot in slots:
        for cell in range(_VOLUME):
            if voxels.state[slot, cell] & OCCUPIED and count < len(points):
                for axis in range(3):
                    points[count, axis] = point_of(voxels, slot, cell, axis)
                count += 1


@kernel
def mark_free(voxels: Voxels, points: Matrix, free: Flags) -> None:
    """Say of each point whether its voxel has been seen to be free."""
    size = voxels.resolution
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        i, j, k = index_of(x, size), index_of(y, size), index_of(z, size)
        slot = find_slot(voxels.table, i, j, k)
        free[n] = slot >= 0 and voxels.state[slot, cell_of(i, j, k)] & FREE > 0


@kernel
def copy_free(old: Voxels, new: Voxels, turn: Matrix, shift: Vector, kept: Vector) -> None:
    """Copy the free voxels into new storage, each at `turn @ centre + shift`.

    Only those within a ball are copied, whose centre and radius are the four numbers `kept`.
    """
    size, point = old.resolution, np.empty(3)
    for slot in old.table[:, 3]:
        for cell in range(_VOLUME if slot >= 0 else 0):
            if not old.state[slot, cell] & FREE:
                continue
            squared = 0.0
            for axis in range(3):
                point[axis] = shift[axis]
                for other in range(3):
                    index = SIDE * old.blocks[slot, other] + (cell >> 3 * (2 - other) & 7)
                    point[axis] += turn[axis, other] * index * size
                squared += (point[axis] - kept[axis]) ** 2
            if squared < kept[3] ** 2:
                _put(new, point, FREE, kept)


@kernel
def occupy(voxels: Voxels, points: Matrix, evidence: int, viewpoint: Vector) -> None:
    """Make an obstacle at each of some points, as if it had been seen from `viewpoint`."""
    for point in points:
        _put(voxels, point, OCCUPIED | evidence, viewpoint)


@leaf
def _put(voxels: Voxels, point: Vector, state: int, viewpoint: Vector) -> None:
    size = voxels.resolution
    i, j, k = index_of(point[0], size), index_of(point[1], size), index_of(point[2], size)
    slot, cell = find_slot(voxels.table, i, j, k), cell_of(i, j, k)
    slot = new_slot(voxels, i, j, k) if slot < 0 else slot
    if slot < 0 or voxels.state[slot, cell] & OCCUPIED:
        return
    voxels.state[slot, cell] = state
    if state & OCCUPIED:
        voxels.occupied[slot] += 1
        voxels.changed[slot] = True
        for axis in range(3):
            voxels.details[slot, cell, axis] = detail_of(point[axis], size)
            voxels.viewpoints[slot, axis] = viewpoint[axis]


@kernel
def erase(voxels: Voxels, slots: IndexVector, center: Vector, radius: float) -> None:
    """Make unseen the occupied voxels of some blocks that lie within `radius` of `center`."""
    reach = radius + SIDE * voxels.resolution
    for slot in slots:
        is_near = True
        for axis in range(len(center)):
            middle = (voxels.blocks[slot, axis] + 0.5) * SIDE * voxels.resolution
            is_near &= abs(middle - center[axis]) < reach
        for cell in range(_VOLUME if is_near else 0):
            if voxels.state[slot, cell] & OCCUPIED:
                squared = 0.0
                for axis in range(len(center)):
                    squared += (point_of(voxels, slot, cell, axis) - center[axis]) ** 2
                if squared < radius**2:
                    voxels.state[slot, cell], voxels.changed[slot] = 0, True
                    voxels.occupied[slot] -= 1
