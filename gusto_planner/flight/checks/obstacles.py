"""The check that a flight keeps the full clearance from the map, outside the ports' corridors."""

from __future__ import annotations

from gusto_planner.control.timeline import Timeline
from gusto_planner.flight.checks.base import Violation, pieces
from gusto_planner.flight.snapshot import Snapshot


def valid_until(timeline: Timeline, since: float, snapshot: Snapshot) -> Violation | None:
    """Where the robot first comes too near to an obstacle, in flight or while it holds."""
    world, corridors = snapshot.world, snapshot.corridors()
    for piece in pieces(timeline, since, snapshot.horizon * world.moving):
        for berth, times, _ in corridors.stretches(piece.trajectory, piece.start, piece.since):
            part = piece._replace(since=times[0], until=min(times[-1], piece.until))
            if berth is None and (
                found := part.collision(world, snapshot.stamp, corridors.clearance)
            ):
                return found
    return None
