"""Time a path of poses: as quickly as the limits allow, or as slowly as the effort is worth.

The speed along the path comes from a forward and a backward pass, as in time-optimal path
parametrisation. The accelerations that those may use follow from the price of time.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.compiled import IndexVector, Matrix, Vector, inner, kernel, leaf
from gusto_planner.grid import InitialGuess
from gusto_planner.models import FreeFlyer
from gusto_planner.problem import Problem
from gusto_planner.search.guess.attitude import assemble, less_drift, times
from gusto_planner.search.guess.grids import MOST_FOR_LENGTH, graded_grid, stride_of
from gusto_planner.search.guess.legs import at_goal, start_part
from gusto_planner.search.guess.quaternions import (
    attitude_of,
    beside,
    between,
    from_turn,
    multiply,
    set_attitude,
)
from gusto_planner.search.guess.timing import SHORTEST_GUESS, Flyer, effort_weights, flyer_of
from gusto_planner.search.route.polyline import joined
from gusto_planner.world.triples import apart, dot, minus, place_of, scaled, triple_at

_POSES = 96
"""The poses of a path in all. No leg has fewer than a quarter of them."""
_TURNS_SHARE = 0.5
"""Turns get about this many of the poses for each that the moves get."""
_SHARP, _AT_A_CORNER = 0.5, 0.2
"""The cosine of a corner in the space of poses, and the share of the top speed that it allows."""
_SPEED_SHARE, _FORCE_SHARE, _TORQUE_SHARE = 0.95, 0.9, 0.9
"""The share of each limit that a guess uses; with the rest the optimiser smooths the flight."""
_THRIFT = 2 / 3
"""A steady push costs least at this share of `√(price of time / weight)`."""
_CHEAPEST, _BISECTIONS = 1e-16, 16
"""The least price, as a share of that which saturates the limits, is 10,000 times as slow."""
_EVEN_INTERVALS, _RAMP_INTERVALS, _SPIN_UP_INTERVALS, _INTERVAL_TURN = 12, 1.5, 0.75, 0.5
"""Intervals: over the whole time; to reach the top speed; and the top spin; radians in one."""
# The columns of a table whose rows begin with a pose. A rate is in poses a second. `_MOVE` is the
# shift and the turn in the body frame to the next pose, and `_SHIFT` and `_TURN` are their sizes.
_MOVE, _SPEEDS = 7, 13
_SHIFT, _TURN, _BEND, _TWIST, _TOP_RATE, _RATE, _COLUMNS = range(19, 26)


class _Terms(NamedTuple):
    """What decides the timing of a path of poses.

    The weights on the squared accelerations, the price and the bounds of time, the top speed of
    the last leg, and the length of an interval.
    """

    pushing: float
    twisting: float
    price: float
    shortest: float
    longest: float
    last_speed: float
    stride: float


def paced(problem: Problem, paths: list[Array], nodes: int | None) -> InitialGuess:
    """A free-flyer's guess along a path of poses in each leg."""
    model = problem.model
    assert isinstance(model, FreeFlyer)
    flyer, each = flyer_of(model), max(_POSES // len(paths), _POSES // 4)
    last_speed = min(model.max_speed, problem.approach.max_speed if problem.approach else math.inf)
    prices = *effort_weights(problem), problem.time_weight
    shortest, longest = problem.final_time
    terms = _Terms(*prices, shortest, longest, last_speed, stride_of(problem, flyer))
    velocities = np.array([start_part(problem, "velocity"), at_goal(problem, "velocity")])
    table, time, work = _timed(flyer, terms, *joined(paths), each, velocities)
    grid = graded_grid(problem, time, work, np.arange(each, len(time), each), nodes)
    flight = _sampled(flyer, problem.start, table, time, grid.time, model.dimension)
    return InitialGuess(grid, *less_drift(model, *flight))


@kernel
def _timed(
    flyer: Flyer, terms: _Terms, poses: Matrix, cuts: IndexVector, each: int, velocities: Matrix
) -> tuple[Matrix, Vector, Vector]:
    """A table of `each` poses a leg, their times, and how many intervals it takes up to each."""
    last = (len(cuts) - 1) * each
    table, time, work = np.zeros((last + 1, _COLUMNS)), np.empty(last + 1), np.empty(last + 1)
    arm = _resample(poses, cuts, each, table)
    _measure(table, flyer, arm, last - each, terms.last_speed)
    for end, i in enumerate((0, last)):
        move = triple_at(table[i], _MOVE)
        table[i, _RATE] = max(dot(place_of(velocities, end), move), 0.0) / (dot(move, move) + 1e-12)
    _pace(table, flyer, terms, time)
    stretch = min(max(time[last], terms.shortest, SHORTEST_GUESS), terms.longest) / time[last]
    for i in range(last + 1):
        time[i], table[i, _RATE] = time[i] * stretch, table[i, _RATE] / stretch
        for a in range(6):
            mean = (table[max(i - 1, 0), _MOVE + a] + table[i, _MOVE + a]) / 2
            table[i, _SPEEDS + a] = table[i, _RATE] * mean
    _count_work(table, time, terms.stride, work)
    return table, time, work


@leaf
def _size(row: Vector, first: int) -> float:
    return math.sqrt(dot(triple_at(row, first), triple_at(row, first)))


@leaf
def _set_move(pose: Vector, following: Vector, move: Vector) -> None:
    turn = between(attitude_of(pose), attitude_of(following))
    for a in range(3):
        move[a], move[3 + a] = following[a] - pose[a], turn[a]


@inner
def _resample(poses: Matrix, cuts: IndexVector, each: int, table: Matrix) -> float:
    """Write evenly spaced poses, with no jump in a quaternion's sign.

    Returns the arm: the metres that a radian counts as.
    """
    moves, marks, length, angle = np.empty((len(poses), 6)), np.empty(len(poses)), 0.0, 0.0
    for leg in range(len(cuts) - 1):
        for i in range(cuts[leg], cuts[leg + 1] - 1):
            _set_move(poses[i], poses[i + 1], moves[i])
            length, angle = length + _size(moves[i], 0), angle + _size(moves[i], 3)
    arm = _TURNS_SHARE * length / max(angle, 1.0) if length else 1.0
    for a in range(7):
        table[0, a] = poses[0, a]
    for leg in range(len(cuts) - 1):
        i, last = cuts[leg], cuts[leg + 1] - 1
        marks[i] = 0.0
        for j in range(i, last):
            step = math.sqrt(_size(moves[j], 0) ** 2 + (arm * _size(moves[j], 3)) ** 2)
            marks[j + 1] = marks[j] + step + 1e-12
        for k in range(1, each + 1):
            mark, row = marks[last] * k / each, leg * each + k
            while i < last - 1 and marks[i + 1] < mark:
                i += 1
            _advance(poses[i], moves[i], (mark - marks[i]) / (marks[i + 1] - marks[i]), table[row])
            pose, before = table[row, :_MOVE], attitude_of(table[row - 1, :_MOVE])
            set_attitude(pose, beside(before, attitude_of(pose)))
    return arm


@leaf
def _advance(pose: Vector, move: Vector, share: float, result: Vector) -> None:
    """Write to the first seven numbers of `result` a pose after a `share` of its move."""
    turn = from_turn(scaled(triple_at(move, 3), share))
    set_attitude(result[:7], multiply(attitude_of(pose), turn))
    for a in range(3):
        result[a] = pose[a] + share * move[a]


@leaf
def _measure(table: Matrix, flyer: Flyer, arm: float, last_leg: int, last_speed: float) -> None:
    """Write each pose's move, how much it differs from the one before, and the highest rate."""
    last, highest, size = len(table) - 1, 0.0, 0.0
    for i in range(last):
        row, before = table[i], table[max(i - 1, 0)]
        _set_move(row[:_MOVE], table[i + 1, :_MOVE], row[_MOVE:])
        row[_SHIFT], row[_TURN] = _size(row, _MOVE) + 1e-12, _size(row, _MOVE + 3) + 1e-12
        shift, turn = triple_at(row, _MOVE), triple_at(row, _MOVE + 3)
        shifted, turned = triple_at(before, _MOVE), triple_at(before, _MOVE + 3)
        row[_BEND], row[_TWIST] = apart(shift, shifted), apart(turn, turned)
        speed = flyer.max_speed if i < last_leg else last_speed
        top = _SPEED_SHARE * min(speed / row[_SHIFT], flyer.max_spin / row[_TURN])
        own = math.sqrt(dot(shift, shift) + arm**2 * dot(turn, turn))
        onward = dot(shift, shifted) + arm**2 * dot(turn, turned) > _SHARP * own * size
        row[_TOP_RATE] = min(top, highest) * (1.0 if onward else _AT_A_CORNER)
        highest, size = top, own
    for a in range(6):
        table[last, _MOVE + a] = table[last - 1, _MOVE + a]


@leaf
def _pace(table: Matrix, flyer: Flyer, terms: _Terms, time: Vector) -> None:
    """Write the rates and the times, at the nearest price of time that keeps to its bounds."""
    linear, angular = _FORCE_SHARE * flyer.linear, _TORQUE_SHARE * flyer.angular
    high = max(linear**2 * terms.pushing, angular**2 * terms.twisting) / _THRIFT**2
    low, wanted = _CHEAPEST * high, 0.0
    price = min(max(terms.price, low), high)
    for bisection in range(_BISECTIONS + 1):
        push = min(linear, _THRIFT * math.sqrt(price / terms.pushing))
        twist = min(angular, _THRIFT * math.sqrt(price / terms.twisting))
        _passes(table, push, twist, linear, time)
        if bisection == 0:
            wanted = min(max(time[-1], terms.shortest), terms.longest)
        if abs(time[-1] - wanted) <= 0.01 * wanted:
            break
        low, high = (price, high) if time[-1] > wanted else (low, price)
        price = math.sqrt(low * high)


@leaf
def _passes(table: Matrix, linear: float, angular: float, brake: float, time: Vector) -> None:
    """Write the inner poses' rates and all times, for these accelerations and the hardest brake."""
    last, square = len(table) - 1, table[-1, _RATE] ** 2
    for i in range(last - 1, 0, -1):
        row = table[i]
        square += 2 * min(linear / row[_SHIFT], angular / row[_TURN])
        square = min(square, row[_TOP_RATE] ** 2, linear / row[_BEND], angular / row[_TWIST])
        row[_RATE] = square  # until the forward pass has been here
    square, time[0] = table[0, _RATE] ** 2, 0.0
    for i in range(last):
        row = table[i]
        if i + 1 < last:
            gained = square + 2 * min(linear / row[_SHIFT], angular / row[_TURN])
            square = max(min(table[i + 1, _RATE], gained), square - 2 * brake / row[_SHIFT])
            table[i + 1, _RATE] = math.sqrt(square)
        time[i + 1] = time[i] + 2 / (row[_RATE] + table[i + 1, _RATE])


@leaf
def _count_work(table: Matrix, time: Vector, stride: float, work: Vector) -> None:
    """Write how many intervals the flight needs up to each pose."""
    length = speed = spin = work[0] = 0.0
    for i in range(len(table)):
        length += table[i, _SHIFT]
        speed, spin = max(speed, _size(table[i], _SPEEDS)), max(spin, _size(table[i], _SPEEDS + 3))
    stride = max(stride, length / MOST_FOR_LENGTH)
    for i in range(len(table) - 1):
        row, after = table[i], table[i + 1]
        even = _EVEN_INTERVALS * (time[i + 1] - time[i]) / time[-1]
        ramp = abs(_size(after, _SPEEDS) - _size(row, _SPEEDS)) / (speed + 1e-9)
        spin_up = abs(_size(after, _SPEEDS + 3) - _size(row, _SPEEDS + 3)) / (spin + 1e-9)
        work[i + 1] = work[i] + max(even, row[_SHIFT] / stride / 2) + row[_TURN] / _INTERVAL_TURN
        work[i + 1] += _RAMP_INTERVALS * ramp + _SPIN_UP_INTERVALS * spin_up


@kernel
def _sampled(
    flyer: Flyer, start: Vector, table: Matrix, time: Vector, when: Vector, axes: int
) -> tuple[Matrix, Matrix]:
    """States and controls at some times.

    An acceleration is the mean about its node, since a path's own is as rough as its corners.
    """
    last, i = len(when) - 1, 0
    motion, rotation = np.empty((last + 1, 3 * axes)), np.empty((last + 1, 10))
    nodes = np.empty((last + 1, 13))  # the pose, and then the speeds
    for k in range(last + 1):
        while i < len(time) - 2 and time[i + 1] < when[k]:
            i += 1
        row, after, step = table[i], table[i + 1], time[i + 1] - time[i]
        late = (when[k] - time[i]) / step
        share = step * late * (row[_RATE] + late / 2 * (after[_RATE] - row[_RATE]))
        _advance(row[:_MOVE], row[_MOVE:], share, nodes[k])
        for a in range(6):
            nodes[k, 7 + a] = (1 - late) * row[_SPEEDS + a] + late * after[_SPEEDS + a]
    for k in range(last + 1):
        early, following = max(k - 1, 0), min(k + 1, last)
        rate = 1 / (when[following] - when[early])
        push = minus(triple_at(nodes[following], 7), triple_at(nodes[early], 7))
        twist = times(
            flyer.inertia, minus(triple_at(nodes[following], 10), triple_at(nodes[early], 10))
        )
        for a in range(axes):
            motion[k, a], motion[k, axes + a] = nodes[k, a], nodes[k, 7 + a]
            motion[k, 2 * axes + a] = rate * push[a]
        for a in range(3):
            rotation[k, a], rotation[k, 3 + a] = nodes[k, 10 + a], rate * twist[a]
        set_attitude(rotation[k], attitude_of(nodes[k, :7]))
    return assemble(flyer, start, motion, rotation)
