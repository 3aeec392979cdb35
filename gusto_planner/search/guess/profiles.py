"""The pace of the quick guess along a polyline. A row is position, velocity and acceleration."""

from __future__ import annotations

import math

import numpy as np

from gusto_planner.compiled import IndexVector, Matrix, Vector, inner, kernel, leaf
from gusto_planner.world.triples import Triple, apart, dot, minus, place_of, scaled

_ASKEW = (0.31, 0.57, 0.76)
_BOW = 1e-3
"""A line through the centre of an obstacle has no sideways gradient, so each guess is bowed."""
_FINE = 64
_SPEED_EXCESS, _FORCE_EXCESS = 1.1, 1.5
"""A route's own timing is kept while it passes the limits by no more than this."""


@kernel
def route_shape(route: Matrix) -> tuple[float, float, Triple, Triple]:
    """A polyline's length, by what angle it bends, and its first and last direction."""
    length, winding, last = 0.0, 0.0, _heading(route, 0)
    for i in range(len(route) - 1):
        heading = _heading(route, i)
        length += _distance(route, i, i + 1)
        winding, last = winding + apart(heading, last), heading
    return length, winding, _heading(route, 0), last


@kernel
def as_timed(points: Matrix, time: Vector, speed: float, acceleration: float) -> Matrix:
    """The flight through points at even time steps. It has no rows if the limits forbid it."""
    last, axes = len(points) - 1, points.shape[1]
    step, pushes, rows = (
        time[-1] / last,
        np.empty((last + 1, axes)),
        np.empty((len(time), 3 * axes)),
    )
    for i in range(last + 1):
        inside, square = min(max(i, 1), last - 1), 0.0
        for a in range(axes):
            bend = points[inside + 1, a] - 2 * points[inside, a] + points[inside - 1, a]
            pushes[i, a] = bend / step**2
            square += pushes[i, a] ** 2
        too_fast = _distance(points, max(i - 1, 0), i) > _SPEED_EXCESS * speed * step
        if too_fast or math.sqrt(square) > _FORCE_EXCESS * acceleration:
            return rows[:0]
    for k in range(len(time)):
        i = min(int(time[k] / step), last - 1)
        share = time[k] / step - i
        for a in range(axes):
            mean = (points[i + 1, a] - points[i, a]) / step
            push = pushes[i, a] + share * (pushes[i + 1, a] - pushes[i, a])
            rows[k, a] = points[i, a] + share * step * (mean - (1 - share) * step / 2 * push)
            rows[k, axes + a], rows[k, 2 * axes + a] = mean + (share - 0.5) * step * push, push
    return rows


@kernel
def followed(
    vertices: Matrix, cuts: IndexVector, time: Vector, ends: IndexVector,
    velocities: Matrix, top: float, span: float,
) -> Matrix:  # fmt: skip
    """The flight along a polyline in each leg, whose last interval is among the `ends`.

    The legs' vertices lie between `cuts`. `velocities` are the first and the last, and the robot
    rests between legs. If there are none, its pace is steady.
    """
    rows, first = np.empty((len(time), 3 * vertices.shape[1])), 0
    for leg in range(len(ends)):
        route, end = vertices[cuts[leg] : cuts[leg + 1]], ends[leg] + 2
        early = late = 0.0 if len(velocities) else math.nan
        if len(velocities) and leg == 0:
            early = dot(place_of(velocities, 0), _heading(route, 0))
        if len(velocities) and leg == len(ends) - 1:
            late = dot(place_of(velocities, 1), _heading(route, len(route) - 2))
        _follow(route, time[first:end], early, late, top, span, rows[first:end])
        first = end - 1
    _round_corners(rows)
    return rows


@inner
def _follow(
    route: Matrix, time: Vector, early: float, late: float, top: float, span: float, rows: Matrix
) -> None:
    """Write the flight of least effort along a polyline, between two speeds and below `top`.

    End speeds that are NaN ask for a steady pace. It is bowed as if at least `span` long.
    """
    axes, duration, marks = route.shape[1], time[-1] - time[0], np.zeros(len(route))
    for i in range(1, len(route)):
        marks[i] = marks[i - 1] + _distance(route, i - 1, i) + 1e-300
    mean = marks[-1] / duration + 1e-300
    pace, covered, i = _pace(early / mean, late / mean, top / mean), np.zeros(_FINE + 1), 0
    for j in range(_FINE):
        covered[j + 1] = covered[j] + pace[j] + pace[j + 1]
    for k in range(len(time)):
        share = (time[k] - time[0]) / duration
        j = min(int(share * _FINE), _FINE - 1)
        part, rise = share * _FINE - j, pace[j + 1] - pace[j]
        distance = (covered[j] + part * (covered[j + 1] - covered[j])) * marks[-1] / covered[-1]
        while i < len(route) - 2 and marks[i + 1] < distance:
            i += 1
        bow = _BOW * max(marks[-1], span) * math.sin(math.pi * share)
        for a in range(axes):
            tangent = (route[i + 1, a] - route[i, a]) / max(marks[i + 1] - marks[i], 1e-300)
            rows[k, a] = route[i, a] + (distance - marks[i]) * tangent + bow * _ASKEW[a]
            rows[k, axes + a] = mean * (pace[j] + part * rise) * tangent
            rows[k, 2 * axes + a] = mean * rise * _FINE / duration * tangent


@leaf
def _round_corners(rows: Matrix) -> None:
    """Turn each velocity along the chord between its neighbours, so that no cubic loops."""
    axes = rows.shape[1] // 3
    for k in range(1, len(rows) - 1):
        square = chord = 0.0
        for a in range(axes):
            square += rows[k, axes + a] ** 2
            chord += (rows[k + 1, a] - rows[k - 1, a]) ** 2
        chord = max(math.sqrt(chord), 1e-300)
        for a in range(axes):
            rows[k, axes + a] = math.sqrt(square) * (rows[k + 1, a] - rows[k - 1, a]) / chord


@inner
def _pace(early: float, late: float, top: float) -> Vector:
    """Speed over a leg, as a multiple of its mean: a parabola, flattened at the `top`."""
    pace = np.ones(_FINE + 1)
    if math.isnan(early):
        return pace
    early, late, top = min(max(early, 0.0), 3.0), min(max(late, 0.0), 3.0), max(top, 1.1)
    height = 1 - (early + late) / 2
    for _ in range(6):
        shortfall = 1.0
        for j in range(_FINE + 1):
            share = j / _FINE
            wanted = early + (late - early) * share + 6 * height * share * (1 - share)
            pace[j] = min(max(wanted, 0.0), top) + 1e-9
            shortfall -= pace[j] / _FINE * (j > 0)
        if abs(shortfall) < 0.02:
            break
        height += 2 * shortfall
    return pace


@leaf
def _heading(route: Matrix, i: int) -> Triple:
    step = minus(place_of(route, i + 1), place_of(route, i))
    return scaled(step, 1 / (math.sqrt(dot(step, step)) + 1e-300))


@leaf
def _distance(points: Matrix, i: int, j: int) -> float:
    return apart(place_of(points, i), place_of(points, j))
