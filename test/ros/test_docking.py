"""The fly action and moving targets, over DDS."""

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from nav_msgs.msg import Odometry
from rclpy.action import ActionClient

from gusto_planner.flight.docking.target import Target
from gusto_planner.ros.convert import messages
from gusto_planner.ros.convert.geometry import xyz

CONE = {"half_angle": 0.3, "length": 0.2, "max_speed": 0.1, "clearance": 0.005}
PORT = {"name": "tank", "position": [-0.385, 1, 0], "approach": CONE | {"direction": [1, 0, 0]}}


@pytest.fixture
def ask(rig, typed):
    client = ActionClient(rig.node, typed.fly, "fly")

    def send(goal=None, **fields):
        rig.until(client.server_is_ready)
        feedback, goal = [], goal or typed.fly.Goal(**fields)
        handle = rig.result(client.send_goal_async(goal, lambda m: feedback.append(m.feedback)))
        answer = rig.result(handle.get_result_async())
        assert (answer.status == GoalStatus.STATUS_SUCCEEDED) == (
            answer.result.status.name in ("arrived", "planned")
        )
        return answer.result, feedback

    yield send
    client.destroy()


def test_a_port_and_a_goals_own_terms(rig, fly, ask, typed, scene):
    robot = fly(scene=scene | {"ports": [PORT]}, start={"position": [0.2, 0.8, 0]})
    result, feedback = ask(port="tank")
    assert (result.status.name, len(result.trajectory.points)) == ("arrived", 0)
    assert robot.off(PORT["position"]) < 0.005 and 2 < len(feedback) < 20

    out, rule = rig.pose((1, 1, 0)), typed.msg.Rule(type=typed.msg.Rule.POINT_ALONG, angle=0.3)
    ball = typed.msg.Rule(type=typed.msg.Rule.PASSIVE_SAFETY, radius=0.1, horizon=5.0)
    ball.vector.x = ball.vector.y = 1.0
    plume = typed.msg.Rule(type=typed.msg.Rule.PLUME, range=2.0, angle=2.0)
    for fields, name, words in [
        ({"pose": out, "rules": [ball]}, "infeasible", "passive_safety"),
        ({"pose": out, "rules": [plume]}, "invalid_goal", "rules[0].half_angle"),
        ({"port": "moon"}, "invalid_goal", "it has tank"),
        ({"target": "moon"}, "invalid_goal", "nothing has been heard"),
        ({"pose": out, "rules": [rule]}, "invalid_goal", "direction"),
        ({"approach": typed.msg.Approach(length=1.0)}, "invalid_goal", "approach.half_angle"),
        ({"pose": out, "deadline": 0.5}, "infeasible", "deadline"),
    ]:
        status = ask(**fields)[0].status
        assert status.name == name and words in status.message
    plan = ask(pose=out, earliest=20.0, plan_only=True)[0].trajectory
    assert messages.seconds(plan.points[-1].time_from_start) == pytest.approx(20, abs=1)

    visits = [typed.msg.Visit(dwell=0.2, use_look_at=True, min_distance=0.4, max_distance=0.6)]
    visits[0].look_at.y = 2.0
    assert ask(pose=out, waypoints=[out], visits=visits)[0].status.name == "arrived"
    assert robot.hear("waypoint_reached").waypoint == 0
    assert "one for each" in ask(pose=out, visits=visits)[0].status.message

    goal = typed.fly.Goal(pose=rig.pose((-1, 0.385, 0)), approach=typed.msg.Approach(**CONE))
    goal.approach.direction.y, goal.plan_only = -1.0, True
    end = ask(goal)[0].trajectory.points[-1]
    assert xyz(end.pose.position) == pytest.approx([-1, 0.385, 0], abs=1e-3)


def test_a_moving_goal_on_the_topic_and_in_the_action(rig, fly, ask, typed):
    robot = fly()
    target = Target.of(3, [0.6, 0, 0, 0.02, 0, 0, 0, 0, 0.6, 0.8, 0, 0, 0.0175], robot.time)
    topics = {name: rig.publisher(Odometry, name) for name in ("goal_odom", "target_odom")}
    topic = "goal_odom"

    def step():
        if len(robot.track) % 5 == 0:
            state = target.at(robot.time).state
            topics[topic].publish(messages.odometry_message(robot.time, "map", "tug", state))
        robot.step()

    def assert_keeps_station(at):
        robot.wait(1.0)
        assert robot.off(at(robot.time)) < 0.01
        assert robot.off(None, target.at(robot.time).attitude) < np.radians(1)

    rig.step = step
    assert robot.hear("arrived").goal_id == 1
    assert_keeps_station(lambda time: target.at(time).position)

    topic, goal = "target_odom", typed.fly.Goal(target="tug")
    goal.offset.position.z = 0.3
    assert ask(goal)[0].status.name == "arrived"
    assert_keeps_station(lambda time: target.at(time).position + np.array([0, 0, 0.3]))

    now = target.at(robot.time)
    goal = typed.fly.Goal(pose=rig.pose(now.position, now.attitude))
    messages.set_time(goal.pose.header.stamp, robot.time)
    messages.set_twist(goal.twist, [*now.velocity, *now.spin])
    assert ask(goal)[0].status.name == "arrived"
    assert_keeps_station(lambda time: target.at(time).position)

    rig.step = robot.step
    topics["target_odom"].publish(messages.odometry_message(1.0, "map", "tug", now.state))
    assert "target_odom: stamp" in robot.hear("input_rejected").message


def test_the_node_sets_out_for_a_port_in_orbit(fly):
    robot = fly(scene="rendezvous", start={"position": [5, -200, 0]})
    robot.send((0, -4.1, 0))
    robot.hear("flying")
    robot.wait(2.0)
    points = robot.trajectories[-1].points
    assert messages.seconds(points[-1].time_from_start) > 1000 and len(points) < 5000
    assert robot.value("phase") == "flying" and float(robot.value("position_error")) < 0.01
