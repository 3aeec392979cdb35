"""What URDF and SDF share: a collision shape in its place."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array
from gusto_planner.files.formats.markup import fault

_KINDS = ("box", "cylinder", "sphere", "capsule", "ellipsoid", "cone", "plane", "mesh")


class Pose(NamedTuple):
    """Where one frame is in another. `a @ b` is the pose `b` of the frame `a`, in the outer one."""

    position: Array = np.zeros(3)
    attitude: Array = rotations.IDENTITY

    @classmethod
    def of(cls, position: Array, angles: Array) -> Pose:
        """From roll, pitch and yaw, about the fixed axes x, y and z in that order."""
        roll, pitch, yaw = rotations.from_rotation_vector(np.diag(angles))
        return cls(position, rotations.multiply(yaw, rotations.multiply(pitch, roll)))

    def inverse(self) -> Pose:
        """Where the outer frame is in this one."""
        position = -self.position @ rotations.to_matrix(self.attitude)
        return Pose(position, self.attitude * (-1, -1, -1, 1))

    def __matmul__(self, inner: Pose) -> Pose:
        position = self.position + rotations.to_matrix(self.attitude) @ inner.position
        return Pose(position, rotations.multiply(self.attitude, inner.attitude))


class Collision(NamedTuple):
    """The element of a `shape`, such as a `box`, from the `file` that its paths are relative to.

    `scale` stretches the shape along its own axes.
    """

    name: str
    pose: Pose
    shape: Element
    file: Path
    scale: Array = np.ones(3)


def shape_of(collision: Element) -> Element | None:
    """The one shape in a `collision`, or None if it is `empty`."""
    shapes = collision.findall("geometry/*")
    if len(shapes) != 1:
        raise fault(collision, "needs a geometry with one shape")
    if shapes[0].tag not in (*_KINDS, "empty"):
        raise fault(shapes[0], f"is not understood; the shapes are {', '.join(_KINDS)}")
    return None if shapes[0].tag == "empty" else shapes[0]
