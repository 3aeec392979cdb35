"""Markers for RViz: zones, obstacles, the robot, goals, ports, previews and refusals."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from visualization_msgs.msg import Marker, MarkerArray

from gusto_planner import rotations
from gusto_planner.arrays import Array, norms
from gusto_planner.control.body import capabilities
from gusto_planner.flight.goals import Pose
from gusto_planner.flight.reports import Refusal
from gusto_planner.models import FreeFlyer
from gusto_planner.problem import Port
from gusto_planner.ros.convert.geometry import (
    HERE,
    Placement,
    body_spheres,
    placed,
    pose_of,
    spatial,
)
from gusto_planner.ros.convert.messages import set_pose, set_xyz
from gusto_planner.rotations import lifted
from gusto_planner.trajectory import Trajectory
from gusto_planner.world import Box, Cylinder, Mesh, Obstacle, OccupancyGrid, Sphere, World

MOST_OBSTACLES = 2000

Color = tuple[float, ...]

_MOST_POINTS = 3000
_ATTITUDES = 12
_PATH_POINTS = 80
_PLANAR_HEIGHT = 0.1

_ZONE, _OBSTACLE = (0.3, 0.75, 0.45, 0.9), (0.95, 0.6, 0.2, 0.75)
_ROBOT, _TROUBLE = (0.35, 0.6, 0.95, 0.6), (1.0, 0.25, 0.25, 0.9)
_GOAL, _PORT = (1.0, 0.9, 0.3, 1.0), (0.8, 0.55, 1.0, 1.0)
_GRIP, _PREVIEW = (0.9, 0.9, 0.9, 0.35), (0.5, 1.0, 0.6, 1.0)
_REASON = 1.0, 0.9, 0.9, 1.0  # red words are lost against an obstacle
_AXES = (0.9, 0.2, 0.2, 1.0), (0.2, 0.8, 0.2, 1.0), (0.3, 0.4, 1.0, 1.0)
_ANGLES = np.linspace(0, 2 * np.pi, 21).repeat(2)[1:-1]  # the two ends of each chord
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES), 0 * _ANGLES])
_CORNERS = list(product((0, 1), repeat=3))
_EDGES = np.array(
    [
        c
        for a, b in product(_CORNERS, repeat=2)
        if a < b and np.not_equal(a, b).sum() == 1
        for c in (a, b)
    ]
)


def marker_array(frame_id: str, groups: Mapping[str, Iterable[Marker]]) -> MarkerArray:
    """The markers of every namespace, which replace whatever was shown before."""
    markers = [Marker(action=Marker.DELETEALL)]
    for namespace, group in groups.items():
        for number, marker in enumerate(group):
            marker.ns, marker.id = namespace, number
            markers.append(marker)
    for marker in markers:
        marker.header.frame_id = frame_id
    array = MarkerArray()
    array.markers.extend(markers)
    return array


def put_on_table(markers: Iterable[Marker], height: float) -> None:
    """Move the markers of a planar world to the table's height. Words float above it."""
    for marker in markers:
        above = marker.pose.position.z if marker.type == Marker.TEXT_VIEW_FACING else 0.0
        marker.pose.position.z = height + above


def zones(world: World) -> list[Marker]:
    """The edges of the keep-in boxes."""
    if not len(world.keep_in):
        return []
    low, high = lifted(world.keep_in).transpose(1, 0, 2)[:, :, None]
    return [_marker(Marker.LINE_LIST, _ZONE, 0.015, points=low + _EDGES * (high - low))]


def robot(model: FreeFlyer, state: Array) -> list[Marker]:
    """The body and its axes."""
    place = placed(pose_of(state))
    return _balls(model, place, _ROBOT) + _axes([place], 1.3 * size_of(model))


def grip(model: FreeFlyer) -> list[Marker]:
    """The body at the origin, to be dragged. It is a little larger, or the robot would hide it."""
    return _balls(model, HERE, _GRIP, 1.05) + _axes([HERE], 1.1 * size_of(model))


def attitudes(model: FreeFlyer, trajectory: Trajectory) -> list[Marker]:
    """The body's axes at even times along a flight: x red, y green and z blue."""
    states = trajectory.sample(np.linspace(0, trajectory.duration, _ATTITUDES))[0]
    motion = spatial(states)
    return _axes(list(map(Placement, motion.position, motion.attitude)), 0.7 * size_of(model))


def goal(model: FreeFlyer, poses: Sequence[Pose]) -> list[Marker]:
    """A dot at each waypoint, and the body's outline at the last pose, with axes unless free."""
    size, place = size_of(model), placed(poses[-1])
    dots = [_marker(Marker.SPHERE, _GOAL, 0.3 * size, placed(p).position) for p in poses[:-1]]
    axes = [] if poses[-1].attitude is None else _axes([place], 1.3 * size)
    return [_outline(model, place, _GOAL), *axes, *dots]


def port(model: FreeFlyer, fixed: Port) -> list[Marker]:
    """The docked body's outline, the port's name, and an arrow along its approach."""
    size, place = size_of(model), placed(Pose(fixed.position, fixed.attitude))
    way_out = fixed.approach.length * lifted(np.array(fixed.approach.direction))
    ends = place.position + way_out, place.position
    arrow = _marker(Marker.ARROW, _PORT, np.array([0.1, 0.25, 0.35]) * size, points=ends)
    name = _words(fixed.name, _PORT, place.position, size, 1.4)
    return [_outline(model, place, _PORT), arrow, name]


def preview(model: FreeFlyer, trajectory: Trajectory) -> list[Marker]:
    """A plan that is only looked at: its path, its attitudes, and its time and length."""
    size = size_of(model)
    states = trajectory.sample(np.linspace(0, trajectory.duration, _PATH_POINTS))[0]
    path = spatial(states).position
    text = f"{trajectory.duration:.0f} s, {norms(np.diff(path, axis=0)).sum():.1f} m"
    line = _marker(Marker.LINE_STRIP, _PREVIEW, 0.1 * size, points=path)
    return [line, *attitudes(model, trajectory), _words(text, _PREVIEW, path[-1], size)]


def waiting(model: FreeFlyer, pose: Pose) -> list[Marker]:
    """A word at a pose whose plan is slow to come."""
    return [_words("planning", _PREVIEW, placed(pose).position, size_of(model))]


def refusal(model: FreeFlyer, refused: Refusal, pose: Pose | None) -> list[Marker]:
    """Why a goal was refused, and where the trouble is. If it has no place, that is `pose`'s."""
    size, markers = size_of(model), []
    place = np.zeros(3) if pose is None else placed(pose).position
    for point, diameter in ((refused.trouble, 0.3 * size), (refused.goal, 2 * _thickness(model))):
        if point is not None:
            place = lifted(np.asarray(point))
            markers.append(_marker(Marker.SPHERE, _TROUBLE, diameter, place))
    text = textwrap.fill(f"{refused.code}: {refused.message}", 45)
    return [*markers, _words(text, _REASON, place, size)]


def size_of(model: FreeFlyer) -> float:
    """The length to which all that is drawn about a robot is scaled."""
    return max(capabilities(model).bounding_radius, 0.1)


def _thickness(model: FreeFlyer) -> float:
    """The radius of the body's largest sphere."""
    return max(0.01, *(radius for _, radius in body_spheres(model, HERE)))


def _balls(model: FreeFlyer, place: Placement, color: Color, growth: float = 1.0) -> list[Marker]:
    return [
        _marker(Marker.SPHERE, color, growth * max(2 * radius, 0.02), center)
        for center, radius in body_spheres(model, place)
    ]


def _outline(model: FreeFlyer, place: Placement, color: Color) -> Marker:
    """Great circles of the body's spheres: lines leave the mouse a way to what is behind them."""
    circles = [np.roll(_CIRCLE, axis, 1) for axis in range(1 if model.dimension == 2 else 3)]
    points = [
        center + max(radius, 0.01) * circle
        for center, radius in body_spheres(model, place)
        for circle in circles
    ]
    pairs = _thinned(np.reshape(points, (-1, 2, 3)))
    return _marker(Marker.LINE_LIST, color, size_of(model) / 16, points=pairs)


def _words(text: str, color: Color, place: Array, size: float, above: float = 3.0) -> Marker:
    """Text whose last line is `above` sizes over a place, which clears the goal marker's arrows."""
    height = 0.6 * size
    lift = np.array([0, 0, above * size + 0.6 * height * text.count("\n")])
    words = _marker(Marker.TEXT_VIEW_FACING, color, height, place + lift)
    words.scale.x, words.scale.y = 0.4 * height, 0.0  # RViz 2 reads x as the width of a space
    words.text = text
    return words


def _axes(places: Sequence[Placement], length: float) -> list[Marker]:
    positions, turns = map(np.array, zip(*places, strict=True))
    tips = positions[..., None] + length * rotations.to_matrix(turns)
    return [
        _marker(Marker.LINE_LIST, color, length / 12, points=np.stack([positions, tip], 1))
        for color, tip in zip(_AXES, tips.transpose(2, 0, 1), strict=True)
    ]


def obstacle(item: Obstacle) -> Marker:
    """An obstacle as the planner understands it. One of very many parts is thinned out."""
    if isinstance(item, Sphere | Box | Cylinder):
        return _shape(item)
    if isinstance(item, Mesh):
        if item.path is None:
            return _marker(Marker.TRIANGLE_LIST, _OBSTACLE, 1.0, points=_thinned(item.triangles))
        marker = _marker(Marker.MESH_RESOURCE, _OBSTACLE, item.scale, item.center, item.orientation)
        marker.mesh_resource = f"file://{item.path.absolute()}"
        return marker
    if isinstance(item, OccupancyGrid):
        rows, columns = np.divmod(_thinned(np.flatnonzero(item.occupied)), item.occupied.shape[1])
        cells = (np.column_stack([columns, rows]) + 0.5) * item.resolution
        pose = lifted(item.origin), _about_z(item.yaw)
        return _marker(Marker.CUBE_LIST, _OBSTACLE, item.resolution, *pose, points=lifted(cells))
    points = lifted(_thinned(item.points))
    return _marker(Marker.SPHERE_LIST, _OBSTACLE, item.resolution, points=points)


def _shape(item: Sphere | Box | Cylinder) -> Marker:
    center, planar = lifted(item.center), item.dimension == 2
    if isinstance(item, Box):
        size = [*item.size, _PLANAR_HEIGHT][:3]
        attitude = _about_z(item.orientation) if planar else item.orientation
        return _marker(Marker.CUBE, _OBSTACLE, size, center, attitude)
    across = 2 * item.radius
    if planar:
        return _marker(Marker.CYLINDER, _OBSTACLE, (across, across, _PLANAR_HEIGHT), center)
    if isinstance(item, Sphere):
        return _marker(Marker.SPHERE, _OBSTACLE, across, center)
    size = [across, across, item.height]
    return _marker(Marker.CYLINDER, _OBSTACLE, size, center, item.orientation)


def _about_z(yaw: float) -> Array:
    return rotations.from_rotation_vector(np.array([0.0, 0.0, yaw]))


def _thinned(rows: Any) -> Any:
    return rows[:: len(rows) // _MOST_POINTS + 1]


def _marker(
    kind: int,
    color: Color,
    scale: Any,
    position: Any = (0, 0, 0),
    attitude: Any = rotations.IDENTITY,
    points: Any = (),
) -> Marker:
    marker = Marker(type=kind)
    set_pose(marker.pose, position, attitude)
    is_line = kind in (Marker.LINE_LIST, Marker.LINE_STRIP)
    set_xyz(marker.scale, (scale, 0, 0) if is_line else np.broadcast_to(scale, 3))
    marker.color.r, marker.color.g, marker.color.b, marker.color.a = color
    marker.points.extend(Point(x=x, y=y, z=z) for x, y, z in np.reshape(points, (-1, 3)).tolist())
    return marker
