import json
from dataclasses import replace

import numpy as np
import pytest

from gusto_planner.flight.fleet.announcement import decode
from gusto_planner.flight.reports import Code, Level
from gusto_planner.problem import Approach, Port
from gusto_planner.simulate.camera import DepthCamera
from gusto_planner.world import Sphere


def test_a_robot_whose_planner_dies_is_avoided_where_it_coasts(make_crowd):
    crowd = make_crowd()
    a, b = crowd.add([-1.5, 0], fleet_silence=1), crowd.add([3.5, 0], fleet_silence=1)
    crowd.run(2)
    a.send([1, 0])
    assert crowd.run(20, lambda: a.position[0] > -0.5)
    a.is_running = False
    assert crowd.run(40, lambda: a.position[0] > 4.2)
    assert crowd.least_gap() > 0.04, crowd.story()
    assert crowd.said(b, Code.FLEET_FAULT) == ["a is silent, and is an obstacle wherever it may be"]
    assert b.autopilot.health(b.now).level is Level.WARN


def test_a_silent_robot_may_have_stopped_anywhere_on_its_way(make_crowd):
    crowd = make_crowd()
    a, b = crowd.add([-1, 0], fleet_silence=1), crowd.add([1.5, -1.3], fleet_silence=1)
    crowd.run(2)
    a.send([4, 0])
    assert crowd.run(20, lambda: a.position[0] > 0.3)
    a.mute = True
    a.autopilot.stop(a.now)
    crowd.run(25)
    assert 0.5 < a.position[0] < 1.5
    b_goal = 2 * a.position - b.position
    crowd.send({b: b_goal})
    crowd.assert_all_arrive()


def test_a_silent_robot_blocks_until_it_is_heard_again_or_forgotten(make_crowd):
    crowd = make_crowd()
    a, b = crowd.add([0, 0], fleet_silence=1, fleet_patience=2), crowd.add([1, 0])
    crowd.run(2)
    b.mute = True
    crowd.run(1.5)
    crowd.send({a: [1, 0]})
    assert crowd.finish()[0].message == "a is stuck: cannot get past b (silent)"
    assert a.autopilot.forget_silent() == ["b"]
    crowd.run(0.2)
    assert not a.autopilot._context.member.traffic.neighbours
    b.mute = False
    crowd.send({a: [1, 0]})
    crowd.assert_all_arrive()
    assert a.autopilot.health(a.now).level is Level.OK


def test_a_robot_that_is_cut_off_from_most_starts_no_flight(make_crowd):
    crowd = make_crowd()
    a, b, _ = (crowd.add(place, fleet_silence=1) for place in ([0, 0], [1.5, -1.5], [5, 1]))
    crowd.run(2)
    a.mute = a.deaf = True
    crowd.send({a: [3, 0], b: [1.5, 1.5]})
    crowd.run(6)
    assert np.linalg.norm(a.position) < 0.005 < b.position[1] + 1.5
    assert crowd.said(a, Code.WAITING) == ["cut off from b, c"]
    a.mute = a.deaf = False
    crowd.assert_all_arrive()


def test_a_robot_that_is_not_heard_starts_no_flight(make_crowd):
    crowd = make_crowd()
    a, b = crowd.add([0, 0]), crowd.add([1.5, -1.5])
    crowd.run(2)
    b.deaf = True
    crowd.send({a: [1, 0]})
    assert crowd.run(40, lambda: crowd.said(a, Code.WAITING))
    assert crowd.said(a, Code.WAITING) == ["no answer from b"]
    assert np.linalg.norm(a.position) < 0.005
    b.deaf = False
    crowd.assert_all_arrive()


@pytest.mark.parametrize("holding", [True, False])
def test_a_robot_that_is_pushed_into_anothers_path_is_avoided(make_crowd, holding):
    crowd = make_crowd(delay=0.3, loss=0.2)
    a, b = crowd.add([-1, 0]), crowd.add([2.5, 0.6])
    crowd.run(2)
    if holding:
        b.autopilot.stop(b.now)
    crowd.send({a: [5, 0]})
    assert crowd.run(20, lambda: a.position[0] > 0.2)
    b.robot.state = b.robot.state + np.array([0, 0, 0, -0.35 if holding else -0.1, 0, 0])
    crowd.assert_all_arrive()
    assert bool(crowd.said(b, Code.PUSHED)) == holding
    assert "robot b" in crowd.said(a, Code.BLOCKED)[0]


def test_a_new_obstacle_and_the_others_are_avoided_together(make_crowd):
    crowd = make_crowd(delay=0.3)
    a, b = crowd.add([-1, 0]), crowd.add([5, 0.1])
    crowd.run(2)
    crowd.send({a: [4, 0], b: [0, 0.1]})
    assert crowd.run(20, lambda: a.position[0] > -0.6)
    for robot in crowd.robots:
        robot.add(Sphere([2, 0], 0.4))
    crowd.assert_all_arrive()


def test_a_robot_that_starts_again_replaces_its_former_self(make_crowd):
    crowd = make_crowd()
    a, old, new = crowd.add([0, 0], fleet_silence=1), crowd.add([1, 0]), crowd.add([2, 0], name="b")
    new.is_running = False
    crowd.run(1)
    old.is_running = False
    crowd.run(0.2)
    new.is_running = True
    crowd.run(2)
    assert [other.rests.tolist() for other in a.autopilot._context.member.traffic.neighbours] == [
        [[2, 0]]
    ]
    assert not crowd.said(a, Code.FLEET_FAULT)


def test_a_repeated_name_is_reported_by_all_and_both_are_avoided(make_crowd):
    crowd = make_crowd()
    a, twin, c = crowd.add([0, 0]), crowd.add([2, 0], name="a"), crowd.add([5, 1])
    crowd.run(2)
    crowd.send({a: [2, 0], twin: [0, 0]})
    crowd.assert_all_arrive()
    for robot in (a, twin, c):
        assert crowd.said(robot, Code.FLEET_FAULT) == ["two robots are named a"]


def test_another_frame_is_reported(make_crowd):
    crowd = make_crowd()
    a, _ = crowd.add([0, 0]), crowd.add([2, 0], frame_id="odom")
    crowd.run(1)
    fault = "b is not avoided: it flies in the frame 'odom', and this robot in 'map'"
    assert crowd.said(a, Code.FLEET_FAULT) == [fault]
    assert a.autopilot.health(a.now).message == fault


def test_a_malformed_message_is_reported_once_and_the_flight_goes_on(make_crowd):
    crowd = make_crowd()
    a = crowd.add([0, 0])
    crowd.run(0.2)
    crowd.send({a: [1, 0]})
    for _ in range(5):
        a.autopilot.receive(a.now, json.dumps({"version": 1, "committed": [[0, 1]]}))
        crowd.run(0.5)
    (fault,) = crowd.said(a, Code.FLEET_FAULT)
    assert "malformed" in fault
    assert "committed: expected rows of 3 or 4 numbers" in fault
    crowd.assert_all_arrive()


def test_robots_dock_in_turn_and_a_docked_one_stays(make_crowd):
    crowd = make_crowd(delay=0.3)
    approach = Approach(direction=[-1, 0], half_angle=0.3, length=0.4, max_speed=0.1, clearance=0)
    port = Port(name="dock", position=[2, 0], attitude=0.0, approach=approach)
    crowd.scene = replace(crowd.scene, ports=(port,))
    a, b = crowd.add([0, 0]), crowd.add([0, 1], fleet_patience=2)
    crowd.run(2)
    crowd.send({a: [2, 0]})
    crowd.assert_all_arrive()
    crowd.send({b: [2, 0]})
    assert crowd.finish()[0].message == "b is stuck: cannot get past a (docked)"
    crowd.send({a: [0, 0], b: [2, 0]})
    crowd.assert_all_arrive()


def test_no_wall_is_hit_to_avoid_where_a_silent_robot_might_be(make_crowd):
    crowd = make_crowd([[[-2, -0.3], [6, 0.3]]])
    a, b = crowd.add([-1.5, 0], fleet_silence=1), crowd.add([-0.9, 0], fleet_silence=1)
    crowd.run(2)
    crowd.send({a: [4.9, 0], b: [5.5, 0]})
    assert crowd.run(30, lambda: a.position[0] > 1.5)
    a.mute = True
    crowd.run(3)
    a.mute = False
    crowd.assert_all_arrive()


def test_a_refused_goal_does_not_release_stop(make_crowd):
    crowd = make_crowd([[[0, -0.35], [4, 0.35]], [[1.6, 0], [2.4, 1]]])
    a, b = crowd.add([0.4, 0], fleet_patience=2), crowd.add([2, 0])
    crowd.run(2)
    b.autopilot.stop(b.now)
    for bad in ([np.nan, 0], [2, 9]):
        b.send(bad)
        crowd.run(1)
    crowd.send({a: [3.6, 0]})
    assert crowd.finish()[0].message == "a is stuck: cannot get past b (stopped)"


def test_messages_that_queued_while_a_robot_started_are_no_fault(make_crowd):
    crowd = make_crowd()
    a, b = crowd.add([0, 0]), crowd.add([1, 0])
    a.is_running, backlog = False, []
    a.deaf = True
    crowd.run(8, lambda: backlog.extend(b.messages))
    a.is_running, a.deaf = True, False
    for text in backlog:
        a.autopilot.receive(a.now, text)
    crowd.run(2)
    assert not crowd.said(a, Code.FLEET_FAULT)
    assert a.autopilot.health(a.now).values["fleet_lag"] < 0.2


def test_a_robot_of_the_last_release_is_avoided(make_crowd):
    crowd = make_crowd()
    a = crowd.add([0, 0])
    said = {"version": 1, "name": "old", "instance": "0f3a", "frame": "map", "radius": 0.2}
    said |= {"clearance": 0.05, "committed": [[0, 1.5, 0]], "proposed": None, "wish": None}
    said |= {"rank": None, "fixed": "stopped", "waits_for": [], "leaving": False, "heard": {}}

    def answer():
        for own in map(json.loads, a.messages):
            heard = {"heard": {own["instance"]: own["serial"]}, "serial": own["serial"]}
            a.autopilot.receive(a.now, json.dumps(said | heard | {"time": a.now}))

    crowd.run(2, answer)
    goal = a.send([3, 0])
    assert crowd.run(40, lambda: answer() or a.outcome(goal))
    assert a.outcome(goal).code is Code.ARRIVED and not crowd.said(a, Code.FLEET_FAULT)
    assert np.linalg.norm(np.array(a.states)[:, :2] - [1.5, 0], axis=1).min() > 0.445


def test_a_mate_that_the_camera_sees_is_never_a_wall(make_crowd):
    crowd = make_crowd()
    eyes = {"camera": DepthCamera(width=60, height=3), "look_ahead": True}
    a, b = crowd.add([0, 0], **eyes), crowd.add({"position": [2.5, 0], "yaw": np.pi}, **eyes)
    b.mute = True
    crowd.run(1.5)
    assert len(a.autopilot.seen()) > 0, "a robot that has not been heard is an obstacle"
    b.mute = False
    crowd.run(2)
    crowd.send({a: [2.5, 0], b: [0, 0]})
    crowd.assert_all_arrive()
    assert len(a.autopilot.seen()) == len(b.autopilot.seen()) == 0


def test_of_two_robots_that_lose_their_link_only_one_flies_on(make_crowd):
    crowd = make_crowd()
    a, b = crowd.add([0, -1]), crowd.add([0, 1])
    crowd.run(2)
    a.mute = a.deaf = True
    crowd.send({a: [4, 1], b: [4, -1]})
    crowd.run(25)
    assert crowd.said(a, Code.WAITING) == ["cut off from b"]
    assert np.linalg.norm(a.position - [0, -1]) < 0.005 < b.position[0]
    a.mute = a.deaf = False
    crowd.assert_all_arrive()


def test_two_robots_that_reach_only_a_third_do_not_both_fly(make_crowd, monkeypatch):
    crowd = make_crowd()
    a, _, c = crowd.add([0, -1]), crowd.add([5, 0]), crowd.add([0, 1])
    crowd.run(2)
    for robot, other in ((a, "c"), (c, "a")):

        def receive(now, text, take=robot.autopilot.receive, name=f'"name":"{other}"'):
            return name in text or take(now, text)

        monkeypatch.setattr(robot.autopilot, "receive", receive)
    crowd.send({a: [3, 1], c: [3, -1]})
    crowd.run(25)
    assert crowd.said(a, Code.WAITING) == ["cut off from c"]
    assert c.position[0] > 2.9
    assert crowd.least_gap() > 0.04


@pytest.mark.parametrize("skew", [0.6, -1000.0])
def test_a_clock_that_is_off_is_measured_allowed_for_and_reported(make_crowd, skew):
    crowd = make_crowd(delay=0.1, loss=0.1)
    a, b = crowd.add([0, 0]), crowd.add([2, -1.7])
    b.set_clock(skew)
    crowd.run(3)
    crowd.send({a: [4, 0], b: [2, 1.7]})
    assert {event.code for event in crowd.finish()} == {Code.ARRIVED}, crowd.story()
    assert crowd.least_gap() > 0.04
    said = a.autopilot.health(a.now).message.split()
    assert said[:5] == ["the", "clock", "of", "b", "is"]
    assert float(said[5]) == pytest.approx(abs(skew), abs=0.06)


def test_a_lone_surrogate_from_a_mate_stays_text(make_crowd):
    crowd = make_crowd()
    mate = crowd.add([0, 0])
    crowd.run(1, lambda: mate.messages)
    text = mate.messages[0].replace('"fixed":""', '"fixed":"\\ud800\\n"')
    assert decode(text).fixed == "\\ud800\\n"
