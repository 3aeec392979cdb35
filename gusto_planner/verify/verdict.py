"""Fly a plan's controls through the true dynamics, and check all that `solved` promises."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from gusto_planner.arrays import Array, Indices, norms
from gusto_planner.models.base import Limit, Model, dynamics, symbols
from gusto_planner.models.batch import Batch
from gusto_planner.models.freeflyer import FreeFlyer
from gusto_planner.models.integration import runge_kutta
from gusto_planner.problem import PROPELLANT, Problem, stop_names, stops
from gusto_planner.system import System
from gusto_planner.targets import middle, misses
from gusto_planner.trajectory import Trajectory
from gusto_planner.verify.clearance import find_conflict
from gusto_planner.verify.fault import Fault
from gusto_planner.verify.rules import check_rules
from gusto_planner.verify.samples import (
    largest_change,
    largest_gaps,
    simpson,
    subdivided,
    worst_excess,
)
from gusto_planner.verify.thrust import check_thrust

LIMIT_TOLERANCE = 1e-3
"""The share by which a limit may be passed."""
_LOOKS_AT_LIMITS, _LOOKS_AT_RULES = 192, 2048
"""The fewest instants checked in a flight; each interval has 16 at least."""
_DRIFT_STRIDE = 4
"""The plan is compared with the flight at every so many of those instants."""
_MOST_STEPS = 200_000


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the flight showed, and where its first fault was."""

    found: tuple[Fault, ...]
    cost: float = float("nan")
    trouble: Array | None = None
    propellant: float | None = None
    delta_v: float | None = None

    @property
    def ok(self) -> bool:
        """Whether the plan is safe to fly."""
        return not self.found

    @property
    def kinds(self) -> set[str]:
        """The kinds of the faults, of which a short tank counts only if it is the one."""
        return {fault.kind for fault in self.found if fault.kind != "tank" or len(self.found) == 1}

    @property
    def faults(self) -> tuple[str, ...]:
        """Each fault in words."""
        return tuple(fault.text for fault in self.found)


def verify(problem: Problem, trajectory: Trajectory) -> Verdict:
    """Judge a trajectory by flying its controls, open loop, from the problem's start."""
    model = problem.model
    flight = fly(model, problem.start, trajectory)
    if flight is None:
        return Verdict((Fault("drift", "the flight diverges", 0.0),))
    function, names = measures(System.of(problem))
    least = _LOOKS_AT_RULES if names or problem.constraints else _LOOKS_AT_LIMITS
    looks = _DRIFT_STRIDE * max(4, -(-least // (_DRIFT_STRIDE * (len(trajectory.time) - 1))))
    times = subdivided(trajectory.time[:, None], looks)[:, 0]
    state, control = flight.sample(times)[0], subdivided(trajectory.control, looks)
    tolerance = dict.fromkeys(model.states, model.tolerance[1]) | {"position": model.tolerance[0]}

    running, breaches = function(state, control)
    found = [
        *_drift(model, trajectory, times, state, tolerance),
        *_targets(problem, times, state, tolerance),
        *_limits(model, times, state, control),
    ]
    berth = (np.inf, 0.0)
    if problem.approach is not None:
        entry, faults = _approach(problem, times, state, tolerance["position"])
        berth, found = (entry, problem.approach.clearance), found + faults
    if names:
        found += check_rules(problem, flight, times, breaches, names, berth[0])
    if conflict := find_conflict(flight, problem.world, problem.clearance, berth=berth):
        thing = problem.world.describe(conflict.center, conflict.time)
        text = (
            f"the robot is within {conflict.needed:.4g} m of {thing} at t = {conflict.time:.2f} s"
        )
        found.insert(0, Fault("clearance", text, conflict.time))

    cost = simpson(times, running[:, 0]) + problem.time_weight * float(times[-1])
    spent = delta_v = None
    if isinstance(model, FreeFlyer):
        spent, delta_v, faults = check_thrust(problem, model, times, state, control)
        found += faults
        cost += spent * (problem.cost.minimize == PROPELLANT)
    trouble = flight.sample(found[0].time)[0][model.states["position"]] if found else None
    return Verdict(tuple(found), cost, trouble, spent, delta_v)


def fly(model: Model, start: Array, plan: Trajectory, cuts: int = 2) -> Trajectory | None:
    """The true flight under a plan's controls, in steps halved until it no longer changes.

    Each interval is at first cut into `cuts` steps.
    """
    step, previous = _stepper(model), None
    while cuts * len(plan.time) <= _MOST_STEPS:
        time, control = subdivided(plan.time[:, None], cuts), subdivided(plan.control, cuts)
        flown = step(start[None], control[:-1], control[1:], time[1:] - time[:-1])[0]
        state = np.concatenate([start[None], flown])
        # A chain that has left the finite numbers does not come back to them.
        if not math.isfinite(sum(state[-1].tolist())):
            return None
        # Halving the step cuts the error by 16, so the change overstates what remains.
        if previous is not None and largest_change(previous, state) < min(model.tolerance) / 10:
            return Trajectory(model, time[:, 0], state, control)
        previous, cuts = state, 2 * cuts
    return None


@lru_cache(maxsize=64)
def _stepper(model: Model) -> Batch:
    x, u = symbols(model)
    late, h = symbols(model)[1], ca.SX.sym("h")
    f = ca.Function("f", [x, u], [dynamics(model, x, u)])
    return Batch([x, u, late, h], [runge_kutta(f, x, (u, late), h, 1)], chained=True)


@lru_cache(maxsize=64)
def measures(system: System) -> tuple[Batch, list[str]]:
    """A function for the running cost and the value of each rule, and the rules' names."""
    x, u = symbols(system.model)
    breaches = system.breaches(x, u)
    rows = ca.vertcat(ca.SX(0, 1), *(row for _, row in breaches))
    return Batch([x, u], [system.running_cost(x, u), rows]), [name for name, _ in breaches]


@lru_cache(maxsize=64)
def _parts(model: Model) -> Indices:
    return np.array(
        [[at.start, at.stop, name == "orientation"] for name, at in model.states.items()]
    )


def _drift(
    model: Model, plan: Trajectory, times: Array, state: Array, tolerance: dict[str, float]
) -> Iterator[Fault]:
    times = times[::_DRIFT_STRIDE]
    planned = plan.sample(times)[0]
    planned[:: (len(times) - 1) // (len(plan.time) - 1)] = plan.state
    gaps, where = largest_gaps(planned, state, _DRIFT_STRIDE, _parts(model))
    for number, (name, gap) in enumerate(zip(model.states, gaps.tolist(), strict=True)):
        if gap > tolerance[name]:
            yield Fault("drift", f"{name} drifts {gap:.3g} from the plan", times[where[number]])


def _targets(
    problem: Problem, times: Array, state: Array, tolerance: dict[str, float]
) -> Iterator[Fault]:
    layout, since = problem.model.states, 0
    *waypoints, goal = stops(problem)
    resting = [*waypoints, goal] if _dwell(problem, problem.goal) else waypoints
    for name_of_stop, stop, waypoint in zip(
        stop_names(problem), (*problem.waypoints, problem.goal), resting, strict=False
    ):
        excess = np.zeros(len(times) - since)
        for name, target in waypoint.items():
            gap = misses(name, target, state[since:, layout[name]])
            excess = np.maximum(excess, gap / tolerance[name])
        if excess.min() > 1:
            yield Fault("goal", f"{name_of_stop} is missed", times[since + excess.argmin()])
        elif dwell := _dwell(problem, stop):
            there = np.flatnonzero(np.diff(excess <= 1, prepend=False, append=False)) + since
            arrived, left = times[there[::2]], times[there[1::2] - 1]
            if (left - arrived).max() < dwell * (1 - 1e-9):
                yield Fault("goal", f"the dwell at {name_of_stop} is cut short", left[0])
        since += int((excess <= 1).argmax())
    for name, target in goal.items():
        end = state[-1, layout[name]]
        # Nearly every goal is met at its very centre, which is far quicker to see.
        if math.dist(end.tolist(), middle(target).tolist()) < tolerance[name] / 3:
            continue
        if (off := float(misses(name, target, end))) > tolerance[name]:
            yield Fault("goal", f"{name} misses the goal by {off:.3g}", times[-1])
    shortest, longest = problem.final_time
    slack = 1e-7 + 1e-12 * longest
    if not shortest - slack <= times[-1] <= longest + slack:
        asked = f"between {shortest:.12g} and {longest:.12g} s"
        asked = f"the {longest:.12g} s asked for" if shortest == longest else asked
        yield Fault("time", f"the final time, {times[-1]:.12g} s, is not {asked}", times[-1])


def _dwell(problem: Problem, stop: Mapping[str, Any]) -> float:
    return 0.0 if "dwell" in problem.model.states else float(stop.get("dwell", 0.0))


def limit_excess(limit: Limit, values: Array) -> float:
    """The share by which the numbers of one part pass its limit; not positive inside it."""
    return _worst(limit, values[None], slice(0, len(values)))[0]


def _worst(limit: Limit, rows: Array, at: slice) -> tuple[float, int]:
    minimum = np.nan if limit.minimum is None else float(limit.minimum)
    return worst_excess(rows, at.start, at.stop, minimum, float(limit.maximum), float(limit.size))


def _limits(model: Model, times: Array, state: Array, control: Array) -> Iterator[Fault]:
    for limit in model.limits():
        at = model.states.get(limit.part)
        excess, i = _worst(limit, state if at else control, at or model.controls[limit.part])
        if excess > LIMIT_TOLERANCE:
            text = f"{limit.part} is {excess:.1%} past its limit at t = {times[i]:.2f} s"
            yield Fault("limit", text, times[i])


def _approach(
    problem: Problem, times: Array, state: Array, tolerance: float
) -> tuple[float, list[Fault]]:
    """When the final approach begins; a fault unless it is at the cone's mouth or at the start."""
    approach, layout = problem.approach, problem.model.states
    assert approach is not None
    offset = state[:, layout["position"]] - middle(problem.goal["position"])
    along = offset @ approach.direction
    aside = norms(offset - along[:, None] * approach.direction)
    held = aside * np.cos(approach.half_angle) - along * np.sin(approach.half_angle) <= tolerance
    held &= norms(state[:, layout["velocity"]]) <= approach.max_speed * (1 + LIMIT_TOLERANCE)
    first = 0 if held.all() else len(held) - int(held[::-1].argmin())
    mouth = np.flatnonzero(along[first:] >= approach.length - tolerance)
    if len(mouth):
        return float(times[first + mouth[-1]]), []
    if first == 0:
        return 0.0, []
    text = f"the robot is outside the approach cone, or too fast, at t = {times[first - 1]:.2f} s"
    return float(times[first - 1]), [Fault("limit", text, times[first - 1])]
