"""The check of the room in a port's corridor, where the host may be nearer than all else."""

from __future__ import annotations

import numpy as np

from gusto_planner.control.timeline import Timeline
from gusto_planner.flight.checks.base import Violation, pieces
from gusto_planner.flight.snapshot import Snapshot

_TIE = 1e-4  # metres


def valid_until(timeline: Timeline, since: float, snapshot: Snapshot) -> Violation | None:
    """Where the robot first lacks room in a corridor. If it begins so, it may go no deeper."""
    world, corridors = snapshot.world, snapshot.corridors()
    if not corridors.berths or world.dimension is None:
        return None
    for piece in pieces(timeline, since, snapshot.horizon * world.moving):
        for berth, times, states in corridors.stretches(piece.trajectory, piece.start, piece.since):
            if berth is None:
                continue
            rooms, points = corridors.look(berth, states, times, since)
            best = np.maximum.accumulate(rooms) if times[0] == piece.since else np.inf
            short = np.flatnonzero(rooms < np.minimum(best, corridors.clearance) - _TIE)
            if len(short) and (time := float(times[short[0]])) < piece.until:
                return piece.violation(
                    time, world.describe(points[short[0]], time - snapshot.stamp)
                )
    return None
