"""From markers to obstacles."""

import math

import numpy as np
import pytest
from geometry_msgs.msg import Point
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import Marker

from gusto_planner.flight.parameters import OPTIONS
from gusto_planner.ros.convert import drawing, messages
from gusto_planner.ros.convert.geometry import HERE, Placement
from gusto_planner.ros.frames import UnknownFrameError
from gusto_planner.ros.marker_table import MarkerTable
from gusto_planner.world import Box, Cylinder, Mesh, Sphere, World

VALUES = {name: option.default for name, option in OPTIONS.items()}
QUARTER = Rotation.from_euler("z", 90, degrees=True).as_quat()
TRIANGLE = [(0, -1, -1), (0, 1, -1), (0, 0, 1)]


def marker(kind=Marker.SPHERE, at=(0, 0, 0), scale=(1, 1, 1), turn=(0, 0, 0, 1), points=(), **more):
    made = Marker(type=kind, **more)
    messages.set_pose(made.pose, at, turn)
    messages.set_xyz(made.scale, scale)
    made.points = [Point(x=float(x), y=float(y), z=float(z)) for x, y, z in points]
    return made


def apply(table, *markers, now=0.0, locate=lambda marker: HERE, **values):
    table.take(now, markers)
    return table.update(now, locate, VALUES | values)


def distance(table, point, time=0.0):
    return World(table.obstacles(0.0)).distance(np.array([point], float), np.array([time]))[0]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (marker(at=(1, 0, 0)), 3.5),
        (marker(Marker.CUBE, scale=(1, 4, 1), turn=QUARTER), 3.0),
        (marker(Marker.CUBE, scale=(2, 4, 1), turn=(0, 0, 0, 0)), 4.0),
        (marker(Marker.CYLINDER, scale=(1, 1, 6), turn=(0, 1, 0, 1)), 2.0),
        (marker(Marker.CUBE_LIST, turn=QUARTER, points=[(0, 0, 0), (0, -3, 0)]), 1.5),
        (marker(Marker.SPHERE_LIST, at=(1, 0, 0), points=[(0, 0, 0), (2, 0, 0)]), 1.5),
        (marker(Marker.TRIANGLE_LIST, at=(2, 0, 0), points=TRIANGLE), 3.0),
        (marker(scale=(6, 1, 1)), 2.0),
        (marker(Marker.CYLINDER, scale=(6, 1, 1)), 2.0),
    ],
)
@pytest.mark.parametrize("dimension", [2, 3])
def test_each_type_is_as_far_away_as_it_looks(given, expected, dimension):
    table = MarkerTable(dimension)
    assert apply(table, given) == (True, [])
    assert expected - 0.02 < distance(table, (5, 0, 0)[:dimension]) <= expected + 1e-9


def test_a_mesh_is_read_from_a_file_and_scaled(tmp_path):
    path = tmp_path / "a plate.obj"
    path.write_text("v 1 -1 -1\nv 1 1 -1\nv 1 0 1\nf 1 2 3\n")
    table = MarkerTable(3)
    apply(table, marker(Marker.MESH_RESOURCE, scale=(2, 1, 1), mesh_resource=path.as_uri()))
    assert distance(table, (5, 0, 0)) == pytest.approx(3.0)


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (marker(Marker.ARROW), "type: 0 is no obstacle"),
        (marker(at=(math.nan, 0, 0)), "pose.position"),
        (marker(scale=(1, 0, 1)), "scale: must be above zero"),
        (marker(scale=(1e200, 1, 1)), "scale: must be at most"),
        (marker(action=7), "action: 7"),
        (marker(Marker.CUBE_LIST, points=[(0, math.inf, 0)]), "points"),
        (marker(Marker.TRIANGLE_LIST, points=TRIANGLE[:2]), "whole triangles"),
        (marker(Marker.MESH_RESOURCE, mesh_resource="plate.stl"), "file:// or package://"),
        (marker(Marker.MESH_RESOURCE, mesh_resource="package://nowhere/a.stl"), "'nowhere'"),
        (marker(Marker.MESH_RESOURCE, mesh_resource="file:///nowhere/a.stl"), "a.stl"),
    ],
)
def test_what_is_not_understood_is_reported_and_the_old_obstacle_stays(bad, reason):
    table = MarkerTable(3)
    apply(table, marker())
    changed, (news,) = apply(table, bad)
    assert not changed and news.startswith("marker 0: ") and reason in news
    assert distance(table, (5, 0, 0)) == pytest.approx(4.5)
    assert apply(table) == (False, []), "it is reported once"


def test_modify_delete_delete_all_and_lifetime():
    def names():
        return [item.name.removeprefix("marker ") for item in table.obstacles(0.0)]

    table, brief = MarkerTable(3), marker(ns="c")
    brief.lifetime.sec = 2
    apply(table, marker(ns="a"), marker(ns="a", id=1), marker(ns="b"), brief, now=10.0)
    apply(table, marker(ns="a", at=(3, 0, 0)), marker(ns="a", id=1, action=Marker.DELETE), now=10.0)
    assert names() == ["a/0", "b/0", "c/0"] and distance(table, (5, 0, 0)) == pytest.approx(1.5)
    apply(table, brief, now=11.0)
    table.rewind(5.0)
    assert apply(table, now=7.9) == (False, []) and apply(table, now=8.0) == (True, [])
    apply(table, marker(ns="a", action=Marker.DELETEALL))
    assert names() == ["b/0"]
    apply(table, marker(action=Marker.DELETEALL), marker(ns="d"))
    assert names() == ["d/0"]


def test_the_limit_on_obstacles_refuses_only_the_marker_that_breaks_it():
    table = MarkerTable(3, spare=19_998)
    _, (news,) = apply(table, marker(Marker.CUBE_LIST, points=TRIANGLE), marker(id=1))
    assert "the limit is 20,000" in news and len(table.obstacles(0.0)) == 1


def test_a_frame_that_comes_late_and_one_that_is_followed():
    def unknown(marker):
        raise UnknownFrameError("header.frame_id", "unknown")

    def at(x):
        return lambda marker: Placement(np.array([x, 0.0, 0.0]), HERE.attitude)

    table = MarkerTable(3)
    assert len(apply(table, marker(), marker(id=1, frame_locked=True), locate=unknown)[1]) == 2
    assert apply(table, locate=unknown) == (False, []) and len(table.faults) == 2
    assert apply(table, locate=at(1)) == (True, []) and not table.faults
    assert apply(table, locate=at(1)) == (False, [])
    apply(table, locate=at(2))
    assert [item.center[0] for item in table.obstacles(0.0)] == [1, 2]


def test_an_arrow_gives_an_obstacle_its_velocity():
    table = MarkerTable(3)
    arrow = marker(Marker.ARROW, ns="crew/velocity", points=[(1, 1, 1), (1.5, 1, 1)])
    assert apply(table, marker(ns="crew", header=messages.header(100, "")), arrow) == (True, [])
    assert distance(table, (5, 0, 0), time=104.0) == pytest.approx(2.5)


def test_a_planar_robot_ignores_what_is_above_it_and_takes_flat_markers():
    table = MarkerTable(2)
    apply(table, marker(at=(3, 0, 2)), marker(id=1, scale=(1, 1, 0)), max_height=1.0)
    assert distance(table, (5, 5)) == pytest.approx(math.hypot(5, 5) - 0.5)


def test_what_is_drawn_reads_back_as_the_same_obstacles():
    turn = Rotation.from_rotvec([0.3, 0.5, -0.8]).as_quat()
    solid = [
        Sphere((1, 2, 0), 0.4),
        Box((0, -1, 1), (1, 0.4, 2), turn),
        Cylinder((2, 0, 0), 0.3, 2, turn),
        Mesh.from_triangles([TRIANGLE], (-2, 0, 0), turn),
    ]
    for shapes in (solid, [Sphere((1, 2), 0.4), Box((0, -1), (1, 0.4), 0.7)]):
        world = World(shapes)
        table = MarkerTable(world.dimension)
        apply(table, *drawing.marker_array("", {"x": map(drawing.obstacle, shapes)}).markers)
        points = np.random.default_rng(0).uniform(-3, 3, (200, world.dimension))
        assert World(table.obstacles(0.0)).distance(points) == pytest.approx(world.distance(points))


def walk(table, *others, stamp=lambda now: now, make=lambda x: marker(at=(x, 0, 0))):
    """A marker that goes along x at 0.5 m/s from time 100 to 101."""
    for now in np.linspace(100, 101, 11):
        walker = make(0.5 * (now - 100))
        walker.header = messages.header(stamp(now), "")
        apply(table, *others, walker, now=now)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"stamp": lambda now: 0},
        {"make": lambda x: marker(Marker.SPHERE_LIST, points=[(-9, 0, 0), (x, 0, 0)])},
        {"make": lambda x: marker(Marker.TRIANGLE_LIST, at=(x + 0.5, 0, 0), points=TRIANGLE)},
    ],
    ids=["stamped", "unstamped", "list", "mesh"],
)
@pytest.mark.parametrize("others", [[], [marker(action=Marker.DELETEALL)]], ids=["kept", "deleted"])
def test_a_marker_moves_as_its_poses_show_until_they_stop_coming(options, others):
    table = MarkerTable(3)
    walk(table, *others, **options)
    assert distance(table, (5, 0, 0), time=105.0) == pytest.approx(2.0 - 0.04, abs=0.002)
    assert apply(table, now=102.0)[0]
    assert distance(table, (5, 0, 0), time=105.0) == pytest.approx(4.0)


def test_an_arrow_wins_over_the_poses():
    table = MarkerTable(3)
    walk(table, marker(Marker.ARROW, ns="/velocity", points=[(0, 0, 0), (0.1, 0, 0)]))
    assert distance(table, (5, 0, 0), time=105.0) == pytest.approx(3.6)
