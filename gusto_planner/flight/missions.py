"""The goals that have yet to end, and the one outcome that each gets."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from gusto_planner.control.timeline import Flight
from gusto_planner.flight.context import Context
from gusto_planner.flight.inbox import Inbox
from gusto_planner.flight.lifecycle import ON_ITS_PLAN, State, Trigger
from gusto_planner.flight.mission import Mission
from gusto_planner.flight.reports import Code, Failure, Refusal
from gusto_planner.flight.tasks.hold import hold


class Missions:
    """There are three places for a goal: being flown, waiting for its first plan, and plan-only.

    The newest goal takes its place from any other, once the plan that is being made is done.
    `on_end` is told of each goal that ends, so that work on it stops.
    """

    def __init__(self, context: Context, on_end: Callable[[Mission], None]) -> None:
        self.running: Mission | None = None
        """The goal that owns the robot."""
        self.candidates, self.previews = Inbox(), Inbox()
        self.is_stopped = False
        """Whether `stop` has been called since a goal last took the robot over."""
        self._context, self._on_end = context, on_end

    @property
    def all(self) -> list[Mission]:
        """Every goal that has yet to end, the running one first."""
        return [m for m in (self.running, *self.candidates.missions, *self.previews.missions) if m]

    @property
    def newest(self) -> Mission | None:
        """The goal that the robot is to fly in the end."""
        return [self.running, *self.candidates.missions][-1]

    def accept(self, now: float, mission: Mission) -> None:
        """Queue a new goal for its first plan."""
        if not mission.goal.plan_only and self._inherit(now, mission):
            return
        inbox = self.previews if mission.goal.plan_only else self.candidates
        for older in inbox.put(
            now, mission, inbox.first is not None and inbox.first.rank is not None
        ):
            self.end(now, older, Code.PREEMPTED, f"replaced by goal {mission.id}")
        self.emit(now, mission, Code.ACCEPTED, "planning")

    def drop_overdue(self, now: float) -> None:
        """End a goal whose plan has kept a newer one waiting for too long."""
        for inbox in (self.candidates, self.previews):
            if slow := inbox.overdue(now):
                self.end(now, slow, Code.PREEMPTED, f"replaced by goal {inbox.missions[-1].id}")

    def promote(self, now: float, mission: Mission) -> None:
        """Make a goal the one that owns the robot, if it is not yet."""
        if mission is not self.running:
            if self.running is not None:
                self.end(now, self.running, Code.PREEMPTED, f"replaced by goal {mission.id}")
            self.candidates.remove(now, mission)
            mission.spent_before = self._context.loop.drive.spent
            self.running, self.is_stopped = mission, False

    def come_back(self, now: float) -> Mission | None:
        """If the robot is holding a place, make it its mission to return there."""
        timeline, ports = self._context.gate.timeline, self._context.ports
        if self.running is not None or timeline is None or now < timeline.last.end:
            return None
        self.running = Mission(0, hold(now, timeline.last.rest, ports), state=State.REPLANNING)
        return self.running

    def end(
        self, now: float, mission: Mission, code: Code, message: str, flight: Flight | None = None
    ) -> None:
        """Give a goal its outcome."""
        mission.fire(Trigger.ENDED)
        self.running = None if mission is self.running else self.running
        self.candidates.remove(now, mission)
        self.previews.remove(now, mission)
        self._on_end(mission)
        if mission.id:
            self.emit(now, mission, code, message, final=True, flight=flight)

    def refuse(self, now: float, mission: Mission, failure: Failure) -> None:
        """End a goal that cannot be flown, and keep the reason for display."""
        self.note_refusal(mission, failure)
        self.end(now, mission, failure.code, failure.message)

    def abandon(self, now: float, code: Code, message: str) -> bool:
        """End every goal. True if anyone was told."""
        missions = self.all
        for mission in missions:
            self.end(now, mission, code, message)
        return any(mission.id for mission in missions)

    def note_refusal(self, mission: Mission, failure: Failure) -> None:
        """Keep, for display, why a goal cannot get on."""
        code, message, trouble = failure
        self._context.journal.refusal = Refusal(code, message, mission.position, trouble)

    def emit(
        self,
        now: float,
        mission: Mission | None,
        code: Code,
        message: str,
        *,
        final: bool = False,
        flight: Flight | None = None,
    ) -> None:
        """Report an event about a goal, or with None about the robot."""
        about = (mission.id, mission.planning_seconds) if mission else ()
        self._context.journal.emit(now, code, message, *about, final=final, flight=flight)

    def _inherit(self, now: float, mission: Mission) -> bool:
        """Let a goal that is sent again inherit the work, or repeating it would stall the robot."""
        twin = self.newest
        if twin is None or not twin.id or twin.retry.failure or not twin.is_like(mission):
            return False
        self.emit(now, twin, Code.PREEMPTED, f"repeated as goal {mission.id}", final=True)
        twin.id = mission.id
        self.emit(now, twin, Code.ACCEPTED, "the same as the last goal")
        if twin.prefix is not None and twin.state in ON_ITS_PLAN:
            old, start = twin.prefix.flight, max(now, twin.prefix.flight.start)
            rest = old.trajectory.after(min(start - old.start, old.trajectory.duration))
            flight = replace(old, start=start, trajectory=rest, goal_id=twin.id)
            self._context.gate.republish(flight)
            self.emit(now, twin, Code.FLYING, f"flying for {rest.duration:.1f} s", flight=flight)
        return True
