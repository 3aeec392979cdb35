"""The gate: the only writer of the timeline.

What the robot has committed to always ends at rest, and has passed every check. A plan's flight
gets in by `propose`. A backup gets in by `fall_back`, with no agreement, since it cannot wait.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from gusto_planner.control.timeline import Flight, Timeline
from gusto_planner.flight.checks import Violation, first_violation
from gusto_planner.flight.fleet.agreement import Agreement, Objection
from gusto_planner.flight.snapshot import Snapshot

_NOTICE = 0.1  # seconds before its start at which a backup is published; a plan may yet replace it
_GRACE = 0.1  # seconds by which the checks may outlast a flight's start; feedback makes up for it


class Ruling(Enum):
    """What has become of a proposed flight."""

    COMMITTED = "committed"
    PENDING = "pending"  # the fleet has yet to answer
    REJECTED = "rejected"


class Verdict(NamedTuple):
    """A ruling. A flight is rejected for a `violation` of a check, for the fleet's `objection`, or
    with neither because it no longer joins the timeline.
    """

    ruling: Ruling
    violation: Violation | None = None
    objection: Objection | None = None

    @property
    def valid_until(self) -> float | None:
        """The time up to which a rejected flight would have done, if it is known."""
        if self.violation is not None:
            return self.violation.time
        return self.objection.meets if self.objection else None


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A flight that is to follow `basis`. `snapshot` gives the newest, under its constraints."""

    flight: Flight
    basis: Flight | None
    snapshot: Callable[[float], Snapshot]


class Gate:
    """Holds the timeline. Any thread may read `timeline` and `engaged`, and call `published`."""

    def __init__(self, agreement: Agreement) -> None:
        self.timeline: Timeline | None = None
        self.engaged = False
        """Whether the robot has been flown or told to stop. From then on there is a wrench."""
        self.latest = -math.inf
        """The time of the newest tick, which the executive's own may lag."""
        self._agreement = agreement
        self._pending: _Candidate | None = None
        self._held_back: list[Flight] = []
        self._due: deque[Flight] = deque(maxlen=100)

    @property
    def notice(self) -> float:
        """The seconds ahead at which a proposed flight must start, to be agreed in time."""
        return self._agreement.notice

    def basis(self, time: float) -> Flight | None:
        """The flight that another would take over from at a time."""
        return self.timeline.at(time) if self.timeline else None

    def is_moving(self, now: float) -> bool:
        """Whether any of the timeline is still to be flown."""
        return self.timeline is not None and now < self.timeline.last.end

    def propose(self, now: float, flight: Flight, snapshot: Callable[[float], Snapshot]) -> Verdict:
        """Check a flight that ends at rest, and commit it if the fleet agrees.

        It replaces any pending one. While it is pending itself, ask `poll`.
        """
        self.withdraw()
        if flight.start < now:
            return Verdict(Ruling.REJECTED)
        if violation := first_violation(Timeline((flight,)), flight.start, snapshot(now)):
            return Verdict(Ruling.REJECTED, violation)
        self._pending = _Candidate(flight, self.basis(flight.start), snapshot)
        self._agreement.propose(now, self._with(now, flight))
        return self.poll(now, recheck=False)

    def poll(self, now: float, recheck: bool = True) -> Verdict:
        """The ruling on the pending flight. Once agreed, it is checked again and committed."""
        candidate = self._pending
        if candidate is None or self.basis(candidate.flight.start) is not candidate.basis:
            self.withdraw()
            return Verdict(Ruling.REJECTED)
        if (answer := self._agreement.answer(now)) is False:
            return Verdict(Ruling.PENDING)
        self.withdraw()
        if isinstance(answer, Objection):
            return Verdict(Ruling.REJECTED, objection=answer)
        flight = candidate.flight
        if recheck and (
            found := first_violation(Timeline((flight,)), flight.start, candidate.snapshot(now))
        ):
            return Verdict(Ruling.REJECTED, found)
        if flight.start < self.latest - _GRACE:
            return Verdict(Ruling.REJECTED)
        self._commit(now, flight)
        return Verdict(Ruling.COMMITTED)

    def withdraw(self) -> None:
        """Drop the pending flight, if there is one."""
        self._pending = None
        self._agreement.withdraw()

    def fall_back(self, now: float, backup: Flight) -> bool:
        """Commit a backup, unless its start has passed: the robot is then no longer on it."""
        if backup.start < now:
            return False
        self._commit(now, backup)
        return True

    def release(self) -> None:
        """Fly nothing, as when nothing says where the robot is."""
        self.withdraw()
        self.timeline = None

    def republish(self, flight: Flight) -> None:
        """Publish a part of the timeline once more."""
        self._held_back = [*(f for f in self._held_back if f.start < flight.start), flight][-2:]

    def publish(self, now: float) -> None:
        """Pass on to `published` the flights that are due. A backup waits until it is nearly so."""
        due = len(self._held_back)
        while due and (last := self._held_back[due - 1]).braking and last.start > now + _NOTICE:
            due -= 1
        self._due += self._held_back[:due]
        del self._held_back[:due]

    def published(self) -> tuple[Flight, ...]:
        """The flights that have been published since the last call, in order."""
        return tuple(self._due.popleft() for _ in range(len(self._due)))

    def _with(self, now: float, flight: Flight) -> Timeline:
        return self.timeline.spliced(now, flight) if self.timeline else Timeline((flight,))

    def _commit(self, now: float, flight: Flight) -> None:
        self.timeline, self.engaged = self._with(now, flight), True
        self._held_back = [*(f for f in self._held_back if f in self.timeline.flights), flight]
