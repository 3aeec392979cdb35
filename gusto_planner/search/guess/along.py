"""The quick guess: follow a route in each leg, and meanwhile turn the short way."""

from __future__ import annotations

import math

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.grid import Grid, InitialGuess
from gusto_planner.models import FreeFlyer
from gusto_planner.models.base import ANGLES
from gusto_planner.problem import Problem
from gusto_planner.search.guess.attitude import (
    Turning,
    attitude_name,
    only_despinning,
    short_turns,
    with_turning,
)
from gusto_planner.search.guess.grids import MOST_TURN, choose_grid, graded_grid, halting
from gusto_planner.search.guess.legs import at_goal, leg_targets, start_part
from gusto_planner.search.guess.profiles import as_timed, followed, route_shape
from gusto_planner.search.guess.timing import Headings, demand_of, despin_time, durations
from gusto_planner.search.route import Route
from gusto_planner.search.route.polyline import joined
from gusto_planner.targets import nearest


def along_routes(problem: Problem, legs: list[Route], nodes: int | None) -> InitialGuess:
    """A free-flyer's guess along one polyline in each leg."""
    model, targets = problem.model, leg_targets(problem)
    assert isinstance(model, FreeFlyer)
    lengths, winding, headings = _shape(legs)
    name, last_spin = attitude_name(model), at_goal(problem, "angular_velocity")
    turns, angles = short_turns(model, targets, start_part(problem, name), last_spin, 0.0)
    demand = demand_of(problem, lengths, angles, winding)
    times = durations(problem, demand, headings)
    total = still = sum(times)
    if demand.spin or any(last_spin.tolist()):
        still, anywhere = despin_time(problem, total), np.zeros((1, 3 * model.dimension))
        rested = with_turning(problem, np.array([total]), anywhere, only_despinning(still))[0][0]
        attitude = rested[model.states[name]]
        turns, angles = short_turns(model, targets, attitude, last_spin, total / 2)
        demand = demand_of(problem, lengths, angles, winding)
    grid = choose_grid(problem, demand, times, nodes, still)
    turning = Turning(still, last_spin, turns, grid.durations)
    if still < total:
        grid = _finer_while_tumbling(problem, grid, demand.spin, still, nodes)
    motion = _motion(problem, model, legs, grid)
    return InitialGuess(grid, *with_turning(problem, grid.time, motion, turning))


def along_any_vehicle(
    problem: Problem,
    legs: list[Route],
    nodes: int | None,
    steer: bool,
    duration: float | None = None,
) -> InitialGuess:
    """A straight line in state space between the stops, but for the position, with no control.

    With `steer`, the heading of a vehicle that has no `velocity` follows the route. `duration`
    replaces the estimate of the final time.
    """
    model, (lengths, winding, headings) = problem.model, _shape(legs)
    demand = demand_of(problem, lengths, [0.0] * len(legs), winding)
    grid = choose_grid(problem, demand, durations(problem, demand, headings, duration), nodes)
    time, axes, has_velocity = grid.time, model.dimension, "velocity" in model.states
    tops = [limit.size for limit in model.limits() if limit.part == "velocity"]
    motion = _followed(problem, legs, grid, min(tops, default=math.inf))
    state = np.tile(problem.start, (len(time), 1))
    for name, at in model.states.items():
        if steer and name in ANGLES and not has_velocity and any(lengths):
            heading = np.arctan2(motion[:, axes + 1], motion[:, axes])
            state[:, at.start] = np.unwrap(np.append(state[0, at.start], heading[1:]))
            continue
        times, values = [0.0], [problem.start[at]]
        for end, target in zip(grid.ends + 1, leg_targets(problem), strict=True):
            if name in target:
                times.append(time[end])
                values.append(nearest(name, target[name], values[-1]))
        state[:, at] = np.column_stack([np.interp(time, times, x) for x in np.array(values).T])
    state[:, model.states["position"]] = motion[:, :axes]
    if has_velocity:
        state[1:, model.states["velocity"]] = motion[1:, axes : 2 * axes]
    if attitude := model.states.get("orientation"):
        state[:, attitude] /= norms(state[:, attitude])[:, None]
    return InitialGuess(grid, state, np.zeros((len(time), model.control_size)))


def _shape(legs: list[Route]) -> tuple[list[float], float, Headings]:
    """The routes' lengths, by what angle they bend, and how they set off and arrive."""
    lengths, windings, first, last = zip(*[route_shape(leg.points) for leg in legs], strict=True)
    return list(lengths), sum(windings), (first[0], last[-1])


def _motion(problem: Problem, model: FreeFlyer, legs: list[Route], grid: Grid) -> Array:
    """Position, velocity and acceleration: in the route's own timing, if that can be flown."""
    if len(legs) == 1 and legs[0].timed and not any(at_goal(problem, "velocity").tolist()):
        motion = as_timed(legs[0].points, grid.time, model.max_speed, model.max_force / model.mass)
        if len(motion):
            return motion
    return _followed(problem, legs, grid, model.max_speed)


def _followed(problem: Problem, legs: list[Route], grid: Grid, top: float) -> Array:
    """Position, velocity and acceleration along the routes, below the `top` speed."""
    velocities = np.empty((0, 3))
    if "velocity" in problem.model.states:
        velocities = np.array([start_part(problem, "velocity"), at_goal(problem, "velocity")])
    span = float(problem.world.moving)  # Even a robot that stays put may have to give way.
    routes = joined([leg.points for leg in legs])
    return followed(*routes, grid.time, grid.ends, velocities, float(top), span)


def _finer_while_tumbling(
    problem: Problem, grid: Grid, spin: float, still: float, nodes: int | None
) -> Grid:
    """The grid, with the nodes added that a spin needs while it is being stopped."""
    time = np.union1d(grid.time, [still])
    work = np.interp(time, grid.time, np.arange(len(grid.time)))
    stopping = 4 + spin * still / MOST_TURN
    work += stopping * np.minimum(time / still, 1.0)
    ends, stop = np.searchsorted(time, grid.time[grid.ends + 1]), time.searchsorted(still)
    grid = graded_grid(problem, time, work, ends, nodes, int(stop))
    return halting(problem, grid, still)
