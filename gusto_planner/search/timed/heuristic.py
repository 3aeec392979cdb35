"""What the rest of a flight would cost if nothing moved.

The cost is `∫ |acceleration|² dt + time_weight * duration`. The rest is taken to be a cubic, whose
chord points along the route through the still world and is as long as what is left of that route.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.compiled import Matrix, leaf
from gusto_planner.search.route.polyline import arc_lengths, at_shares
from gusto_planner.search.route.probe import Probe
from gusto_planner.world.triples import (
    Triple,
    apart,
    dot,
    minus,
    moved,
    place_of,
    scaled,
    triple_at,
)

_AIM, _REST = 3, 6
_MOST_MARKS = 400
_STRIDES = np.unique(np.round(1.5 ** np.arange(1, 16)).astype(np.intp))


class Task(NamedTuple):
    """A flight of a ball, which begins at the world's time `since`.

    The rows of `ends` are the start's position and velocity, then the goal's.
    """

    ends: Matrix
    since: float
    earliest: float
    latest: float
    time_weight: float
    radius: float
    max_speed: float
    max_acceleration: float


def guide_along(probe: Probe, route: Array) -> Matrix:
    """Marks along a route: each one's place, the last mark in sight, and the way left from that."""
    count = (
        int(min(arc_lengths(route)[-1] / probe.radius, _MOST_MARKS)) + 2 if len(route) > 2 else 1
    )
    marks = at_shares(route, np.linspace(0, 1, count)) if count > 1 else route[-1:]
    here = np.arange(count).repeat(len(_STRIDES))
    ahead = np.minimum(here + np.tile(_STRIDES, count), count - 1)
    room = np.maximum(probe.distance(marks, np.inf), 1e-9)
    seen = probe.passable(marks, room, here, ahead, bend=False)
    aim = np.where(seen, ahead, np.minimum(here + 1, count - 1)).reshape(count, -1).max(axis=1)
    along, size = arc_lengths(marks), route.shape[1]
    guide = np.zeros((count, _REST + 1))
    guide[:, :size], guide[:, _AIM : _AIM + size] = marks, marks[aim]
    guide[:, _REST] = along[-1] - along[aim]
    return guide


@leaf
def chord_ahead(guide: Matrix, mark: int, place: Triple) -> tuple[Triple, int]:
    """The chord of the rest of the flight, and the nearest mark, which is sought from `mark` on."""
    for step in (1, -1):
        while 0 <= mark + step < len(guide):
            if apart(place, triple_at(guide[mark + step], 0)) >= apart(
                place, triple_at(guide[mark], 0)
            ):
                break
            mark += step
    aim = triple_at(guide[mark], _AIM)
    return scaled(minus(aim, place), 1 + guide[mark, _REST] / max(apart(aim, place), 1e-12)), mark


@leaf
def cost_to_go(
    task: Task, chord: Triple, velocity: Triple, time: float, least: float
) -> tuple[float, float]:
    """The cost and the duration, `least` or more, of the rest. Infinite if it is too late."""
    last, length = place_of(task.ends, 3), math.sqrt(dot(chord, chord))
    first_speed, last_speed = (
        dot(velocity, chord) / (length + 1e-300),
        dot(last, chord) / (length + 1e-300),
    )
    # The quickest flight along the chord is a part of one from rest to rest.
    push = task.max_acceleration
    whole = length + (first_speed**2 + last_speed**2) / (2 * push)
    peak = min(math.sqrt(whole * push), task.max_speed) + 1e-300
    quickest = whole / peak + (peak - first_speed - last_speed) / push
    low, high = max(quickest, task.earliest - time, least), task.latest - time
    if low > high * (1 + 1e-9):
        return math.inf, high
    duration = high
    if task.time_weight > 0 and low < high:
        # Newton's method, from above, on the quartic at whose root the cost is stationary.
        a, b, c = _effort_terms(chord, velocity, last)
        weight = task.time_weight
        duration = math.sqrt(math.sqrt(3 * a / weight)) + math.sqrt(c / weight)
        for _ in range(4):
            slope = 4 * weight * duration**3 - 2 * c * duration + 2 * b
            value = (weight * duration**2 - c) * duration**2 + 2 * b * duration - 3 * a
            duration -= value / slope if slope > 0 else 0.0
        duration = min(max(duration, low), high)
    return cubic_cost(task, chord, velocity, duration), duration


@leaf
def cubic_cost(task: Task, chord: Triple, velocity: Triple, duration: float) -> float:
    """The cost of the cubic that moves by `chord` and arrives at the goal's velocity."""
    a, b, c = _effort_terms(chord, velocity, place_of(task.ends, 3))
    return ((a / duration - b) / duration + c) / duration + task.time_weight * duration


@leaf
def cubic_push(
    task: Task, chord: Triple, velocity: Triple, duration: float
) -> tuple[Triple, Triple]:
    """The first acceleration, and the jerk, of the cubic of least effort to the goal."""
    mean, last = scaled(chord, 1 / duration), place_of(task.ends, 3)
    push = moved(moved(scaled(mean, 6.0), -4.0, velocity), -2.0, last)
    jerk = moved(moved(scaled(mean, -12.0), 6.0, velocity), 6.0, last)
    return scaled(push, 1 / duration), scaled(jerk, 1 / duration**2)


@leaf
def _effort_terms(chord: Triple, first: Triple, last: Triple) -> Triple:
    """The effort of a cubic of duration T is a / T³ - b / T² + c / T."""
    speeds = dot(first, first) + dot(first, last) + dot(last, last)
    return 12 * dot(chord, chord), 12 * (dot(chord, first) + dot(chord, last)), 4 * speeds
