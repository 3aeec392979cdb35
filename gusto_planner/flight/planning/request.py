"""What the planner thread is asked for, and its answer when there is no plan."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from threading import Event

from gusto_planner.arrays import Array
from gusto_planner.control.body import Motion
from gusto_planner.flight.docking.berth import Berth
from gusto_planner.flight.goals import Targets
from gusto_planner.flight.plan import Plan
from gusto_planner.flight.snapshot import Snapshot
from gusto_planner.result import Status
from gusto_planner.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class PlanRequest:
    """Leave `start` at the time `join` for `targets`, the last of which is the goal.

    `guess` is a warm start for the transfer, and `flown` the seconds for which the goal has been
    under way, if it has had a plan. `earliest` and `latest` bound the arrival. `hold_off` keeps the
    robot at its port's approach point. If the attitude is `steered` in flight, the transfer must
    keep its clearance in any attitude.
    """

    snapshot: Snapshot
    join: float
    start: Motion
    targets: Sequence[Targets]
    guess: Trajectory | None = None
    flown: float | None = None
    earliest: float = -math.inf
    latest: float = math.inf
    hold_off: bool = False
    steered: bool = False

    @property
    def departure(self) -> Berth | None:
        """The berth in whose corridor the flight begins."""
        return self.snapshot.constraints.departure

    @property
    def berth(self) -> Berth | None:
        """The port, or the place on a target, at which the flight ends."""
        return self.snapshot.constraints.destination

    @property
    def can_wait(self) -> bool:
        """Whether the robot is at rest, and nothing in the request depends on when it leaves."""
        moves = any(berth and berth.target.moves for berth in (self.departure, self.berth))
        is_timed = moves or math.isfinite(self.earliest) or math.isfinite(self.latest)
        return not (is_timed or self.start.velocity.any() or self.start.spin.any())

    def lasting(self, shortest: float, longest: float) -> PlanRequest:
        """The same request, for a transfer whose duration lies between two bounds."""
        scene = replace(self.snapshot.scene, final_time=(shortest, longest))
        flown = None if self.flown is None else 0.0
        return replace(self, snapshot=self.snapshot.with_scene(scene), flown=flown)

    def within(self, seconds: float) -> PlanRequest:
        """The same request, with another limit on the wall time of its solve."""
        settings = replace(self.snapshot.settings, time_limit=max(seconds, 1e-6))
        return replace(self, snapshot=replace(self.snapshot, settings=settings))


class NoPlanError(Exception):
    """A request has no plan. `trouble` is the place that is at fault, if it is known."""

    def __init__(self, status: Status, message: str, trouble: Array | None = None) -> None:
        super().__init__(message)
        self.status, self.message, self.trouble = status, message, trouble


Planner = Callable[[PlanRequest, Event], Plan]
"""Plans for a robot that is alone, until the event is set. Raises `NoPlanError`."""


def attempt(planner: Planner, request: PlanRequest, cancel: Event) -> Plan | None:
    """A plan that the robot can do without, or None if there is none."""
    try:
        return planner(request, cancel)
    except NoPlanError:
        return None
