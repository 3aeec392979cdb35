"""How long each leg takes in a guess, and how many nodes it gets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gusto_planner.arrays import Array, Indices, norms
from gusto_planner.models import FreeFlyer
from gusto_planner.optimize.clearance import spheres
from gusto_planner.optimize.grid import Grid
from gusto_planner.optimize.guess.legs import start_part
from gusto_planner.optimize.options import MAX_NODES
from gusto_planner.optimize.symbolic import System
from gusto_planner.problem import Problem

_FEWEST_INTERVALS = 12
_OTHER_MODELS_INTERVALS = 48
_MOST_TURN = 0.6
"""Radians that a free-flyer may turn in one interval, for one Runge-Kutta step to be accurate."""
_CANDIDATES = np.linspace(0, 1, 80)


@dataclass(frozen=True, eq=False)
class Demand:
    """What each leg asks of the vehicle: metres, radians, and by what angle the routes bend."""

    lengths: Array
    turns: Array
    winding: float


def least_time(distance: Array | float, speed: float, acceleration: float) -> Array:
    """Seconds from rest to rest, at full acceleration and within a speed limit."""
    peak = np.minimum(np.sqrt(distance * acceleration), speed)
    return np.asarray(distance / np.maximum(peak, 1e-300) + peak / acceleration)


def accelerations(model: FreeFlyer) -> tuple[float, float]:
    """The linear and the angular acceleration that a free-flyer has in every direction."""
    force = min([model.max_force, *(model.max_axis_force or ())])
    torque = min([model.max_torque, *(model.max_axis_torque or ())])
    return force / model.mass, torque / float(np.abs(model.inertia).max())


def leg_floors(problem: Problem, demand: Demand) -> Array:
    """Roughly the least time of each leg of a free-flyer."""
    model = problem.model
    assert isinstance(model, FreeFlyer)
    linear, angular = accelerations(model)
    speeds = np.full(len(demand.lengths), model.max_speed)
    if problem.approach is not None:
        speeds[-1] = min(model.max_speed, problem.approach.max_speed)
    moving = least_time(demand.lengths, speeds, linear)  # type: ignore[arg-type]
    floors = np.maximum(moving, least_time(demand.turns, model.max_angular_speed, angular))
    braking = norms(start_part(problem, "velocity")) / linear
    floors[0] = max(floors[0], braking, norms(start_part(problem, "angular_velocity")) / angular)
    return np.asarray(floors)


def durations(problem: Problem, demand: Demand, end_velocity: Array, heading: Array) -> Array:
    """Each leg's duration. `heading` is the direction in which the route sets off."""
    model, (shortest, longest) = problem.model, problem.final_time
    length = float(demand.lengths.sum())
    weights = np.sqrt(demand.lengths) if "velocity" in model.states else demand.lengths
    if isinstance(model, FreeFlyer):
        weights = leg_floors(problem, demand)
        total = longest
        if shortest < longest:
            # The effort of the cubic that covers the route's length, and of the turn.
            low = min(max(shortest, 1.1 * weights.sum(), 1e-4 * longest), longest)
            time = low * (longest / low) ** _CANDIDATES
            weight = np.diag(System.of(problem).control_weight())
            first, last = start_part(problem, "velocity"), end_velocity
            along = first @ heading + last @ heading
            square = first @ first + first @ last + last @ last
            effort = 12 * length**2 / time**3 - 12 * length * along / time**2 + 4 * square / time
            spin = float(norms(start_part(problem, "angular_velocity")))
            turning = 12 * demand.turns.sum() ** 2 / time**3 + 2 * spin**2 / time
            cost = weight[0] * model.mass**2 * effort + problem.time_weight * time
            total = time[(cost + weight[-1] * np.max(model.inertia) ** 2 * turning).argmin()]
    else:
        speed = (
            float(start_part(problem, "speed")[0])
            if "speed" in model.states
            else getattr(model, "speed", 0.0)
        )
        total = 1.05 * length / speed if speed > 0 and length > 0 else (shortest + longest) / 2
        total = np.clip(total, max(shortest, 0.01 * longest), longest)
    weights = weights + 0.05 * weights.mean() + 1e-12
    return np.asarray(total * weights / weights.sum())


def choose_grid(problem: Problem, demand: Demand, legs: Array, nodes: int | None) -> Grid:
    """A grid with enough nodes for the route's detail, the turn and any saturation."""
    model, total = problem.model, legs.sum()
    count = float(_OTHER_MODELS_INTERVALS)
    if isinstance(model, FreeFlyer):
        length, size = (
            demand.lengths.sum(),
            spheres(model, problem.start[None])[1].max() + problem.clearance,
        )
        spin = float(norms(start_part(problem, "angular_velocity")))
        spin = min(spin + 1.5 * demand.turns.sum() / total, model.max_angular_speed)
        count = max(
            _FEWEST_INTERVALS,
            min(length / max(1.6 * size, 1e-9), 40),
            4 * demand.winding,
            spin * total / _MOST_TURN,
            24 * bool(problem.constraints or model.body),
            24 * (total < 1.2 * leg_floors(problem, demand).sum()),
        )
    count = min(np.ceil(count), MAX_NODES - 1) if nodes is None else nodes - 1
    counts = np.maximum(np.diff(np.rint(np.cumsum([0, *legs]) / total * count)), 3).astype(np.intp)
    leg = np.repeat(np.arange(len(legs)), counts)
    free = len(legs) > 1 or problem.final_time[0] < problem.final_time[1]
    grid = Grid(leg, 1 / counts[leg], legs, free)
    if nodes is None and isinstance(model, FreeFlyer):
        return grid.split(_end_pieces(problem, grid, demand))
    return grid


def _end_pieces(problem: Problem, grid: Grid, demand: Demand) -> Indices:
    """Cut the intervals at the ends, if the robot must speed up or brake within few of them."""
    model = problem.model
    assert isinstance(model, FreeFlyer)
    pieces, ramp = np.ones(len(grid.leg), np.intp), model.max_speed / accelerations(model)[0]
    cuts = int(np.clip(np.ceil(3 * grid.time[1] / ramp), 1, 4))
    hurried = demand.lengths.sum() > 0.75 * model.max_speed * grid.time[-1]
    if hurried or norms(start_part(problem, "velocity")) > 0.25 * model.max_speed:
        pieces[:2] = cuts, (cuts + 1) // 2
    if hurried:
        pieces[-2:] = (cuts + 1) // 2, cuts
    return pieces
