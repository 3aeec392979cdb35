"""How many nodes a guess gets, and where."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from gusto_planner.arrays import Array, Indices
from gusto_planner.grid import Grid
from gusto_planner.models import FreeFlyer
from gusto_planner.options import MAX_NODES
from gusto_planner.problem import Problem
from gusto_planner.search.guess.legs import start_size
from gusto_planner.search.guess.timing import Demand, accelerations, leg_floors, tumbles
from gusto_planner.search.guess.ways import route_radii

MOST_TURN = 0.6
"""Radians that a free-flyer may turn in one interval, for one Runge-Kutta step to be accurate."""
MOST_ORBIT = 0.25
"""Radians of an orbit in one interval, over which a cubic still follows the drift."""
_FEWEST_INTERVALS, _COUPLED_INTERVALS, _OTHER_MODELS_INTERVALS = 12, 24, 48
_MOST_FOR_LENGTH = 40
_INTERVALS_A_RADIAN = 4.5
"""Intervals for each radian of a route's bends. With fewer, a slalom costs up to 4% more."""
_JUMP = 0.05
"""The best control may jump at a waypoint, so a later leg begins with this short an interval."""


def intervals_for_length(problem: Problem, length: float) -> float:
    """The intervals in which a robot of its size can wind round what lies along a route."""
    size = route_radii(problem)[1] + problem.clearance
    return min(length / max(1.6 * size, 1e-9), _MOST_FOR_LENGTH)


def choose_grid(
    problem: Problem, demand: Demand, legs: Array, nodes: int | None, still: float = math.inf
) -> Grid:
    """An even grid with enough nodes for the route's detail, the turn and any saturation.

    The start's spin counts only if it lasts: `still` is when it is gone.
    """
    model, times = problem.model, legs.tolist()
    total, count = sum(times), float(_OTHER_MODELS_INTERVALS)
    if isinstance(model, FreeFlyer):
        spin = start_size(problem, "angular_velocity") * (still >= total)
        spin = min(spin + 1.5 * sum(demand.turns.tolist()) / total, model.max_angular_speed)
        saturated = total < 1.2 * sum(leg_floors(problem, demand))
        count = max(
            _COUPLED_INTERVALS
            if problem.constraints or model.body or saturated
            else _FEWEST_INTERVALS,
            intervals_for_length(problem, sum(demand.lengths.tolist())),
            _INTERVALS_A_RADIAN * demand.winding,
            spin * total / MOST_TURN,
            model.mean_motion * total / MOST_ORBIT,
        )
    counts = _counts(times, count, nodes)
    lengths = [[_JUMP if leg else 1.0] + [1.0] * (n - 1) for leg, n in enumerate(counts)]
    if nodes is None and isinstance(model, FreeFlyer):
        _cut_ends(problem, lengths, times, demand)
    return _grid(problem, lengths, legs)


def graded_grid(
    problem: Problem, time: Array, work: Array, ends: Indices, nodes: int | None, stop: int = 0
) -> Grid:
    """A grid with one interval for each unit of `work`, which rises with `time`.

    `ends` are the samples at which the legs end. The sample `stop` in the first leg gets a node
    too, at which the control may jump.
    """
    split = 0 < stop < ends[0] and (nodes or MAX_NODES) > 3 * (len(ends) + 2)
    bounds = [0, *[stop] * bool(split), *ends]
    counts, lengths = _counts(np.diff(work[bounds]).tolist(), work[-1], nodes), []
    for (first, last), count in zip(pairwise(bounds), counts, strict=True):
        marks = np.cumsum([0.0, _JUMP if first else 1.0] + [1.0] * (count - 1))
        marks = work[first] + marks / marks[-1] * (work[last] - work[first])
        lengths.append(np.diff(np.interp(marks, work, time)).tolist())
    if split:
        lengths[:2] = [lengths[0] + lengths[1]]
    return _grid(problem, lengths, np.diff(time[[0, *ends]]))


def halting(problem: Problem, grid: Grid, still: float) -> Grid:
    """The grid, on which a robot that tumbles must have stopped by the time `still`."""
    node = int(np.searchsorted(grid.time, still * (1 - 1e-9)))
    return (
        replace(grid, halt=node)
        if node < len(grid.leg) and tumbles(problem, grid.time[-1])
        else grid
    )


def _counts(weights: list[float], wanted: float, nodes: int | None) -> list[int]:
    """The intervals of each leg, in proportion to its weight."""
    count = min(math.ceil(wanted), MAX_NODES - 1) if nodes is None else nodes - 1
    fewest = 7 if nodes is None else 3
    marks = [round(sofar / sum(weights) * count) for sofar in accumulate(weights, initial=0.0)]
    counts = [max(late - early, fewest) for early, late in pairwise(marks)]
    if nodes is not None:
        most = counts.index(max(counts))
        counts[most] = max(counts[most] + count - sum(counts), fewest)
    return counts


def _grid(problem: Problem, lengths: list[list[float]], legs: Array) -> Grid:
    """The grid whose intervals have these relative `lengths` in each leg."""
    leg = np.array([number for number, own in enumerate(lengths) for _ in own], np.intp)
    totals = [sum(own) for own in lengths]
    share = np.array([x / total for own, total in zip(lengths, totals, strict=True) for x in own])
    return Grid(leg, share, legs, len(legs) > 1 or problem.final_time[0] < problem.final_time[1])


def _cut_ends(
    problem: Problem, lengths: list[list[float]], times: list[float], demand: Demand
) -> None:
    """Cut the intervals at the ends, if the robot must speed up or brake within few of them."""
    model = problem.model
    assert isinstance(model, FreeFlyer)
    ramp = model.max_speed / accelerations(model)[0]
    cuts = min(math.ceil(3 * times[0] / len(lengths[0]) / ramp), 4)
    fewer = (cuts + 1) // 2
    pieces = [1 / cuts] * cuts + [1 / fewer] * fewer
    hurried = sum(demand.lengths.tolist()) > 0.75 * model.max_speed * sum(times)
    if hurried or start_size(problem, "velocity") > 0.25 * model.max_speed:
        lengths[0][:2] = pieces
    if hurried:
        lengths[-1][-2:] = pieces[::-1]
