"""Places from which a robot has room, and a free line of sight, to look at a point."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.search.guess.legs import free_points
from gusto_planner.targets import middle, misses
from gusto_planner.world import World

_DIRECTIONS = {2: 72, 3: 300}
"""About 5° apart on a table, and 12° in space."""
_DISTANCES = 4
_SKIN = 0.02
"""Metres. A point this near a surface is on it, and a ray that ends this near has reached it."""
_MARCHES = 24
"""Steps along a ray. One that needs more grazes something, and is a poor view anyway."""
_MOST_OFF_NORMAL = math.radians(40)
"""For a point on a surface, where there is a choice; the figure of NASA's ISAAC."""


def viewpoints(world: World, radius: float, stop: Mapping[str, Any]) -> Array:
    """Points that suit a stop with `look_at`, for a ball of `radius` in a still world."""
    target, region = stop["look_at"], stop.get("position")
    points = np.empty((0, len(target)))
    if "distance" in stop:
        spans = np.unique(np.linspace(stop["distance"][0], stop["distance"][1], _DISTANCES))
        points = np.concatenate(target + spans[:, None, None] * _directions(len(target)))
    if region is not None and not isinstance(region, str):
        inner = [free_points(region, source, world, radius) for source in (middle(region), target)]
        points = np.vstack([points[misses("position", region, points) == 0], *inner])
    least, most = stop.get("distance", (0.0, math.inf))
    away = norms(points - target)
    points = points[(away >= max(least - 1e-9, 1e-3)) & (away <= most + 1e-9)]
    if world.dimension is None or not len(points):
        return points
    points = points[world.distance(points, None, 2 * radius + _SKIN) >= radius]
    points = points[_in_sight(world, points, target)] if len(points) else points
    sides = world.distance(target + _SKIN * np.vstack([np.eye(len(target)), -np.eye(len(target))]))
    normal = np.subtract(*sides.reshape(2, -1))
    facing = (points - target) @ normal >= math.cos(_MOST_OFF_NORMAL) * norms(
        points - target
    ) * norms(normal)
    return points[facing] if abs(sides.mean()) < _SKIN and facing.any() else points


def _in_sight(world: World, points: Array, target: Array) -> Any:
    """Which points see `target`, by sphere tracing. One inside a solid is seen by its surface."""
    depth = max(-float(world.distance(target[None])[0]), 0.0)
    left = norms(points - target)
    back, near_enough = (points - target) / left[:, None], _SKIN + 2 * depth
    for _ in range(_MARCHES):
        if len(going := np.flatnonzero(left > near_enough)):
            ends = target + left[going, None] * back[going]
            left[going] -= np.maximum(world.distance(ends, None, left.max()), 0.0)
    return left <= near_enough


@cache
def _directions(dimension: int) -> Array:
    """Unit vectors, evenly spread: on a circle, or on a Fibonacci spiral and along the axes."""
    steps = np.arange(count := _DIRECTIONS[dimension])
    if dimension == 2:
        return np.column_stack(
            [np.cos(2 * np.pi * steps / count), np.sin(2 * np.pi * steps / count)]
        )
    height, angle = 1 - (2 * steps + 1) / count, np.pi * (3 - math.sqrt(5)) * steps
    ring = np.sqrt(1 - height**2)
    spiral = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
    return np.vstack([np.eye(3), -np.eye(3), spiral])
