"""A small random roadmap on which robots at rest are costly to pass, and not impossible.

Its cheapest way to a goal shows who must make way, and its nodes are places at which to wait.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from gusto_planner.arrays import Array, Indices, norms
from gusto_planner.flight.fleet.tracks import segment_distances
from gusto_planner.flight.fleet.traffic import SLACK, Traffic
from gusto_planner.search.route.polyline import arc_lengths, at_shares
from gusto_planner.world import World

PASSING = 1e3
"""The cost, in metres, of an edge that leads through a robot which can make way."""
FORCING = 1e6
"""The cost of an edge that leads through a robot which cannot make way."""
_DRAWS, _MOST_NODES, _NEIGHBOURS = 3000, 500, 10
_DRAWS_IN_ZONES = 400
_SPREADS = (1.0, 2.0, 4.0, 8.0)  # of the draws round the known routes, in radii
_MOST_ON_A_ROUTE = 150
_LOOKS = np.linspace(0.0, 1.0, 7)[1:-1, None, None]  # along an edge


class YieldRoadmap:
    """Node 0 is `origin`. `routes` are polylines that are known to be free of the still world.

    `radius` is that of the robot with its clearance, and `margin` what a place to wait has more.
    """

    def __init__(
        self,
        world: World,
        traffic: Traffic,
        origin: Array,
        routes: Sequence[Array],
        radius: float,
        margin: float,
    ) -> None:
        chains = [origin[None], *(_evenly(route, radius / 2) for route in routes)]
        known = np.vstack(chains)
        drawn = _drawn(world, known, radius, margin)
        self.points = np.vstack([known, drawn])
        self.roomy = world.distance(self.points) >= radius + margin
        """Whether each node is a place at which to wait, as far as the still world goes."""
        self._tree = cKDTree(self.points)
        linked = np.setdiff1d(np.arange(len(known)), np.cumsum([len(c) for c in chains]) - 1)
        edges = np.vstack([np.c_[linked, linked + 1], self._free_edges(world, radius)])
        self._edges = tuple(_once_each(edges, len(self.points)).T)
        firsts, seconds = self.points[self._edges[0]], self.points[self._edges[1]]
        self._lengths = norms(seconds - firsts) + 1e-9
        self._tolls = np.zeros(len(firsts))
        for other in traffic.neighbours:
            rests = other.rests[:, None]
            # A robot that is too close already may be left behind.
            needed = np.minimum(other.distance + SLACK, norms(rests - origin) - SLACK / 10)
            crossing = (segment_distances(firsts, seconds, rests) < needed).any(axis=0)
            self._tolls += crossing * (FORCING if other.fixed else PASSING)

    def node(self, point: Array) -> int:
        """The node nearest to a point."""
        return int(self._tree.query(point)[1])

    def costs(self, source: int, tolls: bool = True) -> tuple[Array, Indices]:
        """The least cost from a node to each, and the node before each on that way."""
        weights, size = self._lengths + tolls * self._tolls, len(self.points)
        graph = csr_matrix((weights, self._edges), shape=(size, size))
        costs, before = dijkstra(graph, directed=False, indices=source, return_predecessors=True)
        return costs, before

    def way(self, nodes: Sequence[int]) -> tuple[Array, float]:
        """The cheapest polyline through some nodes in turn, and its cost."""
        passed, total = [nodes[0]], 0.0
        for first, second in pairwise(nodes):
            costs, before = self.costs(second)
            total += costs[first]
            while before[passed[-1]] >= 0:
                passed.append(before[passed[-1]])
        return self.points[passed], total

    def _free_edges(self, world: World, radius: float) -> Indices:
        count = len(self.points)
        near = self._tree.query(self.points, min(_NEIGHBOURS, count - 1) + 1)[1]
        edges = np.c_[np.repeat(np.arange(count), near.shape[1]), near.ravel()]
        edges = _once_each(edges[edges[:, 0] != edges[:, 1]], count)
        firsts, seconds = self.points[edges.T]
        looks = (firsts + _LOOKS * (seconds - firsts)).reshape(-1, firsts.shape[1])
        room = world.distance(looks, None, radius).reshape(len(_LOOKS), -1).min(axis=0)
        lengths = norms(seconds - firsts)
        # No wall fits between the looks, and routes that touch are joined even in a tight place.
        free = (room >= radius) & (lengths < 2 * radius * len(_LOOKS))
        return np.asarray(edges[free | (lengths < radius / 2)])


def _once_each(edges: Indices, count: int) -> Indices:
    codes = np.unique(edges.min(axis=1) * count + edges.max(axis=1))
    return np.stack(np.divmod(codes, count), axis=1)


def _evenly(route: Array, step: float) -> Array:
    route = np.ascontiguousarray(route)
    count = min(int(arc_lengths(route)[-1] / step) + 2, _MOST_ON_A_ROUTE)
    return at_shares(route, np.linspace(0.0, 1.0, count))


def _drawn(world: World, known: Array, radius: float, margin: float) -> Array:
    """Free points round the known ones, thinned so that a narrow bay has as many as a hall."""
    random = np.random.default_rng(0)
    spreads = radius * random.choice(_SPREADS, (_DRAWS, 1))
    points = random.choice(known, _DRAWS) + spreads * random.normal(size=(_DRAWS, known.shape[1]))
    if len(zones := world.keep_in):  # a bay may be far from every route, or narrow beside it
        low, high = random.choice(zones, _DRAWS_IN_ZONES).swapaxes(0, 1)
        inset = np.minimum(radius + margin + SLACK, (high - low) / 2)
        inside = low + inset + random.random(low.shape) * (high - low - 2 * inset)
        is_near = cKDTree(known).query(inside)[0] < radius * _SPREADS[-1]
        points = np.vstack([points, inside[is_near]])
    points = points[world.distance(points, None, 2 * (radius + margin)) >= radius + margin]
    cell = radius / 2
    while len(kept := _one_a_cell(points, cell)) > _MOST_NODES:
        cell *= 1.4
    return np.asarray(points[kept])


def _one_a_cell(points: Array, cell: float) -> Indices:
    keys = (points // cell) @ np.array([1.0, 3141.59, 2718281.83])[: points.shape[1]]
    return np.unique(keys, return_index=True)[1]
