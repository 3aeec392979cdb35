"""The interface of a task."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

from gusto_planner.control.body import Motion
from gusto_planner.flight.docking.berth import Berth
from gusto_planner.flight.goals import Goal, Targets
from gusto_planner.flight.plan import Prefix
from gusto_planner.flight.planning.request import PlanRequest
from gusto_planner.flight.ports import Ports


class Review(NamedTuple):
    """Why a task needs a new plan. With no flag, the old one is safe to fly until then.

    `expired`: it no longer serves the task. `strayed`: the robot must brake from where it is.
    Any `message` is reported.
    """

    message: str = ""
    expired: bool = False
    strayed: bool = False


class Task(ABC):
    """What a goal asks of the robot. `targets` are the planner's: the waypoints and the goal."""

    is_endless = False
    """Whether the robot goes on with the task after its arrival, renewing plans in silence."""

    def __init__(self, goal: Goal, targets: list[Targets], ports: Ports) -> None:
        self.goal, self.targets, self._ports = goal, targets, ports

    @abstractmethod
    def request(self, plain: PlanRequest) -> PlanRequest:
        """The request for the task's next plan, given the one for a plain flight to its targets."""

    @abstractmethod
    def is_stale(self, now: float, prefix: Prefix, robot: Motion) -> Review | None:
        """Why the plan that is being flown must be made again, if it must."""

    @abstractmethod
    def destination(self, now: float, prefix: Prefix) -> Motion:
        """The motion that the robot has when the task is done."""


def ending_at(plain: PlanRequest, berth: Berth | None) -> PlanRequest:
    """A request that ends at a berth, and may enter its corridor."""
    constraints = replace(plain.snapshot.constraints, destination=berth)
    return replace(plain, snapshot=replace(plain.snapshot, constraints=constraints))
