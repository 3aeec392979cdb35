"""Where each leg of a flight ends: at a waypoint, at the mouth of an approach cone, at the goal."""

from __future__ import annotations

import math
from functools import cache
from itertools import product

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.grid import InitialGuess
from gusto_planner.problem import Problem, stops
from gusto_planner.targets import Near, Target, middle, nearest
from gusto_planner.world import World

_ZOOMS = 4
_SHARES, _FEW_SHARES = [(k / 15) ** 3 for k in range(16)], [0.0, 0.5]
"""Which of the free points are given, by their rank in distance from the source."""


def start_part(problem: Problem, name: str) -> Array:
    """One part of the start state."""
    return problem.start[problem.model.states[name]]


def start_size(problem: Problem, name: str) -> float:
    """The norm of one part of the start state."""
    return math.hypot(*problem.start[problem.model.states[name]].tolist())


def at_goal(problem: Problem, name: str) -> Array:
    """The value of one part in the goal that is nearest to the start's."""
    value, goal = start_part(problem, name), stops(problem)[-1]
    return nearest(name, goal[name], value) if name in goal else value


def leg_targets(problem: Problem) -> list[dict[str, Target]]:
    """The bound parts at the end of each leg."""
    *targets, goal = stops(problem)
    if (approach := problem.approach) is not None:
        port, axis = middle(goal["position"]), np.array(approach.direction)
        offset = start_part(problem, "position") - port
        along = offset @ axis
        inside = np.cos(approach.half_angle) * norms(offset) <= along + 1e-9
        slow = norms(start_part(problem, "velocity")) <= approach.max_speed
        if targets or not (inside and slow and along <= approach.length):
            targets.append({"position": Near(port + approach.length * axis, 0.0)})
    return [*targets, goal]


def on_target(problem: Problem, guess: InitialGuess) -> InitialGuess:
    """A guess whose legs end in their targets, so that a small trust region holds a valid step."""
    state, layout = guess.state.copy(), problem.model.states
    state[0] = problem.start
    *waypoints, goal = stops(problem)
    ends = (guess.grid.ends[: len(waypoints)] + 1).tolist() if waypoints else []
    for end, targets in zip([*ends, -1], [*waypoints, goal], strict=True):
        row = state[end]
        for name, target in targets.items():
            row[layout[name]] = nearest(name, target, row[layout[name]])
    return InitialGuess(guess.grid, state, guess.control)


def free_points(target: Target, source: Array, world: World, radius: float) -> Array:
    """Points of a target that are `radius` clear of everything, the nearest to `source` first.

    The set is sampled on a lattice, which closes in on the roomiest point while none is free.
    """
    closest = nearest("position", target, source)
    if isinstance(target, Near) and target.radius == 0:
        return closest[None]
    if isinstance(target, Near):
        halves = [target.radius] * len(source)
    else:
        halves = ((target.max - target.min) / 2).tolist()
    # In a set that is smaller than the robot, it matters little which point is taken.
    small = math.hypot(*halves) <= radius
    needed = radius if small else radius + math.dist(closest.tolist(), source.tolist())
    if not any(halves) or world.distance(closest[None], None, 2 * needed + 1e-9)[0] >= needed:
        return closest[None]
    half = np.array(halves)
    lattice = _lattice(len(source), 5 if small else 21 if len(source) == 2 else 9)
    center = middle(target)
    for _ in range(_ZOOMS):
        points = np.vstack([closest, center + lattice * half])
        if isinstance(target, Near):
            offset = points - target.center
            points = (
                target.center + offset / np.maximum(norms(offset) / target.radius, 1.0)[:, None]
            )
        else:
            points = np.clip(points, target.min, target.max)
        room = world.distance(points, None, radius + half.max())
        if (room >= radius).any():
            break
        center, half = points[room.argmax()], half / 4
    points = points[room >= radius]
    order = np.argsort(norms(points - source), kind="stable")
    if not len(order):
        return points
    shares = _FEW_SHARES if small else _SHARES
    return np.asarray(points[order[sorted({round(s * (len(order) - 1)) for s in shares})]])


@cache
def _lattice(dimension: int, side: int) -> Array:
    return np.array(list(product(np.linspace(-1, 1, side), repeat=dimension)))
