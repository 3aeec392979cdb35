"""Guesses among moving obstacles: the search in time, leg by leg, on a grid of the problem."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gusto_planner.arrays import Array, dots, norms
from gusto_planner.grid import InitialGuess
from gusto_planner.models import FreeFlyer
from gusto_planner.options import Options
from gusto_planner.problem import Problem
from gusto_planner.search.guess.along import along_routes
from gusto_planner.search.guess.grids import MOST_FOR_LENGTH, graded_grid, stride_of
from gusto_planner.search.guess.legs import free_points, leg_targets, start_part
from gusto_planner.search.guess.timing import effort_weights, flyer_of
from gusto_planner.search.guess.ways import route_radii
from gusto_planner.search.route import Route
from gusto_planner.search.route.polyline import arc_lengths
from gusto_planner.search.timed import Task, TimedPath, search_flight
from gusto_planner.targets import Near, Target, nearest
from gusto_planner.trajectory import hermite_weights

_WIDTHS = (120, 400, 1500)
"""The states kept at each time, in one search after another."""
_DEAR = 3.0
"""A plan that costs this many times the guess in the still world gets one more search,
though never the widest."""
_ROUGH = 2.0
"""A search's flight costs about this many times what the optimiser makes of it."""
_EVEN_INTERVALS, _RAMP_INTERVALS, _MOST_FOR_RAMPS = 24, 2.0, 16
"""Intervals: over the whole time; to reach the top speed; for all changes of velocity."""
_FINE = 4
"""Samples of a flight for each step of its search, from which the grid is drawn."""


def timed_guesses(
    problem: Problem,
    legs: list[Route],
    options: Options,
    best_cost: Callable[[], float],
    quick: InitialGuess | None = None,
) -> Iterator[InitialGuess]:
    """A free-flyer's guesses from ever wider searches. `legs` lead through the still world.

    `best_cost` is that of the best plan so far, or infinity. `quick` is the guess along `legs` on
    the planner's own grid, if that has been drawn.
    """
    outer, thickest, _ = route_radii(problem)
    plain = quick or along_routes(problem, legs, None)
    for number, width in enumerate(_WIDTHS):
        cost = best_cost()
        if cost < (math.inf if width == _WIDTHS[-1] else _DEAR * _cost_of(problem, plain)):
            return
        # A body that is no ball gets the ball around it first, and then has to turn to fit.
        for radius in sorted({outer, thickest}, reverse=True):
            search = _Search(problem, options, radius + problem.clearance, width)
            bound = _ROUGH * cost / effort_weights(problem)[0]
            if flights := search.run(legs, plain, number != 1, bound):
                yield (guess := _on_grid(problem, flights, options.nodes))
                if guess.grid.free and best_cost() == math.inf:
                    # Free to hurry, the optimiser may jump past what the robot must follow.
                    yield replace(guess, grid=replace(guess.grid, free=False))
            if best_cost() < cost:
                break
        if cost < math.inf:
            return


def _cost_of(problem: Problem, guess: InitialGuess) -> float:
    control, weight = guess.control, problem.cost.control_weight
    effort = dots(control if weight is None else control @ weight, control)
    steps = guess.grid.timing[:, 1]
    return float(steps @ (effort[1:] + effort[:-1]) / 2 + problem.time_weight * guess.grid.time[-1])


class _Search:
    def __init__(self, problem: Problem, options: Options, radius: float, width: int) -> None:
        assert isinstance(problem.model, FreeFlyer)
        self._problem, self._model, self._options = problem, problem.model, options
        self._radius, self._width = radius, width

    def run(
        self, legs: list[Route], plain: InitialGuess, rolling: bool, bound: float
    ) -> list[TimedPath]:
        """A flight for each leg, or none. With `rolling`, the robot does not stop at waypoints."""
        problem, flights = self._problem, []
        speeds = _passing_velocities(problem, legs, plain, rolling)
        place, time = start_part(problem, "position"), 0.0
        for number, target in enumerate(leg_targets(problem)):
            route, rest = legs[number].points, plain.grid.durations[number:]
            earliest, latest, weight = self._window(time, rest, route)
            route = np.vstack([place, route[1:-1], self._goal(target, route[-1], earliest, latest)])
            ends = np.array([place, speeds[number], route[-1], speeds[number + 1]])
            speed = self._model.max_speed
            if problem.approach is not None and len(rest) == 1:
                speed = min(speed, problem.approach.max_speed)
            radius = max(self._radius, 1e-3 * arc_lengths(route)[-1], 1e-6)
            task = Task(ends, time, earliest, latest, weight, radius, speed, self._acceleration())
            flight = search_flight(
                problem.world, task, route, self._width, bound, self._options.check
            )
            if flight is None:
                return []
            flights.append(flight)
            place, time, bound = route[-1], float(flight.time[-1]), bound - flight.cost
        return flights

    def _acceleration(self) -> float:
        """The robot can turn its strongest axis to where it needs it."""
        model = self._model
        return min(model.max_force, max(model.max_axis_force or [math.inf])) / model.mass

    def _window(self, time: float, rest: Array, route: Array) -> tuple[float, float, float]:
        """The earliest and latest end of a leg, and the price of its time.

        `rest` holds the durations of this and the later legs if nothing moved.
        """
        shortest, longest = self._problem.final_time
        weight = self._problem.time_weight / effort_weights(self._problem)[0]
        if len(rest) == 1:
            return shortest, longest, weight
        # The later legs keep most of their share, and this one is priced to take about its own.
        duration = rest[0] * min(1.0, (longest - time) / rest.sum())
        latest = longest - 0.7 * duration / rest[0] * rest[1:].sum()
        return (
            time + duration / 2,
            latest,
            max(weight, 6 * arc_lengths(route)[-1] ** 2 / duration**4),
        )

    def _goal(
        self, target: dict[str, Target], point: Array, earliest: float, latest: float
    ) -> Array:
        """`point`, or another of the target if something is there at the time of arrival."""
        world, radius = self._problem.world, self._radius
        times = np.linspace(earliest, latest, 32)
        if world.distance(np.tile(point, (len(times), 1)), times).max() >= radius:
            return point
        anywhere = Near(point, 4 * radius - min(world.distance(point, latest)[0], 0.0))
        free = free_points(
            target.get("position", anywhere), point, world.advanced(latest), 1.1 * radius
        )
        return free[0] if len(free) else point


def _passing_velocities(
    problem: Problem, legs: list[Route], plain: InitialGuess, rolling: bool
) -> Array:
    """The velocity at the start, and at the end of each leg."""
    first = start_part(problem, "velocity")
    velocities = np.zeros((len(legs) + 1, len(first)))
    if rolling and len(legs) > 1 and problem.approach is None:
        times = np.append(0.0, plain.grid.durations.cumsum())
        places = [legs[0].points[0], *(leg.points[-1] for leg in legs)]
        velocities[1:-1] = np.gradient(places, times, axis=0)[1:-1]
        top = 0.8 * getattr(problem.model, "max_speed", np.inf)
        velocities /= np.maximum(norms(velocities) / top, 1.0)[:, None]
    velocities[-1] = first
    for number, target in enumerate(leg_targets(problem), 1):
        if "velocity" in target:
            velocities[number] = nearest("velocity", target["velocity"], velocities[number])
    velocities[0] = first
    return velocities


def _on_grid(problem: Problem, flights: list[TimedPath], nodes: int | None) -> InitialGuess:
    """The flights as a guess, with the attitude that the quick guess has in their time."""
    model = problem.model
    assert isinstance(model, FreeFlyer)
    knots, places, velocities = (
        np.concatenate([column[0][:1], *(values[1:] for values in column)])
        for column in zip(*(flight[:3] for flight in flights), strict=True)
    )
    stops, cubics = [flight.time[-1] for flight in flights], (knots, places, velocities)
    time = np.union1d(knots, np.linspace(0.0, knots[-1], _FINE * len(knots), endpoint=False))
    work = _work(stride_of(problem, flyer_of(model)), time, *_motion(*cubics, time))
    grid = graded_grid(problem, time, work, time.searchsorted(stops), nodes)

    routes = [Route(flight.position) for flight in flights]
    plain = along_routes(replace(problem, final_time=knots[-1]), routes, None)
    own = np.interp(grid.time, [0.0, *stops], np.append(0.0, plain.grid.durations.cumsum()))
    state, control = plain.trajectory(model).sample(own)
    position, velocity = _motion(*cubics, grid.time)
    state[:, model.states["position"]], state[:, model.states["velocity"]] = position, velocity
    control[:, model.controls["force"]] = model.mass * np.gradient(velocity, grid.time, axis=0)
    return InitialGuess(grid, state, control)


def _motion(knots: Array, places: Array, velocities: Array, time: Array) -> tuple[Array, Array]:
    """The position and the velocity on the cubics between the knots."""
    k = knots[1:-1].searchsorted(time)
    step = (knots[k + 1] - knots[k])[:, None]
    ends = [places[k], step * velocities[k], places[k + 1], step * velocities[k + 1]]
    values = hermite_weights((time - knots[k]) / step[:, 0]) @ np.stack(ends, axis=1)
    return values[:, 0], values[:, 1] / step


def _work(stride: float, time: Array, position: Array, velocity: Array) -> Array:
    """How many intervals the flight needs up to each time."""
    steps, changes = norms(np.diff(position, axis=0)), norms(np.diff(velocity, axis=0))
    cruising = steps / max(stride, steps.sum() / MOST_FOR_LENGTH)
    ramps = _RAMP_INTERVALS * changes / (norms(velocity).max() + 1e-12)
    ramps *= min(1.0, _MOST_FOR_RAMPS / (ramps.sum() + 1e-12))
    work = np.maximum(_EVEN_INTERVALS * np.diff(time) / time[-1], cruising) + ramps
    return np.append(0.0, work.cumsum())
