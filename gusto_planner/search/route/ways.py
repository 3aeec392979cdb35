"""Distinct ways through a roadmap, by the plateau method.

Where the tree of shortest paths from the start and the tree from the goals share a stretch, a
plateau, the path through that stretch is locally shortest. Each way round an obstacle has one.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.compiled import IndexMatrix, IndexVector, Matrix, Vector, inner, kernel, leaf
from gusto_planner.search.route.graphs import Tree, grow, pop, push, undirected
from gusto_planner.search.route.polyline import arc_lengths, joined, least_effort, line_effort
from gusto_planner.search.route.probe import Probe, column_of, new_stack, passes
from gusto_planner.search.route.roadmap import Roadmap
from gusto_planner.search.route.trip import ROOM, Trip, nearest_nodes
from gusto_planner.world.geometry import Geometry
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

MOST_WAYS = 6
_LINKS = 8
"""Each end of a trip joins the roadmap at this many of its nearest nodes, where it can."""
_LONGEST = 1.6
"""No way is longer than this many times the shortest, give or take two cells."""
_MOST_PLATEAUS = 48
_SPARE_VERTICES = 256
"""Beyond twice the nodes, which hold any one way. A further way that finds no room is left out."""
_MARKS = 20
"""Ways are compared at this many nodes."""
_AHEAD = 1.15
"""Ways are sought for this many times the effort that is asked for, so that few asks search."""
# The entries of `Ways.progress`: the number of ways; the effort up to which they have been sought;
# the length of the shortest; and the length that none may pass.
FOUND, SOUGHT, SHORTEST, LIMIT = range(4)


class Ways(NamedTuple):
    """A few polylines that differ in how they pass the obstacles, found as they are wanted.

    `links` has a row of nodes for each end of the trip, in which -1 stands for none. Way `k` has
    the `vertices` from `cuts[k]` up to `cuts[k + 1]`. `velocity` is the start's, as one row, and
    `radius` the ball's.
    """

    roadmap: Roadmap
    trip: Trip
    links: IndexMatrix
    vertices: Matrix
    cuts: IndexVector
    marks: IndexMatrix
    progress: Vector
    velocity: Matrix
    radius: float


def ways_through(
    probe: Probe, trip: Trip, roadmap: Roadmap, velocity: Matrix, reach: float, limit: float,
    effort: float | None = None,
) -> Ways:  # fmt: skip
    """The ways for flights of up to `effort`, or without that only the shortest, if there are any.

    They join the roadmap within `reach` of the trip's ends, and are no longer than `limit`.
    """
    ends, axes = trip.points.shape
    ways = Ways(
        roadmap,
        trip,
        np.empty((ends, _LINKS), np.intp),
        np.empty((2 * roadmap.nodes.shape[1] + _SPARE_VERTICES, axes)),
        np.zeros(MOST_WAYS + 2, np.intp),
        np.empty((MOST_WAYS, _MARKS), np.intp),
        np.array([0.0, 0.0, math.inf, limit]),
        velocity,
        probe.radius,
    )
    _find(probe.world.geometry, ways, reach, math.inf if effort is None else effort, effort is None)
    return ways


def given_ways(probe: Probe, trip: Trip, polylines: list[Array], velocity: Matrix) -> Ways:
    """Ways that were found elsewhere, the shortest first, with no more to come."""
    nothing, roadmap = np.empty((0, 0), np.intp), _without_edges(np.empty((0, 0)))
    progress = np.array([len(polylines), math.inf, arc_lengths(polylines[0])[-1], math.inf])
    vertices, cuts = joined(polylines)
    return Ways(roadmap, trip, nothing, vertices, cuts, nothing, progress, velocity, probe.radius)


def links_to(probe: Probe, trip: Trip, nodes: Matrix) -> IndexMatrix:
    """For each end of a trip, the nearest of some nodes that it can get to, padded with -1."""
    at_rest = 0 * trip.points[:1]
    return ways_through(probe, trip, _without_edges(nodes), at_rest, math.inf, math.inf, 0.0).links


def _without_edges(nodes: Matrix) -> Roadmap:
    none = np.empty(0, np.intp)
    return Roadmap(nodes, undirected(nodes.shape[1], none, none, np.empty(0)), 0.0)


def polylines_of(ways: Ways) -> list[Array]:
    """The ways that have been found."""
    cuts = ways.cuts[: int(ways.progress[FOUND]) + 1].tolist()
    return [ways.vertices[first:end] for first, end in pairwise(cuts)]


def all_polylines(probe: Probe, ways: Ways) -> list[Array]:
    """All the ways that there are."""
    if ways.progress[SOUGHT] < math.inf:
        _find(probe.world.geometry, ways, 0.0, math.inf, False)
    return polylines_of(ways)


@kernel
def _find(g: Geometry, ways: Ways, reach: float, effort: float, alone: bool) -> None:
    """Link the ends to the roadmap, unless `reach` is zero, and `seek`."""
    nodes, ends, links, stack = ways.roadmap.nodes, ways.trip.points, ways.links, new_stack()
    for end in range(len(ends) if reach else 0):
        here, room = place_of(ends, end), ways.trip.room[end]
        nearest_nodes(nodes, here, reach, links[end])
        for k, node in enumerate(links[end]):
            if node >= 0:
                there = column_of(nodes, node)
                if not passes(g, ways.radius, here, there, room, nodes[ROOM, node], True, stack):
                    links[end, k] = -1
    seek(ways, effort, alone)


@inner
def seek(ways: Ways, effort: float, alone: bool) -> None:
    """Add the ways along which a flight might take less than `effort`, or the shortest `alone`."""
    roadmap, ends, progress = ways.roadmap, ways.trip.points, ways.progress
    count, coast, found = roadmap.nodes.shape[1], place_of(ways.velocity, 0), int(progress[FOUND])
    if effort <= progress[SOUGHT] or found == MOST_WAYS:
        return
    speed, effort = math.sqrt(dot(coast, coast)), _AHEAD * effort
    stretch, slack = (1.0, 0.0) if alone else (_LONGEST, 2 * roadmap.size)
    progress[SOUGHT] = effort
    limit = min(progress[LIMIT], math.sqrt(effort / 12) + speed / 2)
    ahead, leave, arrive = np.empty(count), np.empty(count), np.empty(count)
    _look_ahead(roadmap, ends, ways.radius, _width(ends, effort, coast), ahead)
    _end_costs(roadmap.nodes, ends, ways.links, leave, arrive)
    out, shortest = grow(roadmap.graph, ways.links[:1], leave, arrive, ahead, limit, stretch, slack)
    if not shortest < math.inf or shortest > limit:
        return
    if alone:
        progress[SHORTEST], progress[SOUGHT] = shortest, least_effort(shortest, speed)
    limit = min(limit, stretch * shortest + slack) * (1 + 1e-12)
    back = grow(roadmap.graph, ways.links[1:], arrive, leave, out.cost, limit, math.inf, 0.0)[0]
    path = np.empty(2 * count, np.intp)
    for via in _plateaus(out, back):
        length = _trace(out, back, via, path, ways.marks[found])
        is_new = ways.cuts[found] + length + 4 <= len(ways.vertices)
        for other in range(found):
            is_new = is_new and not _runs_beside(roadmap, ways.radius, ways.marks, found, other)
        if is_new:
            _write(ways, found, path[:length])
            progress[FOUND] = found = found + 1
            if alone or found == MOST_WAYS:
                break


@leaf
def _end_costs(
    nodes: Matrix, ends: Matrix, links: IndexMatrix, leave: Vector, arrive: Vector
) -> None:
    """Write for each node the length of its link from the start, and to its nearest goal."""
    for node in range(len(leave)):
        leave[node] = arrive[node] = math.inf
    for end in range(len(ends)):
        costs = arrive if end else leave
        for node in links[end]:
            if node >= 0:
                costs[node] = min(costs[node], apart(place_of(ends, end), column_of(nodes, node)))


@leaf
def _write(ways: Ways, k: int, path: IndexVector) -> None:
    """Write way `k`: from the start, along these nodes, and by the shortest link to a goal."""
    first, ends, nodes, least = ways.cuts[k], ways.trip.points, ways.roadmap.nodes, math.inf
    set_place(ways.vertices, first, place_of(ends, 0))
    for i in range(len(path)):
        set_place(ways.vertices, first + 1 + i, column_of(nodes, path[i]))
    for end in range(1, len(ends)):
        length = apart(place_of(ends, end), column_of(nodes, path[-1]))
        for node in ways.links[end]:
            if node == path[-1] and length < least:
                least = length
                set_place(ways.vertices, first + 1 + len(path), place_of(ends, end))
    ways.cuts[k + 1] = first + len(path) + 2


@leaf
def _width(ends: Matrix, effort: float, velocity: Triple) -> float:
    """How far from the line to its goal a flight of this effort may stray.

    With `e` more than the straight flight takes, a clamped beam bends by at most `√(e / 192)`. A
    moving start bends the straight flight too.
    """
    straight = math.inf
    for goal in range(1, len(ends)):
        straight = min(
            straight, line_effort(minus(place_of(ends, goal), place_of(ends, 0)), velocity)
        )
    return math.sqrt(max(effort - straight, 0.0) / 192) + 0.3 * math.sqrt(dot(velocity, velocity))


@leaf
def _look_ahead(roadmap: Roadmap, ends: Matrix, radius: float, width: float, ahead: Vector) -> None:
    """Write for each node a distance that no goal is nearer than.

    It is infinite for a node whose cell lies outside the ellipse that has the start and a goal for
    its foci, and `width` for its minor semi-axis.
    """
    start, end, spread = place_of(ends, 0), place_of(ends, len(ends) - 1), 0.0
    for goal in range(1, len(ends)):
        spread = max(spread, apart(end, place_of(ends, goal)))
    chord, nodes, size = minus(end, start), roadmap.nodes, roadmap.size
    middle, axis = moved(start, 0.5, chord), scaled(chord, 1 / (apart(start, end) + 1e-300))
    major = math.sqrt(width**2 + dot(chord, chord) / 4)
    for node in range(len(ahead)):
        here, pad = column_of(nodes, node), spread + max(size, nodes[ROOM, node] - radius)
        offset, wide, long = minus(here, middle), (width + pad) ** 2, (major + pad) ** 2
        along = dot(offset, axis) ** 2
        outside = along * wide + (dot(offset, offset) - along) * long > wide * long
        ahead[node] = math.inf if outside else max(apart(end, here) - spread, 0.0)


@inner
def _plateaus(out: Tree, back: Tree) -> IndexVector:
    """One node of each promising plateau: first the shortest path's, then long plateaus first."""
    heap, size = np.empty((len(out.cost) + 1, 2)), 0
    best, least = size, math.inf
    for node in range(len(out.cost)):
        if back.cost[node] == math.inf:
            continue
        total, behind = out.cost[node] + back.cost[node], out.previous[node]
        if behind != node and back.cost[behind] < math.inf and back.previous[behind] == node:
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
def _runs_beside(roadmap: Roadmap, radius: float, marks: IndexMatrix, one: int, other: int) -> bool:
    """Whether each of one way's marks is within a free step of some mark of another way."""
    mine, theirs = marks[one], marks[other]
    nodes, least, gap = roadmap.nodes, 0.5 * roadmap.size, 0.0
    for k in range(1, _MARKS):
        gap = max(gap, apart(column_of(nodes, theirs[k]), column_of(nodes, theirs[k - 1])) / 2)
    for k in range(_MARKS):
        for shift in range(_MARKS):
            a, b = mine[k], theirs[(k + shift) % _MARKS]
            spare = max(nodes[ROOM, a] - 0.6 * radius, least)
            spare += max(nodes[ROOM, b] - 0.6 * radius, least)
            offset = minus(column_of(nodes, a), column_of(nodes, b))
            if dot(offset, offset) <= spare**2 + gap**2:
                break
        else:
            return False
    return True
