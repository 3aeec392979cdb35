"""How many nodes a guess gets, and where."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from gusto_planner.arrays import Array, Indices
from gusto_planner.compiled import IndexVector, Vector, kernel
from gusto_planner.grid import Grid
from gusto_planner.models import FreeFlyer
from gusto_planner.options import MAX_NODES
from gusto_planner.problem import Problem
from gusto_planner.search.guess.timing import Demand, Flyer, tumbles

MOST_TURN = 0.6
"""Radians that a free-flyer may turn in one interval, for one Runge-Kutta step to be accurate."""
MOST_ORBIT = 0.25
"""Radians of an orbit in one interval, over which a cubic still follows the drift."""
_FEWEST_INTERVALS, _COUPLED_INTERVALS, _OTHER_MODELS_INTERVALS = 12, 24, 48
MOST_FOR_LENGTH = 40
"""No route gets more intervals than this for its length alone."""
_INTERVALS_A_RADIAN = 4.5
"""Intervals for each radian of a route's bends. With fewer, a slalom costs up to 4% more."""
_JUMP = 0.05
"""The best control may jump at a waypoint, so a later leg begins with this short an interval."""


def stride_of(problem: Problem, flyer: Flyer) -> float:
    """The length of an interval in which a robot of its size can wind round what it meets."""
    return max(1.6 * (flyer.radius + problem.clearance), 1e-9)


def choose_grid(
    problem: Problem, demand: Demand, times: list[float], nodes: int | None, still: float = math.inf
) -> Grid:
    """An even grid with enough nodes for the route's detail, the turn and any saturation.

    `times` are the legs' durations. The start's spin counts only if it lasts: `still` is when it is
    gone.
    """
    model, total, count = problem.model, sum(times), float(_OTHER_MODELS_INTERVALS)
    length, early, late = sum(demand.lengths), False, False
    if (flyer := demand.flyer) and isinstance(model, FreeFlyer):
        spin = demand.spin * (still >= total) + 1.5 * sum(demand.turns) / total
        coupled = problem.constraints or model.body or total < 1.2 * sum(demand.floors)
        count = max(
            _COUPLED_INTERVALS if coupled else _FEWEST_INTERVALS,
            min(length / stride_of(problem, flyer), MOST_FOR_LENGTH),
            _INTERVALS_A_RADIAN * demand.winding,
            min(spin, model.max_angular_speed) * total / MOST_TURN,
            model.mean_motion * total / MOST_ORBIT,
        )
        late = length > 0.75 * model.max_speed * total
        early = late or demand.speed > 0.25 * model.max_speed
    counts, cuts = _counts(times, count, nodes), 0
    if early and nodes is None and flyer:
        ramp = flyer.max_speed / flyer.linear
        cuts = min(math.ceil(3 * times[0] / counts[0] / ramp), 4)
    return _grid(problem, *_even(np.array(counts), cuts, cuts if late else 0), np.array(times))


@kernel
def _even(counts: IndexVector, early: int, late: int) -> tuple[IndexVector, Vector]:
    """The leg and the share of each interval.

    For a robot that must speed up or brake within few intervals, the first is cut into `early`
    pieces and the last into `late`, and their neighbours into half as many.
    """
    most, size = 2 * (early + late), 0
    for count in counts:
        most += count
    leg, share = np.empty(most, np.intp), np.empty(most)
    for number, count in enumerate(counts):
        first = _JUMP if number else 1.0
        for k in range(count):
            pieces = 1
            if number == 0 and k < 2:
                pieces = max((early + k) >> k, 1)
            elif number == len(counts) - 1 and k >= count - 2:
                pieces = max(late if k == count - 1 else (late + 1) // 2, 1)
            own = (1.0 if k else first) / (first + count - 1)
            for _ in range(pieces):
                leg[size], share[size] = number, own / pieces
                size += 1
    return leg[:size], share[:size]


def graded_grid(
    problem: Problem, time: Array, work: Array, ends: Indices, nodes: int | None, stop: int = 0
) -> Grid:
    """A grid with one interval for each unit of `work`, which rises with `time`.

    `ends` are the samples at which the legs end. The sample `stop` in the first leg gets a node
    too, at which the control may jump.
    """
    split = 0 < stop < ends[0] and (nodes or MAX_NODES) > 3 * (len(ends) + 2)
    bounds = np.array([0, *[stop] * bool(split), *ends.tolist()])
    weights = [late - early for early, late in pairwise(work[bounds].tolist())]
    counts = _counts(weights, work[-1], nodes)
    return _grid(problem, *_graded(time, work, bounds, np.array(counts), int(split)))


@kernel
def _graded(
    time: Vector, work: Vector, bounds: IndexVector, counts: IndexVector, split: int
) -> tuple[IndexVector, Vector, Vector]:
    """The leg and the share of each interval, and the legs' durations.

    There are `counts` intervals between the samples `bounds`. With `split`, two parts make leg 0.
    """
    size = 0
    for count in counts:
        size += count
    leg, share, durations = np.empty(size, np.intp), np.empty(size), np.empty(len(counts) - split)
    size = 0
    for part, count in enumerate(counts):
        i, last, number = bounds[part], bounds[part + 1], max(part - split, 0)
        began = time[bounds[number + split]] if number else time[0]
        durations[number] = time[bounds[number + split + 1]] - began
        first, before, done = _JUMP if i else 1.0, time[i], work[i]
        for k in range(count):
            mark = done + (first + k) / (first + count - 1) * (work[last] - done)
            while i < last - 1 and work[i + 1] < mark:
                i += 1
            now = time[i] + (mark - work[i]) / (work[i + 1] - work[i]) * (time[i + 1] - time[i])
            leg[size], share[size], before = number, (now - before) / durations[number], now
            size += 1
    return leg, share, durations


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
    fewest, whole, counts, passed, given = 7 if nodes is None else 3, sum(weights), [], 0.0, 0
    for weight in weights:
        passed += weight
        mark = round(passed / whole * count)
        counts.append(max(mark - given, fewest))
        given = mark
    if nodes is not None:
        most = counts.index(max(counts))
        counts[most] = max(counts[most] + count - sum(counts), fewest)
    return counts


def _grid(problem: Problem, leg: Indices, share: Array, durations: Array) -> Grid:
    shortest, longest = problem.final_time
    return Grid(leg, share, durations, len(durations) > 1 or shortest < longest)
