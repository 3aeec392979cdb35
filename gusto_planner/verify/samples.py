"""Checks on every sample of a flight."""

from __future__ import annotations

import math

import numpy as np

from gusto_planner.compiled import Matrix, Vector, inner, kernel, leaf
from gusto_planner.compiled.lanes import item
from gusto_planner.trajectory import Spline, states_at

DRIFT_STRIDE = 4
"""The plan is compared with the flight at every so many of the instants looked at."""
DRIFT, TURN_DRIFT, STATE_LIMIT, CONTROL_LIMIT = range(4)
"""The kinds of check. The drift of a quaternion is about the angle."""


@inner
def _subdivided(time: Vector, control: Matrix, cuts: int) -> tuple[Vector, Matrix]:
    """The times and the controls of a plan, with evenly spaced ones between each two."""
    last = len(time) - 1
    times, controls = np.empty(last * cuts + 1), np.empty((last * cuts + 1, control.shape[1]))
    for k in range(last + 1):
        late = min(k + 1, last)
        for cut in range(cuts if k < last else 1):
            share, row = cut / cuts, np.uintp(k * cuts + cut)
            times[row] = time[k] + share * (time[late] - time[k])
            for j in range(control.shape[1]):
                early = item(control, (k, j))
                controls[row, j] = early + share * (item(control, (late, j)) - early)
    return times, controls


@kernel
def flight_steps(
    start: Vector, time: Vector, control: Matrix, cuts: int
) -> tuple[Vector, Matrix, Vector, Matrix]:
    """What `fly` carries at first, and its steps; and the times and controls of the half steps.

    A step is the controls at its ends and its length. The last one, at the end, takes no time.
    """
    times, controls = _subdivided(time, control, 2 * cuts)
    size = control.shape[1]
    carried, steps = np.empty(2 * len(start) + 1), np.empty((len(times) // 2 + 1, 2 * size + 1))
    for j in range(len(start)):
        carried[j] = carried[len(start) + j] = start[j]
    carried[-1] = 0.0
    for i in range(len(steps)):
        late = min(2 * i + 2, len(times) - 1)
        for j in range(size):
            steps[i, j], steps[i, size + j] = controls[2 * i, j], controls[late, j]
        steps[i, -1] = times[late] - times[2 * i]
    return carried, steps, times, controls


@kernel
def survey(
    plan: Spline, control: Matrix, flight: Spline, looks: int, checks: Matrix
) -> tuple[Vector, Matrix, Matrix, Matrix]:
    """A flight's times, states and controls, `looks` to an interval; and what `checks` find.

    A check is its kind, its first column and its stop, and a limit's minimum and maximum. What it
    finds is its worst value and the time of that.
    """
    times, controls = _subdivided(plan.time, control, looks)
    size, few = plan.state.shape[1], np.empty(len(times) // DRIFT_STRIDE + 1)
    for i in range(len(few)):
        few[i] = times[i * DRIFT_STRIDE]
    state, planned = states_at(flight, times, 0, size), states_at(plan, few, 0, size)
    for k in range(len(plan.time)):
        for j in range(size):
            planned[k * looks // DRIFT_STRIDE, j] = plan.state[k, j]
    found = np.empty((len(checks), 2))
    for i in range(len(checks)):
        kind, first, stop = checks[i, 0], int(checks[i, 1]), int(checks[i, 2])
        if kind <= TURN_DRIFT:
            worst, where = _largest_gap(planned, state, first, stop, kind == TURN_DRIFT)
        else:
            # A limit is convex and a control is linear, so it is worst at one of the plan's times.
            values, stride = (state, 1) if kind == STATE_LIMIT else (control, looks)
            worst, where = _worst_excess(values, first, stop, checks[i, 3], checks[i, 4])
            where *= stride
        found[i, 0], found[i, 1] = worst, times[where]
    return times, state, controls, found


@leaf
def _largest_gap(
    planned: Matrix, flown: Matrix, first: int, stop: int, turn: bool
) -> tuple[float, int]:
    """The largest distance in some columns, and the row of `flown`. No number is infinitely far."""
    largest, where = 0.0, 0
    for i in range(len(planned)):
        apart = opposed = 0.0
        for j in range(first, stop):
            one, other = item(planned, (i, j)), item(flown, (i * DRIFT_STRIDE, j))
            apart += (one - other) * (one - other)
            opposed += (one + other) * (one + other)
        square = 4 * min(apart, opposed) if turn else apart
        if not square <= largest:
            largest, where = math.inf if math.isnan(square) else square, i * DRIFT_STRIDE
    return math.sqrt(largest), where


@leaf
def _worst_excess(
    values: Matrix, first: int, stop: int, minimum: float, maximum: float
) -> tuple[float, int]:
    """The largest `excess` of some columns, and the row."""
    worst, where = -math.inf, 0
    for i in range(len(values)):
        own = 0.0
        if math.isnan(minimum):
            for j in range(first, stop):
                own += item(values, (i, j)) * item(values, (i, j))
        else:
            own = excess(values[i, first:stop], minimum, maximum)
        if own > worst:
            worst, where = own, i
    return excess(values[where, first:stop], minimum, maximum), where


@leaf
def excess(values: Vector, minimum: float, maximum: float) -> float:
    """The share by which some numbers pass a limit. It is negative inside.

    The limit is on their norm if `minimum` is not a number. A bound of zero counts in the other.
    """
    if math.isnan(minimum):
        square = 0.0
        for j in range(len(values)):
            square += values[j] * values[j]
        return math.sqrt(square) / maximum - 1
    worst, above, below = -math.inf, abs(maximum or minimum), abs(minimum or maximum)
    for j in range(len(values)):
        worst = max(worst, (values[j] - maximum) / above, (minimum - values[j]) / below)
    return worst


@kernel
def simpson(times: Vector, values: Matrix, axes: int) -> float:
    """The integral of the norm of the first `axes` columns; or with none, of the first as it is.

    The rows come in evenly spaced threes, of which neighbours share one.
    """
    total = 0.0
    for i in range(len(times)):
        value = 0.0
        for j in range(axes):
            value += values[i, j] * values[i, j]
        reach = 1 if i % 2 else 2
        span = times[min(i + reach, len(times) - 1)] - times[max(i - reach, 0)]
        total += (4 * span if i % 2 else span) * (math.sqrt(value) if axes else values[i, 0])
    return total / 6
