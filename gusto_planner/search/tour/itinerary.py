"""Choose a tour's order and its viewpoints, by the time of flying among the obstacles.

A straight line stands for each hop until a choice relies on it, and only then is it routed.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array, norms
from gusto_planner.models import FreeFlyer
from gusto_planner.problem import BEST, Problem, stop_names, stops
from gusto_planner.rotations import as_quaternion, lifted
from gusto_planner.search.guess.attitude import attitude_name, pose_of
from gusto_planner.search.guess.legs import free_points, leg_targets, start_part
from gusto_planner.search.guess.timing import accelerations
from gusto_planner.search.guess.ways import route_radii
from gusto_planner.search.route import NoRoute, routes
from gusto_planner.search.route.polyline import arc_lengths
from gusto_planner.search.tour.ordering import shortest_path
from gusto_planner.search.tour.viewpoints import viewpoints
from gusto_planner.targets import Target, middle
from gusto_planner.visits import needs_viewpoint

_MOST_CHOICES = 32
"""The most viewpoints of one stop that are weighed."""
_MOST_ROUNDS = 12
"""The most rounds of choosing, and of routing the hops that were chosen."""
_SPARE_ROOM = 0.01
"""Metres beyond the clearance at a viewpoint, so that a plan has a margin there."""
_DETOUR = 10.0
"""A hop for which no route is found counts as this many times its line. A body may yet pass."""
_BOTH = 0.05
"""A move and a turn go on together. This share of the shorter still counts, to break ties."""
_NOWHERE = np.full((1, 3), np.nan)


class Unreachable(Exception):
    """A stop has no viewpoint or, if `shut_off`, no route to it. `where` is what it looks at."""

    def __init__(self, message: str, where: Array, shut_off: bool) -> None:
        super().__init__(message)
        self.where, self.shut_off = where, shut_off


class Itinerary(NamedTuple):
    """A `problem` whose waypoints are those asked for in this `order`, with viewpoints chosen.

    `seconds` is about the least time of each hop: to each of its waypoints, and to its goal.
    """

    problem: Problem
    order: list[int]
    seconds: Array


def itinerary(problem: Problem, check: Callable[[], None]) -> Itinerary:
    """The itinerary of a problem. Raises `Unreachable`."""
    hops, asked = _Hops(problem, check), [*problem.waypoints, problem.goal]
    order, picks = np.arange(len(asked) + 1), [0] * (len(asked) + 1)
    for _ in range(1 + (problem.waypoint_order == BEST and any(map(needs_viewpoint, asked)))):
        if problem.waypoint_order == BEST:
            order = hops.settled(lambda: _reordered(hops, order, picks))[0]  # noqa: B023
        picks = hops.settled(lambda: (order, _best_picks(hops, order)))[1]  # noqa: B023
    chosen = []
    for node in order[1:].tolist():
        stop = dict(asked[node - 1])
        if needs_viewpoint(stop):
            stop.pop("distance", None)
            stop["position"] = hops.places[node][picks[node]]
        chosen.append(stop)
    seconds = [hops.between(a, b)[picks[a], picks[b]] for a, b in pairwise(order.tolist())]
    fixed = replace(problem, waypoints=chosen[:-1], goal=chosen[-1], waypoint_order="given")
    return Itinerary(fixed, (order[1:-1] - 1).tolist(), np.array(seconds))


Choice = tuple[np.ndarray, list[int]]
"""The nodes in order, and for each node which of its places is taken. Node 0 is the start."""


class _Hops:
    """The places of each node, and the seconds between them. A node that is anywhere has NaN."""

    def __init__(self, problem: Problem, check: Callable[[], None]) -> None:
        self._problem, self._check, self._world = problem, check, problem.world.still()
        self._radius = route_radii(problem)[1] + problem.clearance
        self._lengths: dict[tuple[int, int], dict[tuple[int, int], float]] = {}
        self.places = [start_part(problem, "position")[None]]
        self._noses = [
            self._nose(pose_of(problem.model, problem.start)[3:]) if self._turns else _NOWHERE
        ]
        ends = leg_targets(problem)[: len(problem.waypoints) + 1]
        asked = [*problem.waypoints, problem.goal]
        for name, stop, targets, parts in zip(
            stop_names(problem), asked, ends, stops(problem), strict=True
        ):
            places = self._places(name, stop, targets)
            self.places.append(places)
            if "look_at" in stop:
                sight = lifted(stop["look_at"] - places)
                self._noses.append(sight / (norms(sight)[:, None] + 1e-300))
            elif self._turns and (turn := parts.get(attitude_name(problem.model))):
                self._noses.append(self._nose(as_quaternion(middle(turn))))
            else:
                self._noses.append(_NOWHERE)

    @property
    def _turns(self) -> bool:
        return isinstance(self._problem.model, FreeFlyer)

    @staticmethod
    def _nose(attitude: Array) -> Array:
        return rotations.to_matrix(attitude)[None, :, 0]

    def _places(self, name: str, stop: Mapping[str, Any], targets: dict[str, Target]) -> Array:
        """Where a stop may be. The first place is one that a route from the start reaches."""
        problem, start = self._problem, self.places[0][0]
        if not needs_viewpoint(stop):
            if "position" not in targets:
                return np.full((1, len(start)), np.nan)
            free = free_points(targets["position"], start, self._world, self._radius)
            return free[:1] if len(free) else middle(targets["position"])[None]
        roomy = route_radii(problem)[0] + problem.clearance + _SPARE_ROOM
        if not len(points := viewpoints(self._world, roomy, stop)):
            cause = "has no viewpoint with room for the robot and a free line of sight"
            raise Unreachable(f"{name} {cause}", stop["look_at"], shut_off=False)
        few = points[np.unique(np.linspace(0, len(points) - 1, _MOST_CHOICES).astype(int))]
        try:
            reached = next(routes(self._world, self._radius, start, few, check=self._check))
        except NoRoute as error:
            message = f"no viewpoint of {name} can be reached: {error}"
            raise Unreachable(message, stop["look_at"], shut_off=True) from None
        return few[np.argsort(norms(few - reached.points[-1]), kind="stable")]

    def between(self, first: int, second: int) -> Array:
        """The seconds from each place of one node to each of another; metres, if no free-flyer."""
        lengths = np.nan_to_num(norms(self.places[first][:, None] - self.places[second]))
        for pair, length in self._lengths.get((first, second), {}).items():
            lengths[pair] = length
        return self._seconds(lengths, self._noses[first] @ self._noses[second].T)

    def among(self, picks: list[int]) -> Array:
        """The seconds between every two nodes, at the places picked."""
        places, noses = (
            np.array([own[min(pick, len(own) - 1)] for own, pick in zip(part, picks, strict=True)])
            for part in (self.places, self._noses)
        )
        lengths = np.nan_to_num(norms(places[:, None] - places))
        for (first, second), known in self._lengths.items():
            lengths[first, second] = known.get(
                (picks[first], picks[second]), lengths[first, second]
            )
        return self._seconds(lengths, noses @ noses.T)

    def _seconds(self, lengths: Array, cosines: Array) -> Array:
        model = self._problem.model
        if not isinstance(model, FreeFlyer):
            return lengths
        (linear, angular), angles = (
            accelerations(model),
            np.arccos(np.nan_to_num(cosines, nan=1).clip(-1, 1)),
        )
        moving = _least_times(lengths, model.max_speed, linear)
        turning = _least_times(angles, model.max_angular_speed, angular)
        return np.asarray(np.maximum(moving, turning) + _BOTH * np.minimum(moving, turning))

    def settled(self, choose: Callable[[], Choice]) -> Choice:
        """Choose until each hop chosen has been routed; failing that, the best choice seen."""
        seen = []
        for _ in range(_MOST_ROUNDS):
            order, picks = choose()
            hops = list(pairwise(order.tolist()))
            surprised = [self._route(a, b, picks[a], picks[b]) for a, b in hops]
            seen.append(
                (sum(self.between(a, b)[picks[a], picks[b]] for a, b in hops), (order, picks))
            )
            if not any(surprised):
                break
        return min(seen, key=lambda pair: pair[0])[1]

    def _route(self, first: int, second: int, here: int, there: int) -> bool:
        """Learn the length of one hop. Returns whether it is longer than was thought."""
        known, start, end = (
            self._lengths.setdefault((first, second), {}),
            self.places[first][here],
            self.places[second][there],
        )
        if (here, there) in known or not (line := float(norms(end - start))) > 0:
            return False
        try:
            route = next(routes(self._world, self._radius, start, end[None], check=self._check))
            length = float(arc_lengths(route.points)[-1])
        except NoRoute:
            length = _DETOUR * line
        known[here, there] = self._lengths.setdefault((second, first), {})[there, here] = length
        return length > 1.01 * line


def _least_times(distances: Array, speed: float, acceleration: float) -> Array:
    peaks = np.minimum(np.sqrt(distances * acceleration), speed)
    return np.asarray(distances / np.maximum(peaks, 1e-300) + peaks / acceleration)


def _reordered(hops: _Hops, order: np.ndarray, picks: list[int]) -> Choice:
    return shortest_path(hops.among(picks), order), picks


def _best_picks(hops: _Hops, order: np.ndarray) -> list[int]:
    """The place of each node that makes a tour in this order quickest, by dynamic programming."""
    total, parents = np.zeros(1), []
    for first, second in pairwise(order.tolist()):
        ways = total[:, None] + hops.between(first, second)
        parents.append(ways.argmin(axis=0))
        total = ways.min(axis=0)
    picks, pick = [0] * len(order), int(total.argmin())
    for node, parent in zip(order[:0:-1].tolist(), reversed(parents), strict=True):
        picks[node], pick = pick, int(parent[pick])
    return picks
