"""From a start and some goals to routes: the straight line, a first roadmap, then refinement."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.search.route.band import relax
from gusto_planner.search.route.polyline import Route, arc_lengths, at_shares, straight_effort
from gusto_planner.search.route.probe import FITS, Probe
from gusto_planner.search.route.refine import refine
from gusto_planner.search.route.roadmap import (
    Window,
    assemble,
    cell_size,
    window_cells,
    window_roadmap,
)
from gusto_planner.search.route.trip import START_COLLIDES, Trip, survey
from gusto_planner.search.route.ways import (
    FOUND,
    SHORTEST,
    Ways,
    all_polylines,
    given_ways,
    polylines_of,
    ways_through,
)
from gusto_planner.world import World

_SHARES = np.linspace(0.0, 1.0, 25)
_GROWTH = 2.5
_MOST_WINDOWS = 16


class NoRoute(Exception):
    """No route was found. If `proven`, none exists. `where` is the place of the trouble."""

    def __init__(self, message: str, proven: bool = False, where: Array | None = None) -> None:
        super().__init__(message)
        self.message, self.proven, self.where = message, proven, where


def routes(
    world: World,
    radius: float,
    start: Array,
    goals: Array,
    *,
    check: Callable[[], None] = lambda: None,
    start_velocity: Array | None = None,
    ceiling: Callable[[], float] = lambda: math.inf,
) -> Iterator[Route]:
    """Polylines from `start` to one of `goals` for a ball in a still world, least effort first.

    A free straight line comes first, as two vertices. `start_velocity` is per unit time, as in
    `effort`. Routes of more effort than `ceiling` gives at the time are not sought. `check` is
    called often, and may raise to stop the search. Raises `NoRoute` in place of the first route if
    none is found.
    """
    probe = Probe.of(world, radius, check)
    check()
    start, goals = np.array(start, float, ndmin=2), np.array(goals, float, ndmin=2)
    points, room, seen = survey(world.geometry, probe.radius, start, goals)
    if seen < 0:
        name, point = ("start", points[0]) if seen == START_COLLIDES else ("goal", points[1])
        raise NoRoute(f"the {name} is in collision with {world.describe(point)}", True, point)
    trip = Trip(points, room)
    velocity = (
        np.zeros(start.shape) if start_velocity is None else np.array([start_velocity], float)
    )
    if seen != 1:
        ways = _first_look(probe, trip, velocity)
        if not (length := ways.progress[SHORTEST]) < math.inf:
            found = [points[[0, seen]]] if seen else _thorough(probe, trip)
            ways, seen = given_ways(probe, trip, found, velocity), 0
            length = ways.progress[SHORTEST]
        yield from relax(probe, ways, float(length), ceiling, seen)
        return
    line = points[:2]
    yield Route(line, straight_effort(line, velocity[0]))
    if world.bounds is not None and (length := math.dist(*line.tolist())):
        check()
        ways = _ways_in(probe, trip, _first_window(probe, trip), velocity, ceiling())
        for route in relax(probe, ways, length, ceiling, seen):
            if _strays(route.points, line, probe.radius):
                yield route


def _first_window(probe: Probe, trip: Trip) -> Window:
    start, *goals = trip.points.tolist()
    end, spread = goals[0], 0.0
    if len(goals) > 1:
        end = [sum(axis) / len(goals) for axis in zip(*goals, strict=True)]
        spread = max(math.dist(goal, end) for goal in goals)
    direct = math.dist(goals[0], start)
    return Window(start, end, spread, 2 * direct + 8 * probe.radius, direct)


def _wider(window: Window) -> Window:
    return window._replace(length=_GROWTH * window.length)


def _is_whole(probe: Probe, window: Window) -> bool:
    """Whether a window holds all that there is."""
    return window.covers(probe.world, 2 * probe.radius + window.length / 16)


def _ways_in(
    probe: Probe, trip: Trip, window: Window, velocity: Array, effort: float | None = None
) -> Ways:
    roadmap, reach = window_roadmap(probe, window), (window.length - window.direct) / 2
    return ways_through(probe, trip, roadmap, velocity, reach, window.length, effort)


def _first_look(probe: Probe, trip: Trip, velocity: Array) -> Ways:
    """The ways through an unrefined roadmap, of which the shortest is found if there is one."""
    window, best = _first_window(probe, trip), None
    for _ in range(2):
        ways = _ways_in(probe, trip, window, velocity)
        if 1.2 * ways.progress[SHORTEST] <= window.length:
            return ways
        probe.check()
        if len(probe.world.keep_in) and _is_whole(probe, window):
            reach = (window.length - window.direct) / 2
            return ways_through(probe, trip, ways.roadmap, velocity, reach, math.inf)
        window, best = _wider(window), ways if ways.progress[FOUND] else best
    return best or ways


def _thorough(probe: Probe, trip: Trip) -> list[Array]:
    """Ways through refined roadmaps. A cramped end may need a smaller ball to get out."""
    try:
        return _refined(probe, trip)
    except NoRoute as failure:
        least = float(min(trip.room[0], trip.room[1:].min()))
        if least >= FITS * probe.radius:
            raise
        way = _refined(Probe.of(probe.world, least, probe.check), trip)[0]
        unproven = NoRoute(failure.message, False, failure.where)
    # The smaller ball serves only until there is room for the whole one, and after that room ends.
    count = min(int(4 * arc_lengths(way)[-1] / max(least, probe.radius / 8)), 20_000) + 2
    points = at_shares(way, np.linspace(0.0, 1.0, count))
    points[0], points[-1] = way[0], way[-1]
    room = probe.distance(points, 2 * probe.radius)
    if len(out := (room >= probe.radius).nonzero()[0]) < 2:
        return [way]
    middle = Trip(points[out[[0, -1]]], room[out[[0, -1]]])
    polylines = all_polylines(probe, _first_look(probe, middle, 0 * middle.points[:1]))
    try:
        found = polylines or _refined(probe, middle)
    except NoRoute:
        raise unproven from None
    return [np.vstack([points[: out[0]], way, points[out[-1] + 1 :]]) for way in found]


def _refined(probe: Probe, trip: Trip) -> list[Array]:
    where, window, at_rest = None, _first_window(probe, trip), 0 * trip.points[:1]
    for _ in range(_MOST_WINDOWS):
        size = cell_size(probe, window.box(probe.world))
        cells = window_cells(probe, window, size)
        outcome = refine(cells, trip)
        where = outcome.where
        if outcome.edges is not None:
            roadmap = assemble(cells, outcome.edges, size)
            ways = ways_through(probe, trip, roadmap, at_rest, math.inf, math.inf, math.inf)
            if found := polylines_of(ways):
                return found
        if outcome.sealed:
            assert where is not None
            end = "start" if np.array_equal(where, trip.points[0]) else "goal"
            message = f"no free route: the {end} is shut in, with no gap {_width(probe)} wide"
            raise NoRoute(message, True, where)
        if not outcome.cramped or _is_whole(probe, window):
            break
        window = _wider(window)
    beside = "" if where is None else f"; the way is tightest at {probe.world.describe(where)}"
    raise NoRoute(f"found no free route {_width(probe)} wide{beside}", False, where)


def _width(probe: Probe) -> str:
    return f"{round(2 * probe.radius, 6):.4g} m"


def _strays(route: Array, line: Array, radius: float) -> bool:
    """Whether the route differs from the straight line by more than the radius."""
    apart = norms(at_shares(route, _SHARES) - at_shares(line, _SHARES)).max()
    return bool(apart > max(radius, 0.02 * norms(line[1] - line[0])))
