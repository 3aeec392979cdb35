"""What a first day with a real robot asks of the nodes, over DDS."""

import signal
import sys
import time

import numpy as np
import pytest
from nav_msgs.msg import Odometry, Path
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from gusto_planner.ros.convert import messages

TABLE = {"robot": "atmos", "final_time": {"min": 1, "max": 60}, "time_weight": 9.0}


def test_pauses_do_not_end_the_node_and_its_exit_logs_the_cause(rig):
    node = rig.start("node")
    rig.until(lambda: "ready" in node.log())
    for _ in range(5):
        for number in (signal.SIGSTOP, signal.SIGCONT):
            node.send_signal(number)
            time.sleep(0.2)
    assert node.poll() is None
    node.terminate()
    assert node.wait(30) == 0 and "exiting on SIGTERM" in node.log()


def test_ctrl_c_ends_a_first_compile_and_nothing_is_offered_before_its_end(rig):
    command = sys.executable, "-m", "gusto_planner", "node"
    node = rig.run(*command, GUSTO_KERNEL_CACHE=str(rig.folder / "kernels"))
    rig.until(lambda: "compiling" in node.log() or "ready" in node.log())
    if "compiling" not in node.log():
        pytest.skip("the kernels were compiled when the package was installed")
    assert not rig.node.create_client(Trigger, "stop").wait_for_service(1.0)
    node.send_signal(signal.SIGINT)
    assert node.wait(30) == 0
    assert "exiting on SIGINT, before it was ready" in node.log() and "Traceback" not in node.log()


def test_stop_says_whether_it_brakes_and_takes_hold_of_a_coasting_robot(rig, fly):
    robot = fly(start={"velocity": [0.1, 0, 0]}, ready=False)
    answer = rig.call(Trigger, "stop")
    assert not answer.success and "no odometry" in answer.message
    robot.reporting = True
    rig.until(lambda: robot.speed < 0.005)
    assert rig.call(Trigger, "stop").success


def test_a_dry_run_shows_the_plan_and_commands_nothing(rig, fly):
    robot = fly(dry_run=True)
    paths = rig.listen(Path, "path", latched=True)
    robot.send((2, 0, 0))
    assert robot.hear("planned").finished
    assert rig.until(lambda: paths)[-1].poses[-1].pose.position.x == pytest.approx(2, abs=2e-3)
    robot.wait(0.3)
    assert not robot.wrenches and not robot.trajectories
    assert rig.set("dry_run", False).successful
    robot.cruise()
    assert "being flown" in rig.set("dry_run", True).reason


def test_a_planar_robot_on_its_back_is_refused_with_the_cause(rig, fly):
    def on_its_back(odometry):
        messages.set_xyzw(odometry.pose.pose.orientation, (1, 0, 0, 0))

    robot = fly(scene=TABLE, ready=False, odometry=on_its_back, hold_on_start=True)
    robot.reporting = True
    assert "z is 180°" in robot.hear("input_rejected").message
    robot.send((1, 0.5, 0))
    assert "z is 180°" in robot.hear("no_odometry").message
    assert not robot.wrenches


def test_a_wrong_sign_cuts_the_thrust_until_rearm(rig, fly):
    robot = fly(scene=TABLE)
    sound = robot.body.apply_wrench
    robot.body.apply_wrench = lambda wrench: sound(wrench * [-1, -1, 1])
    robot.send((1, 0, 0))
    assert "check its signs" in robot.hear("thrust_fault").message
    assert not rig.call(Trigger, "stop").success
    assert not robot.wrench.any()
    robot.body.apply_wrench = sound
    assert rig.call(Trigger, "rearm").success
    rig.until(lambda: robot.speed < 0.005)


def test_planar_outputs_lie_at_the_tables_height_and_short_pulses_are_dropped(rig, fly):
    def lowered(odometry):
        odometry.pose.pose.position.z = -0.7

    robot = fly(scene=TABLE, odometry=lowered, min_pulse=0.01)
    duties = rig.listen(Float64MultiArray, "thrusters")
    markers = rig.listen(MarkerArray, "markers", latched=True)
    robot.send((0.3, 0, 0))
    robot.hear("arrived")
    assert {p.transforms[0].translation.z for p in robot.trajectories[0].points} == {-0.7}
    assert {marker.pose.position.z for marker in markers[-1].markers} == {-0.7}
    duty = np.array([message.data for message in duties])
    assert 0.1 <= duty[duty > 0].min() < 0.2


def test_simulated_time_waits_for_a_planner_that_is_held_up(rig):
    planner = rig.start("node", scene=TABLE, use_sim_time=True)
    ticks, odometry = rig.listen(Clock, "/clock"), rig.listen(Odometry, "odom")
    walled = TABLE | {"height": -0.7, "world": {"keep_in": [{"min": [0, 0], "max": [4, 2]}]}}
    rig.until(lambda: "ready" in planner.log())
    rig.start("sim", scene=walled, clock_speed=5)
    rig.until(lambda: rig.node.count_subscribers("/controller_clock") and len(ticks) > 300)
    for _ in range(5):  # the two nodes may not have found each other yet
        planner.send_signal(signal.SIGSTOP)
        seen = []
        for _ in range(2):
            deadline = time.monotonic() + 1.0
            rig.until(lambda deadline=deadline: time.monotonic() > deadline)
            seen.append(len(ticks))
        planner.send_signal(signal.SIGCONT)
        if seen[1] - seen[0] < 10:
            break
        rig.until(lambda seen=seen: len(ticks) > seen[1] + 500)
    assert seen[1] - seen[0] < 10
    rig.until(lambda: len(ticks) > seen[1] + 50)
    position = odometry[-1].pose.pose.position
    assert (position.x, position.y, position.z) == pytest.approx((2, 1, -0.7))
