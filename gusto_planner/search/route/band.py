"""Relax ways into least-effort flights, as a stiff band settles between pegs.

A band is a flight in unit time, sampled at even times: the flight with no obstacles, plus a bend.
Each step linearises the obstacles near the band, and takes the least bend that clears them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.compiled import Flags, Matrix, Tensor3, Vector, inner, kernel, leaf
from gusto_planner.search.route.beam import bend, normal_of
from gusto_planner.search.route.polyline import (
    Route,
    at_shares,
    effort,
    lay_along,
    least_effort,
    line_effort,
    pull_taut,
)
from gusto_planner.search.route.probe import FACING, GRAZES, Probe, column_of, new_stack, passes
from gusto_planner.search.route.ways import (
    FOUND,
    MOST_WAYS,
    Ways,
    all_polylines,
    polylines_of,
    seek,
)
from gusto_planner.world.geometry import Geometry
from gusto_planner.world.picks import DISTANCE, PICK_COLUMNS, POINT
from gusto_planner.world.queries import doubled, least_between, most_picks, near_point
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

_FEWEST_SAMPLES, _MOST_SAMPLES = 24, 160
_SETTLED = 0.03
"""A band that is clear stops when a step would save less than this share of its effort."""
# After each number of steps: how far above the best a band may be, and yet end up below it.
_RIVALRY = (1.0, 1.15, 1.05, 1.02, 1.0, 1.0, 1.0, 1.0, 1.0)
_MOST_STEPS = len(_RIVALRY) - 1
# A bend may add this many times the effort of the straight flight. More is no way at all.
_HARDEST = 1e4
# The columns of `Bands.table`. Until the first step, `_EFFORT` is a low guess.
_STATE, _EFFORT, _STEPS, _WHOLE_STEP = range(4)
# A band that is `_STUCK` gives way to its polyline, pulled taut, when its turn comes.
_UNUSED, _GIVEN, _DROPPED, _STUCK, _READY, _LOOSE = range(6)
_NONE_LEFT = -1
_LINE = MOST_WAYS
"""The band of a straight line to a goal that is in sight."""


class Bands(NamedTuple):
    """A band for each of some ways. They see obstacles within `reach`.

    `radius` may be above the ball's, so that nothing fits between two samples.
    """

    points: Tensor3
    table: Matrix
    shares: Vector
    radius: float
    reach: float


def relax(
    probe: Probe, ways: Ways, length: float, ceiling: Callable[[], float], seen: int
) -> Iterator[Route]:
    """The relaxed ways, least effort first, while that is below the `ceiling`.

    Only those that might come next are sought and worked on. The shortest is about `length` long.
    If the goal `seen` is not 0, the line to it is one more way. If it is 1, that has been given.
    """
    count = 8 * math.ceil(min(max(1.6 * length / probe.radius, _FEWEST_SAMPLES), _MOST_SAMPLES) / 8)
    radius, taut = max(probe.radius, length / count), {}
    points = np.empty((MOST_WAYS + 1, count, ways.velocity.shape[1]))
    table, reach = np.zeros((MOST_WAYS + 1, _WHOLE_STEP + 1)), max(2.2 * radius, length / 20)
    bands = Bands(points, table, _shares(count), radius, reach)
    if radius > probe.radius and not _fits(probe, bands, _polyline(ways, 0, seen)):
        lines = [*all_polylines(probe, ways), *[_polyline(ways, _LINE, seen)] * (seen > 1)]
        yield from sorted((_taut(probe, ways, line) for line in lines[:3]), key=lambda r: r.effort)
        return
    # One step beside a fine mesh takes long enough for a cancel to be checked after it.
    steps = 1 if probe.world.faceted else 4 * _MOST_STEPS
    while True:
        k, state, least = _advance(probe.world.geometry, ways, bands, seen, steps, ceiling())
        if k == _NONE_LEFT:
            return
        if state == _STUCK:
            taut[k] = _taut(probe, ways, _polyline(ways, k, seen))
            lay_along(taut[k].points, bands.shares, points[k])
            table[k] = _READY, taut[k].effort, _MOST_STEPS, 0
        elif state == _READY:
            yield taut.get(k) or Route(points[k], least, True)
            table[k, _STATE] = _GIVEN
        probe.check()


@cache
def _shares(count: int) -> Array:
    """How much of its length a straight flight has covered at each of some even times."""
    time = np.arange(count) / (count - 1)
    return time**2 * (3 - 2 * time)


def _polyline(ways: Ways, k: int, seen: int) -> Array:
    found = polylines_of(ways)
    return found[k] if k < len(found) else ways.trip.points[[0, seen]]


def _taut(probe: Probe, ways: Ways, polyline: Array) -> Route:
    return Route(line := pull_taut(probe, polyline), effort(line, ways.velocity[0]))


def _fits(probe: Probe, bands: Bands, way: Array) -> bool:
    """Whether the samples are close enough for the width of the way. In a maze they are not."""
    room = probe.distance(at_shares(way, bands.shares), 2 * bands.radius)
    return bool(np.median(room) >= bands.radius)


@kernel
def _advance(
    g: Geometry, ways: Ways, bands: Bands, seen: int, steps: int, ceiling: float
) -> tuple[int, int, float]:
    """Work until the best band is ready or stuck, and no other way might beat it.

    Returns its number, its state and its effort. The state is loose if the `steps` ran out.
    """
    table, count, ball = bands.table, len(bands.shares), ways.radius
    picks = np.empty((most_picks(g) + 6 * count, PICK_COLUMNS))
    room, squeezed, stack = np.empty(count), np.empty(count, np.bool_), new_stack()
    while steps:
        _lay(ways, bands, seen)
        _drop_twins(bands)
        k, found = _next_in_turn(table, ceiling), ways.progress[FOUND]
        if k < 0 or table[k, _STATE] != _LOOSE:
            seek(ways, table[k, _EFFORT] if k >= 0 else ceiling, False)
            if ways.progress[FOUND] == found:
                return k, int(table[k, _STATE]), table[k, _EFFORT]
            continue
        points, size, steps = bands.points[k], 0, steps - 1
        for i in range(count):
            if size + most_picks(g) > len(picks):
                picks = doubled(picks)
            x, y, z = place_of(points, i)
            first, room[i] = size, bands.reach
            size += near_point(g, x, y, z, 0.0, bands.reach, picks[size:])
            for row in range(first, size):
                picks[row, POINT], room[i] = i, min(room[i], picks[row, DISTANCE])
        if table[k, _STEPS]:
            _mark_squeezes(picks[:size], ball, squeezed)
        _step(bands, k, picks[:size], place_of(ways.velocity, 0), room[0], room[-1])
        # Check the stretches of a settled band that its samples do not vouch for.
        for i in range(count - 1):
            a, b, ready = place_of(points, i), place_of(points, i + 1), table[k, _STATE] == _READY
            grazes = least_between(room[i], room[i + 1], apart(a, b)) < GRAZES * ball
            if ready and (grazes or squeezed[i] or squeezed[i + 1]):
                clear = min(room[i], room[i + 1]) > 0
                if not (clear and passes(g, ball, a, b, room[i], room[i + 1], True, stack)):
                    table[k, _STATE] = _STUCK
    return 0, _LOOSE, 0.0


@leaf
def _lay(ways: Ways, bands: Bands, seen: int) -> None:
    """Give a band to each way that has none yet, and to the line to the goal `seen`."""
    table, ends, coast = bands.table, ways.trip.points, place_of(ways.velocity, 0)
    speed, start = math.sqrt(dot(coast, coast)), place_of(ends, 0)
    for k in range(int(ways.progress[FOUND])):
        if table[k, _STATE] == _UNUSED:
            way = ways.vertices[ways.cuts[k] : ways.cuts[k + 1]]
            length = lay_along(way, bands.shares, bands.points[k])
            table[k, _STATE], table[k, _EFFORT] = _LOOSE, least_effort(length, speed)
    if seen and table[_LINE, _STATE] == _UNUSED:
        goal = place_of(ends, seen)
        for i, share in enumerate(bands.shares):
            set_place(bands.points[_LINE], i, moved(scaled(start, 1 - share), share, goal))
        length = apart(start, goal)
        table[_LINE, _STATE], table[_LINE, _EFFORT] = _LOOSE, least_effort(length, speed)
        if seen == 1:
            table[_LINE, _STATE], table[_LINE, _STEPS] = _GIVEN, 1


@leaf
def _next_in_turn(table: Matrix, ceiling: float) -> int:
    """The loose band with the least effort of those that rival the best one, or else the best."""
    best = rival = _NONE_LEFT
    for k in range(len(table)):
        if table[k, _STATE] >= _STUCK and (best < 0 or table[k, _EFFORT] < table[best, _EFFORT]):
            best = k
    least = min(table[best, _EFFORT], ceiling) if best >= 0 else 0.0
    for k in range(len(table)):
        bar = least * _RIVALRY[int(table[k, _STEPS])]
        if rival >= 0:
            bar = min(bar, table[rival, _EFFORT])
        if table[k, _STATE] == _LOOSE and table[k, _EFFORT] <= bar:
            rival = k
    return rival if rival >= 0 or best < 0 or table[best, _EFFORT] > ceiling else best


@leaf
def _drop_twins(bands: Bands) -> None:
    """Drop each band that has come to lie along a better one, or along one already given."""
    table = bands.table
    for k in range(len(table)):
        for other in range(len(table) if table[k, _STEPS] and table[k, _STATE] >= _STUCK else 0):
            state = table[other, _STATE]
            better = state >= _READY and table[other, _EFFORT] <= table[k, _EFFORT]
            twin = other != k and table[other, _STEPS] > 0 and (better or state == _GIVEN)
            for i in range(0, len(bands.shares), 2):
                if twin:
                    gap = apart(place_of(bands.points[k], i), place_of(bands.points[other], i))
                    twin = gap < 0.8 * bands.radius
            if twin:
                table[k, _STATE] = _DROPPED


@leaf
def _mark_squeezes(picks: Matrix, ball: float, squeezed: Flags) -> None:
    """Mark the samples at or beside which the ball nearly touches both sides of a gap."""
    for i in range(len(squeezed)):
        squeezed[i] = False
    for row in range(len(picks)):
        for other in range(row + 1, len(picks) if picks[row, DISTANCE] < 1.2 * ball else 0):
            if picks[other, POINT] > picks[row, POINT] + 1:
                break
            facing = dot(normal_of(picks, row), normal_of(picks, other)) < FACING
            if facing and picks[other, DISTANCE] < 1.2 * ball:
                squeezed[int(picks[row, POINT])] = squeezed[int(picks[other, POINT])] = True


@inner
def _step(
    bands: Bands, k: int, picks: Matrix, velocity: Triple, start_room: float, goal_room: float
) -> None:
    """Move band `k` against the pieces that are near it, unless it has settled or is stuck."""
    points, row, last = bands.points[k], bands.table[k], len(bands.shares) - 1
    start, goal = place_of(points, 0), place_of(points, last)
    chord = minus(goal, start)
    bent, wanted = np.empty((last + 1, 3)), np.empty((3, last + 1))
    for i in range(last + 1):
        straight = moved(start, bands.shares[i], chord)
        straight = moved(straight, i / last * (1 - i / last) ** 2, velocity)
        set_place(bent, i, minus(place_of(points, i), straight))
    deepest = 0.0
    for j in range(len(picks)):
        i, need = int(picks[j, POINT]), bands.radius
        # The distance to keep grows from what a cramped end has.
        for end, room in ((start, start_room), (goal, goal_room)):
            need = min(
                need, room + 0.3 * max(apart(place_of(points, i), end) - bands.radius / 2, 0)
            )
        depth = need - picks[j, DISTANCE]
        deepest = max(deepest, depth)
        picks[j, DISTANCE] = depth + dot(normal_of(picks, j), place_of(bent, i))
    least = line_effort(chord, velocity)
    new = least + bend(picks, 0.003 * bands.radius, wanted)
    if row[_STEPS] == _MOST_STEPS or new > _HARDEST * (least + (20 * bands.reach) ** 2):
        new = math.inf
    if row[_WHOLE_STEP] and deepest <= 0.02 * bands.radius and new >= (1 - _SETTLED) * row[_EFFORT]:
        row[_STATE] = _READY
    elif not new < math.inf:
        row[_STATE] = _STUCK
    else:
        # Obstacles beyond the reach were not seen, so the band may not swing far past it.
        share = 1.0
        for i in range(1, last):
            share = min(share, 1.5 * bands.reach / apart(column_of(wanted, i), place_of(bent, i)))
        for i in range(1, last):
            move = minus(column_of(wanted, i), place_of(bent, i))
            set_place(points, i, moved(place_of(points, i), share, move))
        row[_EFFORT], row[_STEPS], row[_WHOLE_STEP] = new, row[_STEPS] + 1, share == 1.0
