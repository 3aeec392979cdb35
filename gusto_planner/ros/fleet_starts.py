"""Where to put the robots of a simulated fleet."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from gusto_planner.arrays import Array, ProblemError, finite, norms
from gusto_planner.control.body import capabilities
from gusto_planner.flight.parameters import chosen_setup
from gusto_planner.problem import Scene
from gusto_planner.ros.simulator import start_state
from gusto_planner.search.route import NoRoute, routes

_DRAWS = 4000
_APART = 4.0  # between two robots, in radii with the clearance, where there is that much room
_ELBOW_ROOM = 1.2  # of what a robot needs


def starts(scene: str, robot: str, count: int, given: Any = None) -> list[list[float]]:
    """The positions that are `given`, checked, or else some round the scene's start."""
    setup = chosen_setup({"scene": scene, "robot": robot})[1]
    size = setup.scene.model.dimension
    if given is None:
        return list(_round(setup.scene, start_state(setup)[:size], count).tolist())
    places = finite("starts", given)
    if places.shape != (count, size):
        raise ProblemError("starts", f"expected {count} rows of {size} numbers, got {given}")
    return list(places.tolist())


def _round(scene: Scene, first: Array, count: int) -> Array:
    """`first` and free places near it, apart from each other, to each of which there is a way."""
    world, radius = scene.world.still(), capabilities(scene.model).bounding_radius + scene.clearance
    spread = _APART * radius * count ** (1 / len(first))
    points = (first + spread * np.random.default_rng(0).normal(size=(_DRAWS, len(first)))).round(2)
    points = points[scene.world.distance(points) >= _ELBOW_ROOM * radius]
    points = points[norms(points - first).argsort()]
    for apart in (_APART * radius, 2 * _ELBOW_ROOM * radius):
        places = [first]
        for point in points:
            if len(places) < count and norms(np.array(places) - point).min() >= apart:
                with suppress(NoRoute):
                    next(routes(world, radius, first, point))
                    places.append(point)
        if len(places) == count:
            return np.array(places)
    raise ProblemError("robots", f"found room for {len(places)} in the scene, not for {count}")
