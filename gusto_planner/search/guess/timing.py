"""How long each leg of the quick guess takes."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.compiled import Matrix, Vector, kernel
from gusto_planner.models import FreeFlyer
from gusto_planner.problem import PROPELLANT, Cost, Problem
from gusto_planner.search.guess.legs import start_part, start_size
from gusto_planner.search.guess.transfers import transfer_time
from gusto_planner.system import System

SHORTEST_GUESS = 0.01
SPARE_TORQUE = 1.2
"""A tumble is given at least this many times the time that full torque would take."""
_PLAIN = Cost()
_CANDIDATES = 80
_FORCE_EXCESS = 1.5
"""If a cubic needs more than this many times the force, no other profile makes its time either."""
_FREE_TUMBLE, _HAMPERED_TUMBLE = 2 * math.pi, math.pi / 2
"""Radians through which a spin may coast: for a ball, and where a body or a rule is in the way."""


class Demand(NamedTuple):
    """What each leg asks of the vehicle: metres, radians, and by what angle the routes bend."""

    lengths: Array
    turns: Array
    winding: float


def least_time(distance: float, speed: float, acceleration: float) -> float:
    """Seconds from rest to rest, at full acceleration and within a speed limit."""
    peak = min(math.sqrt(distance * acceleration), speed)
    return distance / max(peak, 1e-300) + peak / acceleration


@lru_cache(maxsize=64)
def accelerations(model: FreeFlyer) -> tuple[float, float]:
    """The linear and the angular acceleration that a free-flyer has in every direction."""
    force = min([model.max_force, *(model.max_axis_force or ())])
    torque = min([model.max_torque, *(model.max_axis_torque or ())])
    if (wrenches := model.wrenches) is not None:
        force, torque = (
            _usable(force, *wrenches.force_range),
            _usable(torque, *wrenches.torque_range),
        )
    return force / model.mass, torque / model.largest_inertia


def _usable(limit: float, weakest: float, strongest: float) -> float:
    """What a guess may count on from thrusters. Where they are weak, the robot will turn."""
    return min(limit, max(weakest, strongest / 2) or limit)


def effort_weights(problem: Problem) -> tuple[float, float]:
    """What a free-flyer's squared acceleration costs each second, and its squared spin-up."""
    model = problem.model
    assert isinstance(model, FreeFlyer)
    weight = System.of(problem).control_weight()
    if problem.cost.minimize == PROPELLANT:
        weight /= model.max_force  # at which the two costs agree in a burn
    return weight[0, 0] * model.mass**2, weight[-1, -1] * model.largest_inertia**2


def most_effort(problem: Problem, cost: float) -> float:
    """The effort, as routes count it, above which no flight costs less than `cost`."""
    model, (shortest, longest), price = problem.model, problem.final_time, problem.time_weight
    if (
        cost == math.inf
        or not isinstance(model, FreeFlyer)
        or model.drifts
        or problem.cost != _PLAIN
    ):
        return math.inf
    time = min(max(0.75 * cost / price, shortest), longest) if price > 0 else longest
    return (cost - price * time) * time**3 / model.mass**2


def leg_floors(problem: Problem, demand: Demand) -> list[float]:
    """Roughly the least time of each leg of a free-flyer."""
    model = problem.model
    assert isinstance(model, FreeFlyer)
    linear, angular = accelerations(model)
    speeds = [model.max_speed] * len(demand.lengths)
    if problem.approach is not None:
        speeds[-1] = min(model.max_speed, problem.approach.max_speed)
    floors = [
        max(least_time(length, speed, linear), least_time(turn, model.max_angular_speed, angular))
        for length, turn, speed in zip(
            demand.lengths.tolist(), demand.turns.tolist(), speeds, strict=True
        )
    ]
    braking = start_size(problem, "velocity") / linear
    floors[0] = max(floors[0], braking, start_size(problem, "angular_velocity") / angular)
    return floors


def tumbles(problem: Problem, total: float) -> bool:
    """Whether a spin that died away over the whole flight would take the robot round and round.

    That costs the least torque, but a robot that tumbles can do nothing else, and each turn takes
    ten nodes. So such a spin is stopped first.
    """
    spinning = isinstance(problem.model, FreeFlyer) and start_size(problem, "angular_velocity")
    return spinning * total / 2 > 2 * _FREE_TUMBLE and despin_time(problem, total) < total


def despin_time(problem: Problem, total: float) -> float:
    """When the start's spin is gone: at the end of the flight, unless it is a fast tumble."""
    model, spin = problem.model, start_size(problem, "angular_velocity")
    assert isinstance(model, FreeFlyer)
    if spin == 0:
        return total
    coasting = _HAMPERED_TUMBLE if model.body or problem.constraints else _FREE_TUMBLE
    return min(max(2 * coasting / spin, SPARE_TORQUE * spin / accelerations(model)[1]), total)


def durations(
    problem: Problem,
    demand: Demand,
    end_velocity: Array,
    headings: Array,
    total: float | None = None,
) -> Array:
    """Each leg's duration. `headings` are the directions of setting off and of arriving.

    `total` is an estimate of the final time, for a vehicle that is no free-flyer.
    """
    model, (shortest, longest) = problem.model, problem.final_time
    if isinstance(model, FreeFlyer):
        weights, total = leg_floors(problem, demand), longest
        if shortest < longest:
            low = min(max(shortest, 1.1 * sum(weights), SHORTEST_GUESS), longest)
            if model.mean_motion:
                total = transfer_time(problem, low)
            else:
                total = _best_time(problem, demand, end_velocity, headings, low)
    else:
        weights = (
            np.sqrt(demand.lengths) if "velocity" in model.states else demand.lengths
        ).tolist()
        total = total or _cruising_time(problem, float(demand.lengths.sum()))
        total = min(max(total, shortest, SHORTEST_GUESS), longest)
    weights = [weight + 0.05 * sum(weights) / len(weights) + 1e-12 for weight in weights]
    return np.array([total * weight / sum(weights) for weight in weights])


def _cruising_time(problem: Problem, length: float) -> float:
    """The time at the vehicle's `speed`, if it has one; or else the middle of what is allowed."""
    model, (shortest, longest) = problem.model, problem.final_time
    speed = (
        start_part(problem, "speed")[0] if "speed" in model.states else getattr(model, "speed", 0)
    )
    return (
        1.05 * length / speed
        if speed > 0 and length > 0
        else math.sqrt(max(shortest, 1.0) * longest)
    )


def _best_time(problem: Problem, demand: Demand, last: Array, headings: Array, low: float) -> float:
    """The final time from `low` on at which a cubic along the route, and the turns, cost least."""
    model, (pushing, twisting) = problem.model, effort_weights(problem)
    assert isinstance(model, FreeFlyer)
    turning = 12 * twisting * sum(demand.turns.tolist()) ** 2
    despinning = 2 * twisting * start_size(problem, "angular_velocity") ** 2
    prices = np.array([pushing, problem.time_weight, despinning, turning])
    if problem.cost.minimize == PROPELLANT:  # two burns, to the mean speed and back
        prices[0], prices[2] = 0.0, despinning + 2 * model.mass * sum(demand.lengths.tolist())
    return _cheapest_time(
        np.array([start_part(problem, "velocity"), last]),
        headings,
        sum(demand.lengths.tolist()),
        prices,
        accelerations(model)[0],
        low,
        problem.final_time[1],
    )


@kernel
def _cheapest_time(
    velocities: Matrix,
    headings: Matrix,
    length: float,
    prices: Vector,
    acceleration: float,
    low: float,
    high: float,
) -> float:
    """`prices` are those of the squared acceleration, and of T, 1/T and 1/T³."""
    best, least = high, math.inf
    for k in range(_CANDIDATES):
        time, squares, peak = low * (high / low) ** (k / (_CANDIDATES - 1)), 0.0, 0.0
        for end in range(2):
            other, square = 0.0, 0.0
            for a in range(headings.shape[1]):
                other += velocities[1 - end, a] * headings[1 - end, a]
            for a in range(headings.shape[1]):
                push = (6 * length / time - 2 * other) * headings[end, a] - 4 * velocities[end, a]
                square += (push / time) ** 2
            squares, peak = squares + square, max(peak, math.sqrt(square))
        cost = (prices[0] * squares / 6 + prices[1]) * time + prices[2] / time + prices[3] / time**3
        if cost < least and peak <= _FORCE_EXCESS * acceleration:
            best, least = time, cost
    return min(best, high)
