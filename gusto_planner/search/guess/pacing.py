"""Time a path of poses: as quickly as the limits allow, or as slowly as the effort is worth.

The speed along the path comes from a forward and a backward pass, as in time-optimal path
parametrisation. The accelerations that those may use follow from the price of time.
"""

from __future__ import annotations

import math

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.compiled import Matrix, Vector, inner, kernel
from gusto_planner.grid import InitialGuess
from gusto_planner.models import FreeFlyer
from gusto_planner.problem import Problem
from gusto_planner.search.guess.attitude import assembled, inertia_matrix
from gusto_planner.search.guess.grids import graded_grid, intervals_for_length
from gusto_planner.search.guess.legs import at_goal, start_part
from gusto_planner.search.guess.quaternions import (
    attitude_of,
    between,
    blend,
    from_turn,
    multiply,
    set_attitude,
)
from gusto_planner.search.guess.timing import SHORTEST_GUESS, accelerations, effort_weights
from gusto_planner.trajectory import Trajectory
from gusto_planner.world.triples import dot, triple_at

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


def paced(problem: Problem, paths: list[Array], nodes: int | None) -> InitialGuess:
    """A free-flyer's guess along a path of poses in each leg."""
    model, (shortest, longest) = problem.model, problem.final_time
    assert isinstance(model, FreeFlyer)
    axes, each = model.dimension, max(_POSES // len(paths), _POSES // 4)
    length, angle = np.sum([norms(_moves(path).reshape(-1, 2, 3)).sum(axis=0) for path in paths], 0)
    arm = _TURNS_SHARE * length / max(angle, 1.0) or 1.0
    poses = np.empty((len(paths) * each + 1, 7))
    poses[0] = paths[0][0]
    for leg, path in enumerate(paths):
        _resample(path, arm, poses[leg * each : (leg + 1) * each + 1])

    moves, tops = _moves(poses), np.full(len(poses) - 1, _SPEED_SHARE * model.max_speed)
    if problem.approach is not None:
        tops[-each:] = _SPEED_SHARE * min(model.max_speed, problem.approach.max_speed)
    ends = np.array([start_part(problem, "velocity"), at_goal(problem, "velocity")])
    end_rates = np.maximum((ends * moves[[0, -1], :axes]).sum(axis=1), 0.0)
    end_rates /= norms(moves[[0, -1], :3]) ** 2 + 1e-12
    budget = np.array([accelerations(model), effort_weights(problem)])
    budget[0] *= _FORCE_SHARE, _TORQUE_SHARE
    table = _limits_along(moves, tops, _SPEED_SHARE * model.max_angular_speed, arm)
    rate, time = _pace(table, end_rates, budget, problem.time_weight, shortest, longest)
    stretch = min(max(time[-1], shortest, SHORTEST_GUESS), longest) / time[-1]
    time, rate = time * stretch, rate / stretch

    speeds = rate[:, None] * (np.vstack([moves[:1], moves]) + np.vstack([moves, moves[-1:]])) / 2
    work = _work(problem, time, moves, speeds)
    grid = graded_grid(problem, time, work, each * np.arange(1, len(paths) + 1), nodes)
    flight = _flight(model, problem.start, time, poses, speeds)
    state = flight.sample(grid.time)[0]
    return InitialGuess(grid, state, _mean_controls(flight, grid.time))


def _flight(model: FreeFlyer, start: Array, time: Array, poses: Array, speeds: Array) -> Trajectory:
    """The trajectory through the poses, with controls from the change of the speeds."""
    axes, pushes = model.dimension, np.gradient(speeds, time, axis=0)
    motion = np.hstack([poses[:, :axes], speeds[:, :axes], pushes[:, :axes]])
    rotation = np.hstack([speeds[:, 3:], pushes[:, 3:] @ inertia_matrix(model), poses[:, 3:]])
    return Trajectory(model, time, *assembled(model, start, motion, rotation))


def _mean_controls(flight: Trajectory, time: Array) -> Array:
    """The control about each node, since a path's own is as rough as its corners."""
    middles = flight.sample((time[1:] + time[:-1]) / 2)[1]
    return np.asarray(np.vstack([middles[:1], (middles[1:] + middles[:-1]) / 2, middles[-1:]]))


def _work(problem: Problem, time: Array, moves: Array, speeds: Array) -> Array:
    """How many intervals the flight needs up to each pose."""
    steps, turns = norms(moves[:, :3]), norms(moves[:, 3:])
    changes = np.abs(np.diff(norms(speeds.reshape(-1, 2, 3)), axis=0))
    changes /= norms(speeds.reshape(-1, 2, 3)).max(axis=0) + 1e-9
    cruising = steps * intervals_for_length(problem, steps.sum()) / (steps.sum() + 1e-300)
    work = np.maximum(_EVEN_INTERVALS * np.diff(time) / time[-1], cruising / 2)
    work += turns / _INTERVAL_TURN + changes @ (_RAMP_INTERVALS, _SPIN_UP_INTERVALS)
    return np.append(0.0, work.cumsum())


@kernel
def _moves(poses: Matrix) -> Matrix:
    """The shift from each pose to the next, and the turn in the body frame."""
    moves = np.empty((len(poses) - 1, 6))
    for i in range(len(moves)):
        turn = between(attitude_of(poses[i]), attitude_of(poses[i + 1]))
        for a in range(3):
            moves[i, a], moves[i, 3 + a] = poses[i + 1, a] - poses[i, a], turn[a]
    return moves


@kernel
def _resample(path: Matrix, arm: float, poses: Matrix) -> None:
    """Fill all rows but the first with evenly spaced poses, with no jump in a quaternion's sign."""
    moves, marks, i = _moves(path), np.zeros(len(path)), 0
    for j in range(len(moves)):
        shift, turn = triple_at(moves[j], 0), triple_at(moves[j], 3)
        marks[j + 1] = marks[j] + math.sqrt(dot(shift, shift) + arm**2 * dot(turn, turn)) + 1e-12
    for k in range(1, len(poses)):
        mark = marks[-1] * k / (len(poses) - 1)
        while i < len(moves) - 1 and marks[i + 1] < mark:
            i += 1
        blend(path[i], path[i + 1], (mark - marks[i]) / (marks[i + 1] - marks[i]), poses[k])
        before = attitude_of(poses[k - 1])
        set_attitude(poses[k], multiply(before, from_turn(between(before, attitude_of(poses[k])))))


def _limits_along(moves: Array, tops: Array, top_spin: float, arm: float) -> Array:
    """For each pose: the next shift and turn, how much each bends, and the highest rate.

    A rate is in poses a second.
    """
    table = np.zeros((len(moves) + 1, 5))
    table[:-1, :2] = norms(moves.reshape(-1, 2, 3)) + 1e-12
    table[1:-1, 2:4] = norms(np.diff(moves, axis=0).reshape(-1, 2, 3))
    highest = np.minimum(tops / table[:-1, 0], top_spin / table[:-1, 1])
    weighted = moves * (1, 1, 1, arm, arm, arm)
    weighted /= norms(weighted)[:, None] + 1e-300
    onward = (weighted[1:] * weighted[:-1]).sum(axis=1) > _SHARP
    table[1:-1, 4] = np.minimum(highest[1:], highest[:-1]) * np.where(onward, 1.0, _AT_A_CORNER)
    return table


@kernel
def _pace(
    table: Matrix, end_rates: Vector, budget: Matrix, price: float, shortest: float, longest: float
) -> tuple[Vector, Vector]:
    """The rate and the time at each pose, at the nearest price of time that keeps to its bounds.

    `budget` holds the linear and angular acceleration at most, and then the weights on them.
    """
    dearest = max(budget[0, 0] ** 2 * budget[1, 0], budget[0, 1] ** 2 * budget[1, 1]) / _THRIFT**2
    low, high = _CHEAPEST * dearest, dearest
    price = min(max(price, low), high)
    rate, time = _passes(table, end_rates, budget, price)
    wanted = min(max(time[-1], shortest), longest)
    for _ in range(_BISECTIONS):
        if abs(time[-1] - wanted) <= 0.01 * wanted:
            break
        low, high = (price, high) if time[-1] > wanted else (low, price)
        price = math.sqrt(low * high)
        rate, time = _passes(table, end_rates, budget, price)
    return rate, time


@inner
def _passes(
    table: Matrix, end_rates: Vector, budget: Matrix, price: float
) -> tuple[Vector, Vector]:
    last = len(table) - 1
    linear = min(budget[0, 0], _THRIFT * math.sqrt(price / budget[1, 0]))
    angular = min(budget[0, 1], _THRIFT * math.sqrt(price / budget[1, 1]))
    squares, gains, time = np.empty(last + 1), np.empty(last + 1), np.zeros(last + 1)
    for i in range(last + 1):
        squares[i] = min(table[i, 4] ** 2, linear / table[i, 2], angular / table[i, 3])
        gains[i] = 2 * min(linear / table[i, 0], angular / table[i, 1])
    squares[0], squares[last] = end_rates[0] ** 2, end_rates[1] ** 2
    for i in range(last - 1, 0, -1):
        squares[i] = min(squares[i], squares[i + 1] + gains[i])
    for i in range(last):
        if i + 1 < last:
            braked = squares[i] - 2 * budget[0, 0] / table[i, 0]
            squares[i + 1] = max(min(squares[i + 1], squares[i] + gains[i]), braked)
        time[i + 1] = time[i] + 2 / (math.sqrt(squares[i]) + math.sqrt(squares[i + 1]))
    for i in range(last + 1):
        squares[i] = math.sqrt(squares[i])
    return squares, time
