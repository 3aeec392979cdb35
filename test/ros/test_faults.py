"""The table of faults, as a user of the node sees it."""

import math
import signal
import time

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from std_srvs.srv import Trigger
from visualization_msgs.msg import Marker, MarkerArray

from gusto_planner.ros.convert import messages


def level(robot):
    return robot.diagnostics[-1].status[0].level


def test_bad_goals_are_refused_with_their_reason_and_the_flight_goes_on(rig, fly):
    robot = fly(ready=False)
    robot.send((1, 0, 0))
    assert "no odometry" in robot.hear("no_odometry").message
    robot.reporting = True
    rig.until(lambda: robot.value("phase") == "idle")
    markers = rig.listen(MarkerArray, "markers", latched=True)

    flying = robot.cruise()
    for pose, frame, name, reason in [
        (((math.nan, 0, 0),), "", "invalid_goal", "finite"),
        (((1, 0, 0), (0, 0, 0, 0)), "", "invalid_goal", "zero length"),
        (((1, 0, 0),), "moon", "invalid_goal", "unknown frame 'moon'"),
        (((9, 0, 0),), "", "goal_in_collision", "keep-in"),
        (((-1, 1, 0),), "map", "goal_in_collision", "tank"),
    ]:
        robot.send(*pose, frame=frame)
        refusal = robot.hear(name)
        assert refusal.finished and reason in refusal.message
        assert refusal.message in robot.process.log()
    assert robot.hear("arrived").goal_id == flying.goal_id
    assert robot.off((4, 0, 0)) < 0.02 and len(robot.trajectories) == 1
    rig.until(lambda: any("tank" in marker.text for marker in markers[-1].markers))


def test_of_a_hundred_goals_the_last_is_flown(rig, fly):
    robot = fly()
    for x in np.linspace(0.5, 2.0, 100):
        robot.send((x, -0.5, 0))
        time.sleep(0.002)
    robot.hear("arrived")
    assert robot.off((2, -0.5, 0)) < 0.02 and len(robot.trajectories) < 50


def test_a_blocked_path_is_braked_on_and_tried_again_when_the_map_changes(rig, fly):
    robot = fly()
    obstacles = rig.publisher(MarkerArray, "obstacles")
    robot.cruise()
    wall = Marker(type=Marker.CUBE, ns="door")
    wall.pose.position.x = 3.0
    messages.set_xyz(wall.scale, (0.05, 9, 9))
    obstacles.publish(MarkerArray(markers=[wall]))
    rig.until(lambda: robot.value("phase") == "blocked")
    assert level(robot) == DiagnosticStatus.WARN
    assert robot.speed < 0.03 and robot.path[:, 0].max() < 3.0 - 0.025 - 0.2
    obstacles.publish(MarkerArray(markers=[Marker(ns="door", action=Marker.DELETE)]))
    robot.hear("arrived")
    assert robot.off((4, 0, 0)) < 0.02


def test_stop_a_push_and_a_timeout(rig, fly):
    robot = fly()
    robot.cruise()
    assert rig.call(Trigger, "stop").success
    assert robot.hear("stopped").finished
    rig.until(lambda: robot.value("phase") == "holding")
    place = robot.path[-1]
    assert place[0] < 3.5

    assert rig.set("time_limit", 0.001).successful
    robot.send((-1.6, 1.7, 0))
    assert robot.hear("timeout").finished
    robot.wait(1.0)
    assert robot.off(place) < 0.02 and robot.speed < 0.01

    assert rig.set("time_limit", 10).successful
    robot.cruise((-1, -1, 0))
    robot.body.state = robot.body.state + np.r_[0, 0, 0.4, 0, 0, 0.2, np.zeros(7)]
    robot.hear("pushed")
    robot.hear("arrived")
    assert robot.off((-1, -1, 0)) < 0.02


def test_stale_or_broken_odometry_gives_no_thrust_and_then_a_hold(rig, fly):
    def broken(odometry):
        odometry.twist.twist.linear.y = math.nan

    robot = fly()
    good = robot.edit
    for goal, reporting, edit in [((4, 0, 0), False, good), ((-1, -1, 0), True, broken)]:
        robot.cruise(goal)
        robot.reporting, robot.edit = reporting, edit
        robot.wait(0.56)
        assert not robot.wrench.any()
        robot.body.state = robot.body.state * np.r_[1, 1, 1, 0, 0, 0, np.ones(7)]
        assert robot.hear("odometry_lost").finished
        rig.until(lambda: level(robot) == DiagnosticStatus.ERROR)
        robot.reporting, robot.edit, place = True, good, robot.path[-1]
        robot.hear("holding")
        robot.wait(2.0)
        assert robot.off(place) < 0.05 < robot.off(goal)


def test_no_stale_trajectory_is_flown_when_time_pauses_or_jumps_back(rig, fly):
    robot = fly()
    robot.cruise()
    rig.step = lambda: rig.executor.spin_once(0.02)
    rig.until(lambda: "stands still" in robot.diagnostics[-1].status[0].message)
    assert not robot.wrench.any()
    rig.step = robot.step
    assert robot.hear("arrived").goal_id == 1

    robot.cruise((0, 0, 0))
    robot.time -= 50.0
    assert robot.hear("time_jumped").finished
    rig.until(lambda: robot.value("phase") == "holding")
    assert robot.off((0, 0, 0)) > 1.0
    robot.send((3, 0, 0))
    robot.hear("arrived")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_mid_solve_gives_a_last_zero_wrench_and_exit_code_0(rig, fly, number):
    robot = fly()
    robot.cruise()
    assert rig.set("solver", "cvxpy").successful  # the slowest, and ECOS has a handler of its own
    robot.send((-1.6, 1.7, 0))
    robot.hear("accepted")
    assert robot.wrench.any()
    robot.process.send_signal(number)
    rig.step = lambda: rig.executor.spin_once(0.02)
    rig.until(lambda: robot.process.poll() is not None)
    for _ in range(20):
        rig.step()
    assert robot.process.returncode == 0 and not robot.wrench.any()
