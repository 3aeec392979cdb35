"""The queries of `World`, on many points at once."""

from __future__ import annotations

import math

import numpy as np

from gusto_planner.compiled import Flags, IndexVector, Matrix, Vector, kernel
from gusto_planner.world.geometry import Geometry
from gusto_planner.world.queries import (
    is_way_back,
    measure_piece,
    near_pairs,
    nearest_piece,
    piece_velocity,
)
from gusto_planner.world.triples import place_of


@kernel
def nearest(g: Geometry, points: Matrix, times: Vector, limit: float) -> tuple[Vector, IndexVector]:
    """`nearest_piece` for each point. One that is not finite has distance -inf."""
    distance, piece = np.empty(len(points)), np.empty(len(points), np.intp)
    for i in range(len(points)):
        x, y, z = place_of(points, i)
        distance[i], piece[i] = -math.inf, -1
        if math.isfinite(x + y + z + times[i]):
            distance[i], piece[i] = nearest_piece(g, x, y, z, times[i], limit)
    return distance, piece


@kernel
def near(
    g: Geometry, points: Matrix, times: Vector, reach: float
) -> tuple[IndexVector, IndexVector, Vector, Matrix]:
    """Each pair of a point and a piece that is within reach of it, for many points."""
    return near_pairs(g, points, times, reach)


@kernel
def measures(
    g: Geometry, points: Matrix, times: Vector, pieces: IndexVector
) -> tuple[Vector, Matrix]:
    """`measure_piece` for each point and its piece."""
    distance, normal = np.empty(len(points)), np.empty((len(points), points.shape[1]))
    for i in range(len(points)):
        x, y, z = place_of(points, i)
        measured = measure_piece(g, pieces[i], x, y, z, times[i])
        distance[i] = measured[0]
        for axis in range(points.shape[1]):
            normal[i, axis] = measured[1 + axis]
    return distance, normal


@kernel
def velocities(g: Geometry, pieces: IndexVector, times: Vector) -> Matrix:
    """`piece_velocity` for each piece."""
    result = np.empty((len(pieces), g.dimension))
    for i in range(len(pieces)):
        velocity = piece_velocity(g, pieces[i], times[i])
        for axis in range(g.dimension):
            result[i, axis] = velocity[axis]
    return result


@kernel
def ways_back(g: Geometry, pieces: IndexVector) -> Flags:
    """`is_way_back` for each piece."""
    result = np.empty(len(pieces), np.bool_)
    for i in range(len(pieces)):
        result[i] = is_way_back(g, pieces[i])
    return result
