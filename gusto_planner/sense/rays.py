"""One frame into the voxels: each return is evidence of an obstacle, and each ray evidence against.

A voxel changes at most once a frame, and a return outweighs any ray. A voxel remembers where in it
its returns were, and only a ray through that very point counts against it. So rays that graze a
wall, or pass beside a rail, do not wear it away.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gusto_planner.compiled import Flags, Matrix, Vector, kernel, leaf
from gusto_planner.sense.voxels import (
    EVIDENCE,
    FRAME,
    FREE,
    OCCUPIED,
    RETURNS,
    SIDE,
    Voxels,
    cell_of,
    coordinate_of,
    detail_of,
    find_slot,
    index_of,
    new_slot,
)

# Three frames make an obstacle, or four if no neighbouring pixel agrees. Six remove the oldest.
_HIT, _LONE_HIT, _MISS, _CONFIRMED, CERTAIN = 3, 2, 2, 8, 12
_MOST_AVERAGED = 32  # returns in a voxel's mean; more would be lost in its rounding
_BEYOND = 0.02  # metres by which a ray must outrun a point to speak against it: twice the noise
_WIDTH = 1.3  # in pitches: the nearest ray to a point in a voxel's corner may miss the voxel
_LEAST_WIDTH = 0.01  # metres: the error of a pose, by which the nearest ray may miss a point


class Rays(NamedTuple):
    """Unit `directions` from `origin`, `pitch` radians apart, that are clear for `lengths`.

    A ray that has not `returned` may have met something within `blind` metres, or something dark.
    """

    origin: Vector
    directions: Matrix
    lengths: Vector
    returned: Flags
    pitch: float
    blind: float


@kernel
def integrate(voxels: Voxels, frame: int, points: Matrix, lone: Flags, rays: Rays) -> None:
    """Take the returns at `points`, and then the rays. `frame` is the frame's number, a byte."""
    for n in range(len(points)):
        _hit(voxels, frame, points[n], rays.origin, _LONE_HIT if lone[n] else _HIT)
    for n in range(len(rays.lengths)):
        if rays.lengths[n] > 0:
            _cast(voxels, frame, rays, n)


@leaf
def _hit(voxels: Voxels, frame: int, point: Vector, origin: Vector, weight: int) -> None:
    size = voxels.resolution
    i, j, k = index_of(point[0], size), index_of(point[1], size), index_of(point[2], size)
    slot, cell = find_slot(voxels.table, i, j, k), cell_of(i, j, k)
    if slot < 0:
        slot = new_slot(voxels, i, j, k)
        if slot < 0:
            return
    state, details = voxels.state[slot, cell], voxels.details[slot, cell]
    evidence = state & EVIDENCE
    if not state & OCCUPIED:  # then its point stands still, so that no path is blocked by jitter
        count = min(details[RETURNS] + 1, _MOST_AVERAGED) if evidence else 1
        details[RETURNS] = count
        for axis in range(3):
            share = detail_of(point[axis], size)
            details[axis] = int(details[axis] + (share - details[axis]) / count + 0.5)
    if evidence and details[FRAME] == frame:
        return
    details[FRAME] = frame
    evidence = min(evidence + weight, CERTAIN)
    if evidence >= _CONFIRMED and not state & OCCUPIED:
        voxels.state[slot, cell] = OCCUPIED | evidence
        voxels.occupied[slot] += 1
        for axis in range(3):
            voxels.viewpoints[slot, axis] = origin[axis]
        voxels.changed[slot] = True
    else:
        voxels.state[slot, cell] = state & (FREE | OCCUPIED) | evidence


@leaf
def _first_crossing(start: float, direction: float, size: float) -> tuple[int, int, float, float]:
    """Along one axis: the voxel, the step, and the way to the first face and between faces."""
    index = index_of(start, size)
    if abs(direction) < 1e-12:
        return index, 0, np.inf, np.inf
    step = 1 if direction > 0 else -1
    return index, step, ((index + step / 2) * size - start) / direction, size / abs(direction)


@leaf
def _cast(voxels: Voxels, frame: int, rays: Rays, n: int) -> None:
    """Walk one ray from voxel to voxel, by the method of Amanatides and Woo."""
    size, length, states = voxels.resolution, rays.lengths[n], voxels.state
    i, step_i, next_i, every_i = _first_crossing(rays.origin[0], rays.directions[n, 0], size)
    j, step_j, next_j, every_j = _first_crossing(rays.origin[1], rays.directions[n, 1], size)
    k, step_k, next_k, every_k = _first_crossing(rays.origin[2], rays.directions[n, 2], size)
    gone, slot, crossed, shadowed = 0.0, -1, SIDE, False
    while gone < length:
        if crossed >= SIDE or crossed < 0:
            slot = find_slot(voxels.table, i, j, k)
            if slot < 0:
                slot = new_slot(voxels, i, j, k)
                if slot < 0:
                    return
        cell = cell_of(i, j, k)
        state = states[slot, cell]
        if state == 0 and not shadowed:
            states[slot, cell] = FREE
        elif state & EVIDENCE:
            if state & OCCUPIED and not rays.returned[n]:
                if gone < rays.blind:
                    return
                shadowed = True
            if voxels.details[slot, cell, FRAME] != frame:
                _pass(voxels, frame, rays, n, slot, i, j, k)
        if next_i <= next_j and next_i <= next_k:
            gone, next_i, crossed, i = next_i, next_i + every_i, i ^ (i + step_i), i + step_i
        elif next_j <= next_k:
            gone, next_j, crossed, j = next_j, next_j + every_j, j ^ (j + step_j), j + step_j
        else:
            gone, next_k, crossed, k = next_k, next_k + every_k, k ^ (k + step_k), k + step_k


@leaf
def _pass(
    voxels: Voxels, frame: int, rays: Rays, n: int, slot: int, i: int, j: int, k: int
) -> None:
    """Count a ray against a voxel, if it goes through the voxel's point and on beyond it."""
    cell, size, direction = cell_of(i, j, k), voxels.resolution, rays.directions[n]
    details = voxels.details[slot, cell]
    x = coordinate_of(i, details[0], size) - rays.origin[0]
    y = coordinate_of(j, details[1], size) - rays.origin[1]
    z = coordinate_of(k, details[2], size) - rays.origin[2]
    along = x * direction[0] + y * direction[1] + z * direction[2]
    width = max(_WIDTH * rays.pitch * along, _LEAST_WIDTH)
    if along + _BEYOND > rays.lengths[n] or x * x + y * y + z * z - along**2 > width**2:
        return
    details[FRAME] = frame
    state = voxels.state[slot, cell]
    if state & EVIDENCE > _MISS:
        voxels.state[slot, cell] = state - _MISS
        return
    voxels.state[slot, cell] = FREE
    if state & OCCUPIED:
        voxels.occupied[slot] -= 1
        voxels.changed[slot] = True
