"""How long each leg of the quick guess takes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gusto_planner.compiled import Matrix, Vector, kernel
from gusto_planner.models import FreeFlyer
from gusto_planner.problem import PROPELLANT, Cost, Problem
from gusto_planner.search.guess.legs import at_goal, start_part, start_size
from gusto_planner.search.guess.transfers import transfer_time
from gusto_planner.world.triples import dot, moved, place_of, scaled

SHORTEST_GUESS = 0.01
SPARE_TORQUE = 1.2
"""A tumble is given at least this many times the time that full torque would take."""
_PLAIN = Cost()
_CANDIDATES = 80
_FORCE_EXCESS = 1.5
"""If a cubic needs more than this many times the force, no other profile makes its time either."""
_FREE_TUMBLE, _HAMPERED_TUMBLE = 2 * math.pi, math.pi / 2
"""Radians through which a spin may coast: for a ball, and where a body or a rule is in the way."""

Headings = Sequence[Sequence[float]]
"""The directions of setting off and of arriving."""


class Flyer(NamedTuple):
    """A free-flyer's figures, for compiled code. `inertia` has three rows, also in the plane.

    `linear` and `angular` are the accelerations that it has in every direction. `radius` is that of
    its largest sphere.
    """

    inertia: Matrix
    mass: float
    max_speed: float
    max_spin: float
    max_force: float
    max_torque: float
    radius: float
    linear: float
    angular: float


class Demand(NamedTuple):
    """What each leg asks of the vehicle: metres, radians, and by what angle the routes bend.

    If the vehicle is a `flyer`, `floors` is roughly the least time of each leg, and the start has a
    `speed` and a rate of `spin`.
    """

    lengths: list[float]
    turns: list[float]
    winding: float
    flyer: Flyer | None
    floors: list[float]
    speed: float
    spin: float


def least_time(distance: float, speed: float, acceleration: float) -> float:
    """Seconds from rest to rest, at full acceleration and within a speed limit."""
    peak = min(math.sqrt(distance * acceleration), speed)
    return distance / max(peak, 1e-300) + peak / acceleration


def accelerations(model: FreeFlyer) -> tuple[float, float]:
    """The linear and the angular acceleration that a free-flyer has in every direction."""
    return flyer_of(model)[-2:]


@lru_cache(maxsize=64)
def flyer_of(model: FreeFlyer) -> Flyer:
    """The figures of a free-flyer."""
    force = min([model.max_force, *(model.max_axis_force or ())])
    torque = min([model.max_torque, *(model.max_axis_torque or ())])
    if (wrenches := model.wrenches) is not None:
        force, torque = (
            _usable(force, *wrenches.force_range),
            _usable(torque, *wrenches.torque_range),
        )
    inertia = np.array(model.inertia) if model.dimension == 3 else model.inertia * np.eye(3)
    limits = model.max_speed, model.max_angular_speed, model.max_force, model.max_torque
    radius = max(size for _, size in model.balls)
    return Flyer(
        inertia, model.mass, *limits, radius, force / model.mass, torque / model.largest_inertia
    )


def _usable(limit: float, weakest: float, strongest: float) -> float:
    """What a guess may count on from thrusters. Where they are weak, the robot will turn."""
    return min(limit, max(weakest, strongest / 2) or limit)


def effort_weights(problem: Problem) -> tuple[float, float]:
    """What a free-flyer's squared acceleration costs each second, and its squared spin-up."""
    model = problem.model
    assert isinstance(model, FreeFlyer)
    weight = problem.cost.control_weight or ((1.0,),)
    # At this scale, propellant and effort agree in a burn.
    scale = 1 / model.max_force if problem.cost.minimize == PROPELLANT else 1.0
    return scale * weight[0][0] * model.mass**2, scale * weight[-1][-1] * model.largest_inertia**2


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


def demand_of(problem: Problem, lengths: list[float], turns: list[float], winding: float) -> Demand:
    """The demand of legs with these lengths and turns."""
    if not isinstance(model := problem.model, FreeFlyer):
        return Demand(lengths, turns, winding, None, [], 0.0, 0.0)
    flyer, floors = flyer_of(model), []
    speed, spin = start_size(problem, "velocity"), start_size(problem, "angular_velocity")
    for leg, length in enumerate(lengths):
        top = flyer.max_speed
        if problem.approach is not None and leg == len(lengths) - 1:
            top = min(top, problem.approach.max_speed)
        turning = least_time(turns[leg], flyer.max_spin, flyer.angular)
        floors.append(max(least_time(length, top, flyer.linear), turning))
    floors[0] = max(floors[0], speed / flyer.linear, spin / flyer.angular)
    return Demand(lengths, turns, winding, flyer, floors, speed, spin)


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
    problem: Problem, demand: Demand, headings: Headings, total: float | None = None
) -> list[float]:
    """Each leg's duration.

    `total` is an estimate of the final time, for a vehicle that is no free-flyer.
    """
    model, (shortest, longest) = problem.model, problem.final_time
    if demand.flyer:
        weights, total = demand.floors, longest
        if shortest < longest:
            low = min(max(shortest, 1.1 * sum(weights), SHORTEST_GUESS), longest)
            assert isinstance(model, FreeFlyer)
            if model.mean_motion:
                total = transfer_time(problem, low)
            else:
                total = _best_time(problem, demand, headings, low)
    else:
        weights = (
            [*map(math.sqrt, demand.lengths)] if "velocity" in model.states else demand.lengths
        )
        total = total or _cruising_time(problem, sum(demand.lengths))
        total = min(max(total, shortest, SHORTEST_GUESS), longest)
    spare = 0.05 * sum(weights) / len(weights) + 1e-12
    whole = sum(weights) + len(weights) * spare
    return [total * ((weight + spare) / whole) for weight in weights]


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


def _best_time(problem: Problem, demand: Demand, headings: Headings, low: float) -> float:
    """The final time from `low` on at which a cubic along the route, and the turns, cost least."""
    model, (pushing, twisting) = problem.model, effort_weights(problem)
    assert isinstance(model, FreeFlyer)
    length, despinning = sum(demand.lengths), 2 * twisting * demand.spin**2
    if problem.cost.minimize == PROPELLANT:  # two burns, to the mean speed and back
        pushing, despinning = 0.0, despinning + 2 * model.mass * length
    turning = 12 * twisting * sum(demand.turns) ** 2
    return _cheapest_time(
        np.array([start_part(problem, "velocity"), at_goal(problem, "velocity")]),
        np.array(headings),
        length,
        np.array([pushing, problem.time_weight, despinning, turning]),
        flyer_of(model).linear,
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
    best, least, time, ratio = high, math.inf, low, (high / low) ** (1 / (_CANDIDATES - 1))
    for _ in range(_CANDIDATES):
        squares = peak = 0.0
        for end in range(2):
            other = dot(place_of(velocities, 1 - end), place_of(headings, 1 - end))
            push = scaled(place_of(headings, end), 6 * length / time - 2 * other)
            push = moved(push, -4.0, place_of(velocities, end))
            square = dot(push, push) / time**2
            squares, peak = squares + square, max(peak, square)
        cost = (prices[0] * squares / 6 + prices[1]) * time + prices[2] / time + prices[3] / time**3
        if cost < least and peak <= (_FORCE_EXCESS * acceleration) ** 2:
            best, least = time, cost
        time *= ratio
    return min(best, high)
