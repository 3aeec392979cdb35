"""The planner and the simulator together: thrusters, namespaces, the RViz layout and the demo."""

import sys

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, WrenchStamped
from nav_msgs.msg import Odometry
from PIL import Image
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from std_msgs.msg import Float64, Float64MultiArray
from std_srvs.srv import Trigger

from gusto_planner.files.shipped import config_folder
from gusto_planner.ros.convert.geometry import xyz, xyzw

DISPLAYED_TYPES = {
    "MarkerArray": "visualization_msgs/msg/MarkerArray",
    "Path": "nav_msgs/msg/Path",
    "Wrench": "geometry_msgs/msg/WrenchStamped",
    "Map": "nav_msgs/msg/OccupancyGrid",
    "PointCloud2": "sensor_msgs/msg/PointCloud2",
    "SetGoal": "geometry_msgs/msg/PoseStamped",
}


def value(diagnostics, node, key):
    own = [m.status[0] for m in diagnostics if m.status[0].name == f"{node}: flight"]
    return own and {item.key: item.value for item in own[-1].values}.get(key)


def test_thrusters_and_the_wheel_fly_the_table_robot(rig):
    table = {"robot": "table_robot", "final_time": {"min": 1, "max": 60}, "time_weight": 0.1}
    rig.start("node", scene=table, use_sim_time=True)
    diagnostics = rig.listen(DiagnosticArray, "/diagnostics")
    duties, torques = (
        rig.listen(Float64MultiArray, "thrusters"),
        rig.listen(Float64, "wheel_torque"),
    )
    speeds, odometry = rig.listen(Float64, "wheel_speed"), rig.listen(Odometry, "odom")
    goals = rig.publisher(PoseStamped, "goal_pose")
    simulator = rig.start("sim", scene=table, drive="thrusters", clock_speed=3, tilt=[0.0002, 0.0])
    rig.until(lambda: value(diagnostics, "planner", "phase") == "idle")
    goals.publish(rig.pose((0.3, 0.1, 5.0), (0, 0, 0.6, 0.8)))
    rig.until(lambda: value(diagnostics, "planner", "status") == "arrived")

    pose = odometry[-1].pose.pose
    assert xyz(pose.position) == pytest.approx([0.3, 0.1, 0], abs=0.02)
    assert xyzw(pose.orientation) == pytest.approx([0, 0, 0.6, 0.8], abs=0.02)
    duty = np.array([message.data for message in duties])
    assert duty.shape[1] == 8 and duty.min() == 0 and 0.3 < duty.max() <= 1
    assert any(message.data for message in torques)
    assert 0.2 < max(abs(message.data) for message in speeds) <= 60
    assert not rig.node.count_subscribers("/wrench"), "only the thrusters drive it"
    simulator.terminate()
    assert simulator.wait(30) == 0


def test_astrobee_names_a_dead_nozzle_and_takes_a_payload(rig):
    robot = {"preset": "astrobee", "tank": 50}
    space = {"robot": robot, "final_time": {"min": 1, "max": 90}, "time_weight": 0.03}
    rig.start("node", scene=space, use_sim_time=True)
    diagnostics, goals = (
        rig.listen(DiagnosticArray, "/diagnostics"),
        rig.publisher(PoseStamped, "goal_pose"),
    )
    rig.start("sim", scene=space, drive="thrusters", clock_speed=3, dead_thrusters=[1])
    rig.until(lambda: value(diagnostics, "planner", "phase") == "idle")
    goals.publish(rig.pose((0.4, 0.0, 0.0)))
    rig.until(lambda: value(diagnostics, "planner", "status") == "arrived")
    assert diagnostics[-1].status[0].message == "thruster 1 is dead"
    assert 45 < float(value(diagnostics, "planner", "propellant_left")) < 49.5

    assert "there is no thruster 12" in rig.set("failed_thrusters", [12]).reason
    assert "position" in rig.set("payload", "{mass: 5}").reason
    assert rig.set("failed_thrusters", [1]).successful
    assert rig.set("payload", "{mass: 5, position: [0, 0.15, 0]}").successful
    assert rig.call(Trigger, "refill").success
    rig.until(lambda: value(diagnostics, "planner", "mass") == "14.584")
    rig.until(lambda: float(value(diagnostics, "planner", "propellant_left")) > 49.5)


def test_two_robots_fly_side_by_side_in_namespaces(rig, scene):
    diagnostics = rig.listen(DiagnosticArray, "/diagnostics")
    trips = {"ann": ([0, -1, 0], [0.5, -1, 0]), "bob": ([3, 1, 0], [3, 1, 0.5])}
    odometry, wrenches = {}, {}
    for name, (start, _) in trips.items():
        remaps = [f"__ns:=/{name}"]
        rig.start("node", remaps, scene=scene, odometry_timeout=5)
        rig.start("sim", remaps, scene=scene, start_position=start)
        odometry[name] = rig.listen(Odometry, f"{name}/odom")
        wrenches[name] = rig.listen(WrenchStamped, f"{name}/wrench")
    rig.until(lambda: all(value(diagnostics, f"{n}/planner", "phase") == "idle" for n in trips))
    for name, (_, goal) in trips.items():
        rig.publisher(PoseStamped, f"{name}/goal_pose").publish(rig.pose(goal))
    for name, (_, goal) in trips.items():
        rig.until(lambda name=name: value(diagnostics, f"{name}/planner", "status") == "arrived")
        assert xyz(odometry[name][-1].pose.pose.position) == pytest.approx(goal, abs=0.03)
        assert wrenches[name][-1].header.frame_id == f"{name}/base_link"


def test_each_topic_of_the_rviz_layout_matches_the_running_node(rig):
    rig.start("node", ["__ns:=/bee"])
    layout = yaml.safe_load((config_folder() / "freeflyer.rviz").read_text())
    manager = layout["Visualization Manager"]
    items = [item for item in manager["Displays"] + manager["Tools"] if "Topic" in item]
    assert len(items) == 8 and manager["Global Options"]["Fixed Frame"] == "map"
    for item in items:
        kind, topic = item["Class"].removeprefix("rviz_default_plugins/"), item["Topic"]
        is_input = topic["Value"] in ("map", "points", "goal_pose_2d")
        node = rig.node
        find = (
            node.get_subscriptions_info_by_topic if is_input else node.get_publishers_info_by_topic
        )
        (end,) = rig.until(lambda find=find, topic=topic: find(f"/bee/{topic['Value']}"))
        assert end.topic_type == DISPLAYED_TYPES[kind]
        if topic["Reliability Policy"] == "Reliable":
            assert end.qos_profile.reliability == ReliabilityPolicy.RELIABLE
        if not is_input:
            latched = end.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
            assert latched == (topic["Durability Policy"] == "Transient Local")


def test_the_demo_flies_a_scene_and_saves_a_picture(rig, scene):
    scene["goal"] = {"position": [2, 0.5, 0], "orientation": [0, 0, 0.6, 0.8]}
    (rig.folder / "a scene.yaml").write_text(yaml.safe_dump(scene))
    command = sys.executable, "-m", "gusto_planner", "demo"
    demo = rig.run(*command, "--scene", "a scene.yaml", "--speed", "2")
    assert demo.wait(180) == 0
    assert "Arrived after" in demo.log() and "Traceback" not in demo.log()
    with Image.open(rig.folder / "out" / "demo.png") as picture:
        assert np.asarray(picture).std() > 10

    del scene["goal"]
    (rig.folder / "aimless.yaml").write_text(yaml.safe_dump(scene))
    aimless = rig.run(*command, "--scene", "aimless.yaml")
    assert aimless.wait(90) == 2 and "goal.position" in aimless.log()
