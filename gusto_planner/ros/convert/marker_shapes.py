"""The obstacles that a marker stands for. Where a shape has no exact match, it is enclosed."""

from __future__ import annotations

from pathlib import Path
from urllib.parse import unquote

import numpy as np
from ament_index_python.packages import get_package_share_directory
from visualization_msgs.msg import Marker

from gusto_planner.arrays import Array, ProblemError, finite
from gusto_planner.flight.options import Values
from gusto_planner.ros.convert.geometry import Placement, xyz
from gusto_planner.world import Box, Cylinder, Mesh, Obstacle, Sphere
from gusto_planner.world.footprint import flatten
from gusto_planner.world.limits import MAX_COORDINATE, MAX_OBSTACLES, check_count

_KINDS = {
    Marker.CUBE: Box,
    Marker.CUBE_LIST: Box,
    Marker.SPHERE: Sphere,
    Marker.SPHERE_LIST: Sphere,
    Marker.CYLINDER: Cylinder,
}
_FASTEST = 1000.0
_UNDERSTOOD = "CUBE, SPHERE, CYLINDER, CUBE_LIST, SPHERE_LIST, MESH_RESOURCE and TRIANGLE_LIST"


def obstacles_of(
    marker: Marker, frame: Placement, dimension: int, values: Values, name: str
) -> list[Obstacle]:
    """A marker's obstacles, given where its frame is. For a planar robot, their footprints."""
    meshed = marker.type in (Marker.MESH_RESOURCE, Marker.TRIANGLE_LIST)
    if not meshed and marker.type not in _KINDS:
        raise ProblemError("type", f"{marker.type} is no obstacle; the types are {_UNDERSTOOD}")
    pose = frame.holding(Placement.lenient("pose", marker.pose))
    size = finite("scale", xyz(marker.scale))
    if size[:dimension].min() <= 0 or size[2] < 0:
        raise ProblemError("scale", f"must be above zero, got {size.tolist()}")
    if size.max() > MAX_COORDINATE:
        raise ProblemError("scale", f"must be at most {MAX_COORDINATE:g}, got {size.tolist()}")
    size[2] = size[2] or 1e-6
    solids = (_mesh if meshed else _primitives)(marker, pose, size, name)
    if dimension == 3:
        return solids
    heights = values["min_height"], values["max_height"]
    return [part for solid in solids for part in flatten(solid, *heights)]


def velocity_of(marker: Marker, frame: Placement, dimension: int) -> Array:
    """The vector of an arrow, from its first point to its second, in the planning frame."""
    if marker.type != Marker.ARROW or len(marker.points) != 2:
        raise ProblemError("type", "a velocity is an ARROW with two points")
    tail, head = frame.holding(Placement.lenient("pose", marker.pose)).points(_points(marker))
    if not np.linalg.norm(head - tail) <= _FASTEST:
        raise ProblemError("points", f"a velocity must be at most {_FASTEST:g} m/s")
    return np.asarray(head - tail)[:dimension]


def _points(marker: Marker) -> Array:
    points = np.array([xyz(point) for point in marker.points]).reshape(-1, 3)
    if not np.isfinite(points).all():
        raise ProblemError("points", "every number must be finite")
    return points


def _primitives(marker: Marker, pose: Placement, size: Array, name: str) -> list[Obstacle]:
    """The smallest of a sphere, a cylinder and a box that holds the marker's shape."""
    centers = pose.position[None]
    if marker.type in (Marker.CUBE_LIST, Marker.SPHERE_LIST):
        check_count("points", len(marker.points), MAX_OBSTACLES, "points")
        centers = pose.points(_points(marker))
    kind, radius, across = _KINDS[marker.type], size.max() / 2, size[:2].max() / 2
    box, cylinder = size.prod(), np.pi * across**2 * size[2]
    if kind is Sphere and 4 / 3 * np.pi * radius**3 <= min(box, cylinder):
        return [Sphere(center, radius, name=name) for center in centers]
    if kind is not Box and cylinder <= box:
        return [Cylinder(center, across, size[2], pose.attitude, name=name) for center in centers]
    return [Box(center, size, pose.attitude, name=name) for center in centers]


def _mesh(marker: Marker, pose: Placement, size: Array, name: str) -> list[Obstacle]:
    if marker.type == Marker.MESH_RESOURCE:
        return [Mesh(_locate(marker.mesh_resource), pose.position, pose.attitude, size, name)]
    if len(marker.points) % 3:
        raise ProblemError("points", f"{len(marker.points)} points do not make whole triangles")
    if not marker.points:
        return []
    triangles = _points(marker).reshape(-1, 3, 3)
    return [Mesh.from_triangles(triangles, pose.position, pose.attitude, size, name)]


def _locate(resource: str) -> Path:
    scheme, _, rest = resource.partition("://")
    if scheme == "file":
        return Path(unquote(rest))
    if scheme != "package":
        raise ProblemError("mesh_resource", f"expected file:// or package://, got {resource!r}")
    package, _, inside = rest.partition("/")
    try:
        return Path(get_package_share_directory(package), unquote(inside))
    except (LookupError, OSError, ValueError):
        raise ProblemError("mesh_resource", f"there is no package {package!r}") from None
