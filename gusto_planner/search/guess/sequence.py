"""Which guesses to try, in which order: the quick ones first, and searches if those fail."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

from gusto_planner.arrays import ProblemError
from gusto_planner.grid import InitialGuess
from gusto_planner.models import Airplane, FreeFlyer
from gusto_planner.options import Options
from gusto_planner.problem import Problem
from gusto_planner.search.guess.aimed import aimed_paths, aiming_rule
from gusto_planner.search.guess.along import along_any_vehicle, along_routes
from gusto_planner.search.guess.braking import (
    after_stop,
    braking,
    can_follow,
    from_rest,
    is_tumbling,
    overshooting,
    stopping_time,
)
from gusto_planner.search.guess.pacing import paced
from gusto_planner.search.guess.pose.search import attitude_matters, pose_paths, with_searched_turns
from gusto_planner.search.guess.timed import timed_guesses
from gusto_planner.search.guess.timing import most_effort
from gusto_planner.search.guess.vehicles import tracked_guesses, vehicle_guesses
from gusto_planner.search.guess.ways import MOST_ROUTES, roomy_ways, routed_legs, straight_legs
from gusto_planner.search.route import NoRoute, Route

_POSE_SEARCHES = 3
"""Each has a seed of its own, and so may pass things another way."""
_ROUTES_AFTER_A_STOP = 2

BestCost = Callable[[], float]
"""The cost of the best plan so far, which is infinite while there is none."""


@dataclass(frozen=True, eq=False)
class Guess:
    """A way round, drawn only when it is wanted. `effort` is that of its routes, if known."""

    draw: Callable[[], InitialGuess]
    effort: float = 0.0


def cold_guesses(
    problem: Problem, options: Options, best_cost: BestCost = lambda: math.inf
) -> Iterator[Guess]:
    """The guesses that `options.guess` asks for, and then those of `auto` while there is no plan.

    Raises `NoRoute` when that is proven.
    """
    kind, model = options.guess if isinstance(options.guess, str) else "auto", problem.model
    if kind.startswith("tracked") and not isinstance(model, Airplane):
        raise ProblemError("guess", f"{kind} is for the airplane, not for {model.name}")
    if kind == "straight":
        draw = (
            along_routes
            if isinstance(model, FreeFlyer)
            else partial(along_any_vehicle, steer=False)
        )
        yield Guess(partial(draw, problem, straight_legs(problem), options.nodes))
    elif kind == "tracked_line":
        yield from _spares(tracked_guesses(problem, [straight_legs(problem)], options), best_cost)
    if best_cost() < math.inf:
        return
    if isinstance(model, FreeFlyer):
        yield from _free_flyer_guesses(problem, options, best_cost)
    else:
        yield from _spares(vehicle_guesses(problem, options), best_cost)


def _spares(guesses: Iterator[InitialGuess], best_cost: BestCost) -> Iterator[Guess]:
    """Guesses that are looked for only while there is no plan."""
    return (Guess(partial(replace, guess)) for guess in _while_unsolved(guesses, best_cost))


def _while_unsolved(guesses: Iterator[InitialGuess], best_cost: BestCost) -> Iterator[InitialGuess]:
    while best_cost() == math.inf and (guess := next(guesses, None)) is not None:
        yield guess


def _free_flyer_guesses(problem: Problem, options: Options, best_cost: BestCost) -> Iterator[Guess]:
    """The best route; if that fails, the searches; the other routes; and the last resorts."""
    ways = routed_legs(problem, options, lambda: most_effort(problem, best_cost()))
    best = next(ways, None)
    moving = stopping_time(problem) > 0 or is_tumbling(problem)
    too_quick = moving and best is not None and _must_stop_first(problem, best[0])
    if too_quick:
        yield from _spares(_stopping_guesses(problem, options), best_cost)
        if best_cost() < math.inf:
            return
    legs, plain = best or straight_legs(problem), None
    if best is not None:
        drawn = _along(problem, best, options.nodes)
        yield Guess(lambda: drawn, sum(leg.effort for leg in best))
        plain = None if options.nodes or aiming_rule(problem) else drawn
    quick = best_cost()
    for guess in _searched_guesses(problem, legs, plain, options, best_cost):
        yield Guess(partial(replace, guess))
    # Under an aim, turning takes so much that the routes' efforts say nothing of what is to gain.
    if best_cost() < quick or (best_cost() < math.inf and aiming_rule(problem)):
        return
    for other in islice(ways, MOST_ROUTES - 1):
        yield _route_guess(problem, other, options)
    if moving and not too_quick:
        yield from _spares(_stopping_guesses(problem, options), best_cost)
    yield from _spares(_last_resorts(problem, legs, options), best_cost)


def _must_stop_first(problem: Problem, route: Route) -> bool:
    """Whether the robot moves too quickly to follow the route, or spins too quickly to aim."""
    if stopping_time(problem) > 0 and not can_follow(problem, route.points):
        return True
    return is_tumbling(problem) and aiming_rule(problem) is not None


def _route_guess(problem: Problem, legs: list[Route], options: Options) -> Guess:
    return Guess(partial(_along, problem, legs, options.nodes), sum(leg.effort for leg in legs))


def _along(problem: Problem, legs: list[Route], nodes: int | None) -> InitialGuess:
    """A free-flyer's guess along routes, aimed as its rules ask."""
    if (rule := aiming_rule(problem)) is None:
        return along_routes(problem, legs, nodes)
    return paced(problem, aimed_paths(problem, [leg.points for leg in legs], rule), nodes)


def _searched_guesses(
    problem: Problem,
    legs: list[Route],
    plain: InitialGuess | None,
    options: Options,
    best_cost: BestCost,
) -> Iterator[InitialGuess]:
    """Guesses that know what a ball in a still world does not: in time and in attitude by turns."""
    searches = [_while_unsolved(_pose_guesses(problem, legs, options), best_cost)]
    if problem.world.moving:
        searches.insert(0, timed_guesses(problem, legs, options, best_cost, plain))
    while searches:
        if (guess := next(search := searches.pop(0), None)) is not None:
            yield guess
            searches.append(search)


def _pose_guesses(problem: Problem, legs: list[Route], options: Options) -> Iterator[InitialGuess]:
    """The aimed path with its turns searched for, and then paths that are searched throughout."""
    if not attitude_matters(problem):
        return
    routes, rule = [leg.points for leg in legs], aiming_rule(problem)
    if rule and (
        paths := with_searched_turns(problem, aimed_paths(problem, routes, rule), options.check)
    ):
        yield paced(problem, paths, options.nodes)
    for seed in range(_POSE_SEARCHES):
        if (paths := pose_paths(problem, routes, seed, options.check)) is None:
            return
        yield paced(problem, paths, options.nodes)


def _stopping_guesses(problem: Problem, options: Options) -> Iterator[InitialGuess]:
    """Guesses that come to rest first, and go on from there by a route or by a path of poses."""
    stop = braking(problem)
    rest, ways = from_rest(problem, stop), []
    with suppress(NoRoute):
        for legs in islice(routed_legs(rest, options), _ROUTES_AFTER_A_STOP):
            ways.append(legs)
            yield after_stop(problem, stop, _along(rest, legs, None), options.nodes)
    for guess in islice(_pose_guesses(rest, ways[0], options) if ways else (), 1):
        yield after_stop(problem, stop, guess, options.nodes)


def _last_resorts(problem: Problem, legs: list[Route], options: Options) -> Iterator[InitialGuess]:
    """A roomy way; the best route with no aim, after an overshoot, and in twice the time."""
    shortest, longest = problem.final_time
    for roomy in roomy_ways(problem, options):
        yield _along(problem, roomy, options.nodes)
    if aiming_rule(problem) is not None:
        yield along_routes(problem, legs, options.nodes)
    if stopping_time(problem) > 0:
        yield _along(problem, overshooting(problem, legs), options.nodes)
    if shortest < longest:
        slower = min(2 * _along(problem, legs, options.nodes).grid.time[-1], 0.99 * longest)
        unhurried = replace(problem, final_time=(max(slower, shortest), longest))
        yield _along(unhurried, legs, options.nodes)
