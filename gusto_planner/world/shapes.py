"""Spheres, boxes and cylinders, standing still or moving at a constant velocity."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array, ProblemError, finite, positive, settle, unit, vector
from gusto_planner.world.limits import check_extent

ShapeT = TypeVar("ShapeT", bound="Shape")


def frozen(array: Any) -> Any:
    """The same array, made read-only."""
    array.flags.writeable = False
    return array


def position(key: str, value: Any, sizes: tuple[int, ...] = (2, 3)) -> Array:
    """A checked, read-only point."""
    array = finite(key, value)
    if array.ndim != 1 or len(array) not in sizes:
        expected = " or ".join(map(str, sizes))
        raise ProblemError(key, f"expected {expected} numbers, got {array.tolist()}")
    check_extent(key, np.abs(array).max())
    return frozen(array)


def attitude(value: Any, dimension: int) -> tuple[Any, Array]:
    """A checked `orientation`, as a yaw in 2D or a unit quaternion in 3D, and its matrix."""
    if dimension == 2:
        yaw = 0.0 if value is None else float(vector("orientation", value, 1)[0])
        cos, sin = np.cos(yaw), np.sin(yaw)
        return yaw, frozen(np.array([[cos, -sin], [sin, cos]]))
    if value is None:
        return frozen(rotations.IDENTITY.copy()), frozen(np.eye(3))
    quaternion = frozen(unit("orientation", value, 4))
    return quaternion, frozen(rotations.to_matrix(quaternion))


class Form(NamedTuple):
    """A shape in its own frame: a box of `half` sizes, grown by `rounding` in all directions.

    If `revolved`, the box's x-z section is spun about z. `extent` is half the size of the shape's
    bounding box in the world frame.
    """

    half: Array
    rounding: float
    revolved: bool
    extent: Array


class Shape:
    """What the primitives share. `rotation` is the body-to-world matrix."""

    center: Any
    velocity: Any
    name: str
    rotation: Array
    form: Form

    def _place(self, orientation: Any = None) -> Any:
        center = position("center", self.center)
        size = len(center)
        velocity = np.zeros(size) if self.velocity is None else self.velocity
        orientation, rotation = attitude(orientation, size)
        settle(self, center=center, rotation=rotation)
        settle(self, velocity=position("velocity", velocity, (size,)))
        return orientation

    @property
    def dimension(self) -> int:
        """2 or 3."""
        return len(self.center)

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The corners of the bounding box at time 0."""
        return self.center - self.form.extent, self.center + self.form.extent

    def advanced(self: ShapeT, seconds: float) -> ShapeT:
        """The same shape, where it is `seconds` later."""
        moved = copy.copy(self)
        settle(moved, center=frozen(self.center + seconds * self.velocity))
        return moved


@dataclass(frozen=True, eq=False)
class Sphere(Shape):
    """A ball, or a disc in 2D. It is at `center` at time 0."""

    center: Any
    radius: float
    velocity: Any = None
    name: str = ""

    def __post_init__(self) -> None:
        self._place()
        radius = positive("radius", self.radius)
        check_extent("radius", radius)
        point = np.zeros(self.dimension)
        settle(self, radius=radius, form=Form(point, radius, False, point + radius))


@dataclass(frozen=True, eq=False)
class Box(Shape):
    """A box with edges of full length `size`. `orientation` is a quaternion, or a yaw in 2D."""

    center: Any
    size: Any
    orientation: Any = None
    velocity: Any = None
    name: str = ""

    def __post_init__(self) -> None:
        settle(self, orientation=self._place(self.orientation))
        size = position("size", self.size, (self.dimension,))
        if size.min() <= 0:
            raise ProblemError("size", f"every number must be above zero, got {size.tolist()}")
        settle(self, size=size, form=Form(size / 2, 0.0, False, np.abs(self.rotation) @ size / 2))


@dataclass(frozen=True, eq=False)
class Cylinder(Shape):
    """A cylinder of full length `height` along its own z axis. In 2D it is a disc."""

    center: Any
    radius: float
    height: float
    orientation: Any = None
    velocity: Any = None
    name: str = ""

    def __post_init__(self) -> None:
        settle(self, orientation=self._place(self.orientation))
        radius, height = positive("radius", self.radius), positive("height", self.height)
        check_extent("radius", radius)
        check_extent("height", height)
        if self.dimension == 2:
            form = Form(np.zeros(2), radius, False, np.full(2, radius))
        else:
            across = np.hypot(self.rotation[:, 0], self.rotation[:, 1])
            extent = radius * across + height / 2 * np.abs(self.rotation[:, 2])
            form = Form(np.array([radius, radius, height / 2]), 0.0, True, extent)
        settle(self, radius=radius, height=height, form=form)
