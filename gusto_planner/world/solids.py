"""Closed-form distances to primitives and walls, all through one formula for a rounded box."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.compiled import Matrix, inline, leaf
from gusto_planner.world.shapes import Shape
from gusto_planner.world.tree import backtrack, build_tree, descend, root, span, square_gap

# The columns of `Geometry.solids`. A solid that is not `_FRAMED` has its corners in world
# coordinates. `ORDER` is the tree's order of the pieces, and says nothing of its own row.
_LOW, _HIGH, _ROUNDING, _FRAMED, ORDER, _REVOLVED, _CENTER, _ROTATION = 0, 3, 6, 7, 8, 9, 10, 13
# A solid's rows of `Geometry.paths`. Each is a time, the centre then, and the velocity from then.
FIRST_LEG, LEGS = 22, 23
_COLUMNS = 24
_LEAF_SIZE = 6
_TOUCHING = 1e-12


def solid_tables(shapes: Sequence[Shape], boxes: Array) -> tuple[Matrix, Matrix]:
    """`Geometry.solids` and `Geometry.paths` for the shapes, then some axis-aligned boxes."""
    size, first = boxes.shape[2], len(shapes)
    solids = np.zeros((first + len(boxes), _COLUMNS))
    low, high = solids[:, _LOW : _LOW + 3], solids[:, _HIGH : _HIGH + 3]
    low[:], high[:] = -np.inf, np.inf
    low[first:, :size], high[first:, :size] = boxes[:, 0], boxes[:, 1]
    if not shapes:
        return solids, np.empty((0, 7))
    own, rotation = solids[:first], np.tile(np.eye(3), (first, 1, 1))
    half, own[:, _ROUNDING], own[:, _REVOLVED], _ = zip(*(s.form for s in shapes), strict=True)
    rotation[:, :size, :size] = [shape.rotation for shape in shapes]
    own[:, _ROTATION : _ROTATION + 9] = rotation.reshape(first, 9)
    own[:, _CENTER : _CENTER + size] = center = np.array([shape.center for shape in shapes])
    own[:, LEGS] = [len(shape.legs) for shape in shapes]
    own[:, FIRST_LEG] = own[:, LEGS].cumsum() - own[:, LEGS]
    framed = (rotation != np.eye(3)).any(axis=(1, 2)) | (own[:, _REVOLVED] + own[:, LEGS] > 0)
    own[:, _FRAMED], center[framed] = framed, 0.0
    low[:first, :size], high[:first, :size] = center - half, center + half
    # A cylinder is measured at (distance from its axis, 0, z), where only three faces count.
    spun = own[:, _REVOLVED].nonzero()[0]
    low[spun, :2], high[spun, 1] = -np.inf, np.inf
    return solids, np.concatenate([shape.legs for shape in shapes])


def solid_tree(solids: Matrix, shapes: Sequence[Shape], count: int) -> Matrix:
    """`Geometry.boxes` over the first `count` solids, at all times. It fills in `ORDER`."""
    low, high = solids[:count, _LOW : _LOW + 3].copy(), solids[:count, _HIGH : _HIGH + 3].copy()
    if shapes:
        hull = np.array([shape.swept_bounds for shape in shapes])
        low[: len(hull), : hull.shape[2]], high[: len(hull), : hull.shape[2]] = hull.swapaxes(0, 1)
    # An endless box is sorted by its part among the finite ones.
    corners = np.array([low, high])
    finite = np.isfinite(corners)
    least = corners.min(axis=(0, 1), where=finite, initial=1e30)
    most = corners.max(axis=(0, 1), where=finite, initial=-1e30)
    centers = np.minimum(np.maximum(corners, least), most).sum(axis=0) / 2
    solids[:count, ORDER], boxes = build_tree(low, high, centers, _LEAF_SIZE)
    return boxes


@inline
def box_measure(
    x0: float, y0: float, z0: float, x1: float, y1: float, z1: float
) -> tuple[float, float, float, float]:
    """The signed distance from the origin to an axis-aligned box, and its gradient."""
    dx, dy, dz = -min(max(0.0, x0), x1), -min(max(0.0, y0), y1), -min(max(0.0, z0), z1)
    distance = math.sqrt(dx * dx + dy * dy + dz * dz)
    if distance >= _TOUCHING:
        return distance, dx / distance, dy / distance, dz / distance
    bx, by, bz = max(x0, -x1), max(y0, -y1), max(z0, -z1)
    if bx >= by and bx >= bz:
        return bx, -1.0 if x0 >= -x1 else 1.0, 0.0, 0.0
    if by >= bz:
        return by, 0.0, -1.0 if y0 >= -y1 else 1.0, 0.0
    return bz, 0.0, 0.0, -1.0 if z0 >= -z1 else 1.0


@leaf
def leg_at(solids: Matrix, paths: Matrix, piece: int, time: float) -> int:
    """The row of `paths` that a moving solid follows at a time."""
    low = int(solids[piece, FIRST_LEG])
    high = low + int(solids[piece, LEGS]) - 1
    while low < high:
        middle = (low + high + 1) >> 1
        if paths[middle, 0] <= time:
            low = middle
        else:
            high = middle - 1
    return low


@inline
def _in_frame(
    solids: Matrix, paths: Matrix, piece: int, x: float, y: float, z: float, time: float
) -> tuple[float, float, float]:
    """A point in the frame of a `_FRAMED` solid."""
    if solids[piece, LEGS]:
        leg = leg_at(solids, paths, piece, time)
        since = time - paths[leg, 0]
        x -= paths[leg, 1] + since * paths[leg, 4]
        y -= paths[leg, 2] + since * paths[leg, 5]
        z -= paths[leg, 3] + since * paths[leg, 6]
    else:
        x -= solids[piece, _CENTER]
        y -= solids[piece, _CENTER + 1]
        z -= solids[piece, _CENTER + 2]
    r = _ROTATION
    return (
        solids[piece, r] * x + solids[piece, r + 3] * y + solids[piece, r + 6] * z,
        solids[piece, r + 1] * x + solids[piece, r + 4] * y + solids[piece, r + 7] * z,
        solids[piece, r + 2] * x + solids[piece, r + 5] * y + solids[piece, r + 8] * z,
    )


@inline
def solid_distance(
    solids: Matrix, paths: Matrix, piece: int, x: float, y: float, z: float, time: float
) -> float:
    """The signed distance to one solid."""
    piece = np.uintp(piece)  # type: ignore[assignment]
    if solids[piece, _FRAMED]:
        x, y, z = _in_frame(solids, paths, piece, x, y, z, time)
        if solids[piece, _REVOLVED]:
            x = math.sqrt(x * x + y * y)
    bx = max(solids[piece, _LOW] - x, x - solids[piece, _HIGH])
    by = max(solids[piece, _LOW + 1] - y, y - solids[piece, _HIGH + 1])
    bz = max(solids[piece, _LOW + 2] - z, z - solids[piece, _HIGH + 2])
    dx, dy, dz = max(bx, 0.0), max(by, 0.0), max(bz, 0.0)
    depth = min(max(bx, by, bz), 0.0)
    return math.sqrt(dx * dx + dy * dy + dz * dz) + depth - solids[piece, _ROUNDING]


@leaf
def solid_measure(
    solids: Matrix, paths: Matrix, piece: int, x: float, y: float, z: float, time: float
) -> tuple[float, float, float, float]:
    """The signed distance to one solid, and its gradient."""
    cos, sin, row = 1.0, 0.0, solids[piece]
    if row[_FRAMED]:
        x, y, z = _in_frame(solids, paths, piece, x, y, z, time)
        if row[_REVOLVED]:
            across = math.sqrt(x * x + y * y)
            if across > 0:
                cos, sin = x / across, y / across
            x = across
    distance, a, b, c = box_measure(
        row[_LOW] - x, row[_LOW + 1] - y, row[_LOW + 2] - z,
        row[_HIGH] - x, row[_HIGH + 1] - y, row[_HIGH + 2] - z,
    )  # fmt: skip
    if row[_FRAMED]:
        r = _ROTATION
        a, b = a * cos, a * sin + b
        a, b, c = (
            row[r] * a + row[r + 1] * b + row[r + 2] * c,
            row[r + 3] * a + row[r + 4] * b + row[r + 5] * c,
            row[r + 6] * a + row[r + 7] * b + row[r + 8] * c,
        )
    return distance - row[_ROUNDING], a, b, c


@leaf
def nearest_solid(
    solids: Matrix, boxes: Matrix, paths: Matrix, count: int,
    x: float, y: float, z: float, time: float, best: float,
) -> tuple[float, int]:  # fmt: skip
    """The nearest of the `count` solids in the tree if it is nearer than `best`, or else -1."""
    leaves, chosen, (node, trail) = len(boxes) // 4, -1, root(count)
    while node:
        if square_gap(boxes, node, x, y, z) > max(best, 0.0) ** 2:
            node, trail = backtrack(node, trail)
        elif node < leaves:
            node, trail = descend(boxes, node, trail, x, y, z)
        else:
            first, end = span(node, leaves, count)
            for place in range(first, end):
                piece = int(solids[place, ORDER])
                distance = solid_distance(solids, paths, piece, x, y, z, time)
                if distance < best:
                    best, chosen = distance, piece
            node, trail = backtrack(node, trail)
    return best, chosen
