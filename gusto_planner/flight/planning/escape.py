"""The escape: a short burn from a drift that breaks `passive_safety` to one that keeps it."""

from __future__ import annotations

import numpy as np

from gusto_planner.control.body import Motion, derated, length
from gusto_planner.flight.checks.rules import TOLERANCE, drift_depth
from gusto_planner.flight.manoeuvres import Manoeuvres, fan
from gusto_planner.flight.plan import until
from gusto_planner.flight.snapshot import Snapshot
from gusto_planner.trajectory import Trajectory

_SPARE = 0.3  # of the ball, by which the new drift misses it, so that a transfer can begin there
_LOOKS = 60
_SHORTEST = 1e-3  # of the longest burn
_FASTEST = 0.8  # of the top speed


def escape_burn(snapshot: Snapshot, start: Motion, time: float) -> Trajectory | None:
    """The shortest straight burn after which the drift is safe, with room all the way, if any."""
    model = derated(snapshot.model, snapshot.settings.authority)
    top, directions = _FASTEST * model.max_speed, fan(start.velocity)
    longest = model.mass * (top + length(start.velocity)) / model.max_force
    burns = Manoeuvres(model, start, 1.0, directions, longest, top)
    times = longest * np.geomspace(_SHORTEST, 1.0, _LOOKS)
    states = burns.states(times)
    depth, room = drift_depth(snapshot, states), snapshot.room(states, time + times)
    relapsed = np.logical_or.accumulate(depth <= TOLERANCE, axis=1) & (depth > TOLERANCE)
    is_spoilt = np.logical_or.accumulate(relapsed | (room < snapshot.scene.clearance), axis=1)
    is_done = (depth <= -_SPARE) & ~is_spoilt
    if not is_done.any():
        return None
    look = int(is_done.any(axis=0).argmax())
    which = int(np.where(is_done[:, look], depth[:, look], np.inf).argmin())
    return until(burns.trajectory(which), times[look])
