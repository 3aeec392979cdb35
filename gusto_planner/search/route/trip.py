"""The ends of a search: which goals are in sight, and where the ends join a roadmap."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.compiled import IndexVector, Matrix, Vector, inner, kernel, leaf
from gusto_planner.search.route.probe import FITS, column_of, new_stack, passes, way_out
from gusto_planner.world.geometry import Geometry
from gusto_planner.world.triples import Triple, apart, dot, minus, moved, place_of, set_place

_LOOKS = 25
"""Points along a straight line."""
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
    """The trip to the goals worth heading for, nearest first, and the first that is in sight, or 0.

    A goal is in sight if the line to it is free, but for the way out of a cramped end. In place of
    its number comes `START_COLLIDES`, or `GOAL_COLLIDES` if they all do.
    """
    points, rooms = np.empty((len(goals) + 1, start.shape[1])), np.empty(len(goals) + 1)
    here, roomiest = place_of(start, 0), -math.inf
    span = _sort(here, goals, points)
    for k in range(len(points)):
        there = place_of(points, k)
        finite = math.isfinite(there[0] + there[1] + there[2])
        rooms[k] = way_out(g, there, 2 * radius + span)[0] if finite else -math.inf
        roomiest = max(roomiest, rooms[k]) if k else roomiest
    if min(rooms[0], roomiest) < 0:
        return points, rooms, START_COLLIDES if rooms[0] < 0 else GOAL_COLLIDES
    # An end that touches something still needs an empty ball, however small, to leave by.
    count = _keep(points, rooms, min(FITS * radius, roomiest), 1e-6 * span + 1e-9)
    points, rooms, stack = points[:count], rooms[:count], new_stack()
    room, need = np.empty(_LOOKS), np.empty(_LOOKS)
    for goal in range(1, count):
        end, at_start, at_end = place_of(points, goal), rooms[0], rooms[goal]
        if min(at_start, at_end) >= radius:
            if passes(g, radius, here, end, at_start, at_end, False, stack):
                return points, rooms, goal
            continue
        step = minus(end, here)
        step = step[0] / (_LOOKS - 1), step[1] / (_LOOKS - 1), step[2] / (_LOOKS - 1)
        limit = radius + apart(step, (0.0, 0.0, 0.0))
        room[0], room[-1], need[0], free = at_start, at_end, at_start, True
        for k in range(1, _LOOKS):
            if free and k < _LOOKS - 1:
                room[k] = way_out(g, moved(here, float(k), step), limit)[0]
                free = room[k] >= FITS * min(room[0], room[-1], radius)
            need[k] = max(need[k - 1], room[k])
        # The distance may be short only on the way up from one end or down to the other.
        later = room[-1]
        for k in range(_LOOKS - 2, -1, -1):
            if free:
                ball = min(need[k], later, radius)
                a, b = moved(here, float(k), step), moved(here, k + 1.0, step)
                free = room[k] >= FITS * ball
                free = free and passes(g, ball, a, b, room[k], room[k + 1], False, stack)
                later = max(later, room[k])
        if free:
            return points, rooms, goal
    return points, rooms, 0


@leaf
def _sort(start: Triple, goals: Matrix, points: Matrix) -> float:
    """Write the start and then the goals, nearest first. Returns how far away the last one is."""
    set_place(points, 0, start)
    for k in range(len(goals)):
        goal, place = place_of(goals, k), k + 1
        while place > 1 and apart(start, goal) < apart(start, place_of(points, place - 1)):
            set_place(points, place, place_of(points, place - 1))
            place -= 1
        set_place(points, place, goal)
    return apart(start, place_of(points, len(goals)))


@leaf
def _keep(points: Matrix, room: Vector, enough: float, least: float) -> int:
    """Move up the goals that have `enough` room, give each end the `least`, and count them all."""
    count = 0
    for k in range(len(points)):
        if k == 0 or room[k] >= enough:
            set_place(points, count, place_of(points, k))
            room[count] = max(room[k], least)
            count += 1
    return count


@inner
def nearest_nodes(table: Matrix, here: Triple, reach: float, close: IndexVector) -> None:
    """Write the nearest points of a `node_table` within `reach`, in order, and then -1."""
    every, most, found, bar = np.empty(table.shape[1]), len(close), 0, reach**2
    for node in range(len(every)):
        offset = minus(column_of(table, node), here)
        every[node] = dot(offset, offset)
    # Nodes come in the order of a lattice. Any run of enough of them sets a bar, and saves sorting.
    for node in range(0, len(every) - most + 1, most * most):
        farthest = 0.0
        for k in range(most):
            farthest = max(farthest, every[node + k])
        bar = min(bar, farthest)
    for k in range(most):
        close[k] = -1
    for node in range(len(every)):
        if every[node] <= bar and (found < most or every[node] < bar):
            place = min(found, most - 1)
            while place and every[node] < every[close[place - 1]]:
                close[place] = close[place - 1]
                place -= 1
            close[place], found = node, min(found + 1, most)
            bar = every[close[most - 1]] if found == most else bar
