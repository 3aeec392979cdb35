"""Fly a plan's controls through the true dynamics, and check all that `solved` promises."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.models.base import Model, dynamics, symbols
from gusto_planner.models.batch import Batch
from gusto_planner.models.freeflyer import FreeFlyer
from gusto_planner.models.integration import runge_kutta
from gusto_planner.problem import PROPELLANT, Problem
from gusto_planner.system import System
from gusto_planner.targets import middle
from gusto_planner.trajectory import Trajectory, spline_of, unchecked
from gusto_planner.verify.clearance import find_conflict
from gusto_planner.verify.fault import Fault
from gusto_planner.verify.rules import check_rules
from gusto_planner.verify.samples import (
    CONTROL_LIMIT,
    DRIFT,
    DRIFT_STRIDE,
    STATE_LIMIT,
    TURN_DRIFT,
    flight_steps,
    simpson,
    survey,
)
from gusto_planner.verify.stops import check_stops
from gusto_planner.verify.thrust import check_thrust

LIMIT_TOLERANCE = 1e-3
"""The share by which a limit may be passed."""
_LOOKS_AT_LIMITS, _LOOKS_AT_RULES = 192, 2048
"""The fewest instants checked in a flight; each interval has 16 at least."""
_MOST_STEPS = 200_000


class Verdict(NamedTuple):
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


def verify(
    problem: Problem, trajectory: Trajectory, waypoint_times: Sequence[float] = ()
) -> Verdict:
    """Judge a trajectory by flying its controls, open loop, from the problem's start.

    The waypoints are looked for at their `waypoint_times` first, which only saves time.
    """
    model = problem.model
    flight = fly(model, problem.start, trajectory)
    if flight is None:
        return Verdict((Fault("drift", "the flight diverges", 0.0),))
    system = System.of(problem)
    (function, names), (checks, allowed, tolerance) = measures(system), _checks(system)
    least = _LOOKS_AT_RULES if names or problem.constraints else _LOOKS_AT_LIMITS
    looks = DRIFT_STRIDE * max(4, -(-least // (DRIFT_STRIDE * (len(trajectory.time) - 1))))
    times, state, control, worst = survey(
        spline_of(trajectory), trajectory.control, spline_of(flight), looks, checks
    )
    running, breaches = function(state, control)
    drifts, limits = _faults(allowed, worst)
    found = drifts + check_stops(problem, times, state, tolerance, waypoint_times) + limits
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

    cost = simpson(times, running, 0) + problem.time_weight * times.item(-1)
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
    step, size = _stepper(model), len(start)
    while 2 * cuts * len(plan.time) <= _MOST_STEPS:
        carried, steps, time, control = flight_steps(start, plan.time, plan.control, cuts)
        ends, state, rates = step(carried[None], steps)
        # A chain that has left the finite numbers does not come back to them.
        if not math.isfinite(sum(last := ends[-1].tolist())):
            return None
        # Halving the step cuts the error by 16, so the change overstates what remains.
        if math.sqrt(last[-1]) < min(model.tolerance) / 10:
            state, rates = state.reshape(-1, size)[:-1], rates.reshape(-1, size)[:-1]
            return unchecked(model, time, state, control, rates=rates)
        cuts *= 2
    return None


@lru_cache(maxsize=64)
def _stepper(model: Model) -> Batch:
    """Flies in half steps and in whole ones, and carries both and their largest gap, squared.

    It also gives the states at which a step's two halves begin, and their rates.
    """
    (x, u), (coarse, late) = symbols(model), symbols(model)
    gap, h, halfway = ca.SX.sym("gap"), ca.SX.sym("h"), (u + late) / 2
    f = ca.Function("f", [x, u], [dynamics(model, x, u)])
    between = runge_kutta(f, x, (u, halfway), h / 2, 1)
    halved = runge_kutta(f, between, (halfway, late), h / 2, 1)
    whole = runge_kutta(f, coarse, (u, late), h, 1)
    ends = ca.vertcat(halved, whole, ca.fmax(gap, ca.sumsqr(halved - whole)))
    outputs = [ends, ca.vertcat(x, between), ca.vertcat(f(x, u), f(between, halfway))]
    return Batch([ca.vertcat(x, coarse, gap), ca.vertcat(u, late, h)], outputs, chained=True)


@lru_cache(maxsize=64)
def measures(system: System) -> tuple[Batch, list[str]]:
    """A function for the running cost and the value of each rule, and the rules' names."""
    x, u = symbols(system.model)
    breaches = system.breaches(x, u)
    rows = ca.vertcat(ca.SX(0, 1), *(row for _, row in breaches))
    return Batch([x, u], [system.running_cost(x, u), rows]), [name for name, _ in breaches]


@lru_cache(maxsize=64)
def _checks(system: System) -> tuple[Array, list[tuple[str, str, float]], dict[str, float]]:
    """The checks of `survey`; each one's kind, part and highest value; each part's tolerance."""
    model = system.model
    tolerance = dict.fromkeys(model.states, model.tolerance[1]) | {"position": model.tolerance[0]}
    checks, allowed = [], []
    for name, at in model.states.items():
        checks.append((TURN_DRIFT if name == "orientation" else DRIFT, at.start, at.stop, 0.0, 0.0))
        allowed.append(("drift", name, tolerance[name]))
    for limit in model.limits():
        kind = STATE_LIMIT if limit.part in model.states else CONTROL_LIMIT
        at = model.states.get(limit.part) or model.controls[limit.part]
        minimum = math.nan if limit.minimum is None else limit.minimum
        checks.append((kind, at.start, at.stop, minimum, limit.maximum))
        allowed.append(("limit", limit.part, LIMIT_TOLERANCE))
    return np.array(checks, float), allowed, tolerance


def _faults(allowed: list[tuple[str, str, float]], worst: Array) -> tuple[list[Fault], list[Fault]]:
    """The drifts and the broken limits, among what `survey` found."""
    drifts, limits = [], []
    for (kind, name, most), (value, time) in zip(allowed, worst.tolist(), strict=True):
        if value > most and kind == "drift":
            drifts.append(Fault(kind, f"{name} drifts {value:.3g} from the plan", time))
        elif value > most:
            text = f"{name} is {value:.1%} past its limit at t = {time:.2f} s"
            limits.append(Fault(kind, text, time))
    return drifts, limits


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
