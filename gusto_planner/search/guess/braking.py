"""Guesses for a robot that is too quick to follow a route from where it is: stop, then go."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gusto_planner.arrays import Array, dots, norms
from gusto_planner.grid import InitialGuess
from gusto_planner.models import FreeFlyer
from gusto_planner.options import MAX_NODES
from gusto_planner.problem import Problem
from gusto_planner.rotations import lifted
from gusto_planner.search.guess.attitude import only_despinning, with_turning
from gusto_planner.search.guess.grids import MOST_TURN, graded_grid, halting
from gusto_planner.search.guess.legs import start_part, start_size
from gusto_planner.search.guess.timing import SHORTEST_GUESS, SPARE_TORQUE, accelerations
from gusto_planner.search.route import Route
from gusto_planner.trajectory import Trajectory
from gusto_planner.verify.clearance import room

_WHIRL = np.pi / 2
"""Radians; SCP itself takes back a smaller overshoot of the attitude."""
_SHARES = np.linspace(0, 1, 7)[:, None]


def stopping_time(problem: Problem) -> float:
    """Seconds that a free-flyer needs to stop; 0 if too short to matter, or too long to try."""
    if not isinstance(problem.model, FreeFlyer) or not (speed := start_size(problem, "velocity")):
        return 0.0
    time = speed / accelerations(problem.model)[0]
    return time if 1e-3 < time < 0.5 * problem.final_time[1] else 0.0


def is_tumbling(problem: Problem) -> bool:
    """Whether a free-flyer spins so fast that it cannot stop near the attitude that it has."""
    if not (spin := start_size(problem, "angular_velocity")):
        return False
    assert isinstance(problem.model, FreeFlyer)
    spin_up = accelerations(problem.model)[1]
    return spin**2 / (2 * spin_up) > _WHIRL and spin / spin_up < 0.5 * problem.final_time[1]


def braking(problem: Problem) -> Trajectory:
    """A stop of the motion, and of the spin if the robot tumbles."""
    model, slowing = problem.model, _slowing(problem)
    assert isinstance(model, FreeFlyer)
    if not is_tumbling(problem):
        return slowing
    spin = lifted(start_part(problem, "angular_velocity"))
    still = SPARE_TORQUE * float(norms(spin)) / accelerations(model)[1]
    end = max(still, slowing.duration)
    time = np.linspace(
        0, end, len(_SHARES) + min(int(norms(spin) * end / MOST_TURN), MAX_NODES // 2)
    )
    state, control = slowing.sample(time)
    pushes = control[:, : model.dimension] / model.mass * (time <= slowing.duration)[:, None]
    motion = np.hstack([state[:, : 2 * model.dimension], pushes])
    return Trajectory(model, time, *with_turning(problem, time, motion, only_despinning(still)))


def _slowing(problem: Problem) -> Trajectory:
    """A stop at nearly full force: straight if there is room, or else with the roomiest swerve."""
    model, velocity = problem.model, start_part(problem, "velocity")
    assert isinstance(model, FreeFlyer)
    least = max(float(norms(velocity)) / accelerations(model)[0], SHORTEST_GUESS)
    sides = np.linalg.qr(np.column_stack([velocity, np.eye(len(velocity))]))[0].T[1:]
    if len(sides) == 2:
        sides = np.vstack([sides, np.array([[1, 1], [1, -1]]) @ sides / np.sqrt(2)])
    swerves = 0.17 * norms(velocity) * least * np.vstack([sides, -sides])
    stops = []
    for swerve in (0 * velocity, *swerves):
        time = least * (1.3 if swerve.any() else 1.05)
        state = np.tile(problem.start, (len(_SHARES), 1))
        ahead = velocity * time * (_SHARES - _SHARES**2 / 2)
        state[:, model.states["position"]] += ahead + swerve * _SHARES**2 * (3 - 2 * _SHARES)
        aside = swerve * 6 * _SHARES * (1 - _SHARES) / time
        state[:, model.states["velocity"]] = velocity * (1 - _SHARES) + aside
        control = np.zeros((len(state), model.control_size))
        control[:, model.controls["force"]] = -model.mass * velocity / time
        found = room(model, problem.world.still(), state[1:]).min()
        stops.append((found, Trajectory(model, time * _SHARES[:, 0], state, control)))
        if stops[0][0] >= problem.clearance:
            break
    return max(stops, key=lambda pair: pair[0])[1]


def can_follow(problem: Problem, route: Array) -> bool:
    """Whether a moving robot has the force to keep near a route."""
    velocity, least = start_part(problem, "velocity"), stopping_time(problem)
    coasting = start_part(problem, "position") + least * _SHARES * velocity
    offset, steps = coasting[:, None] - route[:-1], route[1:] - route[:-1]
    along = np.clip(dots(offset, steps) / (dots(steps, steps) + 1e-300), 0.0, 1.0)
    astray = norms(offset - along[:, :, None] * steps).min(axis=1)
    return bool((astray <= norms(velocity) * least * (_SHARES[:, 0] ** 2 / 2 + 0.1)).all())


def overshooting(problem: Problem, legs: list[Route]) -> list[Route]:
    """The routes by way of where the robot can stop, which may lie where no route can start."""
    first = legs[0].points
    ahead = first[0] + 0.6 * stopping_time(problem) * start_part(problem, "velocity")
    return [Route(np.insert(first, 1, ahead, axis=0)), *legs[1:]]


def from_rest(problem: Problem, stop: Trajectory) -> Problem:
    """What is left of a problem after `stop`."""
    shortest, longest = (max(time - stop.duration, 0.0) for time in problem.final_time)
    return replace(problem, start=stop.state[-1], final_time=(shortest, longest))


def after_stop(
    problem: Problem, stop: Trajectory, rest: InitialGuess, nodes: int | None
) -> InitialGuess:
    """`stop` and then `rest`, as one guess."""
    time = np.append(stop.time[:-1], stop.duration + rest.grid.time)
    state, control = (
        np.vstack([stop.state[:-1], rest.state]),
        np.vstack([stop.control[:-1], rest.control]),
    )
    work = np.arange(len(time), dtype=float)
    grid = graded_grid(
        problem, time, work, len(stop.time) + rest.grid.ends, nodes, len(stop.time) - 1
    )
    if is_tumbling(problem):
        grid = halting(problem, grid, stop.duration)
    return InitialGuess(grid, *Trajectory(problem.model, time, state, control).sample(grid.time))
