"""Pacers: how much of a plan is put forward for a commit, and when."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from gusto_planner.arrays import Array
from gusto_planner.flight.goals import Goal
from gusto_planner.flight.plan import Plan, Prefix
from gusto_planner.flight.planning.request import Planner, PlanRequest
from gusto_planner.flight.planning.segments import make_plan
from gusto_planner.flight.snapshot import Snapshot
from gusto_planner.models.rules import Rule


class Hindrance(NamedTuple):
    """Why a prefix cannot be extended, and where. With no `message`, its plan is to be renewed.

    `stop`: the robot must not fly the prefix out. `final`: no wait and no other plan would help.
    """

    message: str = ""
    place: Array | None = None
    stop: bool = False
    final: bool = False


class Pacer(Protocol):
    """Turns plans into prefixes. It proposes, and the gate judges."""

    def admit(self, goal: Goal, rules: Sequence[Rule]) -> None:
        """Raise `ProblemError` for a goal that cannot be flown in this way."""

    def fault(self, now: float) -> str:
        """Why no plan can be flown on at present, or nothing."""

    def planner(self) -> Planner:
        """The function that makes the next plan, on the planner's thread."""

    def begin(self, now: float, plan: Plan, request: PlanRequest, start: float) -> Prefix | None:
        """The first prefix of a plan from the time `start`, or None if the robot is too fast."""

    def is_due(self, now: float, prefix: Prefix) -> bool:
        """Whether it is time to ask `extend`."""

    def extend(
        self, now: float, prefix: Prefix, snapshot: Snapshot, join: float
    ) -> Prefix | Hindrance | None:
        """A prefix to follow the one in force from `join` on, if a new one is worth it."""

    def shortened(self, prefix: Prefix, snapshot: Snapshot, until: float) -> Iterator[Prefix]:
        """Ever shorter prefixes, in place of one that is not valid from the time `until` on."""

    def reset(self) -> None:
        """Forget what belongs to another time."""


class WholePlans:
    """The pacer of a robot that takes its map for complete: every plan is flown whole."""

    def admit(self, goal: Goal, rules: Sequence[Rule]) -> None:
        """Every goal is admitted."""

    def fault(self, now: float) -> str:
        """No sensor is needed, so nothing is at fault."""
        return ""

    def planner(self) -> Planner:
        """The planner of a robot that is alone."""
        return make_plan

    def begin(self, now: float, plan: Plan, request: PlanRequest, start: float) -> Prefix | None:
        """The whole plan, as it was made."""
        return Prefix.whole(plan, start, request.snapshot.model)

    def is_due(self, now: float, prefix: Prefix) -> bool:
        """A whole plan is never extended."""
        return False

    def extend(
        self, now: float, prefix: Prefix, snapshot: Snapshot, join: float
    ) -> Prefix | Hindrance | None:
        """There is nothing to add to a whole plan."""
        return None

    def shortened(self, prefix: Prefix, snapshot: Snapshot, until: float) -> Iterator[Prefix]:
        """A plan that is not valid is made again, and never cut short."""
        return iter(())

    def reset(self) -> None:
        """There is nothing to forget."""
