"""The ends of a search: which goals are in sight, and where the ends join a roadmap."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.compiled import IndexMatrix, Matrix, Vector, inner, kernel
from gusto_planner.search.route.probe import FITS, column_of, new_stack, passes
from gusto_planner.world.geometry import Geometry
from gusto_planner.world.queries import distance_at
from gusto_planner.world.triples import apart, dot, minus, moved, place_of, set_place

_LOOKS = 25
"""Points along a straight line."""
LINKS = 8
ROOM = 3
START_COLLIDES, GOAL_COLLIDES = -1, -2


class Trip(NamedTuple):
    """The start and then the goals, with the distance at each."""

    points: Matrix
    room: Vector


def node_table(points: Array, room: Array) -> Matrix:
    """Rows of x, y, z and then `ROOM`, the distance, with a column for each point."""
    table = np.zeros((ROOM + 1, len(points)))
    table[: points.shape[1]], table[ROOM] = points.T, room
    return table


@kernel
def survey(g: Geometry, radius: float, start: Matrix, goals: Matrix) -> tuple[Matrix, Vector, int]:
    """The trip to the goals worth heading for, nearest first, and which of them is `_in_sight`.

    In place of that number comes `START_COLLIDES`, or `GOAL_COLLIDES` if they all do.
    """
    points, room = np.empty((len(goals) + 1, start.shape[1])), np.empty(len(goals) + 1)
    here, roomiest = place_of(start, 0), -math.inf
    set_place(points, 0, here)
    for k in range(len(goals)):
        goal, place = place_of(goals, k), k + 1
        while place > 1 and apart(here, goal) < apart(here, place_of(points, place - 1)):
            set_place(points, place, place_of(points, place - 1))
            place -= 1
        set_place(points, place, goal)
    span, count = apart(here, place_of(points, len(goals))), 0
    for k in range(len(points)):
        x, y, z = place_of(points, k)
        finite = math.isfinite(x + y + z)
        room[k] = distance_at(g, x, y, z, 0.0, 2 * radius + span) if finite else -math.inf
        roomiest = max(roomiest, room[k]) if k else roomiest
    if min(room[0], roomiest) < 0:
        return points, room, START_COLLIDES if room[0] < 0 else GOAL_COLLIDES
    for k in range(len(points)):
        if k == 0 or room[k] >= min(FITS * radius, roomiest):
            set_place(points, count, place_of(points, k))
            # An end that touches something still needs an empty ball, however small, to leave by.
            room[count] = max(room[k], 1e-6 * span + 1e-9)
            count += 1
    return points[:count], room[:count], _in_sight(g, radius, Trip(points[:count], room[:count]))


@inner
def _in_sight(g: Geometry, radius: float, trip: Trip) -> int:
    """The first goal to which the line is free, but for the way out of a cramped end, or 0."""
    start, stack = place_of(trip.points, 0), new_stack()
    room, need = np.empty(_LOOKS), np.empty(_LOOKS)
    for goal in range(1, len(trip.points)):
        end, at_start, at_end = place_of(trip.points, goal), trip.room[0], trip.room[goal]
        if min(at_start, at_end) >= radius:
            if passes(g, radius, start, end, at_start, at_end, False, stack):
                return goal
            continue
        step = minus(end, start)
        step = step[0] / (_LOOKS - 1), step[1] / (_LOOKS - 1), step[2] / (_LOOKS - 1)
        limit = radius + apart(step, (0.0, 0.0, 0.0))
        room[0], room[-1], need[0], free = at_start, at_end, at_start, True
        for k in range(1, _LOOKS):
            if free and k < _LOOKS - 1:
                x, y, z = moved(start, float(k), step)
                room[k] = distance_at(g, x, y, z, 0.0, limit)
                free = room[k] >= FITS * min(room[0], room[-1], radius)
            need[k] = max(need[k - 1], room[k])
        # The distance may be short only on the way up from one end or down to the other.
        later = room[-1]
        for k in range(_LOOKS - 2, -1, -1):
            if free:
                ball = min(need[k], later, radius)
                a, b = moved(start, float(k), step), moved(start, k + 1.0, step)
                free = room[k] >= FITS * ball
                free = free and passes(g, ball, a, b, room[k], room[k + 1], False, stack)
                later = max(later, room[k])
        if free:
            return goal
    return 0


@inner
def link(
    g: Geometry, radius: float, trip: Trip, table: Matrix, reach: float, links: IndexMatrix
) -> None:
    """Write for each end its `LINKS` nearest nodes within `reach`: -1 for one it cannot get to."""
    stack = new_stack()
    close, squares = np.empty(LINKS + 1, np.intp), np.empty(LINKS + 1)
    every = np.empty(table.shape[1])
    for end in range(len(trip.points)):
        here, found, bar = place_of(trip.points, end), 0, reach**2
        for node in range(len(every)):
            offset = minus(column_of(table, node), here)
            every[node] = dot(offset, offset)
        # Nodes come in the order of a lattice. Any `LINKS` of them set a bar, and save sorting.
        for node in range(0, len(every) - LINKS + 1, LINKS * LINKS):
            farthest = 0.0
            for k in range(LINKS):
                farthest = max(farthest, every[node + k])
            bar = min(bar, farthest)
        for node in range(len(every)):
            if every[node] <= bar:
                square, place = every[node], found
                while place and square < squares[place - 1]:
                    close[place], squares[place] = close[place - 1], squares[place - 1]
                    place -= 1
                close[place], squares[place], found = node, square, min(found + 1, LINKS)
                bar = squares[LINKS - 1] if found == LINKS else bar
        for k in range(LINKS):
            links[end, k] = -1
            if k < found:
                there, room = column_of(table, close[k]), table[ROOM, close[k]]
                if passes(g, radius, here, there, trip.room[end], room, True, stack):
                    links[end, k] = close[k]
