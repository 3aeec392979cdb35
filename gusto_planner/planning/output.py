"""Write a plan as a `Result`, with the samples that its cubics and straight lines need."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.grid import InitialGuess
from gusto_planner.models import Model
from gusto_planner.models.actuated import Actuated
from gusto_planner.result import Result, Status
from gusto_planner.trajectory import Trajectory, unchecked
from gusto_planner.verify.thrust import SHORTFALL_TOLERANCE
from gusto_planner.verify.verdict import Verdict, fly

_MOST_PIECES = 64
_BEND = SHORTFALL_TOLERANCE / 8
"""The share of the largest force by which it may stray from a line between two samples."""
_SAG = 0.2
"""The share of the model's tolerance by which the path may stray from a cubic between two."""


def solved_result(
    trajectory: Trajectory,
    verdict: Verdict,
    costate: Array,
    residuals: Sequence[float | None],
    waypoint_times: Iterable[float],
    waypoint_order: Iterable[int],
) -> Result:
    """The result of a verified plan. A piece of it that was not shot has None for its residual."""
    shot = [residual for residual in residuals if residual is not None]
    return Result(
        status=Status.SOLVED,
        trajectory=trajectory,
        cost=verdict.cost,
        shooting=len(shot) == len(residuals),
        costate=costate,
        residual=max(shot) if len(shot) == len(residuals) else None,
        propellant=verdict.propellant,
        delta_v=verdict.delta_v,
        waypoint_times=tuple(waypoint_times),
        waypoint_order=tuple(waypoint_order),
    )


def as_trajectory(model: Model, plan: InitialGuess) -> Trajectory:
    """The flight of a plan. One in thrusts is written in wrenches, for the flyer itself.

    A thrust that turns with the body is not linear in the world frame, and a path in orbit is no
    cubic. Both get more samples than there are nodes.
    """
    flyer = model.flyer if isinstance(model, Actuated) else model
    if not (in_orbit := getattr(flyer, "mean_motion", 0.0)) and flyer is model:
        return unchecked(model, plan.grid.time.copy(), plan.state.copy(), plan.control.copy())
    trajectory = plan.trajectory(model)
    pieces = np.ones(len(plan.grid.leg))
    if isinstance(model, Actuated):
        force = norms(model.wrenches(plan.state, plan.control)[:, : model.dimension])
        allowed = _BEND * min(force.max(), model.flows.max()) + 1e-300
        pieces = np.sqrt(norms(_bend(model, trajectory)) / allowed)
    if (in_orbit or pieces.max() > 1) and (flight := fly(model, plan.state[0], trajectory)):
        time, at = plan.grid.time, model.states["position"]
        true, cubic = (
            own.sample((time[1:] + time[:-1]) / 2)[0][:, at] for own in (flight, trajectory)
        )
        pieces = np.maximum(pieces, (norms(true - cubic) / (_SAG * model.tolerance[0])) ** 0.25)
        time = plan.grid.split(np.ceil(pieces).clip(1, _MOST_PIECES).astype(np.intp)).time
        trajectory = Trajectory(model, time, *flight.sample(time))
    return _in_wrenches(model, trajectory) if isinstance(model, Actuated) else trajectory


def _in_wrenches(model: Actuated, plan: Trajectory) -> Trajectory:
    """Each sample's force is moved out a little, until the lines give the impulse of the curve."""
    wrench, steps = model.wrenches(plan.state, plan.control), np.pad(np.diff(plan.time), 1)[:, None]
    missing = 2 / 3 * steps * np.pad(_bend(model, plan), ((1, 1), (0, 0)))
    wrench[:, : model.dimension] += (missing[1:] + missing[:-1]) / (steps[1:] + steps[:-1])
    return Trajectory(model.flyer, plan.time, plan.state, wrench)


def _bend(model: Actuated, plan: Trajectory) -> Array:
    """The force in the middle of each interval, less the mean of that at its ends."""
    ends = model.wrenches(plan.state, plan.control)
    middle = model.wrenches(*plan.sample((plan.time[1:] + plan.time[:-1]) / 2))
    return np.asarray(middle - (ends[1:] + ends[:-1]) / 2)[:, : model.dimension]
