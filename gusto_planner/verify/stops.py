"""Whether a flight meets its waypoints, their dwells, its goal and its final time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.models.base import ANGLES
from gusto_planner.problem import Problem, stop_names, stops
from gusto_planner.targets import Near, Target, misses
from gusto_planner.verify.fault import Fault


def check_stops(
    problem: Problem,
    times: Array,
    state: Array,
    tolerance: dict[str, float],
    claimed: Sequence[float],
) -> list[Fault]:
    """The faults of a flight's samples. It is `claimed` to pass the waypoints at some times."""
    found: list[Fault] = []
    if _dwell(problem, problem.goal) or not _passes(problem, times, state, tolerance, claimed):
        found += _missed(problem, times, state, tolerance)
    return found + _arrival(problem, times.item(-1), state[-1].tolist(), tolerance)


def _passes(
    problem: Problem,
    times: Array,
    state: Array,
    tolerance: dict[str, float],
    claimed: Sequence[float],
) -> bool:
    """Whether the claim proves that the waypoints are met. It proves no dwell."""
    if len(claimed) != len(problem.waypoints):
        return False
    layout, row = problem.model.states, 0
    for time, stop, targets in zip(claimed, problem.waypoints, stops(problem), strict=False):
        row = min(max(int(times.searchsorted(time)), row), len(times) - 1)
        there = state[row].tolist()
        shares = [
            miss(name, targets[name], there[layout[name]]) / tolerance[name] for name in targets
        ]
        if _dwell(problem, stop) or not all(share <= 1 for share in shares):
            return False
    return True


def _missed(
    problem: Problem, times: Array, state: Array, tolerance: dict[str, float]
) -> Iterator[Fault]:
    layout, since = problem.model.states, 0
    *waypoints, goal = stops(problem)
    resting = [*waypoints, goal] if _dwell(problem, problem.goal) else waypoints
    for name_of_stop, stop, waypoint in zip(
        stop_names(problem), (*problem.waypoints, problem.goal), resting, strict=False
    ):
        off = np.zeros(len(times) - since)
        for name, target in waypoint.items():
            gap = misses(name, target, state[since:, layout[name]])
            off = np.maximum(off, gap / tolerance[name])
        if not off.min() <= 1:
            yield Fault("goal", f"{name_of_stop} is missed", times[since + off.argmin()])
        elif dwell := _dwell(problem, stop):
            there = np.flatnonzero(np.diff(off <= 1, prepend=False, append=False)) + since
            arrived, left = times[there[::2]], times[there[1::2] - 1]
            if (left - arrived).max() < dwell * (1 - 1e-9):
                yield Fault("goal", f"the dwell at {name_of_stop} is cut short", left[0])
        since += int((off <= 1).argmax())


def _arrival(
    problem: Problem, time: float, end: list[float], tolerance: dict[str, float]
) -> list[Fault]:
    """The faults of a flight's final time and state."""
    layout, found = problem.model.states, []
    for name, target in stops(problem)[-1].items():
        if (off := miss(name, target, end[layout[name]])) > tolerance[name]:
            found.append(Fault("goal", f"{name} misses the goal by {off:.3g}", time))
    shortest, longest = problem.final_time
    slack = 1e-7 + 1e-12 * longest
    if not shortest - slack <= time <= longest + slack:
        asked = f"between {shortest:.12g} and {longest:.12g} s"
        asked = f"the {longest:.12g} s asked for" if shortest == longest else asked
        found.append(Fault("time", f"the final time, {time:.12g} s, is not {asked}", time))
    return found


def miss(name: str, target: Target, value: list[float]) -> float:
    """`misses` for one value, in plain floats. A quaternion must be of length one."""
    if type(target) is not Near or (name in ANGLES and len(value) > 1):
        return float(misses(name, target, np.array(value)))
    gap = math.dist(value, center := target.center.tolist())
    if name == "orientation":
        gap = 4 * math.asin(min(gap, math.dist(value, [-number for number in center])) / 2)
    elif name in ANGLES:
        gap = abs(math.remainder(gap, math.tau))
    return max(gap - target.radius, 0.0)


def _dwell(problem: Problem, stop: Mapping[str, Any]) -> float:
    return 0.0 if "dwell" in problem.model.states else float(stop.get("dwell", 0.0))
