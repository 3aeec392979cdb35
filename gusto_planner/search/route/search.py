"""From a start and some goals to routes: the straight line, a first roadmap, then refinement."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.search.route.band import relax
from gusto_planner.search.route.polyline import Route, arc_lengths, at_shares, line_effort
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
from gusto_planner.search.route.ways import Ways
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
    velocity = np.zeros(points.shape[1]) if start_velocity is None else start_velocity
    if seen != 1:
        found, others = _first_look(probe, trip)
        found += [points[[0, seen]]] if seen else []
        yield from relax(probe, found or _thorough(probe, trip), others, velocity, ceiling)
        return
    line = points[:2]
    here, there = line.tolist()
    yield Route(line, line_effort(here, there, velocity.tolist()))
    if world.bounds is not None and here != there:
        others = _ways_in(probe, trip, next(_windows(probe, trip)))
        for route in relax(probe, [line], others, velocity, ceiling, given=1):
            if _strays(route.points, line, probe.radius):
                yield route


def _windows(probe: Probe, trip: Trip) -> Iterator[Window]:
    """Ever wider windows."""
    start, *goals = trip.points.tolist()
    end, spread = goals[0], 0.0
    if len(goals) > 1:
        end = [sum(axis) / len(goals) for axis in zip(*goals, strict=True)]
        spread = max(math.dist(goal, end) for goal in goals)
    length = 2 * math.dist(goals[0], start) + 8 * probe.radius
    for _ in range(_MOST_WINDOWS):
        yield Window(start, end, spread, length)
        length *= _GROWTH


def _is_whole(probe: Probe, window: Window) -> bool:
    """Whether a window holds all that there is."""
    return window.covers(probe.world, 2 * probe.radius + window.length / 16)


def _ways_in(probe: Probe, trip: Trip, window: Window) -> Ways:
    reach = (window.length - math.dist(*trip.points[:2].tolist())) / 2
    return Ways(probe, trip, window_roadmap(probe, window), reach, window.length)


def _first_look(probe: Probe, trip: Trip) -> tuple[list[Array], Ways | None]:
    """The shortest way through an unrefined roadmap, if there is one, and the other ways."""
    best: tuple[list[Array], Ways | None] = [], None
    for window in islice(_windows(probe, trip), 2):
        found = (ways := _ways_in(probe, trip, window)).first()
        wide = 1.2 * ways.shortest <= window.length
        if not wide and len(probe.world.keep_in) and _is_whole(probe, window):
            ways.limit, wide = math.inf, True
            found = found or ways.first()
        best = (found, ways) if found else best
        if wide:
            break
    return best


def _all_of(found: list[Array], others: Ways | None) -> list[Array]:
    return found + others.more(math.inf, [0.0] * found[0].shape[1]) if found and others else found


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
    try:
        found = _all_of(*_first_look(probe, middle)) or _refined(probe, middle)
    except NoRoute:
        raise unproven from None
    return [np.vstack([points[: out[0]], way, points[out[-1] + 1 :]]) for way in found]


def _refined(probe: Probe, trip: Trip) -> list[Array]:
    where = None
    for window in _windows(probe, trip):
        size = cell_size(probe, window.box(probe.world))
        cells = window_cells(probe, window, size)
        outcome = refine(cells, trip)
        where = outcome.where
        if outcome.edges is not None:
            ways = Ways(probe, trip, assemble(cells, outcome.edges, size), math.inf, math.inf)
            if found := _all_of(ways.first(), ways):
                return found
        if outcome.sealed:
            assert where is not None
            end = "start" if np.array_equal(where, trip.points[0]) else "goal"
            message = f"no free route: the {end} is shut in, with no gap {_width(probe)} wide"
            raise NoRoute(message, True, where)
        if not outcome.cramped or _is_whole(probe, window):
            break
    beside = "" if where is None else f"; the way is tightest at {probe.world.describe(where)}"
    raise NoRoute(f"found no free route {_width(probe)} wide{beside}", False, where)


def _width(probe: Probe) -> str:
    return f"{round(2 * probe.radius, 6):.4g} m"


def _strays(route: Array, line: Array, radius: float) -> bool:
    """Whether the route differs from the straight line by more than the radius."""
    apart = norms(at_shares(route, _SHARES) - at_shares(line, _SHARES)).max()
    return bool(apart > max(radius, 0.02 * norms(line[1] - line[0])))
