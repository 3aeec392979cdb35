"""Guesses for a vehicle that cannot follow any route it likes, from its own dynamics."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import islice

import casadi as ca
import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.grid import InitialGuess
from gusto_planner.models import Airplane
from gusto_planner.models.base import ANGLES, Model, dynamics, symbols
from gusto_planner.options import Options
from gusto_planner.problem import Problem
from gusto_planner.search.guess.along import along_any_vehicle
from gusto_planner.search.guess.kinodynamic.agility import Agility, control_range, measure_agility
from gusto_planner.search.guess.kinodynamic.fit import CLOSED, Fit, fit_dynamics
from gusto_planner.search.guess.kinodynamic.tree import primitive_flights
from gusto_planner.search.guess.legs import on_target
from gusto_planner.search.guess.warm import warm_guess
from gusto_planner.search.guess.ways import (
    MOST_ROUTES,
    level_ways,
    roomy_ways,
    routed_legs,
    straight_legs,
)
from gusto_planner.search.route import Route
from gusto_planner.search.tracked import track
from gusto_planner.system import System
from gusto_planner.verify.verdict import measures

_JUMP = 1.0
"""Radians between the headings at two nodes."""
_STEP_TURN = 0.5
"""Radians that the vehicle turns in one step of the first, coarsest search."""
_FEWEST_STEPS, _MOST_STEPS = 4, 60
_SLOWNESS = 2.0
"""A fit starts from this many times the duration of a quick flight, which it then shortens."""
_DIRECT = 1.3
"""A flight that is up to this many times as long as its route has no loop."""
_MOST_NODES, _NODES_TO_IMPROVE = 60_000, 10_000
"""The most nodes of a search, about a second's work, and of one for a cheaper flight alone."""
_FLIGHTS_A_SEARCH = 2
_LAST_RESORTS = 3


def vehicle_guesses(problem: Problem, options: Options) -> Iterator[InitialGuess]:
    """The airplane's tracked flights, or the best route as it is; then fits to the dynamics."""
    found = islice(routed_legs(problem, options), MOST_ROUTES)
    ways = [next(found, None) or straight_legs(problem)]
    quick = along_any_vehicle(problem, ways[0], options.nodes, steer=True)
    if plausible := _is_plausible(problem, quick):
        yield quick
    ways += [*found, *roomy_ways(problem, options)]
    if isinstance(problem.model, Airplane):
        yield from tracked_guesses(problem, ways + level_ways(problem, options), options)
    yield from _flyable_guesses(problem, ways, options)
    if not plausible:
        yield quick
    yield along_any_vehicle(problem, straight_legs(problem), options.nodes, steer=False)


def _is_plausible(problem: Problem, quick: InitialGuess) -> bool:
    """Whether the vehicle is linear, or holds its state with no control and no jump in heading.

    From any other guess SCP takes longer than a fit does, and ends in a loop of its own choosing.
    """
    model = problem.model
    if isinstance(model, Airplane):
        return False
    if _is_linear(model):
        return True
    drift = model.rates(quick.state[:1], quick.control[:1])[0]
    drift[model.states["position"]] = 0.0
    headings = [model.states[name].start for name in ANGLES if name in model.states]
    jumps = np.diff(on_target(problem, quick).state[:, headings], axis=0)
    return not drift.any() and np.abs(jumps).max(initial=0.0) < _JUMP


@lru_cache(maxsize=64)
def _is_linear(model: Model) -> bool:
    x, u = symbols(model)
    return bool(ca.is_linear(dynamics(model, x, u), ca.vertcat(x, u)))


def tracked_guesses(
    problem: Problem, ways: list[list[Route]], options: Options
) -> Iterator[InitialGuess]:
    """Flights of the airplane's controller along routes, the cheapest first."""
    assert isinstance(problem.model, Airplane)
    flights = []
    for legs in ways:
        options.check()
        route = np.vstack([legs[0].points[:1], *(leg.points[1:] for leg in legs)])
        flight = track(problem.model, problem.start, route, problem.final_time)
        running = measures(System.of(problem))[0](flight.state, flight.control)[0][1:, 0]
        flights.append(((running + problem.time_weight) @ np.diff(flight.time), flight))
    for _, flight in sorted(flights, key=lambda pair: pair[0]):
        yield warm_guess(problem, flight, options.nodes)


def _flyable_guesses(
    problem: Problem, ways: list[list[Route]], options: Options
) -> Iterator[InitialGuess]:
    """Guesses that the vehicle can nearly fly, round by round; last, the best of the rest."""
    rest: list[Fit] = []
    for fits in _Fitter(problem, ways, options).rounds():
        rest += [fit for fit in fits if CLOSED < fit.gap < np.inf]
        closed = [fit for fit in fits if fit.gap <= CLOSED]
        yield from (fit.guess for fit in sorted(closed, key=lambda fit: fit.cost))
    yield from (fit.guess for fit in sorted(rest, key=lambda fit: fit.gap)[:_LAST_RESORTS])


class _Fitter:
    """Fits the dynamics to routes, and to the flights of searches along the best route."""

    def __init__(self, problem: Problem, ways: list[list[Route]], options: Options) -> None:
        self._problem, self._ways, self._options = problem, ways, options
        self._routes = [leg.points for leg in ways[0]]
        self._length = sum(map(_length, self._routes))
        self._agility = measure_agility(problem, self._length)

    def rounds(self) -> Iterator[list[Fit]]:
        """The best route is fitted ever more slowly, and searched ever more finely."""
        best, step = self._ways[0], _first_step(self._problem, self._agility)
        quick = [self._along(best, _SLOWNESS, unhurried=False)]
        if direct := self._is_direct(quick[0]):
            yield quick
        others = [self._along(legs, _SLOWNESS, unhurried=False) for legs in self._ways[1:]]
        slowly = self._along(best, 1.5 * _SLOWNESS, unhurried=True)
        fits = [*([] if direct else quick), *others, slowly]
        hopeful = any(fit.gap <= CLOSED for fit in fits)
        yield [*fits, *self._searched(step, _NODES_TO_IMPROVE if hopeful else _MOST_NODES)]
        for finer in (2, 4):
            slowly = self._along(best, 1.5 * finer * _SLOWNESS, unhurried=True)
            yield [slowly, *self._searched(step / finer, _MOST_NODES)]

    def _is_direct(self, fit: Fit) -> bool:
        """Whether a fit keeps to its route. One that loops may have chosen the dearer loop."""
        path = fit.guess.state[:, self._problem.model.states["position"]]
        return fit.gap <= CLOSED and _length(path) <= _DIRECT * self._length

    def _along(self, legs: list[Route], slowness: float, unhurried: bool) -> Fit:
        problem, options, agility = self._problem, self._options, self._agility
        seed = _seed(problem, legs, slowness * agility.time, options.nodes)
        return fit_dynamics(problem, seed, agility, options.check, unhurried)

    def _searched(self, step: float, nodes: int) -> Iterator[Fit]:
        problem, options, agility = self._problem, self._options, self._agility
        flights = primitive_flights(problem, self._routes, agility, step, nodes, options.check)
        for flight in islice(flights, _FLIGHTS_A_SEARCH):
            seed = warm_guess(problem, flight, options.nodes)
            yield fit_dynamics(problem, seed, agility, options.check, trusted=True)


def _length(path: Array) -> float:
    return float(norms(np.diff(path, axis=0)).sum())


def _seed(problem: Problem, legs: list[Route], duration: float, nodes: int | None) -> InitialGuess:
    """The routes, flown in about `duration` with every control in the middle of its range."""
    guess = along_any_vehicle(problem, legs, nodes, steer=True, duration=duration)
    middle: Array = np.mean(control_range(problem), axis=0)
    return replace(guess, control=guess.control + middle)


def _first_step(problem: Problem, agility: Agility) -> float:
    """The duration of a primitive: that of a modest turn, unless the trip is far longer."""
    layout = problem.model.states
    turning = [
        agility.rate[layout[name].start] for name in ("orientation", *ANGLES) if name in layout
    ]
    step = _STEP_TURN / max(turning) if turning else agility.time / (4 * _FEWEST_STEPS)
    return float(min(max(step, agility.time / _MOST_STEPS), problem.final_time[1] / _FEWEST_STEPS))
