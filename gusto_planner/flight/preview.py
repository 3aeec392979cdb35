"""The plan that a goal would get, made on the side: no goal id, no status, and nothing flown."""

from __future__ import annotations

from dataclasses import replace

from gusto_planner.arrays import ProblemError
from gusto_planner.control.timeline import Flight
from gusto_planner.flight.context import Context
from gusto_planner.flight.dispatcher import Dispatcher
from gusto_planner.flight.goals import Goal
from gusto_planner.flight.mission import Mission
from gusto_planner.flight.planning.moves import Move
from gusto_planner.flight.planning.segments import make_plan
from gusto_planner.flight.reports import Code, Failure, Refusal
from gusto_planner.flight.tasks import task_for
from gusto_planner.flight.worker import Worker


class Preview:
    """One goal, for `Autopilot.preview`. Its `worker` must not be one of the autopilot's."""

    def __init__(self, goal: Goal, worker: Worker) -> None:
        self._goal, self._worker = replace(goal, plan_only=True), worker
        self._dispatcher: Dispatcher | None = None

    def step(self, now: float, context: Context) -> Flight | Refusal | None:
        """Begin the plan, or see if it is done."""
        robot = context.loop.robot(now)
        if (fault := context.loop.fault(now)) or robot is None:
            self.give_way()
            return fault and Refusal(fault.code, fault.message)
        dispatcher = self._dispatcher = self._dispatcher or Dispatcher(context, self._worker)
        if dispatcher.job is None or not dispatcher.is_current(dispatcher.job):
            try:
                mission = Mission(0, task_for(now, self._goal, context.ports), now)
            except ProblemError as error:
                return Refusal(Code.INVALID_GOAL, str(error))
            dispatcher.submit(now, mission, robot, make_plan)
        elif answer := dispatcher.poll(now):
            job, outcome, _ = answer
            if isinstance(outcome, Failure):
                return Refusal(outcome.code, outcome.message, job.mission.position, outcome.trouble)
            assert isinstance(outcome, Move)  # a preview has no waypoints to settle
            return Flight(job.request.join, outcome.alone.trajectory, context.model)
        return None

    def give_way(self) -> None:
        """Stop planning. The next step begins afresh."""
        if self._dispatcher is not None:
            self._dispatcher.drop()
