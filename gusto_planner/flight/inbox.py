"""Goals that have no plan yet."""

from __future__ import annotations

from gusto_planner.flight.mission import Mission

_PATIENCE = 1.0  # seconds for which a plan in the making keeps a newer goal waiting, at first


class Inbox:
    """The goal whose turn it is, and the newest of those that came while it was being planned.

    Were each new goal to cancel the plan in the making, a quick stream of them would never be
    flown. A slow plan does give way, but then the next is given twice as long.
    """

    def __init__(self) -> None:
        self.missions: list[Mission] = []
        """The goals that wait for a first plan: none, one or two, oldest first."""
        self._patience = _PATIENCE
        self._since = 0.0

    @property
    def first(self) -> Mission | None:
        """The goal to plan."""
        return self.missions[0] if self.missions else None

    def put(self, now: float, mission: Mission, planning: bool) -> list[Mission]:
        """Take a goal, and return those that it replaces. `planning`: the first is under way."""
        kept = self.missions[:1] if planning else []
        replaced, self.missions = self.missions[len(kept) :], [*kept, mission]
        if not kept:
            self._since = now
        return replaced

    def remove(self, now: float, mission: Mission) -> None:
        """Let a goal go, if it is here."""
        if mission is self.first:
            self._since = now
        self.missions = [other for other in self.missions if other is not mission]
        if not self.missions:
            self._patience = _PATIENCE

    def overdue(self, now: float) -> Mission | None:
        """The first goal, if it has kept the second waiting for too long. It must be removed."""
        if len(self.missions) < 2 or now - self._since <= self._patience:
            return None
        self._patience *= 2
        return self.first
