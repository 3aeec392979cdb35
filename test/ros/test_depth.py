"""Raw frames and scans over DDS: the map, its services, and the simulator's camera."""

import json

import numpy as np
import pytest
from geometry_msgs.msg import TransformStamped, WrenchStamped
from rclpy.qos import qos_profile_sensor_data
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import LaserScan, PointCloud2
from std_msgs.msg import String
from std_srvs.srv import Trigger

from gusto_planner.files import load_scene
from gusto_planner.ros.convert import clouds, messages
from gusto_planner.simulate.camera import DepthCamera
from gusto_planner.world import Box, World

CRATE = Box([1.5, 0, 0], [0.4, 0.6, 0.6])
OPTICAL = Rotation.from_quat([-0.5, 0.5, -0.5, 0.5])


def points(message):
    return clouds.read_image(message, memoryview(message.data))[0]


def film(rig, robot, frame, offset=(0, 0, 0), mount=None, topic="depth", things=(CRATE,), aim=None):
    """From now on, publish frames that are 0.2 s old when they are sent. `aim` turns the camera."""
    publisher = rig.publisher(PointCloud2, topic, qos_profile_sensor_data)
    camera, random = DepthCamera(width=60, height=45), np.random.default_rng(0)
    turn, before = np.eye(3) if mount is None else mount.as_matrix(), rig.step
    aim = np.eye(3) if aim is None else aim.as_matrix()

    def step():
        before()
        if len(robot.track) % 10 == 0:
            state = robot.track[-11 % len(robot.track)]
            body = Rotation.from_quat(state[6:10]).as_matrix()
            cloud = camera.cloud(World(things), state[:3] + body @ offset, body @ aim, random)
            header = messages.header(robot.time - 0.2, frame)
            publisher.publish(clouds.cloud_message(header, cloud @ turn))

    rig.step = step


@pytest.mark.parametrize("by_tf2", [False, True])
def test_a_front_and_a_rear_camera_feed_one_map(rig, fly, by_tf2):
    backwards, offset = Rotation.from_euler("z", np.pi), [-0.1, 0.05, 0.1]
    things, options = [CRATE, Box([-0.9, 0, 0], [0.2, 0.5, 0.5])], {}
    if by_tf2:
        tf2_ros = pytest.importorskip("tf2_ros", reason="tf2_ros is not installed")
        link = TransformStamped(header=messages.header(0, "body"), child_frame_id="rear")
        messages.set_xyz(link.transform.translation, offset)
        messages.set_xyzw(link.transform.rotation, (backwards * OPTICAL).as_quat())
        broadcaster = tf2_ros.StaticTransformBroadcaster(rig.node)
        broadcaster.sendTransform(link)
    else:
        options["depth_mount"] = [*offset, *(backwards * OPTICAL).as_quat()]
    robot = fly(depth_topics="front,rear", **options)
    seen = rig.listen(PointCloud2, "seen", latched=True)
    film(rig, robot, "body", topic="front", things=things)
    film(rig, robot, "rear", offset, OPTICAL, "rear", things, backwards)

    def sides():
        x = points(seen[-1])[..., 0] if seen and seen[-1].width else np.zeros(0)
        return min((x > 0).sum(), (x < 0).sum())

    rig.until(lambda: sides() > 50)
    assert np.abs(World(things).distance(points(seen[-1]).reshape(-1, 3))).max() < 0.04


def test_a_second_sensor_is_not_put_where_depth_mount_puts_the_first(rig, fly):
    robot = fly(depth_topics="front,rear", depth_mount=[0.1, *[0.0] * 5, 1.0])
    seen = rig.listen(PointCloud2, "seen", latched=True)
    film(rig, robot, "nose", [0.1, 0, 0], topic="front")
    rig.until(lambda: seen and seen[-1].width)
    film(rig, robot, "tail", topic="rear")
    assert "depth_mount places 'nose' already" in robot.hear("input_rejected").message


def test_late_frames_of_a_mounted_camera_make_a_map_that_is_saved_and_cleared(rig, fly, scene):
    offset = [0.1, 0.05, -0.1]
    robot = fly(depth_mount=[*offset, *OPTICAL.as_quat()], seen_file="maps/lab.pcd")
    seen = rig.listen(PointCloud2, "seen", latched=True)
    assert not rig.call(Trigger, "save_seen").success
    film(rig, robot, "optical", offset, OPTICAL)
    rig.until(lambda: seen)
    robot.send((0, 0.3, 0), (0, 0, 1, 0))
    robot.hear("arrived")
    rig.step = robot.step
    assert rig.call(Trigger, "save_seen").success
    scene["world"] = {"obstacles": [{"type": "cloud", "file": "maps/lab.pcd"}]}
    (rig.folder / "lab.json").write_text(json.dumps(scene))
    (saved,) = load_scene(rig.folder / "lab.json").world.obstacles
    assert len(saved.points) > 100
    assert np.abs(World([CRATE]).distance(saved.points)).max() < 0.04
    robot.send((1.4, 0, 0))
    assert "'depth'" in robot.hear("goal_in_collision").message
    assert rig.call(Trigger, "clear_seen").success
    rig.until(lambda: not seen[-1].width and robot.value("obstacles") == "1")


def test_frames_that_cannot_be_placed_or_are_on_the_wrong_topic_are_named(rig, fly):
    robot = fly()
    film(rig, robot, "map")
    assert "goes on `points`" in robot.hear("input_rejected").message
    film(rig, robot, "map", topic="points")
    rig.until(lambda: "look like a sensor's raw frames" in robot.process.log())


def test_a_scan_guides_a_planar_robot_and_its_silence_is_reported(rig, fly, scene):
    scene |= {"model": "freeflyer_2d", "world": {}}
    scene["robot"]["inertia"] = 0.1
    robot = fly(scene=scene, look_ahead=True)
    publisher = rig.publisher(LaserScan, "scan")

    def step():
        robot.step()
        if len(robot.track) % 10 == 0:
            x, y, _, _, yaw, _ = robot.body.state
            angles = yaw + np.radians(np.arange(-135, 135, 0.5))
            along = np.cos(angles) * (1.5 - x) - np.sin(angles) * y
            inside = along**2 - (1.5 - x) ** 2 - y**2 + 0.3**2
            ranges = np.where((inside > 0) & (along > 0), along - np.sqrt(np.abs(inside)), np.inf)
            scan = LaserScan(header=messages.header(robot.time, "body"), ranges=ranges.tolist())
            scan.angle_min, scan.angle_increment = np.radians([-135, 0.5]).tolist()
            scan.range_min, scan.range_max = 0.1, 10.0
            publisher.publish(scan)

    rig.step = step
    robot.send((3, 0, 0))
    robot.hear("arrived")
    assert np.linalg.norm(robot.path - (1.5, 0), axis=1).min() > 0.3 + 0.2 + 0.04
    rig.step = robot.step
    rig.until(lambda: "no frame from scan (body)" in robot.diagnostics[-1].status[0].message)


def test_the_simulator_films_an_untold_obstacle_and_reports_its_touch(rig, scene):
    untold = {"type": "box", "name": "bag", "center": [1.0, 0, 0], "size": [0.4, 2, 2]}
    (rig.folder / "untold.json").write_text(json.dumps({"obstacles": [untold]}))
    frames, contacts = rig.listen(PointCloud2, "depth"), rig.listen(String, "contacts")
    rig.start("sim", scene=scene, untold="untold.json", camera=True, camera_pixels=[40, 30])
    frame = rig.until(lambda: frames)[0]
    assert (frame.height, frame.width, frame.header.frame_id) == (30, 40, "base_link")
    assert np.median(points(frame)[:, 0]) == pytest.approx(0.8, abs=0.01)
    wrenches, push = rig.publisher(WrenchStamped, "wrench"), np.array([4.0, 0, 0, 0, 0, 0])
    rig.until(lambda: wrenches.publish(messages.wrench_message(0.0, "", push)) or contacts)
    assert "contact with obstacles[1] (box 'bag')" in contacts[0].data
