"""Vectors as tuples of three numbers, which compiled code keeps in registers."""

from __future__ import annotations

import math

from gusto_planner.compiled import Matrix, Vector, leaf

Triple = tuple[float, float, float]


@leaf
def place_of(points: Matrix, i: int) -> Triple:
    """Row `i` of 2D or 3D points, in 3D."""
    return points[i, 0], points[i, 1], points[i, 2] if points.shape[1] == 3 else 0.0


@leaf
def triple_at(row: Vector, first: int) -> Triple:
    """Three numbers of a row."""
    return row[first], row[first + 1], row[first + 2]


@leaf
def set_place(points: Matrix, i: int, a: Triple) -> None:
    """Write row `i` of 2D or 3D points."""
    points[i, 0], points[i, 1] = a[0], a[1]
    if points.shape[1] == 3:
        points[i, 2] = a[2]


@leaf
def minus(a: Triple, b: Triple) -> Triple:
    """The difference `a - b` of two vectors."""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@leaf
def scaled(a: Triple, factor: float) -> Triple:
    """A vector times a factor."""
    return a[0] * factor, a[1] * factor, a[2] * factor


@leaf
def moved(a: Triple, factor: float, b: Triple) -> Triple:
    """a + factor b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@leaf
def dot(a: Triple, b: Triple) -> float:
    """The scalar product."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@leaf
def cross(a: Triple, b: Triple) -> Triple:
    """The vector product."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@leaf
def apart(a: Triple, b: Triple) -> float:
    """The distance between two points."""
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)
