"""The simulator's true world: a depth camera that sees it, and the robot's contacts with it."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String

from gusto_planner import rotations
from gusto_planner.arrays import Array, ProblemError
from gusto_planner.files.fields import Field
from gusto_planner.files.worlds import read_world
from gusto_planner.flight.options import Option, Values
from gusto_planner.problem import Scene
from gusto_planner.ros.convert import clouds, messages
from gusto_planner.ros.convert.geometry import spatial
from gusto_planner.simulate.camera import DepthCamera
from gusto_planner.simulate.contacts import ContactDetector

_PLANAR_ROWS = 5  # a planar world is the same at every height

OPTIONS = {
    "untold": Option("", "A file of `obstacles` that the planner is not told of.", fixed=True),
    "camera": Option(False, "Publish a depth camera's frames on `depth`.", fixed=True),
    "camera_pixels": Option([224.0, 171.0], "Its width and height.", fixed=True),
    "camera_rate": Option(5.0, "Its frames a second.", (0.1, 50), fixed=True),
    "camera_field_of_view": Option(1.08, "Its width, in radians.", (0.1, 3), fixed=True),
    "camera_range": Option(4.0, "How far it sees, in metres.", (0.2, 100), fixed=True),
    "camera_noise": Option(0.01, "The deviation of its ranges, in metres.", (0, 1), fixed=True),
    "camera_false_returns": Option(0.001, "The share of false pixels.", (0, 1), fixed=True),
}


class Surroundings:
    """The scene's world and the untold obstacles. Their time zero is the first step."""

    def __init__(self, node: Node, scene: Scene, body_frame: str, values: Values) -> None:
        self._node, self._body_frame, self._world = node, body_frame, scene.world
        if values["untold"]:
            file = Field.read(Path(values["untold"]).expanduser())
            file.record(("obstacles",))
            untold = read_world(file, scene.model.dimension)
            self._world = scene.world.with_obstacles(untold.obstacles)
        self._contacts = ContactDetector(scene.model, self._world)
        self._reports = node.create_publisher(String, "contacts", 10)
        self._camera = _camera(values, scene.model.dimension) if values["camera"] else None
        if self._camera is not None:
            self._frames = node.create_publisher(PointCloud2, "depth", 2)
        self._period, self._random = 1 / values["camera_rate"], np.random.default_rng(0)
        self._epoch, self._frame = math.inf, -1
        # Machine code takes a second to load, for which the odometry must not pause in flight.
        ContactDetector(scene.model, self._world).report(scene.problem({}, {}).start, 0.0)
        if self._camera is not None:
            self._camera.cloud(self._world, np.zeros(3), np.eye(3), self._random)

    def step(self, time: float, state: Array) -> None:
        """Report a new contact, and take a frame if one is due."""
        self._epoch = min(self._epoch, time)
        age = time - self._epoch
        if report := self._contacts.report(state, age):
            self._node.get_logger().error(report)
            self._reports.publish(String(data=report))
        frame = math.floor(age / self._period + 1e-6)
        if self._camera is not None and frame != self._frame:
            self._frame, body = frame, spatial(state)
            pose = body.position, rotations.to_matrix(body.attitude)
            cloud = self._camera.cloud(self._world.advanced(age), *pose, self._random)
            self._frames.publish(
                clouds.cloud_message(messages.header(time, self._body_frame), cloud)
            )


def _camera(values: Values, dimension: int) -> DepthCamera:
    if len(values["camera_pixels"]) != 2:
        raise ProblemError("parameter camera_pixels", "expected a width and a height")
    width, height = map(round, values["camera_pixels"])
    return DepthCamera(
        width=width,
        height=height if dimension == 3 else min(height, _PLANAR_ROWS),
        field_of_view=values["camera_field_of_view"],
        max_range=values["camera_range"],
        noise=values["camera_noise"],
        false_returns=values["camera_false_returns"],
    )
