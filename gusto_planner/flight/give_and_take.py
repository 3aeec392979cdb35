"""The executive's dealings with the fleet: waiting, giving way, stepping aside, and deadlocks."""

from __future__ import annotations

import math

from gusto_planner.control.timeline import Flight
from gusto_planner.flight.context import Context
from gusto_planner.flight.fleet import tracks
from gusto_planner.flight.lifecycle import HELD_UP, State, Trigger
from gusto_planner.flight.mission import Mission
from gusto_planner.flight.missions import Missions
from gusto_planner.flight.monitors.deadlock import Standoff
from gusto_planner.flight.planning.moves import Move
from gusto_planner.flight.reports import Code, Failure

_REPLAN_PERIOD = 1.0  # seconds between plans round a robot that is coming to rest on the route
_FORESIGHT = 3.0  # seconds before its end at which a prefix that stops short is looked at


class GiveAndTake:
    """Keeps what the robot announces in step with its goals. Alone, it has nothing to do."""

    def __init__(self, context: Context, missions: Missions) -> None:
        self._context, self._member, self._missions = context, context.member, missions
        self._looked, self._replanned = -1, -math.inf

    def step(self, now: float) -> bool:
        """Watch a goal that waits, and step aside if asked to. True if the robot must take hold."""
        running = self._missions.running
        if running is not None and running.standoff is not None:
            self._watch(now, running, running.standoff)
        if not self._member.traffic.neighbours:
            return False
        if running is not None and running.state in (State.FLYING, State.YIELDING):
            self._look_along_route(now, running)
        return not self._missions.all and not self._member.fixed and self._step_aside(now)

    def is_due(self, now: float, mission: Mission) -> bool:
        """Whether a goal that is held up is to choose its move again."""
        standoff = mission.standoff
        return standoff is None or standoff.is_due(now, self._member, self._at_rest_from(now))

    def announce(self, move: Move) -> Move:
        """Tell the fleet of the intended path and the rank that go with a move."""
        self._member.intended_path, self._member.rank = move.intended_path, move.rank
        return move

    def wait(self, now: float, mission: Mission, why: Move | str, changes: int) -> None:
        """Have a goal wait for the robots that a move names, or for a fault of the link to mend."""
        others = () if isinstance(why, str) else why.waits_for
        labels = ", ".join(other.label for other in others) or "a gap in the traffic"
        cause = why if isinstance(why, str) else f"waiting for {labels}"
        if isinstance(why, str):
            self._member.intended_path = None
            mission.fire(Trigger.STALE)
        standoff = self._standoff(now, mission, tuple(other.name for other in others), changes)
        mission.fire(Trigger.MUST_WAIT)
        if not standoff.reported.issuperset(news := self._member.waits_for or (cause,)):
            standoff.reported.update(news)
            self._missions.emit(now, mission, Code.WAITING, cause)
        standoff.cause, mission.retry.failure = cause, ""
        if mission.id:
            self._missions.note_refusal(mission, Failure(Code.WAITING, cause))

    def give_way(
        self, now: float, mission: Mission, move: Move, changes: int, flight: Flight
    ) -> None:
        """Note that a goal's flight to a yield pose has been committed."""
        standoff = self._standoff(
            now, mission, tuple(other.name for other in move.waits_for), changes
        )
        standoff.cause, standoff.yields = f"giving way to {move.gives_way}", standoff.yields + 1
        standoff.reported.add(move.gives_way)
        self._missions.emit(now, mission, Code.GIVING_WAY, standoff.cause, flight=flight)

    def stop_waiting(self, mission: Mission) -> None:
        """Note that no other robot holds a goal up any more."""
        mission.standoff, self._member.intended_path, self._member.waits_for = None, None, ()

    def forget(self, mission: Mission) -> None:
        """Take back what was announced for a goal that has ended, unless another has use for it."""
        if mission.standoff is not None:
            self._member.waits_for = ()
        if not any(other.rank and not other.goal.plan_only for other in self._missions.all):
            self.stop_waiting(mission)

    def _standoff(
        self, now: float, mission: Mission, names: tuple[str, ...], changes: int
    ) -> Standoff:
        standoff = mission.standoff = mission.standoff or Standoff(now)
        standoff.decided, standoff.decided_on = now, changes
        if names != self._member.waits_for:
            self._member.waits_for = names
        return standoff

    def _at_rest_from(self, now: float) -> float:
        timeline = self._context.gate.timeline
        return timeline.last.end if timeline else now

    def _watch(self, now: float, mission: Mission, standoff: Standoff) -> None:
        if mission.id == 0 and self._member.intended_path is None:
            standoff.last_progress = now  # its place is taken, and it can wait for ever
        cause = standoff.deadlock(now, self._member, self._at_rest_from(now))
        if cause and mission.state in HELD_UP:
            if mission.id == 0:
                self._missions.emit(now, None, Code.DEADLOCK, cause)
            self._missions.refuse(now, mission, Failure(Code.DEADLOCK, cause))

    def _look_along_route(self, now: float, mission: Mission) -> None:
        """Renew a plan that is flown in pieces, if a robot is coming to rest on what is left."""
        prefix = mission.prefix
        if prefix is None or prefix.arrival < math.inf or prefix.plan.holds_off:
            return
        is_stopping = prefix.flight.start < now and prefix.flight.end < now + _FORESIGHT
        if is_stopping and abs(now - self._replanned) > _REPLAN_PERIOD:
            self._replanned, path = now, mission.path_ahead(now)
            if path is not None and self._member.traffic.resting_on(path):
                mission.fire(Trigger.STALE)

    def _step_aside(self, now: float) -> bool:
        member, own = self._member, self._member.committed(now)
        if own is None or not member.is_ready(now):
            return False
        is_asked = bool(member.traffic.askers(None, own[-1, 1:], self._context.settings.margin))
        if is_asked:
            self._missions.come_back(now)
        if self._context.gate.timeline is not None or (
            self._looked == member.peers.moves and not is_asked
        ):
            return False
        self._looked = member.peers.moves
        # Another robot, which may be out of control, may be heading for this one.
        return is_asked or any(
            len(track) > 1 and tracks.meet(own, track, other.distance, now)
            for other in member.traffic.neighbours
            for track in other.tracks
        )
