"""The launch file and `ros2 run`, under the real `ros2` command. `colcon test` runs these."""

import os
import re
import signal

import pytest
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters

from gusto_planner.files.shipped import config_folder
from gusto_planner.ros.convert.geometry import xyz

LAUNCH = "ros2", "launch", "gusto_planner", "freeflyer.launch.py"
pytestmark = pytest.mark.usefixtures("ros2")


def said(diagnostics, key, value):
    return any((v.key, v.value) == (key, value) for m in diagnostics for v in m.status[0].values)


def test_with_no_arguments_astrobee_flies_a_hand_typed_goal(rig):
    launch = rig.run(*LAUNCH)
    diagnostics, odometry = (
        rig.listen(DiagnosticArray, "/diagnostics"),
        rig.listen(Odometry, "odom"),
    )
    rig.until(lambda: said(diagnostics, "phase", "idle"))
    goal = "/goal_pose", "geometry_msgs/msg/PoseStamped", "{pose: {position: {x: 0.1}}}"
    rig.run("ros2", "topic", "pub", "--once", *goal)
    rig.until(lambda: said(diagnostics, "status", "arrived"))
    assert xyz(odometry[-1].pose.pose.position) == pytest.approx([0.1, 0, 0], abs=0.02)
    launch.send_signal(signal.SIGINT)
    assert launch.wait(30) == 0 and launch.log().count("process has finished cleanly") == 2


def test_arguments_override_the_parameter_file(rig):
    (rig.folder / "mine.yaml").write_text(
        "/**/planner: {ros__parameters: {scene: granite_table, robot: table_robot, margin: 0.03}}\n"
        "/**/simulator: {ros__parameters: {scene: granite_table}}\n"
    )
    arguments = "robot:=freeflyer2", "namespace:=ff", "params_file:=mine.yaml", "use_sim_time:=true"
    rig.run(*LAUNCH, *arguments)
    odometry = rig.listen(Odometry, "ff/odom")
    names = ["scene", "robot", "margin", "use_sim_time"]
    scene, robot, margin, sim_time = rig.call(
        GetParameters, "ff/planner/get_parameters", names=names
    ).values
    assert (scene.string_value, robot.string_value) == ("granite_table", "freeflyer2")
    assert margin.double_value == 0.03 and sim_time.bool_value
    assert rig.until(lambda: odometry)[-1].header.stamp.sec < 1000


@pytest.mark.parametrize("namespace", ["", "lab/one"])
def test_arguments_override_the_shipped_file_for_both_nodes(rig, namespace):
    arguments = ["use_sim_time:=true", "scene:=granite_table", "robot:=atmos", "dry_run:=true"]
    arguments += [f"namespace:={namespace}"] if namespace else []
    rig.run(*LAUNCH, *arguments, f"params_file:={config_folder() / 'params.yaml'}")

    def values(node, *names):
        service = f"{namespace}/{node}/get_parameters"
        return rig.call(GetParameters, service, names=names).values

    for node in ("planner", "simulator"):
        scene, robot, sim_time = values(node, "scene", "robot", "use_sim_time")
        assert (scene.string_value, robot.string_value) == ("granite_table", "atmos")
        assert sim_time.bool_value
    assert values("planner", "dry_run")[0].bool_value


def test_a_planar_robot_alone_starts_on_a_table_and_a_killed_planner_takes_hold_again(rig):
    launch = rig.run(*LAUNCH, "robot:=atmos", "respawn:=true")
    rig.until(lambda: "braking to hold" in launch.log())
    assert "freeflyer_2d in granite_table" in launch.log()
    os.kill(int(re.search(r"\[planner-1\]: .* pid \[(\d+)", launch.log())[1]), signal.SIGKILL)
    rig.until(lambda: launch.log().count("braking to hold") == 2)
    assert "is invented" not in launch.log()
    launch.send_signal(signal.SIGINT)
    assert launch.wait(30) == 0


def test_bad_input_is_not_respawned_for_ever(rig):
    launch = rig.run(*LAUNCH, "scene:=nowhere", "respawn:=true", "sim:=false")
    launch.wait(90)
    assert "'nowhere' is no file" in launch.log()


def test_without_the_simulator_and_with_ros2_run(rig):
    launch = rig.run(*LAUNCH, "sim:=false")
    diagnostics = rig.listen(DiagnosticArray, "/diagnostics")
    rig.until(lambda: said(diagnostics, "phase", "no_odometry"))
    assert launch.log().count("process started") == 1
    rig.until(lambda: "station is invented" in launch.log() and "empty_3d" in launch.log())
    rig.run("ros2", "run", "gusto_planner", "simulator")
    rig.until(lambda: said(diagnostics, "phase", "idle"))


def test_a_missing_parameter_file_stops_the_launch(rig):
    launch = rig.run(*LAUNCH, "params_file:=absent.yaml")
    assert launch.wait(60) != 0 and "there is no file absent.yaml" in launch.log()


def test_a_relay_takes_the_simulators_place_and_is_given_the_planners_robot(rig):
    (rig.folder / "px4_msgs").mkdir()  # just enough for the relay to go on to its robot
    (rig.folder / "px4_msgs" / "msg.py").write_text("VehicleOdometry = None")
    (rig.folder / "mine.yaml").write_text("/**/planner: {ros__parameters: {robot: table_robot}}")
    path = os.pathsep.join([str(rig.folder), rig.env["PYTHONPATH"]])
    launch = rig.run(*LAUNCH, "relay:=atmos", "params_file:=mine.yaml", PYTHONPATH=path)
    launch.wait(90)
    assert "has a wheel that nothing drives" in launch.log() and "simulator" not in launch.log()


@pytest.mark.parametrize(
    ("arguments", "folder"),
    [(["sim:=false"], "home/flights"), (["sim:=false", "record:=false"], ""), ([], "")],
)
def test_only_a_real_robot_is_recorded_unasked(rig, arguments, folder):
    rig.run(*LAUNCH, *arguments, ROS_HOME=str(rig.folder / "home"))
    (value,) = rig.call(GetParameters, "planner/get_parameters", names=["record"]).values
    assert value.string_value == (folder and str(rig.folder / folder))
