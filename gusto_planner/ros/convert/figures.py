"""The node's markers and maps as the figures of the browser's view."""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from visualization_msgs.msg import Marker

from gusto_planner import rotations
from gusto_planner.arrays import ProblemError
from gusto_planner.files.meshes import read_triangles
from gusto_planner.flight.parameters import OPTIONS
from gusto_planner.ros.convert import clouds, maps, wire
from gusto_planner.ros.convert.geometry import xyz, xyzw
from gusto_planner.view import figures
from gusto_planner.view.canvas import Figure, polyline

_SOLIDS = {Marker.CUBE: "box", Marker.SPHERE: "sphere", Marker.CYLINDER: "cylinder"}
_LISTS = {Marker.LINE_LIST: ("lines", 2), Marker.TRIANGLE_LIST: ("mesh", 3)}
_LISTS |= dict.fromkeys((Marker.CUBE_LIST, Marker.SPHERE_LIST), ("points", 1))
_ON_WHITE = {"goal": figures.GOAL, "plan": figures.GOAL}  # RViz's colours are for a dark ground


def of_marker(marker: Marker) -> Figure | None:
    """The figure of a marker of the kinds that the node draws."""
    colour: Any = marker.color.r, marker.color.g, marker.color.b, marker.color.a
    colour = _ON_WHITE.get(marker.ns, colour) if min(colour[:3]) > 0.25 else colour
    pose = xyz(marker.pose.position), xyzw(marker.pose.orientation)
    points = np.reshape([xyz(point) for point in marker.points], (-1, 3))
    if marker.action != Marker.ADD:
        return None
    if marker.type in _SOLIDS:
        return Figure(_SOLIDS[marker.type], colour, xyz(marker.scale), *pose)
    if marker.type in _LISTS:
        kind, size = _LISTS[marker.type]
        return Figure(kind, colour, marker.scale.x, *pose, points[: len(points) // size * size])
    if marker.type == Marker.TEXT_VIEW_FACING:
        return Figure("text", colour, 1.0, *pose, marker.text)
    if marker.type == Marker.MESH_RESOURCE:
        corners = _mesh(marker.mesh_resource, *xyz(marker.scale))
        return Figure("mesh", (*colour[:3], 0.5), 1.0, *pose, corners)
    return polyline(points, colour, marker.scale.x)._replace(position=pose[0], attitude=pose[1])


def of_map(kind: Any, data: bytes) -> tuple[str, Figure]:
    """The frame and the points of a serialised grid or cloud. Raises `ProblemError`."""
    message, body = wire.split(data, kind)
    if kind is not OccupancyGrid:
        points = clouds.read_image(message, body).reshape(-1, 3)
        return message.header.frame_id, figures.seen(points[np.isfinite(points).all(axis=1)])
    cells = np.argwhere(maps.cells_of(message, body) >= OPTIONS["map_threshold"].default)
    edge, origin = message.info.resolution, message.info.origin
    turn = xyzw(origin.orientation) if any(xyzw(origin.orientation)) else rotations.IDENTITY
    points = rotations.lifted((cells[:, ::-1] + 0.5) * edge)
    return message.header.frame_id, Figure(
        "points", figures.SOLID, edge, xyz(origin.position), turn, points
    )


@lru_cache(maxsize=32)
def _mesh(address: str, *scale: float) -> Any:
    """No triangles, if the file is on another computer."""
    try:
        return read_triangles(Path(address.removeprefix("file://"))) * scale
    except ProblemError:
        return ()
