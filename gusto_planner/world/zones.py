"""Keep-in zones. The space outside their union is covered by large, overlapping wall boxes.

A set of boxes is an array [n, 2, dimension] of low and high corners, which may be infinite.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gusto_planner.arrays import Array, ProblemError, finite
from gusto_planner.world.limits import MAX_KEEP_IN, MAX_WALLS, check_count, check_extent
from gusto_planner.world.pieces import Mask, batches
from gusto_planner.world.shapes import frozen

# Narrower gaps between zones are closed. A gap typed as 1 mm stays, however it was rounded.
SEAM = 1e-3 - 1e-9
_MAX_LATTICE = 4_000_000


class Zones(NamedTuple):
    """`rooms` are the zones and the bridges over their seams. `walls` cover all other space."""

    rooms: Array
    walls: Array


def check_zones(keep_in: Any) -> Array:
    """Pairs of opposite corners as a read-only set of boxes."""
    pairs = list(keep_in)
    check_count("keep_in", len(pairs), MAX_KEEP_IN, "zones")
    boxes: list[Array] = []
    for index, pair in enumerate(pairs):
        key = f"keep_in[{index}]"
        box = finite(key, pair)
        if box.shape not in ((2, 2), (2, 3)):
            raise ProblemError(key, f"expected two corners of 2 or 3 numbers, got {box.tolist()}")
        if boxes and box.shape != boxes[0].shape:
            raise ProblemError(key, f"is {box.shape[1]}D, but keep_in[0] is {boxes[0].shape[1]}D")
        if (box[0] == box[1]).any():
            raise ProblemError(key, f"is flat: its corners {box.tolist()} share a coordinate")
        check_extent(key, np.abs(box).max())
        boxes.append(np.sort(box, axis=0))
    return frozen(np.array(boxes) if boxes else np.empty((0, 2, 0)))


def prepare_zones(boxes: Array) -> Zones:
    """The rooms and walls of checked zones. Recent answers are remembered."""
    return _prepare(boxes.tobytes(), boxes.shape[2])


@lru_cache(maxsize=16)
def _prepare(data: bytes, dimension: int) -> Zones:
    rooms = np.frombuffer(data).reshape(-1, 2, dimension)
    for axis in range(dimension):
        rooms = _outermost(np.concatenate([rooms, _bridges(rooms, axis)]))
        check_count("keep_in", len(rooms), 8 * MAX_KEEP_IN, "zones and seams between them")
    walls = np.array([[[-np.inf] * dimension, [np.inf] * dimension]])
    for room in rooms:
        walls = _carve(walls, room)
        check_count("keep_in", len(walls), MAX_WALLS, "or more walls around its union")
    return Zones(frozen(rooms), frozen(_without_spares(walls)))


def _bridges(rooms: Array, axis: int) -> Array:
    """For rooms that face each other across a seam: their shared section, through both."""
    gap = rooms[None, :, 0, axis] - rooms[:, None, 1, axis]
    before, after = (rooms[index] for index in np.nonzero((gap > 0) & (gap < SEAM)))
    low, high = np.maximum(before[:, 0], after[:, 0]), np.minimum(before[:, 1], after[:, 1])
    low[:, axis], high[:, axis] = before[:, 0, axis], after[:, 1, axis]
    return np.stack([low, high], axis=1)[(low < high).all(axis=1)]


def _carve(walls: Array, room: Array) -> Array:
    """Take `room` out of the walls: each one it cuts leaves a part beyond each face of the room."""
    cut = ((walls[:, 0] < room[1]) & (walls[:, 1] > room[0])).all(axis=1)
    whole = walls[~cut]
    touching = whole[((whole[:, 0] <= room[1]) & (whole[:, 1] >= room[0])).all(axis=1)]
    kept = [whole]
    for side, axis in np.ndindex(room.shape):
        parts = walls[cut]
        parts[:, 1 - side, axis] = room[side, axis]
        parts = _outermost(parts[parts[:, 0, axis] < parts[:, 1, axis]])
        kept.append(parts[_holders(parts, touching) == 0])
    return np.concatenate(kept)


def _holders(boxes: Array, others: Array) -> Any:
    """How many of `others` contain each of `boxes`."""
    counts = np.zeros(len(boxes), int)
    for part in batches(len(boxes), 256):
        holds: Mask = np.ones((len(boxes[part]), len(others)), bool)
        for axis in range(boxes.shape[2]):
            holds &= others[:, 0, axis] <= boxes[part, 0, axis, None]
            holds &= others[:, 1, axis] >= boxes[part, 1, axis, None]
        counts[part] = holds.sum(axis=1)
    return counts


def _outermost(boxes: Array) -> Array:
    """The boxes that lie in no other, once each."""
    if len(boxes) < 2:
        return boxes
    boxes = boxes[list({(box + 0.0).tobytes(): i for i, box in enumerate(boxes)}.values())]
    return boxes[_holders(boxes, boxes) == 1]


def _without_spares(walls: Array) -> Array:
    """Drop walls that the others cover, thinnest first. They would only repeat constraints."""
    ranks = [np.unique(walls[..., axis], return_inverse=True) for axis in range(walls.shape[2])]
    shape = [len(planes) - 1 for planes, _ in ranks]
    if np.prod(shape) > _MAX_LATTICE:
        return walls
    spans = np.stack([rank.reshape(-1, 2) for _, rank in ranks], axis=1).tolist()
    cells = [tuple(slice(*ends) for ends in span) for span in spans]
    layers = np.zeros(shape, np.int16)
    for wall in cells:
        layers[wall] += 1
    sizes = np.sort(walls[:, 1] - walls[:, 0], axis=1)
    keep = np.ones(len(walls), bool)
    for index in np.lexsort(sizes.T[::-1]):
        if layers[cells[index]].min() > 1:
            layers[cells[index]] -= 1
            keep[index] = False
    return walls[keep]
