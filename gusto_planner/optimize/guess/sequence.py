"""Which guesses to try, in which order."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from gusto_planner.arrays import Array, ProblemError, norms
from gusto_planner.models import Airplane, FreeFlyer
from gusto_planner.optimize.clearance import room, spheres
from gusto_planner.optimize.grid import Sketch
from gusto_planner.optimize.guess.attitude import Style, styles
from gusto_planner.optimize.guess.legs import free_points, leg_targets, start_part
from gusto_planner.optimize.guess.rollouts import rollouts
from gusto_planner.optimize.guess.sketch import sketch_routes
from gusto_planner.optimize.guess.warm import warm_sketch
from gusto_planner.optimize.options import Options
from gusto_planner.optimize.route import NoRoute, effort, routes
from gusto_planner.optimize.symbolic import System
from gusto_planner.optimize.tracked import track
from gusto_planner.optimize.verify import measures
from gusto_planner.problem import Problem, Scene
from gusto_planner.targets import nearest
from gusto_planner.world import World

_MOST_ROUTES = 5


@dataclass(frozen=True, eq=False)
class Guess:
    """A way round, drawn only when it is wanted.

    `effort` is that of `route.effort`. A `spare` guess is tried only while there is no plan.
    """

    draw: Callable[[], Sketch]
    effort: float
    spare: bool = False


def cold_guesses(problem: Problem, options: Options) -> Iterator[Guess]:
    """The guesses that `options.guess` asks for. Raises `NoRoute` when that is proven."""
    kind, nodes = options.guess if isinstance(options.guess, str) else "auto", options.nodes
    if kind.startswith("tracked") and not isinstance(problem.model, Airplane):
        raise ProblemError("guess", f"{kind} is for the airplane, not for {problem.model.name}")
    if isinstance(problem.model, Airplane) and kind != "straight":
        yield from _tracked_guesses(problem, problem.model, kind, options)
        return

    def guess(legs: list[Array], style: Style, spare: bool) -> Guess:
        draw = partial(sketch_routes, problem, legs, style, nodes, steer=kind != "straight")
        return Guess(draw, sum(effort(leg) for leg in legs), spare)

    if kind == "straight":
        yield guess(straight_legs(problem), Style(), False)
        return
    turns, first = styles(problem), None
    for legs in islice(_routed_legs(problem, options), _MOST_ROUTES):
        for number, style in enumerate(turns if first is None else turns[:3]):
            yield guess(legs, style, number > 0)
        first = first or legs
    first = first or straight_legs(problem)
    shortest, longest = problem.final_time
    if shortest < 0.7 * longest:
        unhurried = replace(problem, final_time=(0.7 * longest, longest))
        yield Guess(partial(sketch_routes, unhurried, first, turns[0], nodes, True), np.inf, True)
    if isinstance(problem.model, FreeFlyer) or "velocity" in problem.model.states:
        for legs in _detours(problem, first):
            yield guess(legs, turns[0], True)
    if not isinstance(problem.model, FreeFlyer):
        line = sketch_routes(problem, straight_legs(problem), Style(), nodes)
        yield Guess(partial(replace, line), np.inf, True)
        for sketch in rollouts(problem, line):
            yield Guess(partial(replace, sketch), np.inf, True)


def _tracked_guesses(
    problem: Problem, model: Airplane, kind: str, options: Options
) -> Iterator[Guess]:
    """Flights of a controller along the line, or along routes; the cheapest flight first."""
    found = (
        [] if kind == "tracked_line" else list(islice(_routed_legs(problem, options), _MOST_ROUTES))
    )
    if found:
        # Climbing costs an airplane far more than turning does, so level routes are sought too.
        with suppress(NoRoute):
            found += islice(_routed_legs(_level(problem), options), 3)
    flights = []
    for legs in found or [straight_legs(problem)]:
        options.check()
        route = np.vstack([legs[0][:1], *(leg[1:] for leg in legs)])
        flight = track(model, problem.start, route, problem.final_time)
        running = measures(System.of(problem))[0](flight.state, flight.control)[0][1:, 0]
        flights.append(((running + problem.time_weight) @ np.diff(flight.time), flight))
    flights.sort(key=lambda pair: pair[0])
    for cost, flight in flights:
        draw = partial(warm_sketch, problem, flight, options.nodes)
        yield Guess(draw, 0.0, spare=bool(cost > 1.15 * flights[0][0]))


def _level(problem: Problem) -> Problem:
    """The problem, kept between the heights that the straight lines reach."""
    world, points = problem.world, np.vstack(straight_legs(problem))
    spare = 1.5 * (route_radii(problem, problem.start)[0] + problem.clearance) + 0.1
    span = float(np.ptp(points, axis=0).max())
    boxes = np.array(
        world.keep_in if len(world.keep_in) else [[points.min(0) - span, points.max(0) + span]]
    )
    boxes[:, :, 2] = np.clip(boxes[:, :, 2], points[:, 2].min() - spare, points[:, 2].max() + spare)
    return replace(problem, world=World(world.obstacles, boxes[boxes[:, 1, 2] > boxes[:, 0, 2]]))


def straight_legs(problem: Problem) -> list[Array]:
    """A line to the nearest point of each leg's target."""
    here, legs = start_part(problem, "position"), []
    for target in leg_targets(problem):
        there = nearest("position", target["position"], here) if "position" in target else here
        legs.append(np.array([here, there]))
        here = there
    return legs


def route_radii(scene: Scene, state: Array) -> tuple[float, float, float]:
    """Balls about the position: one that holds the body, its largest sphere, one that it holds."""
    centers, radii = spheres(scene.model, state[None])
    arms = norms(centers[0] - state[scene.model.states["position"]])
    return float((radii + arms).max()), float(radii.max()), float(max((radii - arms).max(), 0.0))


def _routed_legs(problem: Problem, options: Options) -> Iterator[list[Array]]:
    """Collision-free polylines for all legs, for ever thinner balls while none gets through."""
    outer, thickest, inner = route_radii(problem, problem.start)
    least = np.clip(
        room(problem.model, problem.world, problem.start[None])[0], 0, problem.clearance
    )
    wanted = [outer + problem.clearance, thickest + problem.clearance, inner + least]
    radii = sorted(set(wanted), reverse=True)
    found = False
    for radius in radii:
        try:
            for legs in islice(
                _legs_for(problem, radius, options), 1 if radius > wanted[1] else None
            ):
                found = True
                yield legs
        except NoRoute as error:
            centred = inner > 0 or outer == 0
            if radius == radii[-1] and error.proven and centred and not found:
                raise
        if found and radius <= wanted[1]:
            return


def _legs_for(problem: Problem, radius: float, options: Options) -> Iterator[list[Array]]:
    """The best route of every leg, and then each other route of one leg in turn."""
    world, targets = problem.world.still(), leg_targets(problem)
    here, legs, others = start_part(problem, "position"), [], []
    velocity = start_part(problem, "velocity") if "velocity" in problem.model.states else None
    for number, target in enumerate(targets):
        berthing = problem.approach is not None and number == len(targets) - 1
        if "position" not in target or berthing:
            found = iter(
                [
                    np.array(
                        [here, nearest("position", target["position"], here) if berthing else here]
                    )
                ]
            )
        else:
            goals = free_points(target["position"], here, world, radius)
            if not len(goals):
                raise NoRoute("no point of the goal is free", proven=False, where=None)
            moving = velocity if number == 0 else None
            found = routes(world, radius, here, goals, check=options.check, start_velocity=moving)
        legs.append(next(found))
        others.append(found)
        here = legs[-1][-1]
    yield legs
    for number, found in enumerate(others):
        for route in found:
            if number == len(legs) - 1 or np.array_equal(route[-1], legs[number][-1]):
                yield [*legs[:number], route, *legs[number + 1 :]]


def _detours(problem: Problem, legs: list[Array]) -> Iterator[list[Array]]:
    """The first leg with a swing to each side: ways round what moves, or room to brake and turn."""
    route = legs[0]
    velocity = start_part(problem, "velocity")
    if velocity.any() and isinstance(model := problem.model, FreeFlyer):
        stop = route[0] + velocity * norms(velocity) * model.mass / model.max_force * 0.6
        yield [np.vstack([route[0], stop, route[1:]]), *legs[1:]]
    if not problem.world.moving:
        return
    chord = route[-1] - route[0]
    sides = np.linalg.qr(np.column_stack([chord, np.eye(len(chord))]))[0].T[1:]
    width = max(0.3 * float(norms(chord)), 3 * route_radii(problem, problem.start)[0] + 0.1)
    for side in np.vstack([sides, -sides]):
        swing = [route[0] + share * chord + width * side for share in (0.3, 0.7)]
        yield [np.array([route[0], *swing, route[-1]]), *legs[1:]]
