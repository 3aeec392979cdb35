"""Shapes, zones and attitudes as points and polygons in 3D. Planar things lie at z = 0."""

from __future__ import annotations

from itertools import product

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array
from gusto_planner.models import Model
from gusto_planner.rotations import lifted
from gusto_planner.world import Box, Cylinder, Sphere

_TURN = np.linspace(0, 2 * np.pi, 48, endpoint=False)
CIRCLE = np.column_stack([np.cos(_TURN), np.sin(_TURN)])
_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
_TOUCHING = 1e-3


def corners(low: Array, high: Array) -> Array:
    """The corners of an upright box."""
    return np.array(list(product(*zip(low, high, strict=True))))


def face(box: Array, axis: int, side: int) -> Array:
    """The corners, in order round it, of the low (0) or the high (1) face of an upright box."""
    return box[np.insert(_SQUARE, axis, side, axis=1), np.arange(3)]


def facets(shape: Box | Cylinder) -> list[tuple[Array, Array]]:
    """Each face of a 3D box or cylinder at time 0, with its outward normal."""
    if isinstance(shape, Box):
        box = np.outer([-0.5, 0.5], shape.size)
        sides = product(range(3), range(2))
        faces = [(face(box, axis, side), np.eye(3)[axis] * (2 * side - 1)) for axis, side in sides]
    else:
        ring, up = lifted(CIRCLE[::2]), np.array([0.0, 0.0, 1.0])
        low, high = (shape.radius * ring + sign * shape.height / 2 * up for sign in (-1, 1))
        faces = [(low, -up), (high, up)]
        for i in range(len(ring)):
            faces.append(
                (np.array([low[i - 1], low[i], high[i], high[i - 1]]), ring[i - 1] + ring[i])
            )
    turn = shape.rotation.T
    return [(shape.center + at @ turn, out @ turn / np.linalg.norm(out)) for at, out in faces]


def silhouette(shape: Box | Cylinder | Sphere, screen: Array) -> Array:
    """The outline of a shape at time 0, projected on the two rows of `screen`."""
    if isinstance(shape, Sphere) or (isinstance(shape, Cylinder) and shape.dimension == 2):
        return np.asarray(screen @ lifted(shape.center) + shape.radius * CIRCLE)
    if isinstance(shape, Box):
        points = shape.center + corners(-shape.size / 2, shape.size / 2) @ shape.rotation.T
    else:
        points = np.concatenate([at for at, _ in facets(shape)[:2]])
    return _hull(lifted(points) @ screen.T)


def _hull(points: Array) -> Array:
    from scipy.spatial import ConvexHull

    # Joggling lets a wall that is seen edge on have a hull too.
    return points[ConvexHull(points - points[0], qhull_options="QJ").vertices]


def open_faces(zones: Array, axis: int, side: int) -> list[Array]:
    """The faces on one side of the keep-in boxes, less the parts that open into another box."""
    across = [other for other in range(3) if other != axis]
    found = []
    for zone in zones:
        beyond = zone[side, axis] + (2 * side - 1) * _TOUCHING
        parts = [zone]
        for other in zones[(zones[:, 0, axis] < beyond) & (beyond < zones[:, 1, axis])]:
            parts = [rest for part in parts for rest in _without(part, other, across)]
        found += [face(part, axis, side) for part in parts]
    return found


def _without(box: Array, hole: Array, axes: list[int]) -> list[Array]:
    if ((hole[0] >= box[1]) | (hole[1] <= box[0]))[axes].any():
        return [box]
    box, rests = box.copy(), []
    for axis, side in product(axes, range(2)):
        if box[0, axis] < hole[side, axis] < box[1, axis]:
            rests.append(box.copy())
            rests[-1][1 - side, axis] = box[side, axis] = hole[side, axis]
    return rests


def body_axes(model: Model, state: Array) -> Array:
    """The body's axes in the world frame, one a row: three in space, and only x in the plane."""
    part = {name: state[where] for name, where in model.states.items()}
    if "orientation" in part:
        return rotations.to_matrix(part["orientation"]).T
    if "yaw" in part:
        return np.array([[np.cos(part["yaw"][0]), np.sin(part["yaw"][0]), 0.0]])
    if {"course", "path_angle", "roll"} <= part.keys():
        angles = [part["course"][0], -part["path_angle"][0], part["roll"][0]]
        return rotations.to_matrix(rotations.from_euler(angles[0], angles[1], angles[2], "rzyx")).T
    return np.empty((0, 3))
