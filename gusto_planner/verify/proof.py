"""The clearance proof.

Each sample proves a ball to be free. A stretch between two samples is clear if the balls at its
ends cover it. One that they do not cover is cut up and tried again in the next round.
"""

from __future__ import annotations

import math

import numpy as np

from gusto_planner.compiled import Matrix, Tensor3, Vector, kernel, leaf
from gusto_planner.trajectory import Spline, states_at
from gusto_planner.world.geometry import Geometry
from gusto_planner.world.queries import distance_at, least_between
from gusto_planner.world.triples import apart, dot, minus, place_of

TOLERANCE = 2e-4
"""Metres by which the clearance may be missed; never more than half of it, so never a touch."""
CLEARANCE, BERTH_TIME, BERTH_CLEARANCE, FIRST_ROOM, OUT, ROUND, FOUND = range(7)
"""The terms of a proof. The first round finds the room at the start, and every round may find an
earlier time at which the flight is out of the clearance. From `FOUND` on is the first conflict so
far: its time, or -1, the room that it needs, and the centre of its sphere."""
_LEAST, _SPHERE, _PROVEN = range(3)
"""At each sample: the least room, the sphere that has it, and a bound up to the next sample."""
_ROUNDS = 8
_FORESIGHT = 4.0
"""A query looks this many times as far as it must, so that its free ball holds later samples."""
_SKIN = 1e-6
_CUTS = 6
# The instants at which the needed room changes are found in this many rounds, and no more finely.
_ROUNDS_FOR_CHANGES = 3


def first_terms(clearance: float, berth_time: float, berth_clearance: float) -> Vector:
    """The terms with which a proof begins."""
    return np.array([clearance, berth_time, berth_clearance, math.nan, math.inf, 0, -1, 0, 0, 0, 0])


@kernel
def first_stretches(knots: Vector, since: float, samples: int) -> Matrix:
    """A row of even times for each interval from `since` on, with about `samples` in all."""
    count, since = 0, min(max(since, 0.0), knots[-1])
    for k in range(1, len(knots)):
        count += knots[k] > max(knots[k - 1], since)
    cuts = max(-(-samples // count), 2) if count else 2
    times, row = np.full((max(count, 1), cuts + 1), since), 0
    for k in range(1, len(knots)):
        if knots[k] > max(knots[k - 1], since):
            _spread(times[row], max(knots[k - 1], since), knots[k])
            row += 1
    return times


@kernel
def prove(
    g: Geometry, turns: Vector, flight: Spline, column: int, times: Matrix, centers: Tensor3,
    radii: Vector, terms: Vector,
) -> Matrix:  # fmt: skip
    """A round on rows of even `times`, with the body's `centers` [times, spheres, axes].

    Returns the rows for the next round. With no centres, the body is a ball about the position,
    which begins at `column` of the `flight`, and all the rounds are made. `turns` are the rising
    times at which some obstacle changes its velocity.
    """
    is_ball = not len(centers)
    while len(times):
        rows, width = times.shape
        if is_ball:
            positions = states_at(flight, times.reshape(times.size), column, column + g.dimension)
            centers = positions.reshape((times.size, 1, g.dimension))
        rooms, unsure = np.empty((rows, width, 3)), np.empty((rows * (width - 1), _CUTS + 1))
        _measure(g, turns, times, centers, radii, terms[CLEARANCE], rooms)
        times = unsure[: _judge(times, centers, radii, rooms, terms, unsure)]
        if not is_ball:
            break
    return times


@leaf
def _judge(
    times: Matrix, centers: Tensor3, radii: Vector, rooms: Tensor3, terms: Vector, unsure: Matrix
) -> int:
    """Note the first conflict. Write the stretches before it that are `unsure`, and count them."""
    rows, width = times.shape
    rough, last = terms[ROUND] < _ROUNDS_FOR_CHANGES, terms[ROUND] == _ROUNDS - 1
    if terms[ROUND] == 0:
        terms[FIRST_ROOM] = rooms[0, 0, _LEAST]
    terms[ROUND] += 1
    for i in range(rows):
        for j in range(width):
            if rooms[i, j, _LEAST] >= terms[CLEARANCE]:
                terms[OUT] = min(terms[OUT], times[i, j])
    thinnest, count = math.inf, 0
    for radius in radii:
        thinnest = min(thinnest, radius)
    for i in range(rows):
        for j in range(width):
            here, proven = _floor(terms, times[i, j], thinnest), rooms[i, j, _PROVEN]
            ahead = _floor(terms, times[i, min(j + 1, width - 1)], thinnest)
            if rooms[i, j, _LEAST] < here or (last and proven < min(here, ahead)):
                terms[FOUND], terms[FOUND + 1] = times[i, j], _needed(terms, times[i, j])
                center = centers[i * width + j, int(rooms[i, j, _SPHERE])]
                for axis in range(len(center)):
                    terms[FOUND + 2 + axis] = center[axis]
                return count - (not rough and count > 0 and unsure[count - 1, -1] >= times[i, j])
            if proven < (max(here, ahead) if rough else min(here, ahead)):
                _spread(unsure[count], times[i, j], times[i, j + 1])
                count += 1
    return count


@leaf
def _measure(
    g: Geometry, turns: Vector, times: Matrix, centers: Tensor3, radii: Vector, clearance: float,
    rooms: Tensor3,
) -> None:  # fmt: skip
    rows, width = times.shape
    for i in range(rows):
        for j in range(width):
            rooms[i, j, _LEAST], rooms[i, j, _SPHERE], rooms[i, j, _PROVEN] = math.inf, 0, math.inf
    for s in range(len(radii)):
        asked, then, free = (0.0, 0.0, 0.0), 0.0, -math.inf
        for i in range(rows):
            drift = g.top_speed * (times[i, 1] - times[i, 0])
            longest, bulge = _shape(centers[i * width : (i + 1) * width], s)
            limit = radii[s] + clearance + longest + drift + bulge + 2 * TOLERANCE
            here, distance = place_of(centers[i * width], s), 0.0
            stray = apart(asked, here) + g.top_speed * abs(times[i, 0] - then)
            if free - stray - (width - 1) * (longest + drift) >= limit:
                continue  # the whole row is far inside the last free ball
            for j in range(width):
                there, before, now = here, distance, times[i, j]
                x, y, z = here = place_of(centers[i * width + j], s)
                if free - apart(asked, here) - g.top_speed * abs(now - then) >= limit:
                    distance = limit
                else:
                    asked, then, free = here, now, -math.inf
                    if math.isfinite(x + y + z):
                        free = distance_at(g, x, y, z, now, _FORESIGHT * limit)
                    distance = min(free, limit)
                if distance - radii[s] < rooms[i, j, _LEAST]:
                    rooms[i, j, _LEAST], rooms[i, j, _SPHERE] = distance - radii[s], s
                if j:
                    length = apart(there, here) + drift
                    bound = least_between(before, distance, length)
                    if _has_turn(turns, times[i, j - 1], now):
                        # Seen from an obstacle that turns, the stretch is not straight.
                        bound = min(bound, (before + distance - length) / 2)
                    bound -= bulge + radii[s]
                    rooms[i, j - 1, _PROVEN] = min(rooms[i, j - 1, _PROVEN], bound)


@leaf
def _shape(centers: Tensor3, s: int) -> tuple[float, float]:
    """The longest chord of one sphere's path, and how far the path may be from a chord.

    A chord that is not a number is infinitely long.
    """
    longest = bend = 0.0
    here = place_of(centers[0], s)
    step = minus(place_of(centers[1], s), here)
    for j in range(1, len(centers)):
        there, here, before = here, place_of(centers[j], s), step
        step = minus(here, there)
        chord, change = dot(step, step), minus(step, before)
        longest = math.inf if math.isnan(chord) else max(longest, chord)
        bend = max(bend, dot(change, change))
    # A curve stays within an eighth of its second difference of its chord; doubled, for change.
    return math.sqrt(longest), math.sqrt(bend) / 4


@leaf
def _has_turn(turns: Vector, early: float, late: float) -> bool:
    low, high = 0, len(turns)
    while low < high:
        middle = (low + high) >> 1
        if turns[middle] <= early:
            low = middle + 1
        else:
            high = middle
    return low < len(turns) and turns[low] < late


@leaf
def _needed(terms: Vector, time: float) -> float:
    """A flight that begins inside the clearance may go no deeper, and must hold it once out."""
    needed = terms[CLEARANCE]
    if time < terms[OUT]:
        needed = min(needed, max(terms[FIRST_ROOM], 0.0))
    return min(needed, terms[BERTH_CLEARANCE]) if time >= terms[BERTH_TIME] else needed


@leaf
def _floor(terms: Vector, time: float, thinnest: float) -> float:
    """The least room that passes."""
    needed = _needed(terms, time)
    # A surface has no inside, so even a point must keep off it, unless it began on it.
    skin = min(_SKIN - thinnest, terms[FIRST_ROOM] - 1e-9)
    return max(needed - min(TOLERANCE, needed / 2) - 1e-9, skin)


@leaf
def _spread(times: Vector, early: float, late: float) -> None:
    for j in range(len(times) - 1):
        times[j] = early + (late - early) * (j / (len(times) - 1))
    times[-1] = late
