"""A flight is proposed to the fleet, and flown only once every robot has answered and none objects.

This is the check and recheck of MADER, with answers in place of Robust MADER's bound on the delay.
Of two robots whose proposals meet, each answers the other with its own proposal in the same
message. So however late messages are, at least one of them learns of the conflict in time.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from gusto_planner.arrays import Array
from gusto_planner.control.timeline import Timeline
from gusto_planner.flight.fleet import tracks
from gusto_planner.flight.fleet.member import Member

_ANSWERING = 0.4  # seconds beyond the messages' way there and back, for a few to be lost
_MORE_TIME, _MOST_TIME = 1.5, 5.0  # the factor on that after a proposal has lapsed, and at most


class Objection(NamedTuple):
    """Why a proposal falls: it `meets` another robot's flight then, or the link is at fault.

    With neither, its start has passed before all had answered, and it may be made again.
    """

    meets: float | None = None
    robot: str = ""
    link_fault: str = ""


@dataclass(frozen=True, eq=False)
class _Proposal:
    """A track from `start` on. It is answered by having heard announcement `serial` or a later."""

    track: Array
    start: float
    serial: int


class Agreement:
    """One robot's proposal, if it has one. A robot that is alone agrees with itself at once."""

    def __init__(self, member: Member) -> None:
        self._member, self._answering = member, _ANSWERING
        self._proposal: _Proposal | None = None

    @property
    def notice(self) -> float:
        """The seconds ahead at which a flight must start, for it to be agreed in time."""
        peers = self._member.peers
        return 2 * peers.lag + self._answering if peers.live else 0.0

    def propose(self, now: float, timeline: Timeline) -> None:
        """Ask the fleet for the last flight of a timeline, in place of any other proposal."""
        self.withdraw()
        if self._member.traffic.neighbours:
            self._member.proposed = track = tracks.track_of(timeline, now)
            self._proposal = _Proposal(track, timeline.last.start, self._member.serial + 1)

    def withdraw(self) -> None:
        """Take the proposal back, or end it once it is committed."""
        self._proposal = self._member.proposed = None

    def answer(self, now: float) -> Objection | bool:
        """True if all have agreed, False while answers are awaited, or else the objection."""
        if (proposal := self._proposal) is None:
            return True
        if silent := self._member.peers.cut_off_from:
            return Objection(link_fault=f"cut off from {', '.join(silent)}")
        if objection := self._conflict(proposal):
            return objection
        own, live = self._member.membership.instance, self._member.peers.live
        unheard = [said.name for said in live if said.heard.get(own, 0) < proposal.serial]
        if now > proposal.start:
            self._answering = min(_MORE_TIME * self._answering, _MOST_TIME)
            is_hopeless = unheard and self._answering == _MOST_TIME
            return Objection(
                link_fault=f"no answer from {', '.join(unheard)}" if is_hopeless else ""
            )
        if unheard or not self._member.traffic.is_clear(proposal.track, proposal.start):
            return False
        self._answering = max(self._answering / _MORE_TIME, _ANSWERING)
        return True

    def _conflict(self, proposal: _Proposal) -> Objection | None:
        """Where the proposal first meets a committed flight, or a proposal that goes first."""
        own, found = (self._member.rank, self._member.membership.instance), []
        for other in self._member.traffic.neighbours:
            first = other.rank is not None and (other.rank, other.instance) < own
            for claim in other.claims if first else other.tracks:
                time = tracks.first_meeting(proposal.track, claim, other.distance, proposal.start)
                found += [] if time is None else [Objection(time, other.name)]
        return min(found, default=None)
