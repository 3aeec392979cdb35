"""The propellant that a flight takes, and whether the tank has it. All figures are in N·s."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from gusto_planner.arrays import norms
from gusto_planner.control.body import Motion
from gusto_planner.models import FreeFlyer
from gusto_planner.trajectory import Trajectory
from gusto_planner.verify.thrust import propellant_flow

STOP_RESERVE = 1.1
"""A goal is given up when the tank holds no more than this many stops from the present speed."""
_FEEDBACK = 1.25  # times a plan's own propellant, which a goal needs in the tank
_SIMPSON = np.array([1, 4, 1]) / 6  # the weights of an interval's start, middle and end


def planned_propellant(flight: Trajectory) -> float:
    """The propellant of a free-flyer's trajectory, if it were flown with no feedback."""
    model = flight.model
    assert isinstance(model, FreeFlyer)
    times = np.linspace(flight.time[:-1], flight.time[1:], len(_SIMPSON), axis=1).ravel()
    control = np.linspace(flight.control[:-1], flight.control[1:], len(_SIMPSON), axis=1)
    state = flight.sample(times)[0]
    flow = propellant_flow(model, (), state, control.reshape(len(times), -1))[0]
    return float(np.diff(flight.time) @ flow.reshape(-1, len(_SIMPSON)) @ _SIMPSON)


def stop_cost(model: FreeFlyer, speed: float) -> float:
    """The most propellant that a brake from a speed takes, whichever way the robot faces."""
    return model.mass * speed * _most_flow(model)


def shortage(flight: Trajectory, planned: float, left: float) -> str:
    """Why a flight would leave too little to stop, or nothing."""
    model = flight.model
    assert isinstance(model, FreeFlyer)
    stop = stop_cost(model, float(norms(Motion.of(flight.state).velocity).max()))
    if (needed := planned + max((_FEEDBACK - 1) * planned, stop / 2)) <= left or not planned:
        return ""
    return (
        f"the flight takes {planned:.3g} N·s of propellant, or {needed:.3g} with a reserve for its"
        f" feedback and its stop, and the tank has {max(left, 0):.3g} left; allow more time"
    )


@lru_cache(maxsize=32)
def _most_flow(model: FreeFlyer) -> float:
    """The most thrust that a newton of force takes, since nozzles seldom point along it."""
    if (wrenches := model.wrenches) is None:
        return 1.0
    forces = wrenches.pure_forces[norms(wrenches.pure_forces) > 1e-9] / 2
    torques = np.zeros((len(forces), model.control_size - model.dimension))
    flows = wrenches.allocate(np.hstack([forces, torques])).flow
    return float((flows / norms(forces)).max(initial=1.0))
