"""A plan as a row of segments, and the part of one that is put on the clock."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.control.timeline import Flight
from gusto_planner.flight.docking.berth import Berth
from gusto_planner.flight.manoeuvres import at_rest
from gusto_planner.flight.propellant import planned_propellant, shortage
from gusto_planner.flight.time_scaling.kernel import PACE, PLACE, TIME
from gusto_planner.models import FreeFlyer
from gusto_planner.trajectory import Trajectory

SHORTEST_TRANSFER = 1.0
"""Seconds: no transfer is planned to be shorter, and a shorter remainder is no warm start."""


class Stage(int, Enum):
    """What a segment is for. A plan's segments come in this order, and any may be missing."""

    UNDOCKING = 0
    ESCAPE = 1  # a burn from a drift that breaks passive safety to one that keeps it
    TRANSFER = 2  # the only one that the optimiser makes
    FINAL_APPROACH = 3
    STATION_KEEPING = 4
    RETREAT = 5  # from a moving target, so that the plan ends at rest


class Segment(NamedTuple):
    """One stage of a plan.

    In a `corridor`, that berth's clearance holds for its host; without one, the full clearance
    holds. A segment with `free_timing` may be flown later or more slowly than planned. One with a
    `free_attitude` keeps its clearance in any attitude, and the one in its trajectory means
    nothing.
    """

    stage: Stage
    trajectory: Trajectory
    corridor: Berth | None = None
    free_timing: bool = True
    free_attitude: bool = False


def joined(parts: list[Trajectory]) -> Trajectory:
    """Some trajectories flown one after the other."""
    if len(parts) == 1:
        return parts[0]
    starts = np.cumsum([0.0, *(part.duration for part in parts)])
    time = np.concatenate([start + part.time for start, part in zip(starts, parts, strict=False)])
    state, control = (np.vstack([getattr(p, key) for p in parts]) for key in ("state", "control"))
    return Trajectory(parts[0].model, time, state, control)


def until(trajectory: Trajectory, time: float) -> Trajectory:
    """The beginning of a trajectory, up to a time."""
    rows = max(int(trajectory.time.searchsorted(time - 1e-9)), 1)
    state, control = trajectory.sample(time - 1e-9)  # this side of any jump
    return Trajectory(
        trajectory.model,
        np.append(trajectory.time[:rows], time),
        np.vstack([trajectory.state[:rows], state]),
        np.vstack([trajectory.control[:rows], control]),
    )


@dataclass(frozen=True, eq=False)
class Plan:
    """Segments that end at rest. Its times count from its own start, but for `deadline`.

    The robot is at its goal from `arrival` on, which is never if it `holds_off` at the approach
    point. `passes` are the times of the waypoints, and `berth` is the forecast that it was made
    for. `warning` is what the optimiser had to say, though it found the transfer.
    """

    segments: tuple[Segment, ...]
    arrival: float
    passes: tuple[float, ...] = ()
    berth: Berth | None = None
    holds_off: bool = False
    deadline: float = math.inf
    cost: float = 0.0
    warning: str = ""

    @cached_property
    def trajectory(self) -> Trajectory:
        """All the segments as one trajectory."""
        return joined([segment.trajectory for segment in self.segments])

    @cached_property
    def propellant(self) -> float:
        """What the plan takes without any feedback, in N·s."""
        return sum(planned_propellant(segment.trajectory) for segment in self.segments)

    def shortage(self, left: float) -> str:
        """Why the plan cannot be flown on the propellant that is `left`, or nothing."""
        return shortage(self.trajectory, self.propellant, left) if math.isfinite(left) else ""

    @property
    def has_free_timing(self) -> bool:
        """Whether the plan still reaches its goal if it is flown late."""
        return all(segment.free_timing for segment in self.segments)

    def start_of(self, stage: Stage) -> float:
        """When a stage begins or, if the plan has none such, would begin."""
        return sum(each.trajectory.duration for each in self.segments if each.stage < stage)

    def transfer_after(self, time: float) -> Trajectory | None:
        """What is left of the transfer at a time, unless that is next to nothing."""
        into = max(time - self.start_of(Stage.TRANSFER), 0.0)
        for segment in self.segments:
            left = segment.trajectory.duration - into
            if segment.stage is Stage.TRANSFER and left >= SHORTEST_TRANSFER:
                return segment.trajectory.after(into)
        return None

    def after_a_wait(self, seconds: float) -> Plan:
        """The same plan from rest, beginning with a wait at its start."""
        first, old = self.segments[0], self.segments[0].trajectory
        assert isinstance(old.model, FreeFlyer)
        wait = at_rest(old.model, old.state[0], seconds)
        return replace(
            self,
            segments=(first._replace(trajectory=joined([wait, old])), *self.segments[1:]),
            arrival=self.arrival + seconds,
            passes=tuple(time + seconds for time in self.passes),
        )


@dataclass(frozen=True, eq=False)
class Prefix:
    """A `flight` that follows a `plan` for some way, or all of it, and ends at rest.

    `schedule` has rows of the time since the flight's start, the plan's own time, and the rate of
    the one in the other. `arrival` is when the robot is at the goal, if this flight gets there.
    """

    plan: Plan
    flight: Flight
    schedule: Array
    arrival: float = math.inf

    @classmethod
    def whole(cls, plan: Plan, start: float, limits: FreeFlyer) -> Prefix:
        """All of a plan as it was made, from the time `start` on."""
        end, flight = plan.trajectory.duration, Flight(start, plan.trajectory, limits)
        arrival = math.inf if plan.holds_off else start + plan.arrival
        return cls(plan, flight, np.array([[0.0, 0.0, 1.0], [end, end, 1.0]]), arrival)

    @property
    def reaches(self) -> float:
        """The plan's own time up to which the flight follows it."""
        return float(self.schedule[-1, PLACE])

    def progress(self, time: float) -> tuple[float, float]:
        """The plan's own time at a time on the clock, and how fast it then runs."""
        times, since = self.schedule[:, TIME], max(time - self.flight.start, 0.0)
        if since >= times[-1]:
            return self.reaches, 0.0
        first, second = self.schedule[(row := times.searchsorted(since, "right")) - 1 : row + 1]
        into = since - first[TIME]
        pace = first[PACE] + (second[PACE] - first[PACE]) * into / (second[TIME] - first[TIME])
        return min(first[PLACE] + into * (first[PACE] + pace) / 2, second[PLACE]), pace

    def route(self, now: float) -> Flight:
        """The whole plan on the clock, put off by the time that has been lost so far."""
        start = max(now, self.flight.start) - self.progress(now)[0]
        return replace(self.flight, start=start, trajectory=self.plan.trajectory, braking=False)
