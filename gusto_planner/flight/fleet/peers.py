"""Who is in the fleet, who has fallen silent, and what is wrong with what they say."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.control.body import length
from gusto_planner.flight.fleet import tracks
from gusto_planner.flight.fleet.announcement import Announcement
from gusto_planner.flight.fleet.clocks import ClockOffset
from gusto_planner.flight.fleet.membership import Membership
from gusto_planner.flight.fleet.traffic import Neighbour, Traffic
from gusto_planner.search.route.polyline import arc_lengths, at_shares
from gusto_planner.world import World

STILL = 0.01
"""The speed, in m/s, below which a robot that nothing controls counts as at rest."""
_AHEAD = 0.25  # seconds by which another robot's clock may seem ahead before that is reported
_REMEMBERED = 5.0  # seconds for which a fault counts after it was last seen
_SPACING, _MOST_SPOTS = 0.25, 100  # of the balls along a silent robot's track, in distances
_LAG_MEMORY = 0.98  # by which the greatest lag fades with each message
_MOST_PEERS = 256
_MOST_SENT = 1000  # announcements whose times are kept, until they are answered
_MISSED = 4  # messages of a silent robot that another has heard, which show that it lives on
_SETTLING = 0.5  # seconds in which a backlog of messages is taken in


@dataclass(eq=False)
class _Peer:
    """`may_be` holds the tracks of a robot that has gone silent or left, and is None until then."""

    said: Announcement
    first_heard: float
    last_heard: float
    clock: ClockOffset
    may_be: tuple[Array, ...] | None = None


class Peers:
    """The other robots of a fleet. They are known by instance, so two may share a name."""

    def __init__(self, membership: Membership, dimension: int) -> None:
        self._own, self._dimension = membership, dimension
        self._peers: dict[str, _Peer] = {}
        self._faults: dict[str, tuple[float, str]] = {}
        self.news: list[str] = []
        """Faults that have begun, for whoever reports them to take."""
        self.changes = self.moves = 0
        """Counts of the changes in anything that a decision rests on, and in committed tracks."""
        self.lag = 0.0
        """The greatest age of recent messages on arrival."""
        self._sent: dict[int, float] = {}

    def note_sent(self, serial: int, now: float) -> None:
        """Note when one of the robot's own announcements went out, to time its answers."""
        self._sent[serial] = now
        self._sent.pop(serial - _MOST_SENT, None)

    def hear(self, now: float, said: Announcement) -> None:
        """Take an announcement in, unless it is the robot's own, overtaken or unusable."""
        peer = self._peers.get(said.instance)
        if said.instance == self._own.instance or (peer and said.serial <= peer.said.serial):
            return
        if flaw := self._flaw(said):
            self.complain(now, f"unusable {said.name}", f"{said.name} is not avoided: {flaw}")
            return
        clock, own = peer.clock if peer else ClockOffset(), self._own.instance
        clock.observe(now, said.time, self._sent.get(said.heard.get(own, 0)), said.ages.get(own))
        said = said.earlier(clock.offset) if clock.offset else said
        if clock.offset:
            side = f"{abs(clock.offset):.2f} s {'ahead' if clock.offset > 0 else 'behind'}"
            cause = f"the clock of {said.name} is {side}, which is allowed for; check the clocks"
            self.complain(now, f"clock {said.name}", cause)
        # The first messages may have queued while this robot started, which tells nothing.
        is_new = peer is None or now - peer.first_heard < _SETTLING
        if -_AHEAD <= (age := now - said.time) <= self._own.silence:
            self.lag = self.lag if is_new else max(age, _LAG_MEMORY * self.lag)
        elif age < 0 or not is_new:
            cause = (
                f"the messages of {said.name} are {age:.2f} s old; check the clocks and the link"
            )
            self.complain(now, f"clock {said.name}", cause)
        moved = peer is None or peer.may_be is not None or not _same_track(peer.said, said)
        self.moves += moved
        self.changes += moved or peer is None or not _same_intent(peer.said, said)
        self._peers[said.instance] = _Peer(said, peer.first_heard if peer else now, now, clock)
        if said.name == self._own.name or any(
            other.said.name == said.name and peer and other.first_heard >= peer.first_heard
            for instance, other in self._peers.items()
            if instance != said.instance
        ):
            self.complain(now, f"name {said.name}", f"two robots are named {said.name}")

    def complain(self, now: float, about: str, fault: str) -> None:
        """Note a fault. One that goes on is news once."""
        if about not in self._faults:
            self.news.append(fault)
        self._faults[about] = now, fault

    def review(self, now: float, world: World, track: Array | None, radius: float) -> None:
        """Notice who has gone silent. `track` and `radius` are this robot's."""
        self._faults = {k: v for k, v in self._faults.items() if now - v[0] < _REMEMBERED}
        for peer in list(self._peers.values()):
            said = peer.said
            if peer.may_be is None:
                if not said.leaving and now - peer.last_heard <= self._own.silence:
                    continue
                here = None if track is None else tracks.positions(track, now)
                peer.may_be = _whereabouts(said, world, here, radius + said.radius + said.clearance)
                self.moves, self.changes = self.moves + 1, self.changes + 1
            if self._has_restarted(peer):
                self._drop(peer)
            else:
                gone = "has left" if said.leaving else "is silent"
                fault = f"{said.name} {gone}, and is an obstacle wherever it may be"
                self.complain(now, f"silent {said.instance}", fault)

    @property
    def has_guesses(self) -> bool:
        """Whether some robot may be elsewhere than on its committed track."""
        return any(len(peer.may_be or ()) > 1 for peer in self._peers.values())

    def rule_out(self, now: float, track: Array, radius: float, clearance: float) -> bool:
        """Drop the guesses that meet the track of a robot of this size. True if there were any."""
        before = self.moves
        for peer in self._peers.values():
            distance = radius + peer.said.radius + max(clearance, peer.said.clearance)
            committed, *guesses = peer.may_be or (peer.said.committed,)
            kept = [guess for guess in guesses if not tracks.meet(track, guess, distance, now)]
            if len(kept) < len(guesses):
                peer.may_be = committed, *kept
                self.moves, self.changes = self.moves + 1, self.changes + 1
        return self.moves != before

    def forget_silent(self) -> list[str]:
        """Drop the robots that are silent or have left, and return their names."""
        gone = [peer for peer in self._peers.values() if peer.may_be is not None]
        for peer in gone:
            self._drop(peer)
        return [peer.said.name for peer in gone]

    @property
    def faults(self) -> list[str]:
        """What is wrong with the fleet at present."""
        return [fault for _, fault in self._faults.values()]

    @property
    def heard(self) -> dict[str, int]:
        """The newest serial of each instance."""
        return {instance: peer.said.serial for instance, peer in self._peers.items()}

    @property
    def ages(self) -> dict[str, float]:
        """How old the newest message of each instance was on its arrival, by both clocks."""
        return {instance: round(peer.clock.age, 4) for instance, peer in self._peers.items()}

    @property
    def live(self) -> list[Announcement]:
        """The newest word of each robot that is being heard."""
        return [peer.said for peer in self._peers.values() if peer.may_be is None]

    @property
    def cut_off_from(self) -> list[str]:
        """The silent robots, if they may be starting flights: then this one must start none.

        Of two parts of a fleet that cannot hear each other, only one goes on: the larger or, if
        they are equal, the one with the last name. Two robots that both still reach a third are in
        one part, and then the one with the later name goes on.
        """
        if not (lost := [p.said for p in self._peers.values() if p.may_be and not p.said.leaving]):
            return []
        own, live = (self._own.name, self._own.instance), self.live
        ours = [own, *((said.name, said.instance) for said in live)]
        theirs = [(said.name, said.instance) for said in lost]
        if (len(theirs), max(theirs)) > (len(ours), max(ours)):
            return [said.name for said in lost]
        return [
            said.name
            for said in lost
            if (said.name, said.instance) > own
            and any(other.heard.get(said.instance, 0) > said.serial + _MISSED for other in live)
        ]

    def traffic(self, radius: float, clearance: float) -> Traffic:
        """The others, for a robot of this radius and clearance.

        One that is cut off guesses nothing, since a dodge would leave the track that they avoid.
        """
        neighbours, kept = [], 1 if self.cut_off_from else None
        for peer in self._peers.values():
            said = peer.said
            distance = radius + said.radius + max(clearance, said.clearance)
            other = Neighbour(
                said.name, said.instance, said.radius, distance, (said.committed,), said.proposed,
                said.wish, said.rank, said.fixed, said.waits_for,
            )  # fmt: skip
            if peer.may_be is not None:
                why = "it has left" if said.leaving else "silent"
                other = replace(
                    other,
                    tracks=peer.may_be[:kept],
                    proposed=None,
                    intended_path=None,
                    rank=None,
                    fixed=why,
                    waits_for=(),
                )
            neighbours.append(other)
        return Traffic(tuple(neighbours))

    def _flaw(self, said: Announcement) -> str:
        if said.frame.lstrip("/") != self._own.frame:
            return f"it flies in the frame {said.frame!r}, and this robot in {self._own.frame!r}"
        if (dimension := said.committed.shape[1] - 1) != self._dimension:
            return f"it flies in {dimension}D, and this robot in {self._dimension}D"
        if said.instance not in self._peers and len(self._peers) >= _MOST_PEERS:
            return f"a fleet has at most {_MOST_PEERS} other robots"
        return ""

    def _has_restarted(self, peer: _Peer) -> bool:
        return any(
            other.said.name == peer.said.name and other.first_heard > peer.last_heard
            for other in self._peers.values()
        )

    def _drop(self, peer: _Peer) -> None:
        del self._peers[peer.said.instance]
        self._faults.pop(f"silent {peer.said.instance}", None)
        self.moves, self.changes = self.moves + 1, self.changes + 1


def _same(first: Array | None, second: Array | None) -> bool:
    return first is second or (
        first is not None and second is not None and np.array_equal(first, second)
    )


def _same_track(old: Announcement, new: Announcement) -> bool:
    sizes = (old.radius, old.clearance) == (new.radius, new.clearance)
    return sizes and _same(old.committed, new.committed)


def _same_intent(old: Announcement, new: Announcement) -> bool:
    words = (old.rank, old.fixed, old.waits_for) == (new.rank, new.fixed, new.waits_for)
    return words and _same(old.proposed, new.proposed) and _same(old.wish, new.wish)


def _whereabouts(
    said: Announcement, world: World, here: Array | None, distance: float
) -> tuple[Array, ...]:
    """The tracks of a silent robot, which may fly on, stop anywhere on its way, or coast.

    Its committed track comes first. It has not stopped where this robot is.
    """
    claims = [tracks.after(t, said.time) for t in (said.committed, said.proposed) if t is not None]
    found = list(claims)
    for route in (np.ascontiguousarray(claim[:, 1:]) for claim in claims if len(claim) > 1):
        count = min(int(arc_lengths(route)[-1] / (_SPACING * distance + 1e-9)) + 2, _MOST_SPOTS)
        spots = at_shares(route, np.linspace(0.0, 1.0, count))
        spots = spots if here is None else spots[norms(spots - here) >= distance]
        found += [tracks.standing(said.time, spot) for spot in spots]
    if len(claims[0]) > 1:
        step = claims[0][1] - claims[0][0]
        if length(velocity := step[1:] / step[0]) > STILL:
            found.append(tracks.coasting(said.time, claims[0][0, 1:], velocity, world))
    return tuple(found)
