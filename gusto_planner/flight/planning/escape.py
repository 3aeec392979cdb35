"""The escape: a short burn to a drift from which a passively safe transfer can be planned.

A brake or a push may leave the robot on a drift that enters the ball, or that passes it. The
optimiser cannot begin from the one, and seldom finds its way back from the other.
"""

from __future__ import annotations

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.control.body import Motion, derated, length
from gusto_planner.flight.checks.rules import TOLERANCE, drift_depth, passive_safety
from gusto_planner.flight.manoeuvres import Manoeuvres, fan
from gusto_planner.flight.plan import until
from gusto_planner.flight.snapshot import Snapshot
from gusto_planner.trajectory import Trajectory
from gusto_planner.verify.rules import RULE_TOLERANCE

_SPARE = 0.3  # of the ball, by which the new drift misses it, so that a transfer can begin there
_LOOKS = 60
_SHORTEST = 1e-3  # of the longest burn
_FASTEST = 0.8  # of the top speed


def escape_burn(snapshot: Snapshot, start: Motion, time: float, goal: Motion) -> Trajectory | None:
    """The shortest straight burn to a drift on the goal's side of the ball, or else to a safe one.

    None if the robot needs none, or if each lacks room or swings a safe drift through the ball.
    """
    if _astray(snapshot, start.state, goal) <= RULE_TOLERANCE:
        return None
    model = derated(snapshot.model, snapshot.settings.authority)
    top, directions = _FASTEST * model.max_speed, fan(start.velocity)
    longest = model.mass * (top + length(start.velocity)) / model.max_force
    burns = Manoeuvres(model, start, 1.0, directions, longest, top)
    times = longest * np.geomspace(_SHORTEST, 1.0, _LOOKS)
    states = burns.states(times)
    depth, room = drift_depth(snapshot, states), snapshot.room(states, time + times)
    relapsed = np.logical_or.accumulate(depth <= TOLERANCE, axis=1) & (depth > TOLERANCE)
    is_spoilt = np.logical_or.accumulate(relapsed | (room < snapshot.scene.clearance), axis=1)
    is_done = (_astray(snapshot, states, goal) <= -_SPARE) & ~is_spoilt
    if not is_done.any() and drift_depth(snapshot, start.state) > RULE_TOLERANCE:
        is_done = (depth <= -_SPARE) & ~is_spoilt
    if not is_done.any():
        return None
    look = int(is_done.any(axis=0).argmax())
    which = int(np.where(is_done[:, look], depth[:, look], np.inf).argmin())
    return until(burns.trajectory(which), times[look])


def _astray(snapshot: Snapshot, states: Array, goal: Motion) -> Array:
    """How far each state's drift is from the goal's sides of the balls, or else how deep in one."""
    model, astray = snapshot.model, drift_depth(snapshot, states)
    position, velocity = (list(np.moveaxis(part, -1, 0)) for part in Motion.of(states)[:2])
    for rule in passive_safety(snapshot) if model.drifts else ():
        depths = [
            np.max(wall.depths(model, position, velocity), axis=0)
            for wall in rule.walls()
            if max(wall.depths(model, [*goal.position], [*goal.velocity])) <= 0
        ]
        astray = np.maximum(astray, np.min(depths, axis=0)) if depths else astray
    return astray
