"""What the general solvers share: the guess, the nearest obstacles, margins, and the verifier."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gusto_planner import Cost, Near, Problem, Result, Status, Trajectory, World
from gusto_planner.arrays import Array, Indices, norms
from gusto_planner.models import FreeFlyer
from gusto_planner.options import Options
from gusto_planner.problem import stops
from gusto_planner.search.guess import cold_guesses
from gusto_planner.search.route import NoRoute
from gusto_planner.targets import nearest
from gusto_planner.verify.verdict import verify
from gusto_planner.world.zones import prepare_zones

NODES = 40
_TRIES = 3
_FAR = 1e3


def expressible(problem: Problem, coupled: bool = False) -> bool:
    """Whether it is a free-flyer among still primitives, bound for one state.

    Bodies, rules and limits along body axes need a peer that takes `coupled` problems.
    """
    model, world = problem.model, problem.world
    if not isinstance(model, FreeFlyer) or world.faceted or world.moving or problem.waypoints:
        return False
    ties = model.body, model.max_axis_force, model.max_axis_torque, problem.constraints
    plain = problem.approach is None and problem.cost == Cost()
    goal = stops(problem)[-1]
    fixed = "position" in goal and all(isinstance(t, Near) and not t.radius for t in goal.values())
    return plain and fixed and (coupled or not any(ties))


def bound_parts(problem: Problem) -> tuple[str, ...]:
    """The parts of the state that the goal fixes."""
    return tuple(stops(problem)[-1])


def goal_state(problem: Problem, near: Array) -> Array:
    """The state `near`, with each part that the goal fixes set to its nearest equivalent."""
    state = near.copy()
    for name, target in stops(problem)[-1].items():
        at = problem.model.states[name]
        state[at] = nearest(name, target, near[at])
    return state


class Pieces(NamedTuple):
    """A world's convex pieces, by their numbers, as rounded boxes. The last lies far away."""

    center: Array
    half: Array
    rounding: Array
    rotation: Array
    revolved: Array

    @staticmethod
    def of(world: World, near: Array) -> Pieces:
        """The pieces of a world of primitives. Endless walls are cut off far from `near`."""
        size = len(near)
        rows = [(o.center, *o.form[:2], o.rotation, o.form[2]) for o in world.obstacles]
        walls = prepare_zones(world.keep_in).walls if len(world.keep_in) else []
        for wall in (*walls, np.tile(near + _FAR, (2, 1))):
            low, high = np.clip(wall, near - _FAR, near + _FAR)
            rows.append(((low + high) / 2, (high - low) / 2, 0.0, np.eye(size), False))
        return Pieces(*(np.array(column, float) for column in zip(*rows, strict=True)))


def nearest_pieces(world: World, points: Array, reach: float, count: int) -> Indices:
    """The numbers of the `count` nearest pieces to each point, with -1 for none."""
    found = world.near(points, None, reach)
    order = np.lexsort((found.distance, found.point))
    found = found._replace(point=found.point[order], piece=found.piece[order])
    rank = np.arange(len(found.point)) - np.searchsorted(found.point, found.point)
    keep = (rank < count) & ~world.is_way_back(found.piece)
    chosen = np.full((len(points), count), -1)
    chosen[found.point[keep], rank[keep]] = found.piece[keep]
    return chosen


def needed_distance(problem: Problem, path: Array, radius: float, caution: float) -> Array:
    """The distance for a sphere to keep at each point, so that it keeps the clearance between."""
    radius += problem.clearance
    strides = norms(np.gradient(path, axis=0))
    margin = caution * (1.3 * strides**2 / (8 * max(radius, strides.max())) + 5e-4)
    need = radius + margin
    for end, room in zip((0, -1), problem.world.distance(path[[0, -1]]), strict=True):
        need = np.minimum(need, room - 1e-6 + 0.1 * norms(path - path[end]))
    return need


def request(problem: Problem, solve: Callable[[Trajectory, float], Trajectory | None]) -> Result:
    """Start `solve(guess, caution)` from the planner's own first guess, and verify its answer.

    An answer that fails is the next guess, with its own nearest obstacles and wider margins.
    """
    try:
        guess = next(cold_guesses(problem, Options(nodes=NODES))).draw().trajectory(problem.model)
    except (NoRoute, StopIteration):
        return Result(status=Status.NOT_CONVERGED, message="no route")
    for attempt in range(_TRIES):
        if (guess := solve(guess, 2.0**attempt)) is None:
            break
        if (verdict := verify(problem, guess)).ok:
            return Result(status=Status.SOLVED, trajectory=guess, cost=verdict.cost)
    return Result(status=Status.NOT_CONVERGED)
