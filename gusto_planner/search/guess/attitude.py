"""A free-flyer's attitude in the quick guess: its spin dies away, and it turns the short way.

A planar robot's yaw is handled as a turn about z.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array
from gusto_planner.compiled import Matrix, Vector, kernel, leaf
from gusto_planner.models import FreeFlyer, Model
from gusto_planner.rotations import as_quaternion, lifted
from gusto_planner.search.guess.quaternions import (
    attitude_of,
    between,
    from_turn,
    inverse,
    multiply,
    rotate,
    set_attitude,
)
from gusto_planner.targets import Target, nearest
from gusto_planner.world.triples import Triple, cross, dot, scaled, triple_at

_EYE = np.eye(3)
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


def inertia_matrix(model: FreeFlyer) -> Array:
    """The inertia in three rows, also for a planar robot."""
    return np.array(model.inertia) if model.dimension == 3 else model.inertia * _EYE


class Turning(NamedTuple):
    """The `first` attitude and `spin`, which is gone by the time `still`, and the `last_spin`."""

    first: Vector
    spin: Vector
    last_spin: Vector
    still: float


def short_turns(
    model: Model, targets: list[dict[str, Target]], first: Array, coasting: Array
) -> Matrix:
    """The turn of each leg, to its bound attitude; the last stops short by the turn `coasting`."""
    name, turns, attitude = attitude_name(model), np.zeros((len(targets), 3)), first
    for leg, target in enumerate(targets):
        if name in target:
            wanted = nearest_attitude(name, target[name], attitude)
            if leg == len(targets) - 1 and any(coasting.tolist()):
                wanted = rotations.multiply(wanted, rotations.from_rotation_vector(-coasting))
            _turn_between(attitude, wanted, turns[leg])
            attitude = wanted
    return turns


@kernel
def _turn_between(first: Vector, second: Vector, turn: Vector) -> None:
    turn[0], turn[1], turn[2] = between(attitude_of(first), attitude_of(second))


@kernel
def coast(turning: Turning, inertia: Matrix, time: Vector) -> Matrix:
    """Rows of spin, torque and attitude, while a steady torque takes the momentum away."""
    rows, attitude = np.zeros((len(time), 10)), attitude_of(turning.first)
    spin, now = triple_at(turning.spin, 0), 0.0
    momentum_world, rate = rotate(attitude, _times(inertia, spin)), math.sqrt(dot(spin, spin))
    for k in range(len(time)):
        until = min(time[k], turning.still)
        steps = min(math.ceil(rate * (until - now) / _COASTING_STEP), _MOST_COASTING_STEPS)
        for step in range(steps):
            h = (until - now) / steps
            left = scaled(momentum_world, h * (1 - (now + (step + 0.5) * h) / turning.still))
            turn = _solved(inertia, rotate(inverse(attitude), left))
            halfway = multiply(attitude, from_turn(scaled(turn, 0.5)))
            attitude = multiply(
                attitude, from_turn(_solved(inertia, rotate(inverse(halfway), left)))
            )
        now, momentum = until, rotate(inverse(attitude), momentum_world)
        spin = _solved(inertia, scaled(momentum, 1 - now / turning.still))
        for axis in range(3):
            rows[k, axis] = spin[axis]
            rows[k, 3 + axis] = (
                -momentum[axis] / turning.still * (time[k] <= turning.still * (1 + 1e-9))
            )
        set_attitude(rows[k], attitude)
    return rows


@kernel
def add_turns(
    rows: Matrix, time: Vector, turns: Matrix, spans: Matrix, last_spin: Vector, inertia: Matrix
) -> None:
    """Add to `coast`'s rows each turn, from rest to rest in its span, and an even spin-up."""
    total, final = time[-1], triple_at(last_spin, 0)
    for k in range(len(time)):
        for j in range(len(turns)):
            length = spans[j, 1] - spans[j, 0]
            unclipped = (time[k] - spans[j, 0]) / length
            part = min(max(unclipped, 0.0), 1.0)
            push = (6 - 12 * part) / length**2 if abs(unclipped - part) < 1e-9 else 0.0
            done, rate = part * part * (3 - 2 * part), 6 * part * (1 - part) / length
            _add(rows[k], triple_at(turns[j], 0), (done, rate, push), inertia)
        share = time[k] / total
        _add(rows[k], final, (total * share * share / 2, share, 1 / total), inertia)


@leaf
def _add(row: Vector, axis: Triple, motion: Triple, inertia: Matrix) -> None:
    """Add a turn about `axis`, with its first and second derivatives."""
    set_attitude(row, multiply(attitude_of(row), from_turn(scaled(axis, motion[0]))))
    torque = _times(inertia, scaled(axis, motion[2]))
    for i in range(3):
        row[i] += motion[1] * axis[i]
        row[3 + i] += torque[i]


@leaf
def _times(matrix: Matrix, v: Triple) -> Triple:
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


def assembled(
    model: FreeFlyer, start: Array, motion: Matrix, rotation: Matrix
) -> tuple[Array, Array]:
    """States and controls, from rows of position, velocity and acceleration, and `coast`'s rows."""
    state, control = (
        np.empty((len(motion), model.state_size)),
        np.empty((len(motion), model.control_size)),
    )
    limits = model.mass, model.max_force, model.max_torque
    _assemble(motion, rotation, start, *limits, state, control)
    if model.mean_motion:
        control[:, :3] -= model.drift_force(state)
    return state, control


@kernel
def _assemble(
    motion: Matrix,
    rotation: Matrix,
    start: Vector,
    mass: float,
    force: float,
    torque: float,
    state: Matrix,
    control: Matrix,
) -> None:
    axes = motion.shape[1] // 3
    spins, yaw = 2 * axes - 3, start[4]
    for k in range(len(motion)):
        square = 0.0
        for i in range(axes):
            state[k, i], state[k, axes + i] = motion[k, i], motion[k, axes + i]
            square += motion[k, 2 * axes + i] ** 2
        pushing = mass / max(mass * math.sqrt(square) / force, 1.0)
        for i in range(axes):
            control[k, i] = pushing * motion[k, 2 * axes + i]
        twist = triple_at(rotation[k], 3)
        twisting = 1 / max(math.sqrt(dot(twist, twist)) / torque, 1.0)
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
