"""The choice of a move among other robots: fly to the goal, give way, or wait and ask for way."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from threading import Event

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.control.body import capabilities
from gusto_planner.flight.fleet.announcement import Rank
from gusto_planner.flight.fleet.traffic import SLACK, Neighbour, Traffic
from gusto_planner.flight.plan import Plan
from gusto_planner.flight.planning.passage import find_passage, planned_track
from gusto_planner.flight.planning.request import Planner, PlanRequest, attempt
from gusto_planner.flight.planning.yield_roadmap import FORCING, PASSING, YieldRoadmap

_ELBOW_ROOM = 0.2  # of the robot's radius: what a yield pose leaves beyond the need, for easy plans
_ONWARD = 1.2  # the weight of the way on from a yield pose: above 1, one further on is better
_IN_ANOTHERS_WAY = 20.0  # metres of detour that are worth not having to move again
_POSES_TRIED = 3


@dataclass(frozen=True, eq=False)
class Move:
    """What to do: fly `plan` or, without one, wait for some robots.

    The plan leads to the goal, unless it `gives_way` to the robot of that name. `intended_path` and
    `rank` are to be announced. `alone` is the plan that the robot would fly if it had no fleet.
    """

    alone: Plan
    plan: Plan | None = None
    gives_way: str = ""
    waits_for: tuple[Neighbour, ...] = ()
    intended_path: Array | None = None
    rank: Rank | None = None


@dataclass(frozen=True, eq=False)
class Situation:
    """A request, whose world has no robots, and the `traffic` round it.

    `own_path` is the way that the robot is on, up to where it will rest. `yield_to` gives the
    request for a flight to a yield pose, and is None for a robot that does not give way.
    """

    request: PlanRequest
    traffic: Traffic
    own_path: Array
    rank: Rank
    yield_to: Callable[[Array], PlanRequest] | None
    alone: Plan | None = None


def choose_move(planner: Planner, situation: Situation, cancel: Event) -> Move:
    """Decide what to fly. Raises `NoPlanError` if the goal is at fault, and not the fleet."""
    alone = situation.alone or planner(situation.request, cancel)
    if not situation.traffic.neighbours:
        return Move(alone, alone, rank=situation.rank)
    return _Choice(planner, situation, alone, cancel).move()


class _Choice:
    def __init__(self, planner: Planner, situation: Situation, alone: Plan, cancel: Event) -> None:
        self._planner, self._situation, self._alone, self._cancel = (
            planner,
            situation,
            alone,
            cancel,
        )
        self._request, self._traffic = situation.request, situation.traffic
        self._route = planned_track(self._request, alone)[:, 1:]
        self._margin = self._request.snapshot.settings.margin
        self._radius = capabilities(self._request.snapshot.model).bounding_radius

    def move(self) -> Move:
        traffic, rank, goal = self._traffic, self._situation.rank, self._route[-1]
        ahead, occupants = traffic.askers(rank, goal, self._margin), traffic.resting_on(goal[None])
        way, blockers = self._way_from(0)
        # A robot that cannot move may have a way round it that the roadmap has missed.
        if not (ahead or occupants) and all(other.fixed for other in blockers):
            if plan := self._passage(self._request, self._alone):
                return Move(self._alone, plan, intended_path=self._announced(way), rank=rank)
            if not blockers:
                way, blockers = self._route, traffic.resting_on(self._route)
        waits_for = tuple(dict.fromkeys([*occupants, *blockers, *ahead]))
        wait = Move(self._alone, None, "", waits_for, self._announced(way), rank)
        askers = traffic.askers(rank, self._situation.own_path[-1], self._margin)
        if askers and self._situation.yield_to is not None:
            return self._give_way(askers[0], wait) or self._claim_way(askers[0], wait)
        return wait

    def _passage(self, request: PlanRequest, alone: Plan) -> Plan | None:
        return find_passage(self._planner, request, self._traffic, alone, self._cancel)

    def _announced(self, route: Array) -> Array | None:
        """A robot that is only returning does not drive another from the place."""
        if self._situation.rank.returning and self._traffic.resting_on(self._route[-1:]):
            return None
        return route.round(3)

    @cached_property
    def _roadmap(self) -> YieldRoadmap:
        snapshot, own = self._request.snapshot, self._situation.own_path
        world, radius = snapshot.world.still(), self._radius + snapshot.scene.clearance
        # Another robot's way leads out of tight places too, if this one fits.
        theirs = (other.intended_path for other in self._traffic.neighbours)
        fitting = [p for p in theirs if p is not None and world.distance(p).min() >= radius - SLACK]
        routes = [self._route, own, *fitting]
        return YieldRoadmap(world, self._traffic, own[-1], routes, radius, self._margin)

    def _way_from(self, node: int) -> tuple[Array, list[Neighbour]]:
        """The way to the goal that disturbs the others least, and who is in it."""
        if node == 0 and not self._traffic.resting_on(self._route):
            return self._route, []
        stops = [*(at["position"].center for at in self._request.targets[:-1]), self._route[-1]]
        way, cost = self._roadmap.way([node, *map(self._roadmap.node, stops)])
        way = np.vstack([way, stops[-1]]) if np.isfinite(cost) else self._route
        return way, self._traffic.resting_on(way) if cost >= PASSING else []

    def _give_way(self, asker: Neighbour, wait: Move) -> Move | None:
        """Fly to a yield pose or, if robots bar the way to every one, ask them for way in turn."""
        roadmap, costs = self._roadmap, self._yield_costs(asker)
        for _ in range(_POSES_TRIED):
            node = int(costs.argmin())
            if costs[node] >= FORCING:
                break
            way, cost = roadmap.way([0, node])
            if cost >= PASSING:
                blockers = tuple(self._traffic.resting_on(way))
                return Move(self._alone, None, "", blockers, way.round(3), _ahead_of(asker))
            if plan := self._fly_to(way[-1]):
                onward = self._announced(self._way_from(node)[0])
                return replace(wait, plan=plan, gives_way=asker.name, intended_path=onward)
            costs[norms(roadmap.points - way[-1]) < self._radius] = np.inf
        return None

    def _claim_way(self, asker: Neighbour, wait: Move) -> Move:
        """A robot that cannot yield goes before the asker, unless that one has done so already."""
        if asker.rank is None or asker.rank.depth < 0 or asker not in wait.waits_for:
            return wait
        return replace(wait, rank=_ahead_of(asker))

    def _yield_costs(self, asker: Neighbour) -> Array:
        roadmap, extra = self._roadmap, 2 * self._margin + _ELBOW_ROOM * self._radius
        onward = roadmap.costs(roadmap.node(self._route[-1]), tolls=False)[0]
        costs, points = roadmap.costs(0)[0] + _ONWARD * onward, roadmap.points
        usable = roadmap.roomy & ~asker.is_hindered_at(points, self._margin + SLACK)
        for other in self._traffic.neighbours:
            costs += _IN_ANOTHERS_WAY * other.is_hindered_at(points, extra)
            near = norms(points[:, None] - other.rests).min(axis=1) < other.distance + SLACK + extra
            costs += PASSING * near
        return np.where(usable, costs, np.inf)

    def _fly_to(self, place: Array) -> Plan | None:
        assert self._situation.yield_to is not None
        request = self._situation.yield_to(place)
        alone = attempt(self._planner, request, self._cancel)
        return alone and self._passage(request, alone)


def _ahead_of(asker: Neighbour) -> Rank:
    assert asker.rank is not None
    return asker.rank._replace(depth=asker.rank.depth - 1)
