"""The checks that every flight must pass, both at its commit and for as long as it is flown."""

from __future__ import annotations

from collections.abc import Sequence

from gusto_planner.control.timeline import Timeline
from gusto_planner.flight.checks import corridor, obstacles, peers, rules, seen
from gusto_planner.flight.checks.base import Check, Violation
from gusto_planner.flight.snapshot import Snapshot

__all__ = ["ALL", "MAP", "Violation", "first_violation"]

MAP: tuple[Check, ...] = obstacles.valid_until, corridor.valid_until
"""The checks against the map alone."""
ALL: tuple[Check, ...] = *MAP, peers.valid_until, seen.valid_until, rules.valid_until


def first_violation(
    timeline: Timeline, since: float, snapshot: Snapshot, checks: Sequence[Check] = ALL
) -> Violation | None:
    """The earliest time from `since` on at which a timeline fails a check, if it ever does."""
    found = filter(None, (check(timeline, since, snapshot) for check in checks))
    return min(found, key=lambda violation: violation.time, default=None)
