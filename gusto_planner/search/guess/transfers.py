"""What the drift decides: how long a flight in orbit should take, and on which side it is safe."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.models import FreeFlyer
from gusto_planner.models.orbit import impulse_response
from gusto_planner.models.proximity import PassiveSafety
from gusto_planner.problem import PROPELLANT, Problem
from gusto_planner.search.guess.legs import at_goal, leg_targets
from gusto_planner.targets import middle, nearest

_CANDIDATES, _BURNS = 64, 48
_REWEIGHTINGS = 6
"""Rounds of reweighted least squares, which take least effort most of the way to least gas."""


def transfer_time(problem: Problem, shortest: float) -> float:
    """The final time from `shortest` on at which the cheapest flight in empty space costs least.

    It flies to the mouth of an approach cone, if there is one, and ignores waypoints.
    """
    model, start = problem.model, problem.start
    assert isinstance(model, FreeFlyer)
    end = leg_targets(problem)[len(problem.waypoints)]
    place = nearest("position", end["position"], start[:3]) if "position" in end else start[:3]
    wanted = np.concatenate([place, at_goal(problem, "velocity")])
    last = 0.0 if problem.approach is None else problem.approach.length / problem.approach.max_speed
    totals = np.geomspace(shortest, problem.final_time[1], _CANDIDATES)
    times = np.maximum(totals - last, totals / 2)
    steps = times[:, None] / _BURNS
    left = (steps * (np.arange(_BURNS) + 0.5)).ravel()
    response = impulse_response(model.mean_motion, 3, left).reshape(_CANDIDATES, _BURNS, 6, 3)
    missing = wanted - np.hstack(model.free_drift(start, times))
    thrifty, weights = problem.cost.minimize == PROPELLANT, np.ones((_CANDIDATES, _BURNS))
    for _ in range(_REWEIGHTINGS if thrifty else 1):
        kicks = norms(_least_squares(response, weights, missing))
        weights = kicks + 1e-3 * kicks.max(axis=1, keepdims=True) + 1e-12
    forces = model.mass * kicks / steps
    costs = ((forces if thrifty else forces**2) * steps).sum(axis=1) + problem.time_weight * totals
    costs[forces.mean(axis=1) > model.max_force / 2] = np.inf
    return float(totals[costs.argmin() if np.isfinite(costs).any() else -1])


def on_safe_sides(problem: Problem) -> Problem | None:
    """The problem with a wall for each ball of `PassiveSafety` that the flight need not go round.

    That is one whose start and stops all drift on one side of it. None if there is no such ball.
    """
    model, rules = problem.model, list(problem.constraints)
    if not any(isinstance(rule, PassiveSafety) for rule in rules):
        return None
    axes, ends = model.dimension, [problem.start[: 2 * model.dimension]]
    for target in leg_targets(problem)[: len(problem.waypoints) + 1]:
        if "position" in target:
            velocity = middle(target["velocity"]) if "velocity" in target else np.zeros(axes)
            ends.append(np.append(middle(target["position"]), velocity))
    position, velocity = np.array(ends).T.reshape(2, axes, -1)
    for i, rule in enumerate(rules):
        if isinstance(rule, PassiveSafety):
            walls = rule.walls()
            depths = [np.max(wall.depths(model, [*position], [*velocity])) for wall in walls]
            rules[i] = walls[int(np.argmin(depths))] if min(depths) <= 0 else rule
    return None if tuple(rules) == problem.constraints else replace(problem, constraints=rules)


def _least_squares(response: Array, weights: Array, missing: Array) -> Array:
    """The changes of velocity that make up what is `missing`, with least squares over `weights`."""
    weighted = response * weights[:, :, None, None]
    gramian = (weighted @ response.swapaxes(2, 3)).sum(axis=1)
    return np.asarray(
        (weighted.swapaxes(2, 3) @ np.linalg.solve(gramian, missing[..., None])[:, None])[..., 0]
    )
