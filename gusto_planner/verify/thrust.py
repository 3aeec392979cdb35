"""Whether a free-flyer's thrusters and its tank can give what a plan asks, and what that uses."""

from __future__ import annotations

from gusto_planner.arrays import Array, norms
from gusto_planner.models import FreeFlyer
from gusto_planner.problem import PROPELLANT, Problem
from gusto_planner.verify.fault import Fault
from gusto_planner.verify.samples import simpson

SHORTFALL_TOLERANCE = 2e-3
"""The share of the strongest thruster's wrench that a plan may ask beyond what can be given."""


def propellant_flow(model: FreeFlyer, state: Array, control: Array) -> tuple[Array, Array]:
    """For each row: the sum of the thrusts in newtons, and the `Allocation`'s shortfall."""
    if model.wrenches is None:
        flow = norms(control[:, : model.dimension])
        return flow, 0 * flow
    return model.wrenches.allocate(model.in_body_frame(state, control))[1:]


def check_thrust(
    problem: Problem, model: FreeFlyer, times: Array, state: Array, control: Array
) -> tuple[float, list[Fault]]:
    """The propellant of a flight in N·s, and its faults. `times` come in even threes."""
    flow, shortfall = propellant_flow(model, state, control)
    spent, worst, faults = simpson(times, flow), int(shortfall.argmax()), []
    if shortfall[worst] > SHORTFALL_TOLERANCE:
        text = f"the thrusters cannot give the wrench at t = {times[worst]:.2f} s"
        faults.append(Fault("thrusters", text, times[worst]))
    if model.tank is not None:
        stop = model.mass * float(norms(state[-1, model.states["velocity"]]))
        if spent + stop > model.tank:
            text = f"the flight and its stop take {spent + stop:.4g} N·s of propellant, and the "
            text += f"tank holds {model.tank:g}; allow more time"
            text += "" if problem.cost.minimize == PROPELLANT else ", or minimize propellant"
            faults.append(Fault("tank", text, times[-1]))
    return spent, faults
