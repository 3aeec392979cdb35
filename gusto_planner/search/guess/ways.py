"""Polylines for every leg of a problem: straight, or by the route search."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from itertools import islice

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.models import FreeFlyer
from gusto_planner.options import Options
from gusto_planner.problem import Problem, Scene
from gusto_planner.search.guess.legs import free_points, leg_targets, start_part, start_size
from gusto_planner.search.guess.timing import demand_of, durations
from gusto_planner.search.route import NoRoute, Route, routes
from gusto_planner.targets import middle, nearest
from gusto_planner.verify.clearance import room, spheres
from gusto_planner.world import World

MOST_ROUTES = 5
_MOST_LEVEL_ROUTES = 3

Ceiling = Callable[[], float]
"""The effort above which a route is of no more use."""


def level_ways(problem: Problem, options: Options) -> list[list[Route]]:
    """Routes that keep their height, since climbing costs an airplane far more than turning."""
    try:
        return list(islice(routed_legs(_level(problem), options), _MOST_LEVEL_ROUTES))
    except NoRoute:
        return []


def _level(problem: Problem) -> Problem:
    """The problem, kept between the heights that the straight lines reach."""
    world, points = problem.world, np.vstack([leg.points for leg in straight_legs(problem)])
    spare = 1.5 * (route_radii(problem)[0] + problem.clearance) + 0.1
    span = float(np.ptp(points, axis=0).max())
    boxes = np.array(
        world.keep_in if len(world.keep_in) else [[points.min(0) - span, points.max(0) + span]]
    )
    boxes[:, :, 2] = np.clip(boxes[:, :, 2], points[:, 2].min() - spare, points[:, 2].max() + spare)
    return replace(problem, world=World(world.obstacles, boxes[boxes[:, 1, 2] > boxes[:, 0, 2]]))


def straight_legs(problem: Problem) -> list[Route]:
    """A line to the nearest point of each leg's target."""
    here, legs = start_part(problem, "position"), []
    for target in leg_targets(problem):
        there = nearest("position", target["position"], here) if "position" in target else here
        legs.append(Route(np.array([here, there])))
        here = there
    return legs


def route_radii(scene: Scene, state: Array | None = None) -> tuple[float, float, float]:
    """Balls about the position: one that holds the body, its largest sphere, one that it holds.

    They are measured in `state`, which is by default the start of a problem.
    """
    if isinstance(scene.model, FreeFlyer) and type(scene.model).spheres is FreeFlyer.spheres:
        return _rigid_radii(scene.model)
    if state is None:
        assert isinstance(scene, Problem)
        state = scene.start
    centers, radii = spheres(scene.model, state[None])
    return _radii(
        norms(centers[0] - state[scene.model.states["position"]]).tolist(), radii.tolist()
    )


@lru_cache(maxsize=64)
def _rigid_radii(model: FreeFlyer) -> tuple[float, float, float]:
    return _radii([math.hypot(*at) for at, _ in model.balls], [size for _, size in model.balls])


def _radii(arms: list[float], radii: list[float]) -> tuple[float, float, float]:
    pairs = list(zip(radii, arms, strict=True))
    return (
        max(r + a for r, a in pairs),
        max(r for r, _ in pairs),
        max(0.0, *(r - a for r, a in pairs)),
    )


def routed_legs(
    problem: Problem, options: Options, ceiling: Ceiling = lambda: math.inf
) -> Iterator[list[Route]]:
    """Polylines for all legs: for the body's largest sphere, or else for the ball that it holds.

    Raises `NoRoute` if it is proven that not even that ball gets through.
    """
    outer, thickest, inner = route_radii(problem)
    try:
        yield from _legs_for(problem, thickest + problem.clearance, options, ceiling)
        return
    except NoRoute as error:
        failure = error
    least = room(problem.model, problem.world, problem.start[None])[0]
    thinnest = inner + min(max(least, 0), problem.clearance)
    if thinnest < thickest + problem.clearance:
        try:
            yield from _legs_for(problem, thinnest, options, ceiling)
            return
        except NoRoute as error:
            failure = error
    if failure.proven and (inner > 0 or outer == 0):
        raise failure


def roomy_ways(problem: Problem, options: Options) -> list[list[Route]]:
    """For a body that is no ball, the way on which it fits in any attitude, if there is one."""
    outer, thickest, _ = route_radii(problem)
    if outer > thickest:
        with suppress(NoRoute):
            return [next(_legs_for(problem, outer + problem.clearance, options))]
    return []


def _legs_for(
    problem: Problem, radius: float, options: Options, ceiling: Ceiling = lambda: math.inf
) -> Iterator[list[Route]]:
    """The best route of every leg, and then each other route of one leg in turn."""
    world, targets = problem.world.still(), leg_targets(problem)
    here, others = start_part(problem, "position"), []
    legs: list[Route] = []
    for number, target in enumerate(targets):
        own = partial(_leg_ceiling, ceiling, legs, number) if len(targets) > 1 else ceiling
        if "position" not in target:
            found = iter([Route(np.array([here, here]))])
        elif problem.approach is not None and number == len(targets) - 1:
            found = iter([Route(np.array([here, middle(target["position"])]))])
        else:
            goals = free_points(target["position"], here, world, radius)
            if not len(goals):
                raise NoRoute("no point of the goal is free", proven=False, where=None)
            coast = _coast(problem, goals[0]) if len(targets) == 1 else None
            found = routes(
                world,
                radius,
                here,
                goals,
                check=options.check,
                start_velocity=coast,
                ceiling=own,
            )
        legs.append(next(found))
        others.append(found)
        here = legs[-1].points[-1]
    yield legs
    for number, found in enumerate(others):
        for route in found:
            if number == len(legs) - 1 or np.array_equal(route.points[-1], legs[number].points[-1]):
                yield [*legs[:number], route, *legs[number + 1 :]]


def _leg_ceiling(ceiling: Ceiling, legs: list[Route], number: int) -> float:
    """The effort of a detour in one of these legs that takes as much as the whole flight may.

    The leg has its share of the time. Rolling through its ends, a bend takes a quarter of the
    effort that it takes from rest to rest.
    """
    if (whole := ceiling()) == math.inf or number >= len(legs):
        return whole
    sizes = [math.sqrt(max(leg.effort, 0.0)) for leg in legs]
    share = max(sizes[number] / (sum(sizes) + 1e-300), 1 / len(legs))
    return min(legs[number].effort + 4 * share**3 * whole, whole)


def _coast(problem: Problem, goal: Array) -> Array | None:
    """How far a free-flyer would coast in about the time of the flight."""
    if not isinstance(problem.model, FreeFlyer) or not start_size(problem, "velocity"):
        return None
    chord = goal - start_part(problem, "position")
    heading = (chord / ((length := math.hypot(*chord.tolist())) + 1e-300)).tolist()
    time = durations(problem, demand_of(problem, [length], [0.0], 0.0), (heading, heading))[0]
    return start_part(problem, "velocity") * time
