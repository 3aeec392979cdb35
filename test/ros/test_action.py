"""The fly_to action."""

import math
import signal

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from rclpy.action import ActionClient

from gusto_planner.flight.reports import Code
from gusto_planner.ros.action_server import result_timeout
from gusto_planner.ros.convert.geometry import xyz


@pytest.fixture
def ask(rig, typed):
    client = ActionClient(rig.node, typed.fly_to, "fly_to")

    def send(position, **fields):
        rig.until(client.server_is_ready)
        feedback = []
        goal = typed.fly_to.Goal(pose=rig.pose(position), **fields)
        handle = rig.result(client.send_goal_async(goal, lambda m: feedback.append(m.feedback)))
        return handle, handle.get_result_async(), feedback

    yield send
    client.destroy()


def outcome(rig, future):
    answer = rig.result(future)
    return answer.status, answer.result.status.name


def test_every_code_has_a_constant_of_its_own(typed):
    names = [code.name for code in Code]
    assert len({getattr(typed.msg.Status, name) for name in names}) == len(names)


def test_plan_only_refusals_waypoints_tolerances_and_feedback(rig, fly, ask):
    robot = fly()
    _, planned, _ = ask((2, 0, 0), plan_only=True)
    assert outcome(rig, planned) == (GoalStatus.STATUS_SUCCEEDED, "planned")
    end = planned.result().result.trajectory.points[-1]
    assert xyz(end.pose.position) == pytest.approx([2, 0, 0], abs=2e-3)
    assert not robot.wrenches and not robot.trajectories

    assert outcome(rig, ask((-1, 1, 0))[1]) == (GoalStatus.STATUS_ABORTED, "goal_in_collision")
    assert outcome(rig, ask((1, 0, 0), position_tolerance=-1.0)[1])[1] == "invalid_goal"
    _, refused, _ = ask((1, 0, 0), waypoints=[rig.pose((0, 0, 0), frame="moon")])
    assert rig.result(refused).result.status.message.startswith("waypoints[0].header.frame_id")

    waypoints = [rig.pose((1, -1, 0.5), (0, 0, 0, 0))]
    _, flown, feedback = ask(
        (3, 0, 0), waypoints=waypoints, position_tolerance=0.5, angle_tolerance=math.pi
    )
    assert outcome(rig, flown) == (GoalStatus.STATUS_SUCCEEDED, "arrived")
    assert np.linalg.norm(robot.path - (1, -1, 0.5), axis=1).min() < 0.05
    assert 0.3 < robot.off((3, 0, 0)) <= 0.5
    flying = [item for item in feedback if item.phase == "flying"]
    assert (flying[0].waypoints_left, flying[-1].waypoints_left) == (1, 0)
    assert flying[0].distance_left > 2.5 > 0.5 > flying[-1].distance_left
    assert flying[0].time_left > flying[-1].time_left


def test_pre_emption_cancel_and_shutdown(rig, fly, ask):
    robot = fly()
    _, first, _ = ask((4, 0, 0))
    rig.until(lambda: robot.speed > 0.2)
    handle, second, _ = ask((4, -1, 0))
    assert outcome(rig, first) == (GoalStatus.STATUS_ABORTED, "preempted")
    assert len(rig.result(handle.cancel_goal_async()).goals_canceling) == 1
    assert outcome(rig, second) == (GoalStatus.STATUS_CANCELED, "cancelled")
    rig.until(lambda: robot.value("phase") == "holding")
    assert robot.speed < 0.03 and robot.off((4, -1, 0)) > 0.3

    _, third, feedback = ask((-1, -1, 0))
    rig.until(lambda: feedback and robot.speed > 0.2)
    robot.process.send_signal(signal.SIGINT)
    rig.step = lambda: rig.executor.spin_once(0.02)
    assert outcome(rig, third) == (GoalStatus.STATUS_ABORTED, "stopped")


def test_on_humble_a_result_outlasts_the_longest_flight():
    assert [result_timeout(name, 7200.0) for name in ("humble", "jazzy", "")] == [28_860, 60, 60]
