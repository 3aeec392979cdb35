"""Hints at the usual causes of a surprise, which lie in the files that a world was made from."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.problem import Problem
from gusto_planner.result import Result, Status
from gusto_planner.trajectory import Trajectory
from gusto_planner.world import Mesh, PointCloud, World

_SAMPLES = 400
_BLOCKED = (Status.START_IN_COLLISION, Status.GOAL_IN_COLLISION)


def advised(problem: Problem, result: Result) -> Result:
    """A result with any hint added to its message. A solved one has a message only as a warning."""
    if result.trajectory is not None:
        hint = _escape_warning(problem, result.trajectory)
    elif result.status in _BLOCKED and result.trouble is not None:
        hint = _blocked_hint(problem, result.trouble)
    else:
        return result
    return replace(result, message=result.message + hint) if hint else result


def _blocked_hint(problem: Problem, center: Array) -> str:
    """What to add to the message that a sphere of the robot at `center` has too little room."""
    world = problem.world
    distance = float(world.distance(center[None])[0])
    if len(world.keep_in) and distance >= 0:
        walls = World(keep_in=world.keep_in).distance(center[None])[0]
        if walls <= distance + 1e-9 and not problem.has_zone_file:
            return "; its centre is inside them, but they must hold the whole robot"
        if walls <= distance + 1e-9:
            return (
                "; its centre is inside them. Some Astrobee zone files bound only the centre: "
                "give such a file the robot's radius as grow"
            )
    for cloud in (item for item in world.obstacles if isinstance(item, PointCloud)):
        near = norms(center) <= distance + cloud.resolution
        if near and (zeros := int(np.count_nonzero(~cloud.points.any(axis=1)))):
            return (
                f"; the cloud has {zeros:,} point{'s' * (zeros > 1)} at (0, 0, 0), "
                "a lidar's sign of no return: remove such points"
            )
    return ""


def _escape_warning(problem: Problem, trajectory: Trajectory) -> str:
    """A warning if, with no keep-in zones, a flight from within a mesh's bounds leaves them all."""
    world = problem.world
    if not world.faceted or len(world.keep_in):
        return ""
    if not (meshes := [item for item in world.obstacles if isinstance(item, Mesh)]):
        return ""
    times = np.linspace(0, trajectory.duration, _SAMPLES)
    path = trajectory.sample(times)[0][:, problem.model.states["position"]]
    low, high = np.array([mesh.bounds for mesh in meshes]).transpose(1, 0, 2)
    inside = ((path[:, None] >= low) & (path[:, None] <= high)).all(axis=2).any(axis=1)
    if not inside[0] or inside.all():
        return ""
    return (
        f"the flight starts inside a mesh's bounds, and is outside them after "
        f"{times[inside.argmin()]:.1f} s; if it must not leave by an opening, give keep_in zones"
    )
