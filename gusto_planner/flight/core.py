"""One step of all that decides: the fleet's news, the reflexes, the executive, announcements."""

from __future__ import annotations

import logging
import math
from collections import deque
from collections.abc import Callable
from typing import Any, TypeVar

from gusto_planner.arrays import ProblemError
from gusto_planner.control.body import capabilities, length
from gusto_planner.flight.context import Context
from gusto_planner.flight.executive import Executive
from gusto_planner.flight.goals import Goal, Pose
from gusto_planner.flight.look_ahead.pacer import LookAhead
from gusto_planner.flight.pacer import Pacer, WholePlans
from gusto_planner.flight.preview import Preview
from gusto_planner.flight.reflexes import Reflexes
from gusto_planner.flight.reports import Code, Phase, Progress
from gusto_planner.flight.settings import Settings
from gusto_planner.flight.upkeep import Upkeep
from gusto_planner.flight.vehicle import Vehicle
from gusto_planner.flight.worker import Worker

T = TypeVar("T")
_MOST_UNSENT = 100
_REMEMBERED = 2.0  # seconds for which an error of the executive stays in the diagnostics


class Core:
    """Everything here runs under the executive's lock."""

    def __init__(
        self, context: Context, vehicle: Vehicle, planner: Worker, checker: Worker
    ) -> None:
        self._context = context
        self.executive = Executive(context, self._pacer(context.settings), planner, checker)
        self.reflexes = Reflexes(context, self.executive)
        self.upkeep = Upkeep(context, self.executive, vehicle)
        self.outbox: deque[str] = deque(maxlen=_MOST_UNSENT)
        """The texts that are to be sent to the fleet."""
        self.preview: Preview | None = None
        self._error = -math.inf, ""
        self._streams: dict[str, bool] = {}

    def step(self, now: float) -> None:
        """Move on to `now`. If a part raises, the goals end and the other parts go on."""
        self._context.world.follow_clock(now)
        if self._context.member.joined:
            self._guarded(now, lambda: self._listen(now))
        if robot := self._guarded(now, lambda: self.reflexes.step(now)):
            self._guarded(now, lambda: self.upkeep.step(now, robot))
            self._guarded(now, lambda: self.executive.step(now, robot))
        if self.preview is not None and self.executive.is_planning:
            self.preview.give_way()
        self._context.gate.publish(now + self._context.loop.cadence.period)
        if self._context.member.joined:
            self._guarded(now, lambda: self._announce(now))

    def error(self, now: float) -> str:
        """What the executive has raised of late, if anything."""
        return self._error[1] if abs(now - self._error[0]) < _REMEMBERED else ""

    def configure(self, now: float, settings: Settings, vehicle: Vehicle) -> None:
        """Take new settings and a vehicle, or raise `ProblemError` and take neither."""
        vehicle.hardware()
        context, old, is_busy = (
            self._context,
            self._context.settings,
            bool(self.executive.missions.all),
        )
        if settings.dry_run and not old.dry_run and (context.gate.engaged or is_busy):
            raise ProblemError("dry_run", "cannot begin once the robot is being flown")
        if settings.look_ahead != old.look_ahead:
            if is_busy or context.gate.is_moving(now):
                raise ProblemError("look_ahead", "can be switched only at rest, with no goal")
            self.executive.pacer, context.set_down = self._pacer(settings), None
        context.loop.settings = settings
        self.upkeep.change(now, vehicle)

    def stop(self, now: float) -> bool:
        """End every goal, brake and hold. A stream of goals is ignored until it begins anew."""
        self._streams = dict.fromkeys(self._streams, False)
        return self.reflexes.stop(now)

    def follow(self, now: float, name: str, state: Any, stamp: float) -> Goal | int:
        """Take news of a target that is a goal: the goal to request, or the id of the one it is."""
        ports, newest = self._context.ports, self.executive.missions.newest
        is_heeded = ports.begins_stream(now, name) or self._streams.get(name, True)
        is_steady = ports.observe(now, name, state, stamp)
        self._streams = {
            n: heeded for n, heeded in self._streams.items() if not ports.begins_stream(now, n)
        }
        self._streams[name], goal = is_heeded, ports.goal_at(name)
        if not is_heeded:
            return 0
        return newest.id if is_steady and newest and newest.goal is goal else goal

    def phase(self, now: float) -> Phase:
        """What the robot is doing."""
        timeline, running = self._context.gate.timeline, self.executive.missions.running
        if fault := self._context.loop.fault(now):
            return Phase.NO_ODOMETRY if fault.code is Code.NO_ODOMETRY else Phase.THRUST_CUT
        if timeline is None:
            return Phase.IDLE
        if now < timeline.last.end:
            return Phase.BRAKING if timeline.at(now).braking else Phase.FLYING
        return Phase.BLOCKED if running is not None and running.retry.failure else Phase.HOLDING

    def progress(self, now: float, goal_id: int | None) -> Progress | None:
        """Feedback on one goal, by default the one being flown."""
        robot = self._context.loop.robot(now)
        for mission in self.executive.missions.all:
            if robot is not None and mission.id and goal_id in (None, mission.id):
                left = mission.remaining(now) or (
                    length(mission.position - robot.position),
                    math.nan,
                )
                ahead = len(mission.targets_after(now)) - 1 + mission.tour.beyond
                return Progress(
                    mission.id, self.phase(now), robot.state, *left, ahead, mission.replans
                )
        return None

    def _pacer(self, settings: Settings) -> Pacer:
        context = self._context
        if settings.look_ahead and context.model.drifts:
            cause = "slows a plan down along its path, and in orbit the path depends on the timing"
            raise ProblemError("parameter look_ahead", cause)
        pacer: Pacer = (
            LookAhead(context.sight, context.model.dimension)
            if settings.look_ahead
            else WholePlans()
        )
        pacer.admit(Goal(Pose(None)), context.scene.constraints)
        return pacer

    def _guarded(self, now: float, part: Callable[[], T]) -> T | None:
        try:
            return part()
        except Exception as error:
            message, missions = f"the executive raised {error!r}", self.executive.missions
            if message != self.error(now):
                logging.getLogger("gusto_planner").exception(message)
                if not any(mission.id for mission in missions.all):
                    missions.emit(now, None, Code.PLANNER_ERROR, message)
            self._error = now, message
            missions.abandon(now, Code.PLANNER_ERROR, message)
            return None

    def _listen(self, now: float) -> None:
        context, missions = self._context, self.executive.missions
        asked = (
            mission.goal.clearance or 0.0 for mission in missions.all if not mission.goal.plan_only
        )
        clearance = max(context.scene.clearance, context.ports.in_force.scene.clearance, *asked)
        radius = capabilities(context.model).bounding_radius
        for fault in context.member.listen(now, context.world.current[0], radius, clearance):
            context.journal.emit(now, Code.FLEET_FAULT, fault)
        context.member.fixed = self._why_fixed(now)

    def _announce(self, now: float) -> None:
        context, timeline = self._context, self._context.gate.timeline
        robot = None if timeline else context.loop.robot(now)
        if news := context.member.announce(now, timeline, robot, context.world.current[0]):
            self.outbox.append(news.encode())

    def _why_fixed(self, now: float) -> str:
        """Why the robot will not make way, or nothing."""
        context, missions = self._context, self.executive.missions
        running, track = missions.running, context.member.committed(now)
        if context.loop.fault(now) is not None:
            return "out of control"
        if context.settings.dry_run:
            return "in a dry run"
        if missions.is_stopped and missions.candidates.first is None:
            return "stopped"
        if running is not None and running.task.is_endless and not running.id:
            return "keeping station"
        if running is None and track is not None and context.ports.is_docked(track[-1, 1:], now):
            return "docked"
        return "" if context.member.membership.give_way else "does not give way"
