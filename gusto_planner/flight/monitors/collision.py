"""The collision monitor: checks the timeline in flight, and finds a backup if need be."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from threading import Event

from gusto_planner.control.timeline import Flight, Timeline
from gusto_planner.flight import backup
from gusto_planner.flight.checks import MAP, Violation, first_violation
from gusto_planner.flight.context import Context
from gusto_planner.flight.fleet import tracks
from gusto_planner.flight.snapshot import Snapshot
from gusto_planner.flight.worker import Worker

PERIOD = 0.5
"""Seconds between checks among moving obstacles, or after one that failed or found no safe way."""
_LEAD = 0.06  # seconds from a check's start to that of its backup, at least
_LONGEST_WAIT = 0.3  # for a checked stop, after which an unchecked brake begins
_LONGEST_LEAD = 2.0
_LEAD_TICKS = 1.5  # since the answer is taken in the next tick


@dataclass(frozen=True, eq=False)
class Finding:
    """What a check of the timeline found.

    `violation` is what is in the way, if anything, and `backup` the flight to take instead, if
    there is a better one. `danger` says why the robot may not be safe even so. `error` says that
    the check itself failed.
    """

    violation: Violation | None = None
    backup: Flight | None = None
    danger: str = ""
    error: bool = False


def inspect(
    snapshot: Snapshot, timeline: Timeline, route: Flight | None, check: _Check, _: Event
) -> Finding:
    """Check a timeline. If it is blocked, or a stop is asked for, leave it at the join or later.

    `route` is a plan of which the timeline holds only the beginning. It is checked too.
    """
    violation = first_violation(timeline, check.time, snapshot)
    if violation is None and not check.stop:
        return Finding(
            first_violation(Timeline((route,)), check.time, snapshot, MAP) if route else None
        )
    flight, safe = backup.best_backup(snapshot, timeline, check.join, patient=not check.stop)
    return Finding(violation, flight, "" if safe else "no way to stop keeps the clearance")


@dataclass(frozen=True)
class _Check:
    time: float
    join: float
    timeline: Timeline
    version: object
    stop: bool


class CollisionMonitor:
    """A running check is never replaced, or a stream of maps would keep any from ending."""

    def __init__(self, context: Context, worker: Worker) -> None:
        self._context, self._worker = context, worker
        self._check: _Check | None = None
        self._running = False
        self._stop_asked: float | None = None
        self._again, self._lead = math.inf, _LEAD

    @property
    def is_stopping(self) -> bool:
        """Whether a checked way to stop is awaited."""
        return self._stop_asked is not None

    def ask_to_stop(self, now: float) -> None:
        """Find a way to stop, unless the robot is at rest for good."""
        if self._context.gate.is_moving(now) and self._stop_asked is None:
            self._stop_asked = now

    def note_backup(self) -> None:
        """Note that a backup has been committed, which serves for any stop that was asked for."""
        self._stop_asked = None

    def reset(self) -> None:
        """Forget the check under way."""
        self._worker.cancel()
        self._check, self._running, self._stop_asked = None, False, None

    def poll(self, now: float) -> Finding | None:
        """What a finished check has found of the timeline in force. Its backup starts in time."""
        check, timeline = self._check, self._context.gate.timeline
        if self._running and check and (done := self._worker.poll(now)):
            self._running = False
            self._lead = min(max(_LEAD, 1.5 * (now - check.time)), _LONGEST_LEAD)
            if check.timeline is timeline:
                self._stop_asked = None if check.stop or done.error else self._stop_asked
                return (
                    self._failed(now, check, done.error)
                    if done.error
                    else self._found(now, check, done.value)
                )
        longest = self._context.loop.cadence.at_least(_LONGEST_WAIT)
        if timeline and self._stop_asked is not None and now - self._stop_asked > longest:
            self._stop_asked = None
            return Finding(backup=self._brake(now, timeline))
        return None

    def check(self, now: float, route: Flight | None) -> None:
        """Start the next check, if one is due."""
        context, last, stop = self._context, self._check, self.is_stopping
        if self._running or (timeline := context.gate.timeline) is None:
            return
        same = last and last.timeline is timeline and last.version == context.version
        if stop or not same or now >= self._again:
            snapshot = context.snapshot(now)
            lead = max(self._lead, _LEAD_TICKS * context.loop.cadence.period)
            self._check = _Check(now, now + lead, timeline, context.version, stop)
            self._running, self._again = True, now + PERIOD if snapshot.is_dynamic else math.inf
            self._worker.submit(now, partial(inspect, snapshot, timeline, route, self._check))

    def _brake(self, now: float, timeline: Timeline) -> Flight:
        """A brake that begins now, and is checked while it is flown."""
        return backup.brake(self._context.snapshot(now), timeline, now, self._context.authority)

    def _failed(self, now: float, check: _Check, error: str) -> Finding:
        self._again, last = now + PERIOD, check.timeline.last
        brake = None if last.braking or now >= last.end else self._brake(now, check.timeline)
        return Finding(None, brake, f"the path could not be checked: {error}", error=True)

    def _found(self, now: float, check: _Check, finding: Finding) -> Finding | None:
        if finding.danger:
            self._again = min(self._again, now + PERIOD)
            if self._gives_up_guesses(now, check.timeline, finding.backup):
                self._stop_asked = check.time if check.stop else self._stop_asked
                return None  # the others' flights have changed, so the next check is due
        if finding.backup is None or finding.backup.start >= now:
            return finding
        # The robot has flown past the start of that backup. The next check gets more time.
        self._check, last = None, check.timeline.last
        is_under_way = now < last.end and not (last.braking and last.start <= now)
        return Finding(
            finding.violation, self._brake(now, check.timeline) if is_under_way else None
        )

    def _gives_up_guesses(self, now: float, timeline: Timeline, way_out: Flight | None) -> bool:
        """Never fly into something real to avoid a place where a silent robot merely may be.

        First go the places that a brake cannot avoid, and then those on the robot's own flight.
        """
        context, member = self._context, self._context.member
        if not member.peers.has_guesses:
            return False
        flown = timeline if way_out is None else timeline.spliced(now, way_out)
        track = tracks.track_of(flown, now)
        is_harmful = first_violation(flown, now, context.snapshot(now), MAP) or any(
            tracks.meet(track, other.tracks[0], other.distance, now)
            for other in member.traffic.neighbours
        )
        return bool(is_harmful) and any(
            member.rule_out(now, tracks.track_of(way, now), context.settings.margin)
            for way in (Timeline((self._brake(now, timeline),)), timeline)
        )
