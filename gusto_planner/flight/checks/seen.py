"""The check that a flight stays in space that has been seen, where the robot must look ahead."""

from __future__ import annotations

import math

import numpy as np

from gusto_planner.control.timeline import Timeline
from gusto_planner.flight.checks.base import Violation, pieces
from gusto_planner.flight.snapshot import Snapshot

FORGIVEN = 0.015
"""Metres by which a flight may pass the edge that it was made for, for its steps in time."""
_SPACING = 0.025  # metres between the places that are looked at, at most


def valid_until(timeline: Timeline, since: float, snapshot: Snapshot) -> Violation | None:
    """Where the robot first enters unseen space. A backup may, if nothing else is left."""
    for piece in pieces(timeline, since) if snapshot.seen else ():
        if snapshot.seen is None or piece.braking:
            continue
        count = math.ceil((piece.until - piece.since) * snapshot.model.max_speed / _SPACING) + 1
        times = np.linspace(piece.since, piece.until, count)
        if (reached := snapshot.seen.sweep(piece.position(times), FORGIVEN)[0]) < count:
            return piece.violation(float(times[reached]), "space that has not been seen")
    return None
