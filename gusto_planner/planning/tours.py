"""Plan a tour: choose its order and its viewpoints, and fly it from rest to rest.

At a dwell the robot is at rest, so the stretches between dwells are planned one after another.
Each starts from the state in which the last one truly ends, so no error builds up.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gusto_planner.arrays import Array, Indices, norms
from gusto_planner.models import FreeFlyer
from gusto_planner.options import Options
from gusto_planner.planning.diagnose import refuse, stop_rooms
from gusto_planner.planning.output import solved_result
from gusto_planner.problem import BEST, Problem, stop_names, stops
from gusto_planner.result import Result, Status
from gusto_planner.search.tour.itinerary import Itinerary, Unreachable, itinerary
from gusto_planner.targets import middle, misses
from gusto_planner.trajectory import Trajectory
from gusto_planner.verify.clearance import room
from gusto_planner.verify.verdict import fly, verify
from gusto_planner.visits import needs_viewpoint

Solve = Callable[[Problem, Options], Result]
"""Plans a problem whose order and viewpoints are given, and which has no dwell."""

_SETTLING = 1.0
"""Seconds in which a dwell takes away what little speed its stretch has left."""
_EXACT_CUTS = 16
"""Steps an interval in the flight to a dwell, since an error in its last spin lasts."""
_MOST_DELAYS, _LOOKS = 3, 64
"""How often an arrival is put off for a moving obstacle, and the instants of a dwell looked at."""
_HURRY = 30.0
"""The weight on time of a stretch that overruns its share, in greatest running costs."""


def is_tour(problem: Problem) -> bool:
    """Whether a problem leaves its order or a viewpoint to the planner, or has a dwell."""
    if problem.waypoint_order == BEST and len(problem.waypoints) > 1:
        return True
    for stop in (*problem.waypoints, problem.goal):
        if stop.get("dwell") or needs_viewpoint(stop):
            return isinstance(problem.model, FreeFlyer)
    return False


def choose_itinerary(problem: Problem, options: Options) -> Itinerary | Result:
    """A tour's order and viewpoints, or why it has none."""
    if refusal := refuse(problem, stop_rooms(problem)):
        return refusal
    try:
        return itinerary(problem, options.check)
    except Unreachable as error:
        status = Status.NOT_CONVERGED if error.shut_off else Status.GOAL_IN_COLLISION
        return Result(status=status, message=str(error), trouble=error.where)


def plan_tour(problem: Problem, options: Options, solve: Solve) -> Result:
    """The plan of a problem for which `is_tour` holds."""
    if isinstance(chosen := choose_itinerary(problem, options), Result):
        return chosen
    tour, (shortest, longest) = _Tour(chosen, options, solve), problem.final_time
    if tour.resting > longest:
        message = f"too little time: the dwells take {tour.resting:g} s, not {longest:g} s"
        return Result(status=Status.INFEASIBLE, message=message)
    if len(tour.stretches) == 1:
        result = tour.fly(None)
    else:
        # Each stretch first takes the time that suits it. If the sum is too much, they share.
        result = tour.fly(None if shortest < longest and problem.time_weight else longest)
        if result.solved and not shortest - 1e-9 <= tour.elapsed <= longest + 1e-9:
            result = tour.fly(min(max(tour.elapsed, shortest), longest))
    return tour.whole() if result.solved else result


class _Tour:
    """An itinerary, cut at its dwells into `stretches` of stops, and the flight made so far."""

    def __init__(self, chosen: Itinerary, options: Options, solve: Solve) -> None:
        self._problem, self._order, self._options, self._solve = (
            chosen.problem,
            chosen.order,
            options,
            solve,
        )
        self._stops = [*chosen.problem.waypoints, chosen.problem.goal]
        self._names = [stop_names(chosen.problem)[index] for index in (*chosen.order, -1)]
        dwells = [stop.get("dwell", 0.0) for stop in self._stops]
        cuts = np.flatnonzero(dwells[:-1]) + 1
        self.stretches, self.resting = np.split(np.arange(len(dwells)), cuts), sum(dwells)
        self._weights = np.array([chosen.seconds[stretch].sum() for stretch in self.stretches])
        self._weights += 0.02 * self._weights.mean() + 1e-9
        self._results: list[Result] = []
        self._parts: list[tuple[Array, Array, Array, Array]] = []
        self._times: list[float] = []
        self.elapsed = 0.0

    def fly(self, total: float | None) -> Result:
        """Plan each stretch, in its share of a `total` time if given. Returns the last result."""
        self._results, self._parts, self._times, self.elapsed = [], [], [], 0.0
        state, resting = self._problem.start, self.resting
        for number, stretch in enumerate(self.stretches):
            shortest, longest = (max(time - resting, 0.0) for time in self._problem.final_time)
            span = (shortest if len(self.stretches) == 1 else 0.0, max(longest, 1e-6))
            left = max((total or 0.0) - self.elapsed - resting, 1e-6)
            if total is not None:
                span = (left * self._weights[number] / self._weights[number:].sum(),) * 2
            own = self._stretch(stretch, state, span)
            if number < len(self.stretches) - 1 and self._is_there(own):
                still = Trajectory(
                    own.model,
                    np.zeros(2),
                    np.array([state] * 2),
                    np.zeros((2, own.model.control_size)),
                )
                result = Result(status=Status.SOLVED, trajectory=still, residual=0.0)
            else:
                result = self._plan(own, stretch, left if total is not None else longest)
            if result.trajectory is None:
                return replace(result, message=self._renamed(result.message, stretch))
            self._results.append(result)
            self._times += [
                self.elapsed + t for t in (*result.waypoint_times, result.trajectory.duration)
            ]
            self._add(result.trajectory, result.costate)
            if dwell := self._stops[stretch[-1]].get("dwell"):
                self._add(rest := _dwell(state, result.trajectory, dwell), None)
                state, resting = rest.state[-1], resting - dwell
        return result

    def _stretch(self, stretch: Indices, start: Array, span: tuple[float, float]) -> Problem:
        problem = self._problem
        *waypoints, goal = (self._stops[index] for index in stretch)
        goal = {**goal, "dwell": 0.0} if "dwell" in goal else goal
        return replace(
            problem,
            start=start,
            waypoints=waypoints,
            goal=goal,
            final_time=span,
            world=problem.world.advanced(self.elapsed),
            approach=problem.approach if stretch[-1] == len(problem.waypoints) else None,
        )

    @staticmethod
    def _is_there(own: Problem) -> bool:
        parts = (
            (name, target, own.start[own.model.states[name]])
            for name, target in stops(own)[-1].items()
        )
        return not own.waypoints and all(misses(*part) < 1e-5 for part in parts)

    def _plan(self, own: Problem, stretch: Indices, left: float) -> Result:
        """A stretch's plan. It takes more of the time `left` if it must, or if its dwell is hit."""
        options, last = self._options, stretch[-1] == len(self._stops) - 1
        if isinstance(options.guess, Trajectory) and len(self.stretches) > 1:
            options = replace(options, guess="auto" if stretch[0] else _until(own, options.guess))
        result = self._solve(own, options)
        if not (result.solved or last) and (share := own.final_time[1]) < left:
            assert isinstance(own.model, FreeFlyer)
            hurry = _HURRY * max(own.model.max_force, own.model.max_force**2)
            result = self._solve(replace(own, final_time=(share, left), time_weight=hurry), options)
        for _ in range(_MOST_DELAYS if own.world.moving else 0):
            dwell, flight = self._stops[stretch[-1]].get("dwell"), result.trajectory
            if (
                not dwell
                or flight is None
                or not flight.duration < (clear := _clear_from(own, flight, dwell)) < left
            ):
                break
            result = self._solve(
                replace(own, final_time=(clear, max(clear, own.final_time[1]))), options
            )
        return result

    def _renamed(self, message: str, stretch: Indices) -> str:
        """A stretch's message, with the stops under the names that the whole problem gives them."""
        names = [self._names[index] for index in stretch]
        message = re.sub(
            r"waypoints\[(\d+)\]|the goal",
            lambda found: names[min(int(found[1] or len(names)), len(names) - 1)],
            message,
        )
        named = len(self.stretches) == 1 or any(name in message for name in names)
        return message if named else f"on the way to {names[-1]}: {message}"

    def _add(self, flight: Trajectory, costate: Array | None) -> None:
        costate = np.zeros(flight.state.shape) if costate is None else costate
        if flight.duration:
            self._parts.append((self.elapsed + flight.time, flight.state, flight.control, costate))
        self.elapsed += flight.duration

    def whole(self) -> Result:
        """The flight made so far as one plan, verified from end to end."""
        time, state, control, costate = map(np.concatenate, zip(*self._parts, strict=True))
        trajectory = Trajectory(self._problem.model, time, state, control)
        if not (verdict := verify(self._problem, trajectory)).ok:
            cause = self._renamed(verdict.faults[0], np.arange(len(self._stops)))
            return Result(
                status=Status.NOT_CONVERGED,
                message=f"no safe plan was found: {cause}",
                trouble=verdict.trouble,
            )
        residuals = [result.residual for result in self._results]
        times = [self._times[place] for place in np.argsort(self._order)]
        return solved_result(trajectory, verdict, costate, residuals, times, self._order)


def _dwell(start: Array, arrival: Trajectory, seconds: float) -> Trajectory:
    """Rest at the place where a plan truly ends."""
    model = arrival.model
    assert isinstance(model, FreeFlyer)
    first = (fly(model, start, arrival, _EXACT_CUTS) or arrival).state[-1]
    velocity, spin = (first[model.states[name]] for name in ("velocity", "angular_velocity"))
    settling, hold = min(_SETTLING, seconds / 2), model.holding_control(first)
    brake = hold - np.append(model.mass * velocity, np.dot(model.inertia, spin)) / settling
    stop = Trajectory(model, np.array([0, settling]), np.array([first] * 2), np.array([brake] * 2))
    rest = (fly(model, first, stop) or stop).state[-1]
    hold = model.holding_control(rest)
    time = np.array([0, settling, settling, seconds])
    return Trajectory(
        model, time, np.array([first, rest, rest, rest]), np.array([brake, brake, hold, hold])
    )


def _clear_from(own: Problem, flight: Trajectory, dwell: float) -> float:
    """The first time from a flight's end on at which nothing comes near it for a whole dwell."""
    step = dwell / _LOOKS
    times = flight.duration + step * np.arange(_LOOKS**2)
    gaps = room(own.model, own.world, np.tile(flight.state[-1], (len(times), 1)), times)
    hits = np.flatnonzero(gaps < min(own.clearance + own.world.top_speed * step, gaps.max()))
    begins = np.append(0, hits + 1)
    return float(times[0] + step * begins[np.argmax(np.append(hits, np.inf) - begins > _LOOKS)])


def _until(own: Problem, guess: Trajectory) -> Trajectory | str:
    """A guess for a whole tour, up to where it first comes nearest to the goal of one stretch."""
    if "position" not in (goal := stops(own)[-1]):
        return "auto"
    gaps = norms(guess.state[:, guess.model.states["position"]] - middle(goal["position"]))
    end = int(np.argmax(gaps <= gaps.min() + 1e-3)) + 1
    return (
        Trajectory(guess.model, guess.time[:end], guess.state[:end], guess.control[:end])
        if guess.time[end - 1] > 0
        else "auto"
    )
