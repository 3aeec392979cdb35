"""A goal that has been accepted: its task, its state, and how far it has got."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.control.body import Motion
from gusto_planner.flight.fleet.announcement import Rank
from gusto_planner.flight.goals import Goal, Targets, tolerances
from gusto_planner.flight.lifecycle import ON_ITS_PLAN, State, Trigger, after
from gusto_planner.flight.monitors.deadlock import Standoff
from gusto_planner.flight.monitors.progress import Headway
from gusto_planner.flight.plan import Prefix
from gusto_planner.flight.tasks import Task
from gusto_planner.flight.tour import Tour
from gusto_planner.trajectory import Trajectory


@dataclass(eq=False)
class Retry:
    """What a goal's last attempts at a plan mean for the next. A commit starts it afresh."""

    draft: Trajectory | None = None
    """A transfer that came too late, or for an older map: the best guess for the next."""
    lead: float = 0.0
    """How far ahead the next plan must start, if plans keep coming too late."""
    circumstances: object = None
    """The map, limits and timeline of the latest attempt, under which a retry is no use."""
    mishaps: int = 0
    """How often in a row the planner has timed out or raised, which may not happen again."""
    not_before: float = -math.inf
    failure: str = ""
    """Why the goal cannot get on, as it was last reported."""


@dataclass(eq=False)
class Mission:
    """The id 0 marks a task that no one asked for, such as the return to a place that was held.

    The goal's own times count from `asked`. `prefix` is the flight that was last committed for it,
    which leads to a yield pose if it `is_detour`.
    """

    id: int
    task: Task
    asked: float | None = None
    state: State = State.NEW
    prefix: Prefix | None = None
    is_detour: bool = False
    retry: Retry = field(default_factory=Retry)
    standoff: Standoff | None = None
    headway: Headway = field(default_factory=Headway)
    tour: Tour = field(init=False)
    rank: Rank | None = None
    """The goal's place in the fleet's queue, from the first time that it is planned."""
    authority: float = 0.0
    """The share of the limits that its plan counts on."""
    settling_since: float = math.inf
    """When the committed flight came to the goal, if the robot has stayed there since."""
    spent_before: float = 0.0
    """The propellant that the robot had spent when this goal took it over, in N·s."""
    trims: int = 0
    """How many plans have been made only to mend a miss that feedback could not."""
    replans: int = 0
    planning_seconds: float = 0.0
    _began: float | None = None
    _left: float = math.inf
    _passed: int = 0

    def __post_init__(self) -> None:
        self.tour = Tour(self.task.goal)

    def begin_leg(self, task: Task) -> None:
        """Take up the task of the tour's next leg, which is planned as a new goal is."""
        self.task, self.prefix, self.retry = task, None, Retry()
        self._began, self._passed, self.trims, self.headway = None, 0, 0, Headway()

    def named(self, message: str) -> str:
        """A message about the present leg, with its end under the name that the user gave it."""
        visit = self.tour.visit
        return message.replace("the goal", f"waypoints[{visit[0]}]") if visit else message

    def fire(self, trigger: Trigger) -> None:
        """Change the state, as the table of transitions says."""
        self.state = after(self.state, trigger)

    @property
    def goal(self) -> Goal:
        """The goal, with any port that it names filled in."""
        return self.task.goal

    @property
    def position(self) -> Array:
        """Where the goal is."""
        return self.task.targets[-1]["position"].center

    @property
    def window(self) -> tuple[float, float]:
        """The earliest and the latest time to arrive."""
        if self.asked is None:
            return -math.inf, math.inf
        goal = self.goal
        return self.asked + (goal.earliest or -math.inf), self.asked + (goal.deadline or math.inf)

    @property
    def arrival(self) -> float:
        """When what is committed brings the robot to the goal, if it does."""
        return self.prefix.arrival if self.prefix and self.state in ON_ITS_PLAN else math.inf

    def is_held_up(self, now: float) -> bool:
        """Whether the goal is losing time. A wait for other robots has a monitor of its own."""
        if self.standoff is not None or self.arrival < math.inf:
            return False
        return self.prefix is None or bool(self.retry.failure) or now >= self.prefix.flight.end

    def why_stalled(self, blindness: str) -> str:
        """For how long the goal has made no progress, and the likely cause."""
        cause = blindness or self.retry.failure or self.headway.setback or "no plan could be flown"
        return f"no progress for {self.headway.stalled:.0f} s: {cause}"

    def flown(self, time: float) -> float | None:
        """For how long the goal has been under way at a time, or None if it has had no plan."""
        return None if self._began is None else max(time - self._began, 0.0)

    def is_like(self, other: Mission) -> bool:
        """Whether both are the same goal, without waypoints."""
        mine, theirs = self.task.targets, other.task.targets
        return (
            not (self.tour.goal.waypoints or other.tour.goal.waypoints)
            and tolerances(self.goal) == tolerances(other.goal)
            and self.goal.has_terms_of(other.goal)
            and mine[0].keys() == theirs[0].keys()
            and all(
                np.array_equal(at.center, theirs[0][name].center) for name, at in mine[0].items()
            )
        )

    def targets_after(self, time: float) -> list[Targets]:
        """The waypoints that are still ahead at a time, and the goal."""
        passes = self.prefix.plan.passes if self.prefix else ()
        return self.task.targets[self._passed + sum(at <= self._plan_time(time) for at in passes) :]

    def leave(self, time: float) -> None:
        """Note that the plan is not flown beyond `time`."""
        self._left, self.retry.circumstances = min(self._left, time), None
        self.settling_since = self.tour.dwell_ends = math.inf
        self.fire(Trigger.LEFT)

    def take_up(self, prefix: Prefix, join: float, is_detour: bool) -> None:
        """Note the first prefix of a new plan, which was made for the time `join`."""
        self._passed = len(self.task.targets) - len(self.targets_after(join))
        if prefix.plan.transfer_after(0.0) is not None:
            self.settling_since = math.inf
        if not is_detour:
            self.replans += self._began is not None and self.state is not State.RENEWING
            self._began = prefix.flight.start if self._began is None else self._began
        self.prefix, self.is_detour, self._left, self.retry = prefix, is_detour, math.inf, Retry()
        self.fire(Trigger.YIELDED if is_detour else Trigger.COMMITTED)

    def sequel(self) -> Mission:
        """The mission, which no one has asked for, of going on with an endless task."""
        return replace(self, id=0, asked=None, state=State.FLYING, rank=None)

    def guess(self, join: float) -> Trajectory | None:
        """The warm start for a plan that begins at `join`: what is left of the last transfer.

        After a failure there is none, since the last one may be what misled the planner.
        """
        if self.retry.draft is not None or self.prefix is None:
            return self.retry.draft
        if self.retry.failure or self.is_detour:
            return None
        return self.prefix.plan.transfer_after(self._plan_time(join))

    def path_ahead(self, now: float) -> Array | None:
        """Positions along what is left of the plan, up to its arrival, if the robot is on it."""
        if self.prefix is None or self._left <= now or self.state is State.WAITING:
            return None
        plan, since = self.prefix.plan, self._plan_time(now)
        times = np.linspace(since, max(plan.arrival, since), 100)
        return Motion.of(plan.trajectory.sample(times)[0]).position

    def remaining(self, now: float) -> tuple[float, float] | None:
        """The length and the time of what is left of the way to the goal, if it is being flown."""
        path = self.path_ahead(now)
        if self.prefix is None or path is None or self.state not in ON_ITS_PLAN:
            return None
        arrival = self.prefix.route(now).start + self.prefix.plan.arrival
        return float(norms(np.diff(path, axis=0)).sum()), max(arrival - now, 0.0)

    def _plan_time(self, time: float) -> float:
        assert self.prefix is not None
        return self.prefix.progress(min(time, self._left))[0]
