"""Keeps the timeline checked against the newest world, and ends it with a brake where it is not."""

from __future__ import annotations

import math
from dataclasses import dataclass

from gusto_planner.flight.escape import Finding, inspect
from gusto_planner.flight.reports import Code, Refusal
from gusto_planner.flight.situation import Situation
from gusto_planner.flight.timeline import Timeline
from gusto_planner.flight.worker import Done, Worker

_LEAD = 0.06  # seconds from a check's start to that of its brake, at least
_LONGEST_WAIT = 0.3  # for a checked brake, after which a straight one begins
_PERIOD = (
    0.5  # between checks among moving obstacles, or after one that failed or found no safe way
)


@dataclass(frozen=True)
class _Check:
    time: float
    timeline: Timeline
    world_version: int
    stop: bool


class Guard:
    """A running check is never replaced, or a stream of maps would keep any from ending."""

    def __init__(self, situation: Situation, worker: Worker) -> None:
        self._situation, self._worker = situation, worker
        self._check: _Check | None = None
        self._running = False
        self._again = math.inf
        self._lead = _LEAD

    def reset(self) -> None:
        """Forget the check under way."""
        self._worker.cancel()
        self._check, self._running = None, False

    def step(self, now: float) -> None:
        """Act on a finished check, and start the next if one is due."""
        situation = self._situation
        if self._running and self._check and (done := self._worker.poll(now)):
            self._running = False
            self._lead = min(max(_LEAD, 1.5 * (now - self._check.time)), _LONGEST_WAIT)
            if self._check.timeline is situation.timeline:
                self._finish(now, self._check, done)
        if situation.timeline is None:
            return
        if situation.brake_asked is not None and now - situation.brake_asked > _LONGEST_WAIT:
            situation.brake(now, situation.timeline.motion(now))
        timeline, last, stop = situation.timeline, self._check, situation.brake_asked is not None
        same = last and last.timeline is timeline and last.world_version == situation.world_version
        if not self._running and (stop or not same or now >= self._again):
            outlook, join = situation.outlook(), now + self._lead
            self._check, self._running = _Check(now, timeline, situation.world_version, stop), True
            self._again = now + _PERIOD if situation.world.moving else math.inf
            self._worker.submit(now, lambda _: inspect(outlook, timeline, now, join, stop))

    def _finish(self, now: float, check: _Check, done: Done) -> None:
        situation = self._situation
        if done.error is not None:
            self._again = now + _PERIOD
            if not check.timeline.last.braking and now < check.timeline.last.end:
                situation.brake(now, check.timeline.motion(now))
            if situation.mission is not None:
                situation.mission.not_before = now + 2 * _PERIOD
            situation.brake_asked = None
            self._warn(now, Code.PLANNER_ERROR, f"the path could not be checked: {done.error}")
            return
        finding: Finding = done.value
        if finding.obstacle:
            self._report(now, finding)
        if finding.escape is not None:
            asked = situation.brake_asked
            situation.fly(now, finding.escape)
            situation.brake_asked = asked
        if check.stop:
            situation.brake_asked = None
        if finding.safe:
            situation.danger = ""
        else:
            self._again = min(self._again, now + _PERIOD)
            self._warn(now, Code.COLLISION_RISK, "no way to stop keeps the clearance")

    def _report(self, now: float, finding: Finding) -> None:
        situation = self._situation
        if finding.escape is not None and (homing := situation.come_back(now)):
            homing.not_before = finding.escape.end
            situation.say(now, Code.EVADING, f"getting out of the way of {finding.obstacle}")
        elif (mission := situation.mission) is not None and not mission.needs_plan:
            mission.needs_plan = True
            message = f"the path is blocked by {finding.obstacle}"
            situation.refusal = Refusal(Code.BLOCKED, message, mission.position, finding.place)
            situation.say(now, Code.BLOCKED, message, mission)

    def _warn(self, now: float, code: Code, message: str) -> None:
        situation = self._situation
        if message != situation.danger:
            situation.say(now, code, message, situation.mission)
        situation.danger = message
