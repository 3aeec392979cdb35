"""A simulated depth camera, which casts its own rays and shares no code with the map."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gusto_planner.arrays import Array, ProblemError, nonnegative, norms, positive, settle
from gusto_planner.compiled import Matrix, Tensor3, Vector, kernel, leaf
from gusto_planner.world import Box, Cylinder, Sphere, World

_BOX, _BALL, _CYLINDER = 0, 1, 2
_ENDLESS = 1e6  # metres: the half height of a planar world's shapes
_SEAM = 2e-3  # metres between keep-in zones across which a ray goes on
_MARCHES, _TOUCH = 100, 2e-3
_MOST_PIXELS = 2_000_000


@dataclass(frozen=True, kw_only=True)
class DepthCamera:
    """A pinhole at the body's origin, along its x. The defaults are like Astrobee's HazCam.

    `field_of_view` is the horizontal angle, and pixels are square. It sees obstacles, and the edge
    of the keep-in zones as walls, from `min_range` to `max_range`. `noise` is the deviation of each
    range. A share `false_returns` of the pixels read a random range, short of the true one.
    """

    width: int = 224
    height: int = 171
    field_of_view: float = math.radians(62)
    min_range: float = 0.1
    max_range: float = 4.0
    noise: float = 0.01
    false_returns: float = 0.001

    def __post_init__(self) -> None:
        if min(self.width, self.height) < 2 or self.width * self.height > _MOST_PIXELS:
            cause = f"expected at least 2 x 2 and at most {_MOST_PIXELS:,} pixels"
            raise ProblemError("camera", f"{cause}, got {self.width} x {self.height}")
        if positive("field_of_view", self.field_of_view) >= math.pi:
            raise ProblemError("field_of_view", "must be below π, in radians")
        for key in ("min_range", "max_range", "noise", "false_returns"):
            settle(self, **{key: nonnegative(key, getattr(self, key))})

    @cached_property
    def rays(self) -> Array:
        """The unit direction of each pixel, row by row from the top left, in the body frame."""
        down, right = np.indices((self.height, self.width)).reshape(2, -1)
        pitch = 2 * math.tan(self.field_of_view / 2) / (self.width - 1)
        left, up = (self.width - 1) / 2 - right, (self.height - 1) / 2 - down
        rays = np.column_stack([np.ones(len(left)), pitch * left, pitch * up])
        return rays / norms(rays)[:, None]

    def cloud(
        self, world: World, position: Array, body_to_world: Array, random: np.random.Generator
    ) -> Array:
        """The camera's cloud of a world at its time 0: [row, column, 3], NaN for no return."""
        ranges = true_ranges(world, position, self.rays @ body_to_world.T, self.max_range)
        false = random.integers(len(ranges), size=random.poisson(self.false_returns * len(ranges)))
        ranges[false] = self.min_range + random.random(len(false)) * (
            ranges[false] - self.min_range
        )
        ranges[(ranges < self.min_range) | (ranges >= self.max_range)] = np.nan
        ranges += self.noise * random.standard_normal(len(ranges))
        return (self.rays * ranges[:, None]).reshape(self.height, self.width, 3)


def true_ranges(world: World, origin: Array, directions: Array, most: float) -> Array:
    """How far each ray in 3D goes, up to `most`. A planar world's shapes are endless columns."""
    ranges, zones = np.full(len(directions), most), world.keep_in
    if world.dimension == 2:
        zones = np.concatenate([zones, np.tile([[-_ENDLESS], [_ENDLESS]], (len(zones), 1, 1))], 2)
    if len(zones):
        _leave_zones(zones - origin, directions, ranges)
    others = []
    for item in world.obstacles:
        if isinstance(item, Box | Sphere | Cylinder):
            kind, center, turn, half = _solid(item)
            _meet_solid(kind, (origin - center) @ turn, directions, turn, half, ranges)
        else:
            others.append(item)
    if others:
        _march(World(others, dimension=world.dimension), origin, directions, ranges)
    return ranges


def _solid(item: Box | Sphere | Cylinder) -> tuple[int, Array, Array, Array]:
    """A shape in 3D: its kind, centre, body-to-world matrix and half sizes."""
    n, turn, center, half = item.dimension, np.eye(3), np.zeros(3), np.full(3, _ENDLESS)
    turn[:n, :n], center[:n] = item.rotation, item.center
    half[:n] = item.size / 2 if isinstance(item, Box) else item.radius
    if isinstance(item, Cylinder) and n == 3:
        half[2] = item.height / 2
    ball = isinstance(item, Sphere) and n == 3
    return _BOX if isinstance(item, Box) else _BALL if ball else _CYLINDER, center, turn, half


def _march(world: World, origin: Array, directions: Array, ranges: Array) -> None:
    """Shorten `ranges` to a world of any kind, by stepping as far as its distance allows."""
    gone, going = np.zeros(len(ranges)), np.arange(len(ranges))
    for _ in range(_MARCHES):
        points: Any = origin + gone[going, None] * directions[going]
        step = world.distance(points[:, : world.dimension], limit=0.5)
        gone[going] += np.maximum(step, 0.0)
        going = going[(step > _TOUCH) & (gone[going] < ranges[going])]
    np.minimum(ranges, gone, out=ranges)


@leaf
def _slab(low: float, high: float, direction: float) -> tuple[float, float]:
    """When a ray from zero enters and leaves an interval."""
    inverse = 1 / (direction + 1e-300)
    return min(low * inverse, high * inverse), max(low * inverse, high * inverse)


@kernel
def _leave_zones(zones: Tensor3, directions: Matrix, ranges: Vector) -> None:
    for n in range(len(ranges)):
        gone, before = 0.0, -1.0
        while before < gone < ranges[n]:
            before = gone
            for zone in range(len(zones)):
                enter, leave = -np.inf, np.inf
                for axis in range(3):
                    a, b = _slab(zones[zone, 0, axis], zones[zone, 1, axis], directions[n, axis])
                    enter, leave = max(enter, a), min(leave, b)
                if enter <= gone + _SEAM and leave > max(gone, enter):
                    gone = leave
        ranges[n] = min(ranges[n], gone)


@kernel
def _meet_solid(
    kind: int, start: Vector, directions: Matrix, turn: Matrix, half: Vector, ranges: Vector
) -> None:
    """Shorten `ranges` to one solid. `start` is the rays' origin in the solid's own frame."""
    for n in range(len(ranges)):
        enter, leave, a, b, c = 0.0, ranges[n], 0.0, 0.0, -(half[0] ** 2)
        for axis in range(3):
            along = 0.0
            for k in range(3):
                along += directions[n, k] * turn[k, axis]
            if kind == _BOX or (kind == _CYLINDER and axis == 2):
                first, last = _slab(-half[axis] - start[axis], half[axis] - start[axis], along)
                enter, leave = max(enter, first), min(leave, last)
            else:
                a, b, c = a + along**2, b + along * start[axis], c + start[axis] ** 2
        if kind != _BOX:
            if b * b < a * c or (a == 0 and c > 0):
                continue
            if a > 0:
                root = np.sqrt(b * b - a * c)
                enter, leave = max(enter, (-b - root) / a), min(leave, (-b + root) / a)
        if enter < leave:
            ranges[n] = enter
