"""One robot's side of the fleet: what it knows of the others, and what it tells them."""

from __future__ import annotations

import math
from collections import deque

from gusto_planner.arrays import Array, ProblemError
from gusto_planner.control.body import Motion, length
from gusto_planner.control.timeline import Timeline
from gusto_planner.flight.fleet import tracks
from gusto_planner.flight.fleet.announcement import Announcement, Rank, decode
from gusto_planner.flight.fleet.membership import Membership
from gusto_planner.flight.fleet.peers import STILL, Peers
from gusto_planner.flight.fleet.traffic import Traffic
from gusto_planner.world import World

HEARTBEAT = 0.25
"""Seconds between announcements while nothing changes."""
_HURRIED = 0.1  # and while a proposal awaits answers, one of which may have been lost
_INTRODUCTION = 1.5  # seconds for which a robot listens before it first flies
_DRIFT = 0.02  # metres from its track at which a robot that nothing controls gets a new one
_MOST_UNREAD = 1000


class Member:
    """A robot in a fleet. One that has not `joined` any is a fleet of one, which says nothing.

    Any thread may call `receive` and read `traffic`. All else is for the executive's.
    """

    def __init__(self, membership: Membership, dimension: int, joined: bool) -> None:
        self.membership, self.joined, self._dimension = membership, joined, dimension
        self.peers, self.traffic = Peers(membership, dimension), Traffic()
        self.obstacles = World(), 0.0
        """The others as balls on their committed flights, and that world's time zero."""
        self.proposed: Array | None = None
        self.intended_path: Array | None = None
        self.rank: Rank | None = None
        self.waits_for: tuple[str, ...] = ()
        self.fixed = ""
        """Why the robot will not make way, or empty if it will."""
        self.position_doubt = 0.0
        """Metres by which the robot may be off its track beyond the usual, as after a push."""
        self.serial = 0
        """The number of the latest announcement."""
        self._ready_at = self._settles = math.inf
        self._unread: deque[tuple[float, Announcement | str]] = deque(maxlen=_MOST_UNREAD)
        self._size = 0.0, 0.0
        self._committed: Array | None = None
        self._drawn_from: Timeline | None = None
        self._told: tuple[object, ...] = ()
        self._told_at = -math.inf
        self._changes = self._moves = 0

    def reset(self) -> None:
        """Drop all that belongs to another time."""
        self.peers = Peers(self.membership, self._dimension)
        self._committed, self._drawn_from, self.proposed = None, None, None
        self._told_at, self._ready_at, self._changes, self._moves = -math.inf, math.inf, -1, -1
        self._unread.clear()

    def is_ready(self, now: float) -> bool:
        """Whether the robot has heard, and been heard by, all who were there before it."""
        return not self.joined or now >= self._ready_at

    def receive(self, now: float, message: str | Announcement) -> None:
        """Take a message from the fleet. One that is malformed is reported by the next `listen`."""
        try:
            self._unread.append((now, decode(message) if isinstance(message, str) else message))
        except ProblemError as error:
            self._unread.append((now, f"a malformed message of the fleet is ignored: {error}"))

    def listen(self, now: float, world: World, radius: float, clearance: float) -> list[str]:
        """Take in the messages, for a robot of this size in this map. Returns the new faults."""
        peers = self.peers
        while self._unread:
            time, message = self._unread.popleft()
            if isinstance(message, str):
                peers.complain(now, "malformed", message)
            else:
                peers.hear(time, message)
        peers.review(now, world, self._committed, radius)
        self.resize(now, radius, clearance)
        news, peers.news = peers.news, []
        return news

    def resize(self, now: float, radius: float, clearance: float) -> None:
        """Bring `traffic` and `obstacles` up to date, for a robot of this radius and clearance."""
        peers, is_resized = self.peers, (radius, clearance) != self._size
        if is_resized or peers.changes != self._changes:
            self._size, self._changes = (radius, clearance), peers.changes
            self.traffic = peers.traffic(radius, clearance)
        if is_resized or peers.moves != self._moves or now > self._settles:
            self._moves, balls = peers.moves, self.traffic.committed(now, radius + clearance)
            self.obstacles = World(balls), now
            # A world in which nothing moves any more needs no more checks.
            ends = [ball.path[-1, 0] for ball in balls if ball.path is not None]
            self._settles = now + max(ends, default=math.inf)

    def rule_out(self, now: float, track: Array, margin: float) -> bool:
        """Take the silent robots not to be on a track, but for their own flights. True if news."""
        radius, clearance = self._size
        if changed := self.peers.rule_out(now, track, radius + margin, clearance):
            self.resize(now, radius, clearance)
        return changed

    def committed(self, since: float) -> Array | None:
        """The robot's own track from a time on, once it has announced one."""
        return None if self._committed is None else tracks.after(self._committed, since)

    def announce(
        self, now: float, timeline: Timeline | None, robot: Motion | None, world: World
    ) -> Announcement | None:
        """The next announcement, if one is due. `robot` is None without fresh odometry."""
        self._follow(now, timeline, robot, world)
        if self._committed is None:
            return None
        self._ready_at = min(self._ready_at, now + _INTRODUCTION)
        pending = [said.instance for said in self.peers.live if said.proposed is not None]
        told = self._committed, self.proposed, self.intended_path, self.fixed, self.waits_for
        is_news = not self._told or any(a is not b for a, b in zip(told, self._told, strict=True))
        period = _HURRIED if pending or self.proposed is not None else HEARTBEAT
        if not is_news and now < self._told_at + period - 1e-6:
            return None
        self._told, self._told_at = told, now
        return self.announcement(now)

    def announcement(self, now: float, leaving: bool = False) -> Announcement | None:
        """All that the robot has to say, unless it has never known where it is."""
        if self._committed is None:
            return None
        own, self.serial = self.membership, self.serial + 1
        self.peers.note_sent(self.serial, now)
        return Announcement(
            name=own.name,
            instance=own.instance,
            serial=self.serial,
            time=now,
            frame=own.frame,
            radius=self._size[0] + self.position_doubt,
            clearance=self._size[1],
            committed=self._committed,
            proposed=self.proposed,
            wish=self.intended_path,
            rank=self.rank,
            fixed=self.fixed,
            waits_for=self.waits_for,
            heard=self.peers.heard,
            ages=self.peers.ages,
            leaving=leaving,
        )

    def _follow(
        self, now: float, timeline: Timeline | None, robot: Motion | None, world: World
    ) -> None:
        """The track is that of the timeline or, without one, of a body that coasts."""
        last, self._drawn_from = self._drawn_from, timeline
        if timeline is not None:
            if timeline is not last:
                self._committed = tracks.track_of(timeline, now)
        elif last is not None:
            self._coast(now, robot or last.motion(now), world)
        elif robot is not None and (
            self._committed is None
            or length(robot.position - tracks.positions(self._committed, now)) > _DRIFT
        ):
            self._coast(now, robot, world)

    def _coast(self, now: float, robot: Motion, world: World) -> None:
        if length(robot.velocity) < STILL:
            self._committed = tracks.standing(now, robot.position)
        else:
            self._committed = tracks.coasting(now, robot.position, robot.velocity, world)
