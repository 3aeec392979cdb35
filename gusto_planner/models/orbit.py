"""Motion without thrust near a circular orbit, by the Clohessy-Wiltshire equations.

The frame is the Hill frame: x away from the planet, y along the track, z along the orbit's normal.
A mean motion of zero is free space, where these functions also serve a planar robot.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from gusto_planner.arrays import Array

Numbers = Sequence[Any]
"""One entry an axis: a number, an array, or a CasADi symbol."""


def drift_acceleration(mean_motion: float, position: Numbers, velocity: Numbers) -> list[Any]:
    """The acceleration with no thrust, by axis."""
    if not (n := mean_motion):
        return [0 * axis for axis in position]
    (x, _, z), (vx, vy, _) = position, velocity
    return [3 * n**2 * x + 2 * n * vy, -2 * n * vx, -(n**2) * z]


def drifted(
    mean_motion: float, position: Numbers, velocity: Numbers, seconds: Any
) -> tuple[list[Any], list[Any]]:
    """The position and the velocity, by axis, after some `seconds` with no thrust."""
    if not (n := mean_motion):
        moved = [at + speed * seconds for at, speed in zip(position, velocity, strict=True)]
        return moved, [speed + 0 * seconds for speed in velocity]
    (x, y, z), (vx, vy, vz) = position, velocity
    # The path is an ellipse about a centre at a steady `height`, which slides along the track.
    height = 4 * x + 2 * vy / n
    library = ca if isinstance(seconds, ca.SX) else np
    sin, cos = library.sin(n * seconds), library.cos(n * seconds)
    swing, rate = (x - height) * cos + vx / n * sin, vx * cos - n * (x - height) * sin
    along = y + 2 * (rate - vx) / n - 1.5 * n * height * seconds
    return (
        [height + swing, along, z * cos + vz / n * sin],
        [rate, -2 * n * swing - 1.5 * n * height, vz * cos - n * z * sin],
    )


def impulse_response(mean_motion: float, dimension: int, seconds: Array) -> Array:
    """For each time, the matrix from a change of velocity to that of position and velocity."""
    kicks, nowhere = np.eye(dimension)[:, None], np.zeros((dimension, 1, dimension))
    moved, speeds = drifted(mean_motion, [*nowhere], [*kicks], seconds[:, None])
    return np.stack([*moved, *speeds], axis=1)
