"""Gets a move from the planner's thread that joins the timeline without a step."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from threading import Event
from typing import NamedTuple

from gusto_planner.arrays import Array
from gusto_planner.control.body import Motion, capabilities, derated, length
from gusto_planner.control.timeline import Flight
from gusto_planner.flight.context import Context
from gusto_planner.flight.fleet.announcement import Rank
from gusto_planner.flight.fleet.traffic import Traffic
from gusto_planner.flight.mission import Mission
from gusto_planner.flight.plan import Plan
from gusto_planner.flight.planning.itinerary import settle_tour
from gusto_planner.flight.planning.moves import Move, Situation, choose_move
from gusto_planner.flight.planning.request import NoPlanError, Planner, PlanRequest
from gusto_planner.flight.reports import Code, Failure
from gusto_planner.flight.snapshot import Constraints
from gusto_planner.flight.tasks.give_way import give_way
from gusto_planner.flight.tour import Stops
from gusto_planner.flight.worker import Worker
from gusto_planner.models import FreeFlyer
from gusto_planner.result import Status

_LEAD = 0.25  # seconds from the request to the join, at least
_USUAL_LEAD = 1.0  # and at most, so that one slow plan does not hold up later ones
_TICK = 0.1  # seconds in which the next tick is sure to come
_AS_GOOD_AS_REST = 1e-3  # braking distance in metres, or angle in radians
_ROUNDING = 1.002  # by which a verified plan may pass a speed limit
_EASED = 0.88  # of it, from where a brake is joined: a robot at its limit can hardly steer
_CODES = {
    Status.INVALID_PROBLEM: Code.INVALID_GOAL,
    Status.START_IN_COLLISION: Code.START_IN_COLLISION,
    Status.GOAL_IN_COLLISION: Code.GOAL_IN_COLLISION,
    Status.INFEASIBLE: Code.INFEASIBLE,
    Status.NOT_CONVERGED: Code.NOT_CONVERGED,
    Status.TIMEOUT: Code.TIMEOUT,
}


@dataclass(frozen=True, eq=False)
class Job:
    """A request for a mission, made at the time `ordered` to join the flight `basis`.

    `version` is that of the map and the fleet then, and `changes` the count of the fleet's changes.
    """

    mission: Mission
    request: PlanRequest
    basis: Flight | None
    ordered: float
    version: object
    changes: int


class Answer(NamedTuple):
    """What came of a job, and the wall time that it took."""

    job: Job
    outcome: Move | Stops | Failure
    seconds: float


class Dispatcher:
    """A plan begins a little in the future. If it comes later still, it is requested again."""

    def __init__(self, context: Context, worker: Worker) -> None:
        self._context, self._worker = context, worker
        self.job: Job | None = None
        self._lead = _LEAD
        self._alone: tuple[object, Plan | None] = None, None

    def drop(self) -> None:
        """Stop the job, if there is one. Its mission may be planned again at once."""
        if self.job is not None:
            self._worker.cancel()
            self.job.mission.retry.circumstances, self.job = None, None

    def is_current(self, job: Job) -> bool:
        """Whether a job's plan would still suit the robot, and join the timeline."""
        if job.request.snapshot.model != self._context.model:
            return False
        return job.mission.goal.plan_only or self._context.gate.basis(job.request.join) is job.basis

    def circumstances(self, now: float) -> object:
        """All that could make a plan succeed which has failed."""
        context, gate = self._context, self._context.gate
        last = gate.timeline and gate.timeline.last
        limits = context.settings, context.model, context.authority, context.loop.drive.filled
        return context.version, limits, last, gate.is_moving(now)

    def submit(self, now: float, mission: Mission, robot: Motion, planner: Planner) -> bool:
        """Start on a mission's next plan. False if the robot is too fast for any to join it."""
        context, gate, is_flown = self._context, self._context.gate, not mission.goal.plan_only
        lead = max(context.loop.cadence.at_least(self._lead), mission.retry.lead)
        join = now + lead + gate.notice * is_flown
        if (start := self._start(now, join, robot)) is None:
            return False
        scene, departure = (
            context.ports.scene_for(mission.goal),
            context.ports.around(join, start, mission.goal),
        )
        snapshot = context.snapshot(now, Constraints(scene, departure))
        snapshot = snapshot.without_peers() if is_flown else snapshot.with_peers_as_obstacles(now)
        targets, guess, flown = (
            mission.targets_after(join),
            mission.guess(join),
            mission.flown(join),
        )
        plain = PlanRequest(snapshot, join, start, targets, guess, flown, *mission.window)
        request, traffic = (
            mission.task.request(plain),
            context.member.traffic if is_flown else Traffic(),
        )
        if traffic.neighbours and request.can_wait:  # the last plan may be mostly a wait
            request = replace(request, guess=None, flown=flown and 0.0)
        changes = context.member.peers.changes
        self.job = Job(mission, request, gate.basis(join), now, context.version, changes)
        mission.retry.circumstances = self.circumstances(now)
        situation, tour = self._situation(now, self.job, traffic), mission.tour
        move = partial(choose_move, planner, situation)
        work = move if tour.is_settled else partial(settle_tour, tour.goal, request)
        self._worker.submit(now, partial(_decide, work))
        return True

    def poll(self, now: float) -> Answer | None:
        """The answer to the job, once, unless it is of no use any more."""
        job = self.job
        if job is None or not self.is_current(job) or not (done := self._worker.poll(now)):
            return None
        self.job = None
        if done.error is not None:
            return Answer(
                job, Failure(Code.PLANNER_ERROR, f"the planner failed: {done.error}"), 0.0
            )
        outcome, seconds = done.value
        if isinstance(outcome, Move):
            self._alone = self._alone[0], outcome.alone
        return Answer(job, outcome, seconds)

    def start_time(self, now: float, job: Job, plan: Plan) -> float | None:
        """When a job's plan is to start, or None if it has come too late."""
        context, request, retry = self._context, job.request, job.mission.retry
        gate, notice = context.gate, context.gate.notice
        is_still = not (context.world.current[0].moving or request.snapshot.world.moving)
        if request.can_wait and is_still and not gate.is_moving(request.join):
            if context.member.traffic.neighbours:  # it was timed to pass them
                return max(request.join, now + notice + _TICK)
            return max(now, job.basis.end if job.basis else now)
        needed = 1.5 * (now - job.ordered)
        self._lead = min(max(_LEAD, needed, 0.7 * self._lead), _USUAL_LEAD)
        if now <= request.join:
            return request.join
        # The late plan is a good guess, so the next should be quick. If not, it gets the time.
        retry.lead = 0.0 if retry.draft is None else needed
        retry.draft, retry.circumstances = plan.transfer_after(0.0), None
        return None

    def _start(self, now: float, join: float, robot: Motion) -> Motion | None:
        """The motion at the join, if it is within the speeds that plans may have."""
        model, gate = derated(self._context.model, self._context.authority), self._context.gate
        timeline, basis = gate.timeline, gate.basis(join)
        start = timeline.motion(join) if timeline else _coasted(model, robot, join - now)
        speed = length(start.velocity) / model.max_speed
        spin = length(start.spin) / model.max_angular_speed
        if max(speed, spin) <= (_EASED if basis and basis.braking else _ROUNDING):
            return start._replace(
                velocity=start.velocity / max(speed, 1), spin=start.spin / max(spin, 1)
            )
        return None

    def _situation(self, now: float, job: Job, traffic: Traffic) -> Situation:
        context, mission, request = self._context, job.mission, job.request
        member, snapshot = context.member, request.snapshot
        rank = mission.rank = mission.rank or Rank(
            mission.id == 0, round(now, 3), member.membership.instance
        )
        # A robot that waits chooses again and again, but its plan without the others lasts.
        basis = (
            mission.task,
            context.gate.timeline,
            snapshot.world,
            snapshot.settings,
            snapshot.model,
        )
        lasts = traffic.neighbours and request.can_wait and context.gate.timeline is not None
        lasts = lasts and not snapshot.world.moving and mission.goal.target is None
        self._alone = basis, self._alone[1] if lasts and basis == self._alone[0] else None
        yield_to = None if member.fixed else partial(give_way, request)
        return Situation(request, traffic, self._own_path(job), rank, yield_to, self._alone[1])

    def _own_path(self, job: Job) -> Array:
        """Where the robot is bound: along its committed track, or all the way to a yield pose."""
        join, mission = job.request.join, job.mission
        if mission.is_detour and (path := mission.path_ahead(join)) is not None:
            return path
        track = self._context.member.committed(join)
        return job.request.start.position[None] if track is None else track[:, 1:]


def _decide(
    work: Callable[[Event], Move | Stops], cancel: Event
) -> tuple[Move | Stops | Failure, float]:
    began = time.perf_counter()
    try:
        outcome: Move | Stops | Failure = work(cancel)
    except NoPlanError as error:
        outcome = Failure(
            _CODES.get(error.status, Code.PLANNER_ERROR), error.message, error.trouble
        )
    return outcome, time.perf_counter() - began


def _coasted(model: FreeFlyer, robot: Motion, seconds: float) -> Motion:
    """The later motion of a robot that nothing controls, from rest if feedback can absorb that."""
    able = capabilities(model)
    distance = length(robot.velocity) ** 2 / (2 * able.acceleration)
    angle = length(robot.spin) ** 2 / (2 * able.angular_acceleration)
    is_at_rest = max(distance, angle) < _AS_GOOD_AS_REST and not model.drifts
    return (robot.at_rest() if is_at_rest else robot).coasted(model, seconds)
