"""The deadlock monitor: how long a goal has waited for robots of which none moves."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from gusto_planner.flight.fleet.member import Member
from gusto_planner.flight.fleet.traffic import Neighbour

_SOONEST, _LATEST = 0.5, 5.0  # seconds from one decision of a waiting robot to the next
_MOST_YIELDS = 20  # for one goal; more show robots that go round in circles


@dataclass(eq=False)
class Standoff:
    """A goal's wait for other robots. `last_progress` is when anything last moved for it."""

    last_progress: float
    cause: str = ""
    yields: int = 0
    reported: set[str] = field(default_factory=set)
    """The names and causes that have been reported."""
    decided: float = -math.inf
    decided_on: int = -1
    """When the robot last chose its move, and the count of the fleet's changes then."""

    def is_due(self, now: float, member: Member, at_rest_from: float) -> bool:
        """Whether to choose the move again: soon after any news, and else now and then."""
        is_news = member.peers.changes != self.decided_on or self.decided < at_rest_from <= now
        return now - self.decided >= (_SOONEST if is_news else _LATEST)

    def deadlock(self, now: float, member: Member, at_rest_from: float) -> str:
        """Why the wait is to be given up, or nothing. The robot itself rests `at_rest_from`."""
        involved = _involved(member)
        watched = involved or member.traffic.neighbours
        ends = [track[-1, 0] for other in watched for track in other.tracks if not other.fixed]
        self.last_progress = max(self.last_progress, at_rest_from, *ends)
        if now - self.last_progress <= member.membership.patience and self.yields <= _MOST_YIELDS:
            return ""
        names = ", ".join(other.label for other in involved)
        cause = f"cannot get past {names}" if names else self.cause
        return f"{member.membership.name} is stuck: {cause}"


def _involved(member: Member) -> list[Neighbour]:
    """The robots that this one waits for, those that they wait for, and so on."""
    names, others = set(member.waits_for), member.traffic.neighbours
    for _ in others:
        names.update(*(other.waits_for for other in others if other.name in names))
    return [other for other in others if other.name in names]
