"""The kinematics and the limits of a free-flyer, alike in space and on a table.

An attitude is a quaternion or an array of one yaw. A turn is a rotation vector in the body frame,
or an array of one angle. Functions broadcast over leading axes.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array
from gusto_planner.models import FreeFlyer

_AFTER_A_TURN = 0.5  # of its strongest load, which a layout that must turn is taken to have
_MOST_FORCE = 0.95  # of a layout's weakest, so that some thrust is left to stop a spin


class Motion(NamedTuple):
    """A state in its four parts. `velocity` is in the world frame and `spin` in the body frame."""

    position: Array
    velocity: Array
    attitude: Array
    spin: Array

    @classmethod
    def of(cls, state: Array) -> Motion:
        """Views of the parts of a state."""
        a, b, c = (3, 6, 10) if state.shape[-1] == 13 else (2, 4, 5)
        return cls(state[..., :a], state[..., a:b], state[..., b:c], state[..., c:])

    @property
    def state(self) -> Array:
        """The parts as one state."""
        return np.concatenate(self, axis=-1)

    def at_rest(self) -> Motion:
        """The motion with the same pose, and no velocity or spin."""
        return self._replace(velocity=0 * self.velocity, spin=0 * self.spin)

    def coasted(self, model: FreeFlyer, seconds: float) -> Motion:
        """The motion of a robot after some time with no thrust, at a constant spin."""
        attitude = turned(self.attitude, seconds * self.spin)
        return Motion(*model.free_drift(self.state, seconds), attitude, self.spin)


def length(vector: Array) -> float:
    """The Euclidean length of one short vector."""
    return math.hypot(*vector.tolist())


def attitude_part(model: FreeFlyer) -> str:
    """The name of the attitude in the model's state."""
    return "orientation" if model.dimension == 3 else "yaw"


def turned(attitude: Array, turn: Array) -> Array:
    """The attitude after a turn."""
    if attitude.shape[-1] == 1:
        return attitude + turn
    return rotations.multiply(attitude, rotations.from_rotation_vector(turn))


def turn_between(first: Array, second: Array) -> Array:
    """The short turn from one attitude to another."""
    if first.shape[-1] == 1:
        return rotations.wrap(second - first)
    return rotations.between(first, second)


def body_to_world(attitude: Array) -> Array:
    """The rotation matrix of one attitude."""
    if len(attitude) == 1:
        cos, sin = np.cos(attitude[0]), np.sin(attitude[0])
        return np.array([[cos, -sin], [sin, cos]])
    return rotations.to_matrix(attitude)


def gyroscopic(inertia: Array, spin: Array) -> Array:
    """`ω x Jω`: the torque that keeps a spin constant."""
    if spin.shape[-1] == 1:
        return 0 * spin
    return cross(spin, spin @ inertia)


def in_space(motion: Motion, height: float = 0.0) -> Motion:
    """The motion of either free-flyer as one in 3D. `height` is the z of a planar one."""
    position, velocity, attitude, spin = motion
    if attitude.shape[-1] == 4:
        return motion
    position = rotations.lifted(position) + np.array([0.0, 0.0, height])
    attitude = rotations.as_quaternion(attitude)
    return Motion(position, rotations.lifted(velocity), attitude, rotations.lifted(spin))


class Capabilities(NamedTuple):
    """What a robot can do in every direction, whatever its attitude, and how large it is.

    One that `must_turn` has no force or no torque in some direction, and has these after a turn.
    """

    inertia: Array
    inverse_inertia: Array
    force: float
    torque: float
    acceleration: float
    angular_acceleration: float
    arm: float  # from the centre to that of the farthest sphere
    bounding_radius: float  # from the centre to the farthest point
    must_turn: bool


@lru_cache(maxsize=32)
def capabilities(model: FreeFlyer) -> Capabilities:
    """The limits that a free-flyer has in every direction, its inertia and its size."""
    inertia = np.atleast_2d(np.array(model.inertia, dtype=float))
    force = min((model.max_force, *(model.max_axis_force or ())))
    torque = min((model.max_torque, *(model.max_axis_torque or ())))
    must_turn = model.wrenches is not None and not model.wrenches.pushes_every_way
    if (wrenches := model.wrenches) is not None:
        force, torque = (
            min(limit, _AFTER_A_TURN * strongest if must_turn else weakest) or limit
            for limit, (weakest, strongest) in (
                (force, wrenches.force_range),
                (torque, wrenches.torque_range),
            )
        )
    spheres = [(length(np.array(at)), radius) for at, radius in model.balls]
    return Capabilities(
        inertia,
        np.linalg.inv(inertia),
        force,
        torque,
        force / model.mass,
        torque / model.largest_inertia,
        max(arm for arm, _ in spheres),
        max(arm + radius for arm, radius in spheres),
        must_turn,
    )


def joint_limits(model: FreeFlyer, share: float) -> tuple[float, float]:
    """A force and a torque, up to a share of the limits, that can be given at once in any way.

    The wrenches are a convex set, so shares of the weakest force and torque may add up to one.
    """
    able, wrenches = capabilities(model), model.wrenches
    force, torque = share * able.force, share * able.torque
    if wrenches is None or able.must_turn:
        return force, torque
    used = min(force / wrenches.force_range[0], _MOST_FORCE)
    return used * wrenches.force_range[0], min(torque, (1 - used) * wrenches.torque_range[0])


def cross(first: Array, second: Array) -> Array:
    """The cross product. On a table a spin or a torque is one number, along z."""
    if first.shape[-1] == 3:
        ahead, behind = [1, 2, 0], [2, 0, 1]
        return first[..., ahead] * second[..., behind] - first[..., behind] * second[..., ahead]
    if first.shape[-1] == 1:
        return np.asarray(first * second[..., ::-1] * (-1.0, 1.0))
    return first[..., :1] * second[..., 1:] - first[..., 1:] * second[..., :1]


def with_shares(model: FreeFlyer, force: float, torque: float) -> FreeFlyer:
    """The model with shares of its limits on the force and on the torque."""
    axes = {
        key: tuple(share * bound for bound in bounds)
        for key, share in (("max_axis_force", force), ("max_axis_torque", torque))
        if (bounds := getattr(model, key)) is not None
    }
    force, torque = force * model.max_force, torque * model.max_torque
    return replace(model, max_force=force, max_torque=torque, **axes)  # type: ignore[arg-type]


@lru_cache(maxsize=32)
def derated(model: FreeFlyer, authority: float) -> FreeFlyer:
    """The model with a share of its force, its torque and each thrust, and a little less speed."""
    speed = max(authority, 0.95)
    return replace(
        with_shares(model, authority, authority),
        max_speed=speed * model.max_speed,
        max_angular_speed=speed * model.max_angular_speed,
        thrusters=model.thrusters and model.thrusters.scaled(authority),
    )
