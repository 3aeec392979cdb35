"""The other robots at one instant, as one robot must keep clear of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.flight.fleet import tracks
from gusto_planner.flight.fleet.announcement import Rank
from gusto_planner.world import Sphere
from gusto_planner.world.pieces import Mask

SLACK = 3 * tracks.TOLERANCE
"""Metres that plans add, so that they still keep the distance once they are turned into tracks."""
_DELAY_SECONDS, _MOST_DELAYS = 0.25, 60


@dataclass(frozen=True, eq=False)
class Neighbour:
    """Another robot: `tracks` are where it is or may be, and the centres must keep `distance`."""

    name: str
    instance: str
    radius: float
    distance: float
    tracks: tuple[Array, ...]
    proposed: Array | None = None
    intended_path: Array | None = None
    rank: Rank | None = None
    fixed: str = ""
    waits_for: tuple[str, ...] = ()

    @property
    def claims(self) -> tuple[Array, ...]:
        """The robot's tracks, and the one that it proposes."""
        return self.tracks if self.proposed is None else (*self.tracks, self.proposed)

    @property
    def rests(self) -> Array:
        """The places at which the robot may end up."""
        return np.array([track[-1, 1:] for track in self.claims])

    @property
    def label(self) -> str:
        """The robot's name, and why it will not make way."""
        return f"{self.name} ({self.fixed})" if self.fixed else self.name

    def is_hindered_at(self, points: Array, extra: float) -> Mask:
        """Whether a robot at rest at each point is on the robot's intended path."""
        if self.intended_path is None:
            return np.zeros(len(points), bool)
        return tracks.route_distances(self.intended_path, points) < self.distance + SLACK + extra


@dataclass(frozen=True, eq=False)
class Traffic:
    """All the other robots that are known."""

    neighbours: tuple[Neighbour, ...] = ()

    def askers(self, rank: Rank | None, point: Array, extra: float) -> list[Neighbour]:
        """The robots that go before `rank` and that one at `point` hinders, the foremost first."""
        asking = [
            (other.rank, number)
            for number, other in enumerate(self.neighbours)
            if other.rank is not None
            and (rank is None or other.rank < rank)
            and other.is_hindered_at(point[None], extra)[0]
        ]
        return [self.neighbours[number] for _, number in sorted(asking)]

    def resting_on(self, route: Array) -> list[Neighbour]:
        """The robots that may come to rest in the way of a polyline."""
        return [
            other
            for other in self.neighbours
            if tracks.route_distances(route, other.rests).min() < other.distance + SLACK
        ]

    def is_clear(self, track: Array, since: float, extra: float = 0.0) -> bool:
        """Whether a track keeps its distance, and `extra`, from every claim."""
        return not any(
            tracks.meet(track, theirs, other.distance + extra, since)
            for other in self.neighbours
            for theirs in other.claims
        )

    def least_delay(self, track: Array, extra: float) -> float | None:
        """For how long to wait at the start of a track for it to be clear, if any time will do."""
        since = track[0, 0]
        longest = max(self.at_rest_from - since, 0.0)
        for delay in np.linspace(0, longest, min(int(longest / _DELAY_SECONDS) + 2, _MOST_DELAYS)):
            if self.is_clear(tracks.delayed(track, delay), since, extra):
                return float(delay)
        return None

    @property
    def at_rest_from(self) -> float:
        """When the last claim ends."""
        return max((t[-1, 0] for other in self.neighbours for t in other.claims), default=-np.inf)

    def free_from(self, point: Array, extra: float) -> float:
        """The time from which nobody passes a point any more."""
        visits = (
            tracks.last_visit(track, point, other.distance + SLACK + extra)
            for other in self.neighbours
            for track in other.claims
        )
        return max(visits, default=-np.inf)

    def bodies(self, time: float) -> list[tuple[Array, float]]:
        """The centre and the radius of each robot at a time, on any flight that it has claimed."""
        return [
            (tracks.positions(track, time), other.radius)
            for other in self.neighbours
            for track in (other.tracks[0], other.proposed)
            if track is not None
        ]

    def committed(self, epoch: float, own: float) -> list[Sphere]:
        """Obstacles for what is being flown. `own` is the robot's radius and its clearance."""
        return [
            tracks.ball(track, max(other.distance - own, SLACK), f"robot {other.name}", epoch)
            for other in self.neighbours
            for track in other.tracks
        ]

    def claimed(self, epoch: float, own: float, start: Array, at_rest: bool) -> list[Sphere]:
        """Obstacles for a plan from `start`: every claim, or only where each ends.

        `own` is the least that the plan keeps between the robot's centre and an obstacle.
        """
        balls = []
        for other in self.neighbours:
            for claim in other.claims:
                track = claim[-1:] if at_rest else claim
                apart = float(norms(tracks.positions(track, epoch) - start))
                radius = max(min(other.distance + SLACK, max(apart, other.distance)) - own, SLACK)
                balls.append(tracks.ball(track, radius, f"robot {other.name}", epoch))
        return balls
