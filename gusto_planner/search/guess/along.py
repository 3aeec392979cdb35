"""The quick guess: follow a route in each leg, and meanwhile turn the short way."""

from __future__ import annotations

import math

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.grid import Grid, InitialGuess
from gusto_planner.models import FreeFlyer
from gusto_planner.models.base import ANGLES
from gusto_planner.problem import Problem
from gusto_planner.rotations import as_quaternion, lifted
from gusto_planner.search.guess.attitude import (
    Turning,
    add_turns,
    assembled,
    attitude_name,
    coast,
    inertia_matrix,
    short_turns,
)
from gusto_planner.search.guess.grids import MOST_TURN, choose_grid, graded_grid, halting
from gusto_planner.search.guess.legs import at_goal, leg_targets, start_part
from gusto_planner.search.guess.profiles import as_timed, follow, round_corners, route_shape
from gusto_planner.search.guess.timing import Demand, despin_time, durations
from gusto_planner.search.route import Route
from gusto_planner.targets import nearest


def along_routes(problem: Problem, legs: list[Route], nodes: int | None) -> InitialGuess:
    """A free-flyer's guess along one polyline in each leg."""
    model, targets = problem.model, leg_targets(problem)
    assert isinstance(model, FreeFlyer)
    demand, headings = _demand(legs)
    first, inertia = as_quaternion(start_part(problem, attitude_name(model))), inertia_matrix(model)
    spins = (
        lifted(start_part(problem, "angular_velocity")),
        lifted(at_goal(problem, "angular_velocity")),
    )
    end_velocity = at_goal(problem, "velocity")

    turns = short_turns(model, targets, first, np.zeros(3))
    demand = demand._replace(turns=norms(turns))
    times = durations(problem, demand, end_velocity, headings)
    total = sum(times.tolist())
    turning = Turning(first, *spins, despin_time(problem, total))
    if any(spins[0].tolist() + spins[1].tolist()):
        rested = coast(turning, inertia, np.array([total]))[0, 6:]
        turns = short_turns(model, targets, rested, spins[1] * total / 2)
        demand = demand._replace(turns=norms(turns))
    grid = choose_grid(problem, demand, times, nodes, turning.still)
    if turning.still < total:
        grid = _finer_while_tumbling(problem, grid, turning, nodes)

    motion = np.empty((len(grid.time), 3 * model.dimension))
    limits = model.max_speed, model.max_force / model.mass
    is_flight = len(legs) == 1 and legs[0].timed and not any(end_velocity.tolist())
    if not (is_flight and as_timed(legs[0].points, grid.time, *limits, motion)):
        motion = _followed(problem, legs, grid, headings, end_velocity)
    rotation, spans = coast(turning, inertia, grid.time), np.empty((len(legs), 2))
    spans[:, 1] = times.cumsum()
    spans[:, 0] = spans[:, 1] - times
    if turning.still < spans[0, 1] / 2:
        spans[0, 0] = turning.still
    add_turns(rotation, grid.time, turns, spans, spins[1], inertia)
    return InitialGuess(grid, *assembled(model, problem.start, motion, rotation))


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
    model, (demand, headings) = problem.model, _demand(legs)
    grid = choose_grid(
        problem, demand, durations(problem, demand, headings[1], headings, duration), nodes
    )
    time, axes, has_velocity = grid.time, model.dimension, "velocity" in model.states
    motion = _followed(
        problem, legs, grid, headings, at_goal(problem, "velocity") if has_velocity else None
    )
    state = np.tile(problem.start, (len(time), 1))
    for name, at in model.states.items():
        if steer and name in ANGLES and not has_velocity and demand.lengths.any():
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


def _demand(legs: list[Route]) -> tuple[Demand, Array]:
    """What the routes ask with no turn, and the directions of setting off and of arriving."""
    lengths, windings, headings = zip(*(route_shape(leg.points) for leg in legs), strict=True)
    headings[0][1] = headings[-1][1]
    return Demand(np.array(lengths), np.zeros(len(legs)), sum(windings)), headings[0]


def _followed(
    problem: Problem, legs: list[Route], grid: Grid, headings: Array, end_velocity: Array | None
) -> Array:
    """Position, velocity and acceleration along the routes; steady if `end_velocity` is None."""
    model, time = problem.model, grid.time
    top = min(
        (limit.size for limit in model.limits() if limit.part == "velocity"), default=math.inf
    )
    speeds = [math.nan] * (len(legs) + 1)
    if end_velocity is not None:
        early = start_part(problem, "velocity") @ headings[0]
        speeds = [early, *[0.0] * (len(legs) - 1), end_velocity @ headings[1]]
    motion, first = np.empty((len(time), 3 * model.dimension)), 0
    span = float(problem.world.moving)  # Even a robot that stays put may have to give way.
    for number, last in enumerate((grid.ends + 1).tolist()):
        own, early, late = slice(first, last + 1), *speeds[number : number + 2]
        follow(legs[number].points, time[own], early, late, float(top), span, motion[own])
        first = last
    round_corners(motion)
    return motion


def _finer_while_tumbling(
    problem: Problem, grid: Grid, turning: Turning, nodes: int | None
) -> Grid:
    """The grid, with the nodes added that a spin needs while it is being stopped."""
    time = np.union1d(grid.time, [turning.still])
    work = np.interp(time, grid.time, np.arange(len(grid.time)))
    stopping = 4 + float(norms(turning.spin)) * turning.still / MOST_TURN
    work += stopping * np.minimum(time / turning.still, 1.0)
    ends, stop = np.searchsorted(time, grid.time[grid.ends + 1]), time.searchsorted(turning.still)
    grid = graded_grid(problem, time, work, ends, nodes, int(stop))
    return halting(problem, grid, turning.still)
