"""The interface of a check, and the pieces of a timeline that checks look at."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.control.body import Motion
from gusto_planner.control.timeline import Timeline
from gusto_planner.flight.manoeuvres import at_rest
from gusto_planner.flight.snapshot import Snapshot
from gusto_planner.trajectory import Trajectory
from gusto_planner.verify.clearance import first_conflict
from gusto_planner.world import World

_FORGIVEN = 1e-3  # metres, so that a plan that only just holds the clearance is not dropped


class Violation(NamedTuple):
    """A flight is not valid from `time` on, when the robot is at `place`. `cause` is a noun."""

    time: float
    place: Array
    cause: str


class Check(Protocol):
    """A pure function of a snapshot, so that any thread may run it."""

    def __call__(self, timeline: Timeline, since: float, snapshot: Snapshot) -> Violation | None:
        """Where a timeline first fails from `since` on, or None if it is valid for good."""


class Piece(NamedTuple):
    """A `trajectory` that begins at `start`, and is in force from `since` until `until`."""

    trajectory: Trajectory
    start: float
    since: float
    until: float
    braking: bool

    def violation(self, time: float, cause: str) -> Violation:
        """The violation that this piece has at a time."""
        return Violation(time, self.position(time), cause)

    def position(self, time: float | Array) -> Array:
        """Where the robot is at one time, or at each of many."""
        return Motion.of(self.trajectory.sample(time - self.start)[0]).position

    def collision(self, world: World, stamp: float, clearance: float) -> Violation | None:
        """Where the piece first breaks the clearance, in a world whose time zero is `stamp`.

        As everywhere, a flight that begins with too little room may go no deeper.
        """
        clearance -= min(_FORGIVEN, clearance / 2)
        then = world.advanced(self.start - stamp)
        found = first_conflict(self.trajectory, then, clearance, self.since - self.start)
        if found is None or (time := self.start + found) > self.until:
            return None
        return self.violation(time, world.describe(self.position(time), time - stamp))


def pieces(timeline: Timeline, since: float, hold: float = 0.0) -> Iterator[Piece]:
    """What is flown from `since` on, and the rests between, up to `hold` seconds from then."""
    ends = [flight.start for flight in timeline.flights[1:]]
    for flight, until in zip(timeline.flights, [*ends, np.inf], strict=True):
        begin, end = max(since, flight.start), min(until, flight.end)
        if begin < end:
            yield Piece(flight.trajectory, flight.start, begin, end, flight.braking)
        held = max(begin, flight.end)
        if (seconds := min(until, since + hold) - held) > 0:
            rest = at_rest(flight.limits, flight.rest.state, seconds)
            yield Piece(rest, held, held, held + seconds, flight.braking)
