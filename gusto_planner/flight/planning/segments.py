"""Plans a request segment by segment: undock, transfer, final approach, and station keeping.

Only the transfer is optimised. Towards a berth it ends at the approach point, at rest relative to
the target, and keeps the full clearance. Like every flight, a plan ends at rest: one that keeps
station with a moving target backs out and brakes after a while, unless a newer one has taken over.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from threading import Event

import numpy as np

from gusto_planner.control.body import Motion, attitude_part, capabilities, length
from gusto_planner.flight.docking.berth import Berth
from gusto_planner.flight.goals import Targets
from gusto_planner.flight.plan import SHORTEST_TRANSFER, Plan, Segment, Stage
from gusto_planner.flight.planning.legs import Draft
from gusto_planner.flight.planning.request import NoPlanError, PlanRequest
from gusto_planner.flight.planning.transfer import as_a_ball, plan_transfer, without_attitude
from gusto_planner.result import Result, Status
from gusto_planner.targets import Near
from gusto_planner.trajectory import Trajectory

_MEETINGS = 5  # that are tried, each later than the last
_LATER = 1.4
_SPARE_TIME = 1.1  # times what a flight to a place near the meeting point takes
_TRY_SHARE = 0.4  # of the time limit, for one meeting with a moving target
_CRUISE = 0.6  # of the top speed, in a first estimate of the time to the meeting
_FATAL = (Status.CANCELLED, Status.START_IN_COLLISION, Status.INVALID_PROBLEM)


def make_plan(request: PlanRequest, cancel: Event) -> Plan:
    """The plan of a robot that is alone. Raises `NoPlanError`."""
    return _Planner(request, cancel).plan()


class _Planner:
    def __init__(self, request: PlanRequest, cancel: Event) -> None:
        self._request, self._cancel = request, cancel
        self._snapshot, self._berth = request.snapshot, request.berth
        self._moves = self._berth is not None and self._berth.target.moves
        self._time_up = time.perf_counter() + self._snapshot.settings.time_limit

    def plan(self) -> Plan:
        request = self._request
        if request.steered and capabilities(self._snapshot.model).must_turn:
            cause = "look_ahead steers the attitude, and these thrusters cannot push every way"
            raise NoPlanError(Status.INFEASIBLE, cause)
        there = request.start.at_rest()._replace(position=request.targets[-1]["position"].center)
        self._check_rest(there)
        draft = Draft(
            self._snapshot, request.join, request.start, is_hurried=request.latest < math.inf
        )
        if self._berth is not None:
            draft.check_port(self._berth)
        if request.departure is not None and not self._is_close(draft):
            draft = draft.undocked(request.departure)
        if self._is_close(draft):
            return self._completed(draft, None)
        berth = self._berth
        draft = draft.escaped(berth.motion(draft.now, berth.length) if berth else there)
        return self._to_moving_target(draft) if self._moves else self._to_fixed_place(draft)

    def _check_rest(self, there: Motion) -> None:
        """Refuse a goal in orbit if the robot could not brake on its way there, or stay."""
        model = self._snapshot.model
        if model.drifts and capabilities(model).must_turn:
            cause = "in orbit a brake and a hold need thrusters that can push every way"
            raise NoPlanError(Status.INFEASIBLE, cause)
        needed = model.largest_drift_force(there.state, 0.0)
        if needed > (spare := self._snapshot.settings.authority * capabilities(model).force):
            cause = (
                f"rest at the goal takes {needed:.3g} N in this orbit, and plans have {spare:.3g}"
            )
            raise NoPlanError(Status.INFEASIBLE, cause, there.position)

    def _is_close(self, draft: Draft) -> bool:
        """Whether there is no need of a transfer."""
        berth, request = self._berth, self._request
        if berth is None or len(request.targets) > 1 or not draft.can_approach(berth):
            return False
        is_early = draft.now + draft.approach_seconds(berth) < request.earliest - SHORTEST_TRANSFER
        return not is_early or request.flown is not None

    def _to_fixed_place(self, draft: Draft) -> Plan:
        shortest, longest = self._window(draft)
        for tried in range(1, _MEETINGS + 1):
            transfer = self._transfer(draft, draft.now, (shortest, longest), self._request.guess)
            try:
                return self._completed(draft, transfer)
            except NoPlanError:  # something may be crossing the corridor just then
                shortest = _flight_of(transfer).duration + tried * self._snapshot.horizon / 2
                if not self._snapshot.world.moving or shortest > longest or tried == _MEETINGS:
                    raise
        raise AssertionError

    def _to_moving_target(self, draft: Draft) -> Plan:
        failures = []
        for seconds, guess in self._meetings(draft):
            try:
                transfer = self._transfer(draft, draft.now + seconds, (seconds, seconds), guess)
                return self._completed(draft, transfer)
            except NoPlanError as error:
                if error.status in _FATAL or time.perf_counter() > self._time_up:
                    raise
                failures.append(error)
        first = next((f for f in failures if f.status is Status.GOAL_IN_COLLISION), failures[-1])
        raise NoPlanError(first.status, f"cannot meet the target: {first.message}", first.trouble)

    def _meetings(self, draft: Draft) -> Iterator[tuple[float, Trajectory | None]]:
        """Times for the transfer: that of the last plan, the cheapest, and ever later ones."""
        assert self._berth is not None
        shortest, longest = self._window(draft)
        if (guess := self._request.guess) is not None and guess.duration <= longest:
            yield guess.duration, guess
        model, seconds = draft.model, 0.0
        for _ in range(3):
            entrance = self._berth.motion(draft.now + seconds, self._berth.length)
            far = length(entrance.position - draft.end.position)
            seconds = far / (_CRUISE * model.max_speed)
            seconds += math.sqrt(far / capabilities(model).acceleration)
        try:
            free = self._transfer(draft, draft.now + seconds, (shortest, longest), None, still=True)
            seconds = _SPARE_TIME * _flight_of(free).duration
        except NoPlanError as error:
            if error.status in _FATAL:
                raise
        later = max(seconds, shortest) * _LATER ** np.arange(_MEETINGS)
        yield from ((float(seconds), None) for seconds in np.unique(np.minimum(later, longest)))

    def _window(self, draft: Draft) -> tuple[float, float]:
        """The shortest and the longest transfer. The goal's times beat the scene's."""
        request, (shortest, longest) = self._request, self._snapshot.scene.final_time
        shortest = max(shortest - (request.flown or 0.0), min(shortest, SHORTEST_TRANSFER))
        rest = draft.now + (draft.approach_seconds(self._berth, True) if self._berth else 0.0)
        if request.latest <= rest:
            cause = f"the deadline comes {rest - request.latest:.3g} s too soon for any flight"
            raise NoPlanError(Status.INFEASIBLE, cause)
        shortest = min(max(shortest, request.earliest - rest), request.latest - rest)
        return shortest, min(max(longest, shortest), request.latest - rest)

    def _transfer(
        self,
        draft: Draft,
        meeting: float,
        window: tuple[float, float],
        guess: Trajectory | None,
        still: bool = False,
    ) -> Result:
        """An optimised flight to the goal or, with a berth, to its approach point at `meeting`."""
        snapshot, berth, targets = self._snapshot, self._berth, self._request.targets
        limit = self._time_up - time.perf_counter()
        if berth is not None:
            targets = [*targets[:-1], self._at_entrance(berth, berth.motion(meeting, berth.length))]
        if self._moves:
            limit = min(limit, _TRY_SHARE * snapshot.settings.time_limit)
        snapshot = replace(snapshot, world=snapshot.world.still()) if still else snapshot
        request = replace(
            self._request,
            snapshot=as_a_ball(snapshot) if self._request.steered else snapshot,
            join=draft.now,
            start=draft.end,
            targets=targets,
            guess=guess,
        )
        request = without_attitude(request) if self._has_free_attitude(draft) else request
        result = plan_transfer(request.lasting(*window).within(limit), self._cancel)
        if result.solved:
            return result
        message = result.message
        if result.status is Status.TIMEOUT:
            message = f"no plan within {self._snapshot.settings.time_limit:g} s"
        elif result.status is Status.GOAL_IN_COLLISION and berth is not None and berth.approach:
            message = message.replace("the goal", "the approach point")
        raise NoPlanError(result.status, message + self._snapshot.caveat, result.trouble)

    def _has_free_attitude(self, draft: Draft) -> bool:
        """A transfer whose timing is fixed is flown as it is planned, attitude and all."""
        is_timed = self._moves or not all(segment.free_timing for segment in draft.segments)
        return self._request.steered and not is_timed

    def _at_entrance(self, berth: Berth, entrance: Motion) -> Targets:
        parts = {"position": entrance.position, "velocity": entrance.velocity}
        if berth.attitude is not None:
            parts[attitude_part(self._snapshot.model)] = entrance.attitude
            parts["angular_velocity"] = entrance.spin
        return {name: Near(value, 0.0) for name, value in parts.items()}

    def _completed(self, draft: Draft, transfer: Result | None) -> Plan:
        """The plan that goes on from a draft, by way of a transfer if it needs one."""
        berth, request, passes = self._berth, self._request, []
        if transfer is not None:
            flight, is_free = _flight_of(transfer), self._has_free_attitude(draft)
            passes = [draft.seconds + time for time in transfer.waypoint_times]
            draft = draft.then(Segment(Stage.TRANSFER, flight, None, not self._moves, is_free))
            if is_free and berth is not None:
                held = (
                    request.start.attitude if berth.attitude is None else berth.motion(0).attitude
                )
                draft = replace(draft, end=draft.end._replace(attitude=held))
        arrival = draft.seconds
        if berth is not None:
            out = berth.length if request.hold_off else 0.0
            draft = draft.approached(berth, out)
            arrival = draft.settled(berth, out, arrival)
            draft = draft.keeping_station(berth, out) if self._moves else draft
        if berth is not None or request.departure is not None:
            draft.check()
        if (late := draft.start + arrival - request.latest) > 1.0 and request.flown is None:
            cause = f"the deadline comes {late:.3g} s too soon for the approach"
            raise NoPlanError(Status.INFEASIBLE, cause)
        cost, warning = (transfer.cost or 0.0, transfer.message) if transfer else (0.0, "")
        goal = berth, request.hold_off, request.latest
        return Plan(draft.segments, arrival, tuple(passes), *goal, cost, warning)


def _flight_of(transfer: Result) -> Trajectory:
    assert transfer.trajectory is not None
    return transfer.trajectory
