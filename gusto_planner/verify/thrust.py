"""Whether a free-flyer's thrusters and its tank can give what a plan asks, and what that uses."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.models import FreeFlyer
from gusto_planner.models.proximity import Plume
from gusto_planner.models.rules import Rule
from gusto_planner.problem import PROPELLANT, Problem
from gusto_planner.verify.fault import Fault
from gusto_planner.verify.rules import RULE_TOLERANCE, state_breaches
from gusto_planner.verify.samples import simpson

SHORTFALL_TOLERANCE = 2e-3
"""The share of the strongest thruster's wrench that a plan may ask beyond what can be given."""


def most_duty(model: FreeFlyer, rules: Sequence[Rule], states: Array) -> Array | None:
    """For `WrenchSet.allocate`: the highest duties in each state, if a `Plume` limits them."""
    plumes = [rule for rule in rules if isinstance(rule, Plume)]
    if model.wrenches is None or not plumes:
        return None
    duty = np.ones((len(states), len(model.wrenches.flows)))
    for rule in plumes:
        strikes = state_breaches(model, rule, states) > RULE_TOLERANCE
        duty[:, : strikes.shape[1]][strikes] = rule.FAINT
    return duty


def propellant_flow(
    model: FreeFlyer, rules: Sequence[Rule], state: Array, control: Array
) -> tuple[Array, Array]:
    """For each row: the sum of the thrusts in newtons, and the `Allocation`'s shortfall."""
    if model.wrenches is None:
        flow = norms(control[:, : model.dimension])
        return flow, 0 * flow
    wrenches = model.in_body_frame(state, control)
    return model.wrenches.allocate(wrenches, most_duty(model, rules, state))[1:]


def check_thrust(
    problem: Problem, model: FreeFlyer, times: Array, state: Array, control: Array
) -> tuple[float, float, list[Fault]]:
    """A flight's propellant in N·s, its delta-v, and its faults. `times` come in even threes."""
    spent = impulse = simpson(times, control, model.dimension)
    faults = []
    if model.thrusters is not None:
        flow, shortfall = propellant_flow(model, problem.constraints, state, control)
        spent, worst = simpson(times, flow[:, None], 0), [int(shortfall.argmax())]
        if shortfall[worst] > SHORTFALL_TOLERANCE:
            text = f"the thrusters cannot give the wrench at t = {times[worst[0]]:.2f} s"
            if propellant_flow(model, (), state[worst], control[worst])[1] <= SHORTFALL_TOLERANCE:
                text += f" without breaking {Plume.name}"
            faults.append(Fault("thrusters", text, times[worst[0]]))
    if model.tank is not None:
        stop = model.mass * float(norms(state[-1, model.states["velocity"]]))
        if spent + stop > model.tank:
            text = f"the flight and its stop take {spent + stop:.4g} N·s of propellant, and the "
            text += f"tank holds {model.tank:g}; allow more time"
            text += "" if problem.cost.minimize == PROPELLANT else ", or minimize propellant"
            faults.append(Fault("tank", text, times[-1]))
    return spent, impulse / model.mass, faults
