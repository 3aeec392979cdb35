"""Spheres, boxes and cylinders, standing still or moving without turning."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array, ProblemError, finite, positive, settle, unit, vector
from gusto_planner.world.limits import MAX_COORDINATE, MAX_PATH_ROWS, check_count, check_extent

ShapeT = TypeVar("ShapeT", bound="Shape")
# A leg of a path that is about to end within this many seconds has no trustworthy velocity.
_INSTANT = 1e-9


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


def timed_path(value: Any, center: Array) -> Array | None:
    """Checked rows of a time above zero and a place, or None if there are none."""
    if value is None:
        return None
    rows, size = finite("path", value), len(center)
    if not rows.size:
        return None
    if rows.ndim != 2 or rows.shape[1] != size + 1:
        cause = f"expected rows of a time and {size} coordinates, got the shape {rows.shape}"
        raise ProblemError("path", cause)
    check_count("path", len(rows), MAX_PATH_ROWS, "rows")
    check_extent("path", np.abs(rows).max())
    if rows[0, 0] == 0:
        if np.abs(rows[0, 1:] - center).max() > 1e-9:
            cause = f"is at {rows[0, 1:].tolist()} at time 0, but center is {center.tolist()}"
            raise ProblemError("path", cause)
        rows = rows[1:]
    steps = np.diff(rows, axis=0, prepend=np.r_[0.0, center][None])
    sudden = (steps[:, 0] <= 0) | (np.abs(steps[:, 1:]).max(axis=1) > MAX_COORDINATE * steps[:, 0])
    if sudden.any():
        cause = f"times must rise from 0, and {rows[sudden.argmax(), 0]:g} comes too early"
        raise ProblemError("path", cause)
    return frozen(rows) if len(rows) else None


class Shape:
    """What the primitives share. `rotation` is the body-to-world matrix.

    A shape is at `center` at time 0. It goes straight from each row of `path`, a time and a place,
    to the next, and after the last it goes on at `velocity`. With a path, it waits until time 0.
    """

    center: Any
    velocity: Any
    path: Any
    name: str
    rotation: Array
    form: Form
    legs: Array
    """Rows of a time, the centre then and the velocity from then on, in 3D. A still shape has none.

    The first holds for all earlier times too.
    """

    def _place(self, orientation: Any = None) -> Any:
        center = position("center", self.center)
        size = len(center)
        velocity = np.zeros(size) if self.velocity is None else self.velocity
        orientation, rotation = attitude(orientation, size)
        settle(self, rotation=rotation, velocity=position("velocity", velocity, (size,)))
        self._follow(center, timed_path(self.path, center))
        return orientation

    def _follow(self, center: Array, path: Array | None) -> None:
        size = len(center)
        legs = np.zeros((1 if path is None else len(path) + 2, 7))
        legs[:, 1 : size + 1], legs[-1, 4 : size + 4] = center, self.velocity
        if path is not None:
            legs[2:, : size + 1] = path
            steps = np.diff(legs[1:, :4], axis=0)
            legs[1:-1, 4:] = steps[:, 1:] / steps[:, :1]
        settle(self, center=center, path=path, legs=legs if legs[:, 4:].any() else legs[:0])

    @property
    def dimension(self) -> int:
        """The number of coordinates of the shape's centre: 2 or 3."""
        return len(self.center)

    @property
    def moving(self) -> bool:
        """Whether the shape ever moves."""
        return len(self.legs) > 0

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The corners of the bounding box at time 0."""
        return self.center - self.form.extent, self.center + self.form.extent

    @property
    def swept_bounds(self) -> tuple[Array, Array]:
        """The corners of a box that holds the shape at all times. They may be infinite."""
        if not self.moving:
            return self.bounds
        places = self.legs[:, 1 : self.dimension + 1]
        extent = np.where(self.velocity == 0, self.form.extent, np.inf)
        return places.min(axis=0) - extent, places.max(axis=0) + extent

    def center_at(self, times: Any) -> Array:
        """The centre at one time, or a row for each of many."""
        times, size = np.asarray(times, float), self.dimension
        if self.path is None:
            return np.asarray(self.center + times[..., None] * self.velocity)
        legs = self.legs if self.moving else np.r_[0, self.center, np.zeros(6 - size)][None]
        leg = legs[legs[1:, 0].searchsorted(times, side="right")]
        since = (times - leg[..., 0])[..., None]
        return np.asarray(leg[..., 1 : size + 1] + since * leg[..., 4 : size + 4])

    def advanced(self: ShapeT, seconds: float) -> ShapeT:
        """The same shape, where it is `seconds` later."""
        moved, path = copy.copy(self), self.path
        if path is not None:
            path = np.vstack([np.r_[0.0, self.center], path])
            path[:, 0] -= seconds
            path = frozen(path[path[:, 0] > _INSTANT]) if path[-1, 0] > _INSTANT else None
        moved._follow(frozen(self.center_at(seconds)), path)
        return moved


@dataclass(frozen=True, eq=False)
class Sphere(Shape):
    """A ball, or a disc in 2D. It is at `center` at time 0."""

    center: Any
    radius: float
    velocity: Any = None
    name: str = ""
    path: Any = None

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
    path: Any = None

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
    path: Any = None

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
