"""Rigid transforms, and the robot's state in three dimensions whatever its model."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array, finite, unit
from gusto_planner.control.body import Motion, in_space
from gusto_planner.flight.goals import Pose
from gusto_planner.models import FreeFlyer
from gusto_planner.rotations import lifted


def xyz(value: Any) -> list[float]:
    """The numbers of a Point or a Vector3."""
    return [value.x, value.y, value.z]


def xyzw(value: Any) -> list[float]:
    """The numbers of a Quaternion."""
    return [value.x, value.y, value.z, value.w]


class Placement(NamedTuple):
    """Where one frame is in another."""

    position: Array
    attitude: Array

    @classmethod
    def of(cls, key: str, position: Any, attitude: Any) -> Placement:
        """From a message's vector and quaternion. Raises `ProblemError` if they are no pose."""
        return cls(
            finite(f"{key}.position", xyz(position)), unit(f"{key}.orientation", xyzw(attitude), 4)
        )

    @classmethod
    def lenient(cls, key: str, pose: Any) -> Placement:
        """From a Pose whose quaternion, if all zero, is the identity, as RViz takes it."""
        if any(xyzw(pose.orientation)):
            return cls.of(key, pose.position, pose.orientation)
        return cls(finite(f"{key}.position", xyz(pose.position)), rotations.IDENTITY)

    @property
    def matrix(self) -> Array:
        """The rotation from the inner frame to the outer."""
        return rotations.to_matrix(self.attitude)

    def points(self, inner: Array) -> Array:
        """Points of the inner frame, in the outer."""
        return inner if self is HERE else inner @ self.matrix.T + self.position

    def holding(self, inner: Placement) -> Placement:
        """A placement in the inner frame, as one in the outer."""
        if self is HERE:
            return inner
        attitude = rotations.multiply(self.attitude, inner.attitude)
        return Placement(self.points(inner.position), attitude)


HERE = Placement(np.zeros(3), rotations.IDENTITY)


def spatial(state: Array, height: float = 0.0) -> Motion:
    """States of either free-flyer, as those of the one in space. `height` is a planar one's z."""
    return in_space(Motion.of(state), height)


def pose_of(state: Array) -> Pose:
    """The pose in a state."""
    motion = Motion.of(state)
    return Pose(motion.position, motion.attitude)


def placed(pose: Pose, height: float = 0.0) -> Placement:
    """A pose in 3D. `height` is a planar one's z, and a free attitude becomes the identity."""
    position = np.append(pose.position, height)[:3]
    attitude = rotations.IDENTITY if pose.attitude is None else np.atleast_1d(pose.attitude)
    return Placement(position, rotations.as_quaternion(attitude))


def body_spheres(model: FreeFlyer, state: Array | Placement) -> list[tuple[Array, float]]:
    """The centres, in 3D, and the radii of the robot's body in a state or a placement."""
    pose = state if isinstance(state, Placement) else placed(pose_of(state))
    body = model.body or [((0.0, 0.0, 0.0), model.radius)]
    return [(pose.points(lifted(np.array(center))), radius) for center, radius in body]
