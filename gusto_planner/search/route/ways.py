"""Distinct ways through a roadmap, by the plateau method.

Where the tree of shortest paths from the start and the tree from the goals share a stretch, a
plateau, the path through that stretch is locally shortest. Each way round an obstacle has one.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.compiled import IndexMatrix, IndexVector, Matrix, Vector, inner, kernel, leaf
from gusto_planner.search.route.graphs import Tree, grow, pop, push
from gusto_planner.search.route.polyline import least_effort, line_effort
from gusto_planner.search.route.probe import Probe
from gusto_planner.search.route.roadmap import Roadmap
from gusto_planner.search.route.trip import Links, Trip, link
from gusto_planner.world.queries import doubled
from gusto_planner.world.triples import apart, dot, minus, moved, place_of, scaled, set_place

MOST_WAYS = 6
_LONGEST = 1.6
"""No way is longer than this many times the shortest, give or take two cells."""
_MOST_PLATEAUS = 48
_MARKS = 20
"""Ways are compared at this many nodes."""
_AHEAD = 1.15
"""Ways are sought for this many times the effort that is asked for, so that few asks search."""


class Ways:
    """A few polylines that differ in how they pass the obstacles, found as they are wanted.

    They join the roadmap within `reach` of the trip's ends, and are no longer than `limit`.
    """

    def __init__(
        self, probe: Probe, trip: Trip, roadmap: Roadmap, reach: float, limit: float
    ) -> None:
        self._probe, self._trip, self._roadmap, self.limit = probe, trip, roadmap, limit
        nodes = roadmap.points, roadmap.room
        self._links = Links(*link(probe.world.geometry, probe.radius, trip, *nodes, reach))
        self._marks, self._found = np.empty((MOST_WAYS, _MARKS), np.intp), 0
        self._sought, self.shortest = -math.inf, math.inf

    def first(self) -> list[Array]:
        """The shortest way, if there is any. It sets `shortest`."""
        found, self.shortest = self._search(self.limit, math.inf, 1)
        return found

    def more(self, effort: float, velocity: list[float]) -> list[Array]:
        """The ways not yet given along which a flight might take less than `effort`.

        A flight that takes `e` more than the straight one strays from it by at most `√(e / 192)`,
        at its middle, as a clamped beam does. A moving start bends the straight one too.
        """
        speed = math.hypot(*velocity)
        if effort <= self._sought or self._found == MOST_WAYS:
            return []
        if self._found and effort <= least_effort(self.shortest, speed):
            return []
        self._sought, (start, *goals) = _AHEAD * effort, self._trip.points.tolist()
        straight = min(line_effort(start, goal, velocity) for goal in goals)
        width = math.sqrt(max(self._sought - straight, 0.0) / 192) + 0.3 * speed
        longest = math.sqrt(self._sought / 12) + speed / 2
        return self._search(min(self.limit, longest), width, MOST_WAYS)[0]

    def _search(self, limit: float, width: float, most: int) -> tuple[list[Array], float]:
        self._probe.check()
        ends, marks = self._trip.points, self._marks[:most]
        vertices, cuts, shortest = _ways(
            self._roadmap, ends, self._links, self._probe.radius, limit, width, marks, self._found
        )
        self._found += len(cuts) - 1
        return [vertices[first:end] for first, end in pairwise(cuts.tolist())], shortest


@kernel
def _ways(
    roadmap: Roadmap, ends: Matrix, links: Links, radius: float,
    limit: float, width: float, marks: IndexMatrix, known: int,
) -> tuple[Matrix, IndexVector, float]:  # fmt: skip
    """New ways, one for each row of `marks` after the `known` ones, and the shortest length."""
    points, count, alone = roadmap.points, len(roadmap.points), len(marks) == 1
    stretch, slack = (1.0, 0.0) if alone else (_LONGEST, 2 * roadmap.size)
    leave, arrive, goal = _end_costs(count, links)
    ahead = _ahead(roadmap, ends, radius, width)
    out, shortest = grow(roadmap.graph, leave, arrive, ahead, limit, stretch, slack)
    cuts, found = np.zeros(MOST_WAYS + 1, np.intp), 0
    if not shortest < math.inf or shortest > limit:
        return np.empty((0, points.shape[1])), cuts[:1], math.inf
    limit = min(limit, stretch * shortest + slack) * (1 + 1e-12)
    back = grow(roadmap.graph, arrive, leave, out.cost, limit, math.inf, slack)[0]
    vertices, path = np.empty((_MARKS * MOST_WAYS, points.shape[1])), np.empty(2 * count, np.intp)
    for via in _plateaus(out, back):
        mine, is_new = marks[known + found], True
        length = _trace(out, back, via, path, mine)
        for other in range(known + found):
            is_new = is_new and not _runs_beside(roadmap, radius, mine, marks[other])
        if is_new:
            first = cuts[found]
            while first + length + 2 > len(vertices):
                vertices = doubled(vertices)
            set_place(vertices, first, place_of(ends, 0))
            for k in range(length):
                set_place(vertices, first + 1 + k, place_of(points, path[k]))
            set_place(vertices, first + 1 + length, place_of(ends, goal[path[length - 1]]))
            found += 1
            cuts[found] = first + length + 2
            if known + found == len(marks):
                break
    return vertices[: cuts[found]], cuts[: found + 1], shortest


@inner
def _end_costs(count: int, links: Links) -> tuple[Vector, Vector, IndexVector]:
    """For each node: its link from the start, that to its nearest goal, and that goal's number."""
    leave, arrive, goal = np.empty(count), np.empty(count), np.empty(count, np.intp)
    for node in range(count):
        leave[node] = arrive[node] = math.inf
    for k in range(len(links.node)):
        node = links.node[k]
        if links.end[k] == 0:
            leave[node] = links.length[k]
        elif links.length[k] < arrive[node]:
            arrive[node], goal[node] = links.length[k], links.end[k]
    return leave, arrive, goal


@inner
def _ahead(roadmap: Roadmap, ends: Matrix, radius: float, width: float) -> Vector:
    """For each node, a distance that no goal is nearer than.

    It is infinite for a node whose cell lies outside the ellipse that has the start and a goal for
    its foci, and `width` for its minor semi-axis.
    """
    start, end, spread = place_of(ends, 0), place_of(ends, len(ends) - 1), 0.0
    for goal in range(1, len(ends)):
        spread = max(spread, apart(end, place_of(ends, goal)))
    chord, ahead = minus(end, start), np.empty(len(roadmap.room))
    middle, axis = moved(start, 0.5, chord), scaled(chord, 1 / (apart(start, end) + 1e-300))
    major = math.sqrt(width**2 + dot(chord, chord) / 4)
    for node in range(len(ahead)):
        here = place_of(roadmap.points, node)
        pad = spread + max(roadmap.size, roadmap.room[node] - radius)
        offset = minus(here, middle)
        along = dot(offset, axis) ** 2
        across = (dot(offset, offset) - along) / (width + pad) ** 2
        outside = along / (major + pad) ** 2 + across > 1
        ahead[node] = math.inf if outside else max(apart(end, here) - spread, 0.0)
    return ahead


@inner
def _plateaus(out: Tree, back: Tree) -> IndexVector:
    """One node of each promising plateau: first the shortest path's, then long plateaus first."""
    heap, size = np.empty((len(out.cost) + 1, 2)), 0
    best, least = size, math.inf
    for node in range(len(out.cost)):
        total, behind = out.cost[node] + back.cost[node], out.previous[node]
        if total == math.inf or (behind != node and back.previous[behind] == node):
            continue
        end = node
        while back.previous[end] != end and out.previous[back.previous[end]] == end:
            end = back.previous[end]
        if end != node:
            size = push(heap, size, total - 0.5 * (out.cost[end] - out.cost[node]), node)
        if total < least:
            best, least = node, total
    size = push(heap, size, -math.inf, best)
    nodes = np.empty(min(size, _MOST_PLATEAUS), np.intp)
    for k in range(len(nodes)):
        nodes[k], size = pop(heap, size)
    return nodes


@leaf
def _trace(out: Tree, back: Tree, via: int, path: IndexVector, marks: IndexVector) -> int:
    """Write the nodes of the way through `via`, and those at even shares of it. Count the first."""
    before, node = 0, via
    while out.previous[node] != node:
        before, node = before + 1, out.previous[node]
    path[before], length = via, before + 1
    for k in range(before, 0, -1):
        path[k - 1] = out.previous[path[k]]
    while back.previous[path[length - 1]] != path[length - 1]:
        path[length], length = back.previous[path[length - 1]], length + 1
    total, k = out.cost[via] + back.cost[via], 0
    for mark in range(_MARKS):
        wanted = total * (mark + 0.5) / _MARKS
        while k < length - 1:
            if (out.cost[path[k]] if k <= before else total - back.cost[path[k]]) >= wanted:
                break
            k += 1
        marks[mark] = path[k]
    return length


@leaf
def _runs_beside(roadmap: Roadmap, radius: float, mine: IndexVector, theirs: IndexVector) -> bool:
    """Whether each of one way's marks is within a free step of some mark of another way."""
    points, room, least, gap = roadmap.points, roadmap.room, 0.5 * roadmap.size, 0.0
    for k in range(1, _MARKS):
        gap = max(gap, apart(place_of(points, theirs[k]), place_of(points, theirs[k - 1])) / 2)
    for k in range(_MARKS):
        for shift in range(_MARKS):
            a, b = mine[k], theirs[(k + shift) % _MARKS]
            spare = max(room[a] - 0.6 * radius, least) + max(room[b] - 0.6 * radius, least)
            if apart(place_of(points, a), place_of(points, b)) ** 2 <= spare**2 + gap**2:
                break
        else:
            return False
    return True
