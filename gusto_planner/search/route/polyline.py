"""Polylines: resampling them, pulling them taut, and the effort of flying them."""

from __future__ import annotations

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from gusto_planner.arrays import Array, Indices, norms
from gusto_planner.compiled import Matrix, Vector, kernel, leaf
from gusto_planner.search.route.probe import FITS, Probe
from gusto_planner.world.triples import Triple, apart, dot, minus, moved, place_of, set_place

_STRIDES = np.unique(np.round(1.35 ** np.arange(2, 15)).astype(np.intp))


class Route(NamedTuple):
    """A polyline and its `effort`. If `timed`, it is a least-effort flight at even time steps."""

    points: Array
    effort: float = 0.0
    timed: bool = False


def arc_lengths(route: Array) -> Array:
    """The distance along the polyline to each of its vertices."""
    return np.concatenate([[0.0], np.cumsum(norms(route[1:] - route[:-1]))])


def joined(paths: list[Array]) -> tuple[Array, Indices]:
    """Some paths for a kernel: all their rows, and where each begins and the last ends."""
    return np.concatenate(paths), np.array([0, *accumulate(map(len, paths))])


def at_shares(route: Array, shares: Array) -> Array:
    """The points at these shares of the polyline's length."""
    points = np.empty((len(shares), route.shape[1]))
    lay_along(route, shares, points)
    return points


@leaf
def length_of(route: Matrix) -> float:
    """The length of a polyline."""
    length = 0.0
    for k in range(1, len(route)):
        length += apart(place_of(route, k - 1), place_of(route, k))
    return length


@kernel
def lay_along(route: Matrix, shares: Vector, points: Matrix) -> float:
    """Write `at_shares`, and give the length. Shares of 0 and 1 give the ends exactly."""
    length, k, passed = length_of(route), 0, 0.0
    for i in range(len(shares)):
        wanted = max(shares[i], 0.0) * length
        if wanted < passed:
            k, passed = 0, 0.0
        place = place_of(route, len(route) - 1)
        while k < len(route) - 1 and shares[i] < 1:
            a, b = place_of(route, k), place_of(route, k + 1)
            if wanted < passed + apart(a, b):
                place = moved(a, (wanted - passed) / apart(a, b), minus(b, a))
                break
            k, passed = k + 1, passed + apart(a, b)
        set_place(points, i, place)
    return length


def pull_taut(probe: Probe, route: Array) -> Array:
    """Leave out vertices, from each end in turn, wherever the ball can go straight instead."""
    for _ in range(2):
        stride = float(arc_lengths(route)[-1]) / len(route)
        room = np.maximum(probe.distance(route, probe.radius + 2 * stride), 1e-6 * stride)
        kept = [0]
        while (here := kept[-1]) < len(route) - 1:
            ahead = np.unique(np.minimum(here + _STRIDES, len(route) - 1))
            free = probe.passable(route, room, np.full(len(ahead), here), ahead, bend=False)
            kept.append(int(ahead[free].max(initial=here + 1)))
        route = route[kept[::-1]]
    return _round_off(probe, route)


def _round_off(probe: Probe, route: Array) -> Array:
    """Give each segment that grazes something a further vertex, pushed clear."""
    shares = np.linspace(0.1, 0.9, 9)[:, None]
    for _ in range(2):
        points = route[:-1, None] + shares * (route[1:] - route[:-1])[:, None]
        room = probe.distance(points.reshape(-1, route.shape[1]), probe.radius).reshape(-1, 9)
        k = (room.min(axis=1) < 0.98 * probe.radius).nonzero()[0]
        worst = k, room[k].argmin(axis=1)
        moved, now = probe.settle(points[worst], room[worst], np.full(len(k), 0.02 * probe.radius))
        freed = (now >= FITS * probe.radius) & (room[worst] >= 0.7 * probe.radius)
        route = np.insert(route, k[freed] + 1, moved[freed], axis=0)
    return route


def effort(route: Array, start_velocity: Array | None = None) -> float:
    """An estimate of `∫ |acceleration|² dt` for flying the route in unit time, ending at rest.

    It is the effort of the cubic spline through the vertices, under the best of a few timings:
    `12 L²` for a straight line. `start_velocity` is per unit time, so multiply a real velocity by
    the flight's duration.
    """
    route = np.asarray(route, float)
    route = route[np.concatenate([[True], norms(np.diff(route, axis=0)) > 0])]
    if len(route) == 1:
        route = route[[0, 0]]
    steps = np.diff(route, axis=0)
    velocity = np.zeros(route.shape[1]) if start_velocity is None else start_velocity
    if len(steps) == 1:
        return straight_effort(route, velocity)
    even = _spline_effort(steps, np.full(len(steps), 1 / len(steps)), velocity)
    along = arc_lengths(route)
    # The times at which a least-effort straight flight has covered the same shares of its length.
    smooth = np.diff(0.5 - np.sin(np.arcsin(np.clip(1 - 2 * along / along[-1], -1, 1)) / 3))
    timings = (np.maximum(smooth, 1e-9) ** power for power in (1.0, 0.75))
    return min(even, *(_spline_effort(steps, t / t.sum(), velocity) for t in timings))


def straight_effort(line: Array, velocity: Array) -> float:
    """`line_effort` between two vertices."""
    total = 0.0
    for a, b, v in zip(*line.tolist(), velocity.tolist(), strict=True):
        total += 12 * (b - a) * (b - a - v) + 4 * v * v
    return total


@leaf
def line_effort(chord: Triple, velocity: Triple) -> float:
    """The least effort to move by `chord` in unit time, from `velocity` to rest."""
    return 12 * dot(chord, minus(chord, velocity)) + 4 * dot(velocity, velocity)


@leaf
def least_effort(length: float, speed: float) -> float:
    """A lower bound on the effort of any flight of this length, from this speed to rest."""
    return 12 * max(length - speed / 2, 0.0) ** 2


def _spline_effort(steps: Array, durations: Array, velocity: Array) -> float:
    slopes = np.vstack([velocity, steps / durations[:, None], np.zeros(steps.shape[1])])
    return _bending(np.diff(slopes, axis=0), durations)


@kernel
def _bending(turns: Matrix, durations: Vector) -> float:
    """`turns` times the inverse of a spline's tridiagonal matrix times `turns`, by elimination."""
    total, pivot = 0.0, 1.0
    for k in range(len(turns)):
        before = durations[k - 1] / 6 if k else 0.0
        after = durations[k] / 6 if k < len(durations) else 0.0
        share = before / pivot
        pivot = 2 * (before + after) - share * before
        for axis in range(turns.shape[1]):
            turns[k, axis] -= share * turns[k - 1, axis]
            total += turns[k, axis] ** 2 / pivot
    return total
