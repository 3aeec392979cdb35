"""The check that a flight keeps clear of those that the other robots have committed to."""

from __future__ import annotations

from gusto_planner.control.timeline import Timeline
from gusto_planner.flight.checks.base import Violation, pieces
from gusto_planner.flight.snapshot import Snapshot


def valid_until(timeline: Timeline, since: float, snapshot: Snapshot) -> Violation | None:
    """Where the robot first comes too near to another, in flight or while it holds."""
    peers = snapshot.peers
    for piece in (
        pieces(timeline, since, snapshot.horizon * peers.moving) if peers.obstacles else ()
    ):
        if found := piece.collision(peers, snapshot.peers_stamp, snapshot.scene.clearance):
            return found
    return None
