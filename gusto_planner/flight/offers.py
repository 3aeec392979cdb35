"""Offers a goal's prefixes to the gate: the longest first, and shorter ones if that is rejected."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from gusto_planner.control.body import length
from gusto_planner.flight.commit import Ruling, Verdict
from gusto_planner.flight.context import Context
from gusto_planner.flight.dispatcher import Job
from gusto_planner.flight.mission import Mission
from gusto_planner.flight.pacer import Pacer
from gusto_planner.flight.plan import Prefix
from gusto_planner.flight.planning.moves import Move
from gusto_planner.flight.snapshot import Constraints

_WORTH_A_START = 0.05  # metres by which a shortened extension must outrun the prefix in force


@dataclass(eq=False)
class Offer:
    """A `prefix` for a mission. It begins the `move` that came of `job`, or extends one."""

    mission: Mission
    prefix: Prefix
    constraints: Constraints
    job: Job | None = None
    move: Move | None = None


class Offers:
    """At most one offer is pending, while the fleet answers."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.pending: Offer | None = None

    def make(self, now: float, offer: Offer, pacer: Pacer) -> Verdict:
        """Propose the offer's prefix, or else a shorter one, which then takes its place."""
        verdict = first = self._propose(now, offer, offer.prefix)
        if first.ruling is Ruling.REJECTED and first.valid_until is not None:
            for shorter in self._shorter(now, offer, pacer, first.valid_until):
                if (verdict := self._propose(now, offer, shorter)).ruling is not Ruling.REJECTED:
                    break
        self.pending = offer if verdict.ruling is Ruling.PENDING else None
        return first if verdict.ruling is Ruling.REJECTED else verdict

    def poll(self, now: float) -> Verdict:
        """The ruling on the pending offer."""
        verdict = self._context.gate.poll(now)
        self.pending = self.pending if verdict.ruling is Ruling.PENDING else None
        return verdict

    def withdraw(self) -> None:
        """Take back any pending offer. Its mission may be planned again at once."""
        if self.pending is not None:
            self.pending.mission.retry.circumstances, self.pending = None, None
            self._context.gate.withdraw()

    def _shorter(self, now: float, offer: Offer, pacer: Pacer, until: float) -> Iterator[Prefix]:
        snapshot = self._context.snapshot(now, offer.constraints)
        old = offer.mission.prefix if offer.job is None else None
        for shorter in pacer.shortened(offer.prefix, snapshot, until):
            if old is not None:
                gain = length(shorter.flight.rest.position - old.flight.rest.position)
                if gain < _WORTH_A_START or shorter.reaches <= old.reaches:
                    return
            yield shorter

    def _propose(self, now: float, offer: Offer, prefix: Prefix) -> Verdict:
        context = self._context
        offer.prefix = replace(prefix, flight=replace(prefix.flight, goal_id=offer.mission.id))
        return context.gate.propose(
            now, offer.prefix.flight, lambda time: context.snapshot(time, offer.constraints)
        )
