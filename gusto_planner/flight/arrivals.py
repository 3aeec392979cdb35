"""What the executive does when a goal's robot gets somewhere: to a waypoint, a visit or its end."""

from __future__ import annotations

import math
from collections.abc import Callable

from gusto_planner.control.body import Motion, capabilities
from gusto_planner.flight.context import Context
from gusto_planner.flight.mission import Mission
from gusto_planner.flight.missions import Missions
from gusto_planner.flight.monitors.arrival import check_arrival
from gusto_planner.flight.plan import Prefix
from gusto_planner.flight.reports import Code
from gusto_planner.flight.tasks import task_for

_MOST_TRIMS = 3


class Arrivals:
    """Reports each waypoint, waits out a dwell, and ends a goal whose robot has settled."""

    def __init__(
        self, context: Context, missions: Missions, brake: Callable[[float, Motion], None]
    ) -> None:
        self._context, self._missions, self._brake = context, missions, brake

    def check(self, now: float, robot: Motion, mission: Mission, prefix: Prefix) -> None:
        """Hold the robot against what is committed for the running goal."""
        task, tour, context = mission.task, mission.tour, self._context
        if len(task.targets) > 1 and mission.id:
            for index in tour.newly_passed(len(task.targets) - len(mission.targets_after(now))):
                self._report(now, mission, index, "passed")
        if now >= tour.dwell_ends:
            mission.leave(now)
            tour.advance()
            mission.begin_leg(task_for(now, tour.leg(), context.ports))
        is_due = now >= max(mission.arrival, mission.window[0]) and tour.dwell_ends == math.inf
        if not is_due or (task.is_endless and not mission.id):
            return
        mission.settling_since = min(mission.settling_since, now)
        there, seconds = task.destination(now, prefix), now - mission.settling_since
        doubt, period = context.loop.uncertainty, context.loop.cadence.period
        outcome = check_arrival(context.model, mission.goal, robot, there, seconds, doubt, period)
        if not outcome:
            return
        if (visit := tour.visit) and outcome[0] is Code.ARRIVED:
            tour.dwell_ends = now + (dwell := visit[1].dwell or 0.0)
            self._report(now, mission, visit[0], f"resting for {dwell:g} s")
            return
        is_one_way = capabilities(context.model).must_turn
        if outcome[0] is Code.NOT_SETTLED and is_one_way and mission.trims < _MOST_TRIMS:
            mission.trims += 1
            self._brake(now, robot)  # and so to a plan that turns, which feedback cannot do
            return
        spent = context.loop.drive.spent - mission.spent_before
        message = f"{outcome[1]}; {spent:.3g} N·s of propellant spent"
        message = f"at waypoints[{visit[0]}]: {message}" if visit else message
        self._missions.end(now, mission, outcome[0], message, prefix.flight)
        if task.is_endless:  # the goal has ended, and the robot goes on with its task
            self._missions.running = mission.sequel()

    def _report(self, now: float, mission: Mission, index: int, what: str) -> None:
        message = f"waypoints[{index}]: {what}"
        self._context.journal.emit(now, Code.WAYPOINT_REACHED, message, mission.id, waypoint=index)
