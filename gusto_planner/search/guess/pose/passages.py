"""Where the narrow passages are: each is another way that a body may fit, in some attitude."""

from __future__ import annotations

import numpy as np

from gusto_planner.arrays import Array, dots
from gusto_planner.world import World, batched

_STEPS = 6
_FACING = -0.3
"""The cosine between two walls' normals below which they face each other, and are no corner."""


def passages(world: World, points: Array, radius: float) -> Array:
    """Places near some of the points that lie between two walls, with less room than `radius`.

    This is a bridge test: each point walks away from its nearest wall until another one faces it.
    """
    step, found = radius / _STEPS, []
    before = np.zeros_like(points)
    for _ in range(_STEPS + 2):
        room, pieces = batched.nearest(world.geometry, points, np.zeros(len(points)), radius)
        tight = pieces >= 0
        points, before, room = points[tight], before[tight], room[tight]
        normals = world.measure(points, None, pieces[tight])[1]
        bridged = (dots(normals, before) < _FACING) & (room > 0)
        found.append(points[bridged] + normals[bridged] * step / 2)
        points = (points + normals * (step - np.minimum(room, 0))[:, None])[~bridged]
        before = normals[~bridged]
    return np.vstack(found)
