"""A free-flyer's attitude in the quick guess: its spin dies away, and it turns the short way.

A planar robot's yaw is handled as a turn about z.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.compiled import Matrix, Vector, inner, kernel, leaf
from gusto_planner.models import FreeFlyer, Model
from gusto_planner.problem import Problem
from gusto_planner.rotations import as_quaternion, lifted
from gusto_planner.search.guess.quaternions import (
    Quaternion,
    attitude_of,
    between,
    from_turn,
    inverse,
    multiply,
    rotate,
    set_attitude,
)
from gusto_planner.search.guess.timing import Flyer, flyer_of
from gusto_planner.targets import Target, nearest
from gusto_planner.world.triples import Triple, cross, dot, scaled, triple_at

_COASTING_STEP = 0.05
"""Radians; the error of a tumble that is integrated in such steps is a guess's."""
_MOST_COASTING_STEPS = 200


def attitude_name(model: Model) -> str:
    """The part of a free-flyer's state that holds its attitude."""
    return "orientation" if model.dimension == 3 else "yaw"


def pose_of(model: Model, state: Array) -> Array:
    """The position in three numbers, and then the quaternion."""
    position, attitude = state[model.states["position"]], state[model.states[attitude_name(model)]]
    return np.concatenate([lifted(position), as_quaternion(attitude)])


def nearest_attitude(name: str, target: Target, attitude: Array) -> Array:
    """The quaternion in a target for `orientation` or `yaw` that is nearest to `attitude`."""
    value = attitude if name == "orientation" else np.array([2 * math.atan2(*attitude[2:])])
    return as_quaternion(nearest(name, target, value))


class Turning(NamedTuple):
    """The start's spin is gone by the time `still`, and the `last_spin` builds up throughout.

    Meanwhile each of the `turns` is made from rest to rest, in its leg's share of the `durations`.
    """

    still: float
    last_spin: Vector
    turns: Matrix
    durations: Vector


def only_despinning(still: float) -> Turning:
    """No turning but the start's spin, which is gone by the time `still`."""
    return Turning(still, np.zeros(3), np.empty((0, 3)), np.empty(0))


def short_turns(
    model: Model, targets: list[dict[str, Target]], attitude: Array, spin: Array, time: float
) -> tuple[Matrix, list[float]]:
    """The turn of each leg, to its bound attitude, and its angle.

    The last stops short by what `spin` turns in `time`. It and `attitude` are parts of a state.
    """
    name, turns, angles = attitude_name(model), np.zeros((len(targets), 3)), []
    for leg, target in enumerate(targets):
        wanted = nearest(name, target[name], attitude) if name in target else attitude
        short = time if leg == len(targets) - 1 and name in target else 0.0
        angles.append(_turn_between(attitude, wanted, spin, short, turns[leg]))
        attitude = wanted
    return turns, angles


@kernel
def _turn_between(first: Vector, second: Vector, spin: Vector, time: float, turn: Vector) -> float:
    wanted = multiply(_attitude(second), from_turn(scaled(_spin(spin), -time)))
    turn[0], turn[1], turn[2] = between(_attitude(first), wanted)
    return math.sqrt(turn[0] ** 2 + turn[1] ** 2 + turn[2] ** 2)


@leaf
def _attitude(part: Vector) -> Quaternion:
    return attitude_of(part) if len(part) == 4 else from_turn((0.0, 0.0, part[0]))


@leaf
def _spin(part: Vector) -> Triple:
    return triple_at(part, 0) if len(part) == 3 else (0.0, 0.0, part[0])


def with_turning(
    problem: Problem, time: Array, motion: Matrix, turning: Turning
) -> tuple[Array, Array]:
    """States and controls, from rows of position, velocity and acceleration, and how it turns."""
    model = problem.model
    assert isinstance(model, FreeFlyer)
    return less_drift(model, *_with_turning(flyer_of(model), problem.start, time, motion, turning))


@kernel
def _with_turning(
    flyer: Flyer, start: Vector, time: Vector, motion: Matrix, turning: Turning
) -> tuple[Matrix, Matrix]:
    rows = np.empty((len(time), 10))
    first, end = (4, 5) if len(start) == 6 else (6, 10)
    _coast(
        _attitude(start[first:end]), _spin(start[end:]), turning.still, flyer.inertia, time, rows
    )
    _add_turns(turning, flyer.inertia, time, rows)
    return assemble(flyer, start, motion, rows)


@leaf
def _coast(
    attitude: Quaternion, spin: Triple, still: float, inertia: Matrix, time: Vector, rows: Matrix
) -> None:
    """Write rows of spin, torque and attitude, while a steady torque takes the momentum away."""
    now, rate = 0.0, math.sqrt(dot(spin, spin))
    momentum_world = rotate(attitude, times(inertia, spin))
    for k in range(len(time)):
        until = min(time[k], still)
        steps = min(math.ceil(rate * (until - now) / _COASTING_STEP), _MOST_COASTING_STEPS)
        for step in range(steps):
            h = (until - now) / steps
            left = scaled(momentum_world, h * (1 - (now + (step + 0.5) * h) / still))
            turn = _solved(inertia, rotate(inverse(attitude), left))
            halfway = multiply(attitude, from_turn(scaled(turn, 0.5)))
            attitude = multiply(
                attitude, from_turn(_solved(inertia, rotate(inverse(halfway), left)))
            )
        now, momentum = until, rotate(inverse(attitude), momentum_world)
        spin = _solved(inertia, scaled(momentum, 1 - now / still))
        for axis in range(3):
            rows[k, axis] = spin[axis]
            rows[k, 3 + axis] = -momentum[axis] / still * (time[k] <= still * (1 + 1e-9))
        set_attitude(rows[k], attitude)


@leaf
def _add_turns(turning: Turning, inertia: Matrix, time: Vector, rows: Matrix) -> None:
    """Add the turns and the even spin-up to `_coast`'s rows. A short tumble ends before a turn."""
    end, total, final = 0.0, time[-1], _spin(turning.last_spin)
    for leg in range(len(turning.turns)):
        began, end, turn = end, end + turning.durations[leg], triple_at(turning.turns[leg], 0)
        if leg == 0 and turning.still < end / 2:
            began = turning.still
        for k in range(len(time) if dot(turn, turn) else 0):
            unclipped = (time[k] - began) / (end - began)
            part = min(max(unclipped, 0.0), 1.0)
            push = (6 - 12 * part) / (end - began) ** 2 if abs(unclipped - part) < 1e-9 else 0.0
            done, rate = part * part * (3 - 2 * part), 6 * part * (1 - part) / (end - began)
            _add(rows[k], turn, (done, rate, push), inertia)
    for k in range(len(time) if dot(final, final) else 0):
        share = time[k] / total
        _add(rows[k], final, (total * share * share / 2, share, 1 / total), inertia)


@leaf
def _add(row: Vector, axis: Triple, motion: Triple, inertia: Matrix) -> None:
    """Add a turn about `axis`, with its first and second derivatives."""
    set_attitude(row, multiply(attitude_of(row), from_turn(scaled(axis, motion[0]))))
    torque = times(inertia, scaled(axis, motion[2]))
    for i in range(3):
        row[i] += motion[1] * axis[i]
        row[3 + i] += torque[i]


@leaf
def times(matrix: Matrix, v: Triple) -> Triple:
    """A matrix times a vector."""
    return (
        dot(triple_at(matrix[0], 0), v),
        dot(triple_at(matrix[1], 0), v),
        dot(triple_at(matrix[2], 0), v),
    )


@leaf
def _solved(matrix: Matrix, v: Triple) -> Triple:
    """`matrix⁻¹ v` for a symmetric matrix, by Cramer's rule."""
    a, b, c = triple_at(matrix[0], 0), triple_at(matrix[1], 0), triple_at(matrix[2], 0)
    minors = dot(cross(b, c), v), dot(cross(c, a), v), dot(cross(a, b), v)
    return scaled(minors, 1 / dot(a, cross(b, c)))


def less_drift(model: FreeFlyer, state: Array, control: Array) -> tuple[Array, Array]:
    """States and controls, with the force that cancels an orbit's drift added in place."""
    if model.mean_motion:
        control[:, :3] -= model.drift_force(state)
    return state, control


@inner
def assemble(
    flyer: Flyer, start: Vector, motion: Matrix, rotation: Matrix
) -> tuple[Matrix, Matrix]:
    """States and controls in free space, within the limits of force and torque.

    `motion` has rows of position, velocity and acceleration; `rotation` of spin, torque, attitude.
    """
    axes, mass = motion.shape[1] // 3, flyer.mass
    spins, yaw = 2 * axes - 3, start[4]
    state, control = np.empty((len(motion), len(start))), np.empty((len(motion), axes + spins))
    for k in range(len(motion)):
        square = 0.0
        for i in range(axes):
            state[k, i], state[k, axes + i] = motion[k, i], motion[k, axes + i]
            square += motion[k, 2 * axes + i] ** 2
        pushing = mass / max(mass * math.sqrt(square) / flyer.max_force, 1.0)
        for i in range(axes):
            control[k, i] = pushing * motion[k, 2 * axes + i]
        twist = triple_at(rotation[k], 3)
        twisting = 1 / max(math.sqrt(dot(twist, twist)) / flyer.max_torque, 1.0)
        for i in range(1, spins + 1):
            state[k, -i], control[k, -i] = rotation[k, 3 - i], twisting * twist[3 - i]
        if axes == 3:
            set_attitude(state[k, :10], attitude_of(rotation[k]))
        else:
            # The quaternions are continuous, so they tell turns apart up to a whole one.
            _, _, z, w = multiply(
                inverse(attitude_of(rotation[max(k - 1, 0)])), attitude_of(rotation[k])
            )
            state[k, 4] = yaw = yaw + 2 * math.atan2(z, w)
    return state, control
