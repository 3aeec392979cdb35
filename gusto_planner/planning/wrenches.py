"""Write a plan in thrusts as a plan in wrenches, which are what a `Trajectory` holds."""

from __future__ import annotations

import numpy as np

from gusto_planner.arrays import norms
from gusto_planner.grid import InitialGuess
from gusto_planner.models.actuated import Actuated
from gusto_planner.trajectory import Trajectory
from gusto_planner.verify.thrust import SHORTFALL_TOLERANCE
from gusto_planner.verify.verdict import fly

_MOST_PIECES = 64
_BEND = SHORTFALL_TOLERANCE / 8
"""The share of the largest force by which it may stray from a line between two samples."""


def in_wrenches(model: Actuated, plan: InitialGuess) -> Trajectory:
    """The same flight for the flyer itself, whose force is linear in the world frame.

    A thrust that turns with the body is not, so it gets more samples. Each is moved out a little,
    until the straight lines between them give the impulse of the curve.
    """
    force = model.wrenches(plan.state, plan.control)
    time, axes = plan.grid.time, model.dimension
    bend = _bend(model, plan, force)
    allowed = _BEND * min(norms(force[:, :axes]).max(), model.flows.max()) + 1e-300
    pieces = np.clip(np.ceil(np.sqrt(norms(bend) / allowed)), 1, _MOST_PIECES).astype(np.intp)
    if pieces.max() > 1 and (flight := fly(model, plan.state[0], plan.trajectory(model))):
        grid = plan.grid.split(pieces)
        plan = InitialGuess(grid, *flight.sample(grid.time))
        force, time = model.wrenches(plan.state, plan.control), grid.time
        bend = _bend(model, plan, force)
    steps = np.pad(np.diff(time), 1)[:, None]
    missing = 2 / 3 * steps * np.pad(bend, ((1, 1), (0, 0)))
    force[:, :axes] += (missing[1:] + missing[:-1]) / (steps[1:] + steps[:-1])
    return Trajectory(model.flyer, time, plan.state, force)


def _bend(model: Actuated, plan: InitialGuess, wrench: np.ndarray) -> np.ndarray:
    """The force in the middle of each interval, less the mean of that at its ends."""
    time = plan.grid.time
    middle = model.wrenches(*plan.trajectory(model).sample((time[1:] + time[:-1]) / 2))
    return np.asarray(middle - (wrench[1:] + wrench[:-1]) / 2)[:, : model.dimension]
