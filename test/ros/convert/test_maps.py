"""From grid and cloud messages to obstacles."""

import numpy as np
import pytest
from nav_msgs.msg import OccupancyGrid
from rclpy.serialization import serialize_message
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import PointCloud2, PointField

from gusto_planner.arrays import ProblemError
from gusto_planner.flight.parameters import OPTIONS
from gusto_planner.ros.convert import maps, messages, wire
from gusto_planner.ros.convert.geometry import HERE
from gusto_planner.world import World

VALUES = {name: option.default for name, option in OPTIONS.items()}
POINTS = np.array([[1, 2, 3], [np.nan, 0, 0], [-4, 5.5, 6], [7, np.inf, 9]])


def read_grid(message, *rest):
    read = maps.read_grid(*wire.split(serialize_message(message), OccupancyGrid), *rest)
    return read and read.obstacle


def read_points(message):
    return maps.read_points(*wire.split(serialize_message(message), PointCloud2))


def grid(turn):
    """Cells of 1 m from (10, 20): 60 at column 3 of row 0, and unknown at column 0 of row 1."""
    message = OccupancyGrid(data=[0, 0, 0, 60, -1, 0, 0, 0])
    message.info.width, message.info.height, message.info.resolution = 4, 2, 1.0
    messages.set_pose(message.info.origin, (10, 20, 0), turn.as_quat())
    return message


def cloud(order="<", number="f4", height=1):
    """POINTS with z first, another field between, and padding after each point and each row."""
    offsets = {"z": 0, "intensity": 8, "x": 17, "y": 25}
    layout = {"names": [*offsets], "formats": [order + number] * 4, "offsets": [*offsets.values()]}
    rows = np.zeros(4, np.dtype(layout | {"itemsize": 40})).reshape(height, -1)
    for axis, name in enumerate("xyz"):
        rows[name] = POINTS[:, axis].reshape(height, -1)
    datatype = PointField.FLOAT32 if number == "f4" else PointField.FLOAT64
    return PointCloud2(
        height=height,
        width=4 // height,
        fields=[PointField(name=n, offset=at, datatype=datatype) for n, at in offsets.items()],
        is_bigendian=order == ">",
        point_step=40,
        row_step=160 // height + 5,
        data=list(b"".join(row.tobytes() + b"\xff" * 5 for row in rows)),
    )


@pytest.mark.parametrize("angles", [(0, 0, 0), (0, 0, 70), (180, 0, 0), (180, 0, -120)])
@pytest.mark.parametrize(
    ("options", "blocked"),
    [({}, [3, 4]), ({"map_threshold": 61}, [4]), ({"map_unknown": "free"}, [3])],
)
def test_a_grid_lies_where_its_origin_puts_it(angles, options, blocked):
    turn = Rotation.from_euler("xyz", angles, degrees=True)
    world = World([read_grid(grid(turn), HERE, VALUES | options)])
    centers = turn.apply([(i % 4 + 0.5, i // 4 + 0.5, 0) for i in range(8)])[:, :2] + (10, 20)
    assert np.flatnonzero(world.distance(centers) <= 0).tolist() == blocked


def test_a_tilted_or_a_huge_grid_is_refused_and_an_empty_one_clears():
    tilted = grid(Rotation.from_euler("x", 0.3))
    with pytest.raises(ProblemError, match="tilted"):
        read_grid(tilted, HERE, VALUES)
    tilted.info.width = tilted.info.height = 60_000
    with pytest.raises(ProblemError, match="the limit is"):
        read_grid(tilted, HERE, VALUES)
    assert read_grid(OccupancyGrid(), HERE, VALUES) is None


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("number", ["f4", "f8"])
@pytest.mark.parametrize("height", [1, 2])
def test_a_cloud_is_read_in_any_layout_without_its_gaps(order, number, height):
    assert read_points(cloud(order, number, height)).tolist() == [[1, 2, 3], [-4, 5.5, 6]]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"fields": [PointField(name="x", datatype=7)]}, "there is no y"),
        ({"fields": [PointField(name="x", datatype=99)]}, "datatype 99"),
        ({"point_step": 20}, "ends past point_step"),
        ({"row_step": 10}, "row_step"),
        ({"height": 3}, "but needs"),
        ({"width": 3_000_000}, "the limit is"),
    ],
)
def test_a_malformed_cloud_is_refused(change, reason):
    message = cloud(height=2)
    for name, value in change.items():
        setattr(message, name, value)
    with pytest.raises(ProblemError, match=reason):
        read_points(message)


def test_the_robot_and_the_floor_are_left_out_of_a_cloud():
    points = np.array([[0.21, 0, 0], [0.23, 0, 0], [0, 0, 0.5], [1, 1, -0.3]])
    body = [(np.zeros(3), 0.2)]
    assert maps.cloud_of(points, 3, body, VALUES).points.tolist() == points[1:].tolist()
    planar = maps.cloud_of(points, 2, body, VALUES | {"min_height": -0.1})
    assert planar.points.tolist() == [[0.23, 0]]
    assert maps.cloud_of(points[:1], 3, body, VALUES) is None


@pytest.mark.parametrize("letters", range(9))
def test_the_bytes_are_split_off_at_every_alignment(letters):
    for message in grid(Rotation.identity()), cloud():
        message.header = messages.header(12.5, "f" * letters)
        if isinstance(message, PointCloud2):
            message.fields[-1].name, message.is_dense = "y" * letters, True
        rest, data = wire.split(serialize_message(message), type(message))
        assert bytes(data) == message.data.tobytes() and not len(rest.data)
        rest.data = message.data
        assert rest == message
