"""The executive: takes each goal through its states, from its request to its outcome.

It knows no feature by name. A task says what to plan, the planner's thread chooses a move among the
other robots, a pacer says how much of that to offer, and the gate decides what is flown.
"""

from __future__ import annotations

import math

from gusto_planner.arrays import ProblemError
from gusto_planner.control.body import Motion, capabilities
from gusto_planner.control.timeline import Flight
from gusto_planner.flight import backup
from gusto_planner.flight.arrivals import Arrivals
from gusto_planner.flight.commit import Ruling, Verdict
from gusto_planner.flight.context import Context
from gusto_planner.flight.dispatcher import Answer, Dispatcher
from gusto_planner.flight.give_and_take import GiveAndTake
from gusto_planner.flight.goals import Goal
from gusto_planner.flight.lifecycle import HELD_UP, ON_ITS_PLAN, State, Trigger
from gusto_planner.flight.mission import Mission
from gusto_planner.flight.missions import Missions
from gusto_planner.flight.monitors.collision import CollisionMonitor
from gusto_planner.flight.offers import Offer, Offers
from gusto_planner.flight.pacer import Hindrance, Pacer
from gusto_planner.flight.planning.moves import Move
from gusto_planner.flight.planning.segments import make_plan
from gusto_planner.flight.reports import Code, Failure, Refusal
from gusto_planner.flight.tasks import task_for
from gusto_planner.flight.worker import Worker
from gusto_planner.models import FreeFlyer

_RETRY_PAUSE = 0.5
_MOST_MISHAPS = 3  # that are retried although nothing has changed
_REVIEW_PERIOD = 0.1  # seconds between a task's looks at its plan
_NOTICE = 0.1  # seconds before its start at which an extension is published
_LATE = 1.0  # seconds past a deadline by which a flight that is committed may still arrive


class Executive:
    """The owner of every goal. It is called under one lock, which the wrench never needs."""

    def __init__(self, context: Context, pacer: Pacer, planner: Worker, checker: Worker) -> None:
        self.pacer, self._context = pacer, context
        self.missions = Missions(context, self._stop_work_on)
        self.monitor = CollisionMonitor(context, checker)
        self._dispatcher, self._offers = Dispatcher(context, planner), Offers(context)
        self._fleet = GiveAndTake(context, self.missions)
        self._arrivals = Arrivals(context, self.missions, self.brake)
        self._reviewed = -math.inf

    @property
    def is_planning(self) -> bool:
        """Whether a plan, or a way to stop, is being looked for."""
        return self._dispatcher.job is not None or self.monitor.is_stopping

    def request(self, now: float, goal_id: int, goal: Goal) -> None:
        """Accept or refuse a goal."""
        try:
            mission = Mission(goal_id, task_for(now, goal, self._context.ports), now)
            if not goal.plan_only:
                self.pacer.admit(mission.goal, self._context.ports.scene_for(goal).constraints)
        except ProblemError as error:
            self.refuse(now, goal_id, str(error))
            return
        if fault := self._context.loop.fault(now):
            self.missions.refuse(now, mission, fault)
        else:
            self.missions.accept(now, mission)

    def refuse(self, now: float, goal_id: int, reason: str) -> None:
        """Refuse a goal that is malformed."""
        self._context.journal.refusal = Refusal(Code.INVALID_GOAL, reason)
        self._context.journal.emit(now, Code.INVALID_GOAL, reason, goal_id, final=True)

    def cancel(self, now: float, goal_id: int) -> bool:
        """End one goal, and brake if it was being flown. False if it had already ended."""
        mission = next((m for m in self.missions.all if m.id == goal_id != 0), None)
        if mission is not None:
            self.give_up(now, mission, Failure(Code.CANCELLED, "cancelled on request"))
        return mission is not None

    def give_up(self, now: float, mission: Mission, failure: Failure) -> None:
        """End a goal short of its arrival, and brake if it was being flown."""
        if mission is self.missions.running:
            self.monitor.ask_to_stop(now)
        self.missions.end(now, mission, failure.code, failure.message)

    def fall_back(self, now: float, flight: Flight) -> None:
        """Commit a backup, by which the running goal leaves its plan."""
        if self._context.gate.fall_back(now, flight) and (running := self.missions.running):
            running.leave(flight.start)

    def brake(self, now: float, motion: Motion, limits: FreeFlyer | None = None) -> None:
        """Brake in a line from some motion, now. The line is checked while it is flown."""
        limits = limits or self._context.loop.limits(now)
        self.fall_back(now, backup.straight_brake(now, motion, limits, self._context.authority))
        self.monitor.note_backup()

    def step(self, now: float, robot: Motion) -> None:
        """Take in what the planner and the fleet have answered, and do what each goal needs."""
        if self.monitor.is_stopping:
            self._offers.withdraw()
        if offer := self._offers.pending:
            self._settle(now, robot, offer, self._offers.poll(now))
        if answer := self._dispatcher.poll(now):
            self._take(now, robot, answer)
        self.missions.drop_overdue(now)
        self._check_progress(now, robot)
        if self._fleet.step(now):
            self.brake(now, robot)
        if running := self.missions.running:
            self._review(now, robot, running)
        running = self.missions.running
        due = running if running and self._is_due(now, running) else None
        if not (urgent := self.missions.candidates.first or due) and running:
            self._extend(now, robot, running)
        self._plan(now, robot, urgent or self.missions.previews.first)
        if running and running is self.missions.running and running.prefix:
            self._arrivals.check(now, robot, running, running.prefix)

    # Planning

    def _is_due(self, now: float, mission: Mission) -> bool:
        """Whether the running goal needs the planner, or is using it."""
        job, offer = self._dispatcher.job, self._offers.pending
        if (job and job.mission is mission) or (offer and offer.job and offer.mission is mission):
            return True
        retry = mission.retry
        if mission.state is State.FLYING or now < retry.not_before or self.pacer.fault(now):
            return False
        if mission.state in HELD_UP:
            return not offer and (retry.circumstances is None or self._fleet.is_due(now, mission))
        is_changing = self._context.snapshot(now).is_dynamic or mission.goal.target is not None
        is_news = retry.circumstances != self._dispatcher.circumstances(now)
        return not retry.failure or is_changing or is_news

    def _plan(self, now: float, robot: Motion, mission: Mission | None) -> None:
        """See to it that the planner is working on this goal and no other."""
        dispatcher, offer = self._dispatcher, self._offers.pending
        is_flown = mission is not None and not mission.goal.plan_only
        is_held = is_flown and (self.monitor.is_stopping or not self._context.member.is_ready(now))
        if job := dispatcher.job:
            if job.mission is mission and dispatcher.is_current(job) and not is_held:
                return
            dispatcher.drop()
        if mission is None or is_held or (offer and offer.job and offer.mission is mission):
            return
        if is_flown:
            self._offers.withdraw()
        planner = self.pacer.planner() if is_flown else make_plan
        is_too_fast = not dispatcher.submit(now, mission, robot, planner)
        if is_too_fast and is_flown and self._context.gate.timeline is None:
            self.brake(now, robot)

    def _take(self, now: float, robot: Motion, answer: Answer) -> None:
        (job, move, seconds), journal = answer, self._context.journal
        mission, request = job.mission, job.request
        mission.planning_seconds = journal.counts["planning_seconds"] = seconds
        journal.counts["plans"] += 1
        if isinstance(move, Failure):
            self._fail(now, mission, move._replace(message=mission.named(move.message)))
        elif not isinstance(move, Move):
            mission.tour.settle(move)
            mission.begin_leg(task_for(now, mission.tour.leg(), self._context.ports))
        elif lack := move.alone.shortage(self._context.propellant_left):
            self._fail(now, mission, Failure(Code.INFEASIBLE, lack))
        elif mission.goal.plan_only:
            flight = Flight(
                request.join, move.alone.trajectory, request.snapshot.model, False, mission.id
            )
            journal.refusal = journal.refusal if self.missions.running else None
            message = f"planned a flight of {flight.trajectory.duration:.1f} s"
            message += f" on {move.alone.propellant:.3g} N·s of propellant"
            self.missions.end(now, mission, Code.PLANNED, message, flight)
        elif (plan := self._fleet.announce(move).plan) is None:
            self._wait(now, robot, mission, move, job.changes)
        elif (start := self._dispatcher.start_time(now, job, plan)) is None:
            return
        elif (prefix := self.pacer.begin(now, plan, request, start)) is None:
            self._slow_down(now, robot, mission)
            mission.retry.draft = None if move.gives_way else plan.transfer_after(0.0)
        else:
            constraints = request.snapshot.constraints
            offer = Offer(mission, prefix, constraints, job, move)
            self._settle(now, robot, offer, self._offers.make(now, offer, self.pacer))

    def _fail(self, now: float, mission: Mission, failure: Failure) -> None:
        self._context.journal.counts["failed_plans"] += 1
        mission.fire(Trigger.FAILED)
        if mission.state is State.ENDED:
            self.missions.refuse(now, mission, failure)
            return
        self._fleet.stop_waiting(mission)
        if (
            mission.id == 0
            and failure.code is Code.GOAL_IN_COLLISION
            and not mission.task.is_endless
        ):
            self.missions.end(
                now, mission, *failure[:2]
            )  # the held place is taken, so this one will do
            return
        retry, is_mishap = mission.retry, failure.code in (Code.TIMEOUT, Code.PLANNER_ERROR)
        retry.mishaps, retry.draft = retry.mishaps + 1 if is_mishap else 0, None
        retry.circumstances = None if 0 < retry.mishaps <= _MOST_MISHAPS else retry.circumstances
        retry.not_before = now + _RETRY_PAUSE
        self._report(now, mission, failure if is_mishap else failure._replace(code=Code.BLOCKED))

    def _report(self, now: float, mission: Mission, failure: Failure) -> None:
        """Say why the running goal cannot get on, unless that has been said."""
        if failure.message != mission.retry.failure:
            self.missions.emit(now, mission, failure.code, failure.message)
        mission.retry.failure = failure.message
        self.missions.note_refusal(mission, failure)

    def _wait(
        self, now: float, robot: Motion, mission: Mission, why: Move | str, changes: int
    ) -> None:
        """A goal that only robots stand in the way of is not refused: it takes over, and waits."""
        # A flight to a yield pose or back is flown out, since the others count on it.
        if (old := self.missions.running) and old is not mission and old.id and not old.is_detour:
            self.monitor.ask_to_stop(now)
        if self._context.gate.timeline is None:
            self.brake(now, robot)
        self.missions.promote(now, mission)
        self._fleet.wait(now, mission, why, changes)
        mission.retry.circumstances = self._dispatcher.circumstances(now)

    def _slow_down(self, now: float, robot: Motion, mission: Mission) -> None:
        """Take the robot over for a goal whose plan it is too fast for, and brake first."""
        self.missions.promote(now, mission)
        mission.leave(now)
        if (timeline := self._context.gate.timeline) is None:
            self.brake(now, robot)
        elif not timeline.last.braking:
            self.monitor.ask_to_stop(now)
        mission.retry.not_before = now + _RETRY_PAUSE

    # Committing

    def _settle(self, now: float, robot: Motion, offer: Offer, verdict: Verdict) -> None:
        """Act on the gate's ruling."""
        mission, job, retry = offer.mission, offer.job, offer.mission.retry
        if verdict.ruling is Ruling.COMMITTED:
            self._commit(now, offer)
        elif verdict.ruling is Ruling.PENDING:
            return
        elif verdict.objection and verdict.objection.link_fault:
            self._wait(
                now,
                robot,
                mission,
                verdict.objection.link_fault,
                self._context.member.peers.changes,
            )
        elif job is None:
            return
        elif (
            verdict.violation
            and job.version == self._context.version
            and not job.request.snapshot.is_dynamic
        ):
            message = f"the plan does not keep clear of {verdict.violation.cause}"
            self._fail(now, mission, Failure(Code.NOT_CONVERGED, message, verdict.violation.place))
        else:
            is_detour = offer.move is not None and offer.move.gives_way
            retry.draft = None if is_detour else offer.prefix.plan.transfer_after(0.0)
            retry.circumstances = None

    def _commit(self, now: float, offer: Offer) -> None:
        mission, prefix, job, move = offer.mission, offer.prefix, offer.job, offer.move
        context, was_quiet = (
            self._context,
            mission.state is State.RENEWING and not mission.retry.failure,
        )
        if job is None or move is None:
            mission.prefix = prefix
            if mission.state is State.FLYING:
                mission.retry.failure, context.journal.refusal = "", None
            return
        is_first, route = mission.id and mission.flown(now) is None, prefix.route(now)
        self.missions.promote(now, mission)
        context.ports.enter(mission.goal, offer.constraints)
        context.loop.heed(offer.constraints.scene.constraints)
        mission.take_up(prefix, job.request.join, bool(move.gives_way))
        mission.authority, context.journal.refusal = job.request.snapshot.settings.authority, None
        if move.gives_way:
            self._fleet.give_way(now, mission, move, job.changes, route)
            mission.retry.circumstances = self._dispatcher.circumstances(now)
            return
        self._fleet.stop_waiting(mission)
        if not (was_quiet and mission.task.is_endless):
            message = f"{'flying' if mission.id else 'returning'} for {prefix.plan.arrival:.1f} s"
            message += f" on {prefix.plan.propellant:.3g} N·s of propellant"
            message += f"; {prefix.plan.warning}" if prefix.plan.warning else ""
            self.missions.emit(
                now, mission, Code.FLYING if is_first else Code.REPLANNED, message, flight=route
            )

    # Flying

    def _extend(self, now: float, robot: Motion, mission: Mission) -> None:
        """Offer more of the running goal's plan, if the pacer has more."""
        context, prefix, timeline = self._context, mission.prefix, self._context.gate.timeline
        if prefix is None or timeline is None or self._offers.pending or self.monitor.is_stopping:
            return
        if timeline.last is not prefix.flight or mission.state is State.WAITING:
            return
        if not self.pacer.is_due(now, prefix):
            return
        snapshot, join = context.snapshot(now), now + _NOTICE + context.gate.notice
        more = self.pacer.extend(now, prefix, snapshot, join)
        if isinstance(more, Hindrance):
            self._hinder(now, mission, more)
        elif more is not None:
            offer = Offer(mission, more, snapshot.constraints)
            self._settle(now, robot, offer, self._offers.make(now, offer, self.pacer))

    def _hinder(self, now: float, mission: Mission, hindrance: Hindrance) -> None:
        if not hindrance.message:
            mission.fire(Trigger.STALE)
        elif hindrance.final:
            self.missions.refuse(now, mission, Failure(Code.INFEASIBLE, *hindrance[:2]))
        elif mission.state is State.FLYING or hindrance.stop:
            self._report(now, mission, Failure(Code.BLOCKED, *hindrance[:2]))
        if hindrance.stop:
            self.monitor.ask_to_stop(now)

    def _review(self, now: float, robot: Motion, mission: Mission) -> None:
        """Hold the running goal against its deadline, and its plan against its task."""
        if now > mission.window[1] and mission.arrival > mission.window[1] + _LATE:
            message = f"the deadline of {mission.goal.deadline:g} s has passed"
            self.give_up(now, mission, Failure(Code.TIMEOUT, message))
            return
        prefix = mission.prefix
        if prefix is None or mission.is_detour or 0 <= now - self._reviewed < _REVIEW_PERIOD:
            return
        self._reviewed, review = now, mission.task.is_stale(now, prefix, robot)
        if review is None or mission.state not in ON_ITS_PLAN or now < prefix.flight.start:
            return
        if review.strayed:
            self.brake(now, robot)
            mission.headway.note_setback(review.message)
            self.missions.emit(now, mission, Code.PUSHED, review.message)
        elif review.expired:
            mission.leave(now)
        else:
            if review.message and mission.state is State.FLYING:
                self.missions.emit(now, mission, Code.BLOCKED, review.message)
            mission.fire(Trigger.STALE)

    def _check_progress(self, now: float, robot: Motion) -> None:
        settings, mission = self._context.settings, self.missions.newest
        if mission is None or not mission.id:
            return
        cell = capabilities(self._context.model).bounding_radius + settings.max_tracking_error
        mission.headway.follow(now, robot.position, cell, mission.is_held_up(now))
        patience = settings.goal_patience + settings.time_limit * self.is_planning
        if settings.goal_patience and mission.headway.stalled > patience:
            cause = mission.why_stalled(self.pacer.fault(now))
            self.give_up(now, mission, Failure(Code.NO_PROGRESS, cause))

    def _stop_work_on(self, mission: Mission) -> None:
        if self._dispatcher.job and self._dispatcher.job.mission is mission:
            self._dispatcher.drop()
        if self._offers.pending and self._offers.pending.mission is mission:
            self._offers.withdraw()
        self._fleet.forget(mission)
