"""The check that a flight keeps the rules of its scene and of its goal, such as facing forward."""

from __future__ import annotations

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.control.body import Motion
from gusto_planner.control.timeline import Timeline
from gusto_planner.flight.checks.base import Violation, pieces
from gusto_planner.flight.snapshot import Snapshot
from gusto_planner.models.proximity import PassiveSafety, Plume
from gusto_planner.system import System
from gusto_planner.trajectory import Trajectory
from gusto_planner.verify.rules import state_breaches
from gusto_planner.verify.thrust import SHORTFALL_TOLERANCE, most_duty, propellant_flow
from gusto_planner.verify.verdict import LIMIT_TOLERANCE, measures

TOLERANCE = 2 * LIMIT_TOLERANCE
"""By which a rule or a limit may be broken: more than the verifier forgives, so its plans pass."""


def valid_until(timeline: Timeline, since: float, snapshot: Snapshot) -> Violation | None:
    """Where a rule is first broken. Backups heed none, and a breach at the start may be mended."""
    for piece in pieces(timeline, since) if snapshot.scene.constraints else ():
        times = piece.start + piece.trajectory.time
        names = breaches(piece.trajectory, piece.start, snapshot)
        broken = (names != "") & (times >= piece.since) & (times <= piece.until)
        broken &= ~np.logical_and.accumulate(names != "")
        if broken.any() and not piece.braking:
            return piece.violation(float(times[broken][0]), f"the rule {names[broken][0]}")
    return None


def breaches(trajectory: Trajectory, start: float, snapshot: Snapshot) -> np.ndarray:
    """For each sample of a flight from the time `start` on, a rule or a limit that it breaks."""
    model, scene, state = snapshot.model, snapshot.scene, trajectory.state
    others = tuple(rule for rule in scene.constraints if not isinstance(rule, PassiveSafety))
    function, names = measures(System(model, scene.cost, others))
    found = np.full(len(state), "", object)
    if names:
        values = function(state, trajectory.control)[1]
        found = np.where(values.max(axis=1) > TOLERANCE, np.array(names)[values.argmax(1)], found)
    if most_duty(model, others, state[:1]) is not None:
        short, anyway = (
            propellant_flow(model, r, state, trajectory.control)[1] for r in (others, ())
        )
        found[short - anyway > 2 * SHORTFALL_TOLERANCE] = Plume.name
    if passive_safety(snapshot):
        unsafe = drift_depth(snapshot, state) > TOLERANCE
        for berth in snapshot.constraints.berths:  # the way to a port that is itself unsafe
            if drift_depth(snapshot, berth.motion(start).state) > TOLERANCE:
                unsafe &= ~berth.holds(Motion.of(state).position, start + trajectory.time)
        found[unsafe] = PassiveSafety.name
    return found


def passive_safety(snapshot: Snapshot) -> list[PassiveSafety]:
    """The rules of passive safety that are in force."""
    return [rule for rule in snapshot.scene.constraints if isinstance(rule, PassiveSafety)]


def drift_depth(snapshot: Snapshot, states: Array) -> Array:
    """How deep the drift from each state enters a ball of `passive_safety`, as a share of it."""
    rows = states.reshape(-1, states.shape[-1])
    depths = [state_breaches(snapshot.model, rule, rows) for rule in passive_safety(snapshot)]
    deepest = np.hstack([np.full((len(rows), 1), -np.inf), *depths]).max(axis=1)
    return np.asarray(deepest.reshape(states.shape[:-1]))
