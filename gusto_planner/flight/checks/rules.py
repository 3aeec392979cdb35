"""The check that a flight keeps the rules of its scene and of its goal, such as facing forward."""

from __future__ import annotations

import numpy as np

from gusto_planner.control.timeline import Timeline
from gusto_planner.flight.checks.base import Violation, pieces
from gusto_planner.flight.snapshot import Snapshot
from gusto_planner.system import System
from gusto_planner.trajectory import Trajectory
from gusto_planner.verify.verdict import LIMIT_TOLERANCE, measures

TOLERANCE = 2 * LIMIT_TOLERANCE
"""By which a rule or a limit may be broken: more than the verifier forgives, so its plans pass."""


def valid_until(timeline: Timeline, since: float, snapshot: Snapshot) -> Violation | None:
    """Where a rule is first broken. Backups heed none, and a breach at the start may be mended."""
    for piece in pieces(timeline, since) if snapshot.scene.constraints else ():
        times = piece.start + piece.trajectory.time
        names = breaches(piece.trajectory, snapshot)
        broken = (names != "") & (times >= piece.since) & (times <= piece.until)
        broken &= ~np.logical_and.accumulate(names != "")
        if broken.any() and not piece.braking:
            return piece.violation(float(times[broken][0]), f"the rule {names[broken][0]}")
    return None


def breaches(trajectory: Trajectory, snapshot: Snapshot) -> np.ndarray:
    """For each sample, the name of the rule or the limit that it breaks most, or nothing."""
    scene = snapshot.scene
    function, names = measures(System(snapshot.model, scene.cost, tuple(scene.constraints)))
    if not names:
        return np.full(len(trajectory.time), "")
    values = function(trajectory.state, trajectory.control)[1]
    return np.where(values.max(axis=1) > TOLERANCE, np.array(names)[values.argmax(axis=1)], "")
