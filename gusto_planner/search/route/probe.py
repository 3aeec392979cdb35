"""What a ball can learn about a still world from distances: where it fits, and where it passes."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.compiled import Flags, IndexVector, Matrix, Vector, inner, kernel, leaf
from gusto_planner.world import World
from gusto_planner.world.geometry import Geometry
from gusto_planner.world.pieces import Mask, batches
from gusto_planner.world.queries import least_between, measure_piece, nearest_piece
from gusto_planner.world.triples import (
    Triple,
    apart,
    dot,
    minus,
    moved,
    place_of,
    scaled,
    set_place,
)

FITS = 0.999
"""A point is free if its distance is at least this share of the radius."""
GRAZES = 0.85
"""A straight stretch may come this close, as a share of the radius, if it can be bent free."""
_PASSES = 0.998
_SMALLEST_RADIUS = 1e-7
# Points or edges between two checks for a cancel.
_BATCH = 4096
# A stretch is cut into quarters this many times at most.
_DEEPEST = 12
FACING = -0.5
"""Two normals with a cosine below this belong to the two sides of a gap."""


class Probe(NamedTuple):
    """A ball in a world. Large queries go in batches, with a call of `check` before each."""

    world: World
    radius: float
    check: Callable[[], None]

    @classmethod
    def of(cls, world: World, radius: float, check: Callable[[], None]) -> Probe:
        """A probe for any radius: a point becomes a tiny ball, so that thin walls stop it."""
        return cls(world, max(float(radius), _SMALLEST_RADIUS), check)

    def distance(self, points: Array, limit: float) -> Array:
        """The distance at each point, or `limit` if that is less."""
        result = np.empty(len(points))
        for part in batches(len(points), _BATCH):
            self.check()
            result[part] = self.world.distance(points[part], None, limit)
        return result

    def settle(self, points: Array, distance: Array, margin: Array) -> tuple[Array, Array]:
        """Move each point to `margin` beyond the radius, or else to the middle of its gap."""
        points, distance = points.copy(), distance.copy()
        for part in batches(len(points), _BATCH):
            self.check()
            _settle(self.world.geometry, self.radius, points[part], distance[part], margin[part])
        return points, distance

    def passable(
        self, points: Array, room: Array, first: IndexVector, second: IndexVector, bend: bool = True
    ) -> Mask:
        """Which segments between two of `points`, whose distances are `room`, the ball passes.

        It shrinks to the room at a cramped end. With `bend`, a segment that only grazes something
        passes if it can be bent free.
        """
        result, g = np.empty(len(first), bool), self.world.geometry
        for part in batches(len(first), _BATCH):
            self.check()
            result[part] = _passable(g, self.radius, points, room, first[part], second[part], bend)
        return result


@leaf
def column_of(table: Matrix, i: int | np.uintp) -> Triple:
    """Point `i` of a table with a row for each axis, along which loops use vector instructions."""
    return table[0, i], table[1, i], table[2, i]


@leaf
def way_out(g: Geometry, point: Triple, reach: float) -> tuple[float, Triple]:
    """The distance and the normal of the nearest piece: `reach` and zero if there is none."""
    x, y, z = point
    distance, piece = nearest_piece(g, x, y, z, 0.0, reach)
    return distance, measure_piece(g, piece, x, y, z, 0.0)[1:] if piece >= 0 else (0.0, 0.0, 0.0)


@kernel
def _settle(g: Geometry, radius: float, points: Matrix, room: Vector, margin: Vector) -> None:
    for i in range(len(points)):
        here, goal, before = place_of(points, i), radius + margin[i], (0.0, 0.0, 0.0)
        for step in range(5 if room[i] < goal else 0):
            now, normal = way_out(g, here, radius + 1.01 * margin[i])
            now, facing = min(now, goal), dot(before, normal) < FACING
            if now > room[i]:
                room[i] = now
                set_place(points, i, here)
            if step and not (now < goal - 0.2 * margin[i] and (facing or now < radius)):
                break
            # Facing another wall, half the shortfall leads to the middle between the two.
            goal = (goal + now) / 2 if facing else goal
            if goal <= FITS * radius:
                break
            here, before = moved(here, goal - now, normal), normal


@kernel
def _passable(
    g: Geometry, radius: float, points: Matrix, room: Vector,
    first: IndexVector, second: IndexVector, bend: bool,
) -> Flags:  # fmt: skip
    result, stack = np.empty(len(first), np.bool_), new_stack()
    for k in range(len(first)):
        a, b = place_of(points, first[k]), place_of(points, second[k])
        result[k] = passes(g, radius, a, b, room[first[k]], room[second[k]], bend, stack)
    return result


@inner
def new_stack() -> Matrix:
    """Working space for `passes`."""
    return np.empty((3 * _DEEPEST + 1, 5))


@leaf
def passes(
    g: Geometry, radius: float, a: Triple, b: Triple, at_a: float, at_b: float,
    bend: bool, stack: Matrix,
) -> bool:  # fmt: skip
    """`Probe.passable` for one segment.

    The stack holds the points still to be reached, each with its distance and the number of times
    that the stretch before it has been cut.
    """
    need, top = max(min(at_a / FITS, at_b / FITS, radius), 1e-12), 0
    stack[0, 0], stack[0, 1], stack[0, 2] = b
    stack[0, 3], stack[0, 4] = at_b, 0
    while top >= 0:
        b = stack[top, 0], stack[top, 1], stack[top, 2]
        length = apart(a, b)
        if least_between(at_a, stack[top, 3], length) >= _PASSES * need:
            a, at_a, top = b, stack[top, 3], top - 1
            continue
        stack[top, 4] += 1
        if stack[top, 4] >= _DEEPEST:
            return False
        along = scaled(minus(b, a), 1 / length)
        for quarter in range(3, 0, -1):
            here, first = moved(a, quarter * length / 4, along), (0.0, 0.0, 0.0)
            # A push is square to the segment, so that no point slips past a neck.
            for push in range(3):
                at, normal = way_out(g, here, radius + length / 4)
                if at >= FITS * need:
                    break
                if not bend or (push == 0 and at < GRAZES * need) or push == g.dimension - 1:
                    return False
                # In a wedge, the second push slides along the first face.
                normal = moved(normal, -dot(normal, along), along)
                normal = moved(normal, -dot(normal, first), first)
                gain, weakest = (1.003 * need - at, 0.02) if push else (1.001 * need - at, 0.25)
                here = moved(here, gain / max(dot(normal, normal), weakest), normal)
                first = scaled(normal, 1 / max(math.sqrt(dot(normal, normal)), 1e-9))
            top += 1
            stack[top, 0], stack[top, 1], stack[top, 2] = here
            stack[top, 3], stack[top, 4] = at, stack[top - 1, 4]
    return True
