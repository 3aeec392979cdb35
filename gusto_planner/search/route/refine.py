"""Split cells until the roadmap joins the start to a goal, or the cells show that nothing can."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gusto_planner.arrays import Array, Indices, norms
from gusto_planner.search.route.cells import MIXED, OUTSIDE, Cells
from gusto_planner.search.route.graphs import parts
from gusto_planner.search.route.roadmap import join
from gusto_planner.search.route.trip import Trip, node_table
from gusto_planner.search.route.ways import links_to
from gusto_planner.world.pieces import Mask

# By dimension: the most cells in all, and of those smaller than a quarter of the radius.
_MOST_CELLS = {2: 1_000_000, 3: 150_000}
_MOST_FINE_CELLS = {2: 20_000, 3: 20_000}
_MOST_ROUNDS = 24


class Outcome(NamedTuple):
    """`edges` if the trip is joined. Else `sealed`, if some end is shown to be shut in, or else
    `cramped`, if the window's edge may be what stops it. `where` is the place of the trouble.
    """

    edges: tuple[Indices, Indices] | None = None
    sealed: bool = False
    cramped: bool = False
    where: Array | None = None


def refine(cells: Cells, trip: Trip) -> Outcome:
    """Refine where two parts of the roadmap have neighbouring cells but no edge.

    A free path runs through cells that share faces and are not blocked. So while the start and the
    goals are in different parts, it crosses such a place, and there splitting makes progress.
    """
    probe, dimension = cells.probe, trip.points.shape[1]
    edges = join(cells, *cells.pairs())
    for _ in range(_MOST_ROUNDS):
        count, usable = len(cells.kind), cells.usable.nonzero()[0]
        links = links_to(probe, trip, node_table(cells.point[usable], cells.room[usable]))
        # Two more nodes stand for the start and for all the goals.
        ends = count + ((links >= 0).nonzero()[0] > 0), usable[links[links >= 0]]
        sure = parts(count + 2, np.append(edges[0], ends[0]), np.append(edges[1], ends[1]))
        if sure[-2] == sure[-1]:
            return Outcome(edges)
        first, second = _touching(cells, trip)
        outside = np.append(cells.kind == OUTSIDE, [False, False])[second]
        rim, first, second = first[outside], first[~outside], second[~outside]
        probe.check()
        maybe = parts(count + 2, first, second)
        if maybe[-2] != maybe[-1]:
            shut = [end for end in (-1, -2) if not (maybe[rim] == maybe[end]).any()]
            sizes = {end: np.count_nonzero(maybe == maybe[end]) for end in shut or (-1,)}
            where = trip.points[0 if min(sizes, key=sizes.__getitem__) == -2 else 1]
            return Outcome(sealed=bool(shut), cramped=not shut, where=where)
        parted = (sure[first] != sure[second]) & (maybe[first] == maybe[-1])
        first, second = first[parted], second[parted]
        which = _worth_splitting(cells, sure, first, second)
        fine = np.count_nonzero(cells.size < probe.radius / 4)
        added = len(which) << dimension
        if (
            not added
            or count + added > _MOST_CELLS[dimension]
            or fine > _MOST_FINE_CELLS[dimension]
        ):
            break
        cells.refine(which)
        edges = _rejoin(cells, edges, count)
    cramped = all((sure[rim] == sure[end]).any() for end in (-1, -2))
    return Outcome(cramped=cramped, where=_tightest(cells, trip, sure, first, second))


def _touching(cells: Cells, trip: Trip) -> tuple[Indices, Indices]:
    """The pairs of cells that share a face, and each end of the trip with the cells it lies in."""
    first, second = ([column] for column in cells.pairs(faces_only=True))
    for end, point in enumerate(trip.points):
        cells.probe.check()
        if trip.room[end] >= cells.probe.radius:
            homes: Mask = cells.holding(point)
        else:
            # A cramped end lies outside the free space, and may enter it anywhere close by.
            slack = 2 * cells.probe.radius + cells.size * np.sqrt(len(point)) / 2
            homes = cells.open & (norms(cells.center - point) <= slack)
        first.append(homes.nonzero()[0])
        second.append(np.full(len(first[-1]), len(cells.kind) + (end > 0)))
    return np.concatenate(first), np.concatenate(second)


def _worth_splitting(cells: Cells, sure: Indices, first: Indices, second: Indices) -> Indices:
    """The cells of these pairs to split now: all while they are coarse, and later only those on
    the shorter of the two fronts, the start's or the goals'.
    """
    radius = cells.probe.radius
    chosen = np.zeros(len(sure), bool)
    fronts = [(sure[first] == sure[end]) | (sure[second] == sure[end]) for end in (-1, -2)]
    front = min(fronts, key=np.count_nonzero)
    chosen[first] = chosen[second] = True
    chosen[:-2] &= cells.size > 1.5 * radius
    chosen[first[front]] = chosen[second[front]] = True
    mixed = (cells.kind == MIXED) & (cells.size > radius / 128)
    return (chosen[:-2] & mixed).nonzero()[0]


def _rejoin(cells: Cells, edges: tuple[Indices, Indices], new: int) -> tuple[Indices, Indices]:
    """The old edges that remain, and those of the cells numbered from `new` on."""
    usable, (first, second) = cells.usable, cells.pairs()
    stays, fresh = usable[edges[0]] & usable[edges[1]], np.maximum(first, second) >= new
    first, second = join(cells, first[fresh], second[fresh])
    return np.append(edges[0][stays], first), np.append(edges[1][stays], second)


def _tightest(cells: Cells, trip: Trip, sure: Indices, first: Indices, second: Indices) -> Array:
    """The place on the start's front that comes nearest to letting the ball through."""
    front = first[(sure[first] == sure[-2]) | (sure[second] == sure[-2])]
    front = front[front < len(cells.kind)]
    if not len(front):
        return trip.points[0]
    return cells.point[front[np.lexsort((-cells.room[front], cells.size[front]))[0]]]
