from dataclasses import replace

import numpy as np
import pytest

from gusto_planner.flight.reports import Code

LANE = [[0, -0.35], [4, 0.35]]
WEST_ROOM, EAST_ROOM, BAY = [[-2, -1], [0, 1]], [[4, -1], [6, 1]], [[1.6, 0], [2.4, 1]]


@pytest.mark.parametrize(("dimension", "delay", "loss"), [(2, 0, 0), (3, 0.3, 0.3)])
def test_two_swap_places_while_a_third_crosses(make_crowd, dimension, delay, loss):
    crowd = make_crowd(dimension=dimension, delay=delay, loss=loss)
    trips = np.array(
        [[[0, 0, 0], [3, 0, 0]], [[3, 0, 0], [0, 0, 0]], [[1.5, -1.5, 0], [1.5, 1.5, 0]]]
    )
    goals = {crowd.add(start): goal for start, goal in trips[..., :dimension]}
    crowd.run(2)
    crowd.send(goals)
    crowd.assert_all_arrive()


@pytest.mark.parametrize("delay", [0.3, 1.2])
def test_plans_made_at_the_same_instant_are_not_both_flown(make_crowd, delay):
    crowd = make_crowd(delay=delay)
    a, b = crowd.add([0, 0]), crowd.add([1.5, -1.5])
    crowd.run(3)
    crowd.send({a: [3, 0], b: [1.5, 1.5]})
    crowd.assert_all_arrive()
    assert not crowd.said(a, Code.BLOCKED) + crowd.said(b, Code.BLOCKED)
    assert len(a.flights) == len(b.flights) == 1
    assert a.flights[0].start < b.flights[0].start


def test_they_take_turns_in_a_one_lane_corridor(make_crowd):
    crowd = make_crowd([WEST_ROOM, LANE, EAST_ROOM], delay=0.3, loss=0.2)
    a, b = crowd.add([-1, 0.5]), crowd.add([5, 0.5])
    crowd.run(2)
    crowd.send({a: [5, -0.5], b: [-1, -0.5]})
    crowd.assert_all_arrive()


def test_one_waits_in_the_bay_of_a_corridor(make_crowd):
    crowd = make_crowd([LANE, BAY], delay=0.3)
    a, b = crowd.add([0.4, 0]), crowd.add([3.6, 0])
    crowd.run(2)
    crowd.send({a: [3.6, 0], b: [0.4, 0]})
    crowd.assert_all_arrive()
    assert crowd.said(b, Code.GIVING_WAY) == ["giving way to a"]
    assert np.array(b.states)[:, 1].max() > 0.35


def test_the_first_in_rank_backs_out_to_let_another_leave_a_dead_end(make_crowd):
    crowd = make_crowd([WEST_ROOM, [[0, -0.35], [2.5, 0.35]]], delay=0.3)
    a, b = crowd.add([1, 0]), crowd.add([2.1, 0])
    crowd.run(2)
    crowd.send({a: [2.1, 0], b: [1, 0]})
    crowd.assert_all_arrive()
    assert "giving way to b" in crowd.said(a, Code.GIVING_WAY)


def test_an_idle_robot_steps_aside_and_comes_back(make_crowd):
    crowd = make_crowd([LANE, BAY], delay=0.3, loss=0.2)
    a, idle = crowd.add([0.4, 0]), crowd.add([2, 0])
    crowd.run(2)
    crowd.send({a: [3.6, 0]})
    crowd.assert_all_arrive()
    assert crowd.said(idle, Code.GIVING_WAY) == ["giving way to a"]
    assert crowd.returns(idle, [2, 0])
    assert not any(event.final for event in idle.events)


def test_an_idle_robot_that_can_be_flown_round_is_left_alone(make_crowd):
    crowd = make_crowd()
    a, idle = crowd.add([0, 0]), crowd.add([1.5, 0])
    crowd.run(2)
    crowd.send({a: [3, 0]})
    crowd.assert_all_arrive()
    assert all(wrench is None for wrench in idle.wrenches)


def test_an_idle_robot_lends_its_place_until_it_is_free_again(make_crowd):
    crowd = make_crowd()
    a, idle = crowd.add([0, 0], fleet_patience=2), crowd.add([1.5, 0], fleet_patience=2)
    crowd.run(2)
    crowd.send({a: [1.5, 0]})
    crowd.assert_all_arrive()
    crowd.run(6)
    assert np.linalg.norm(a.position - [1.5, 0]) < 0.02
    crowd.send({a: [0, 0]})
    assert crowd.returns(idle, [1.5, 0]), crowd.story()


def test_a_deadlock_is_reported_with_the_names(make_crowd):
    crowd = make_crowd([LANE])
    a, b = (
        crowd.add([0.4, 0], name="honey", fleet_patience=3),
        crowd.add([3.6, 0], name="bumble", fleet_patience=3),
    )
    crowd.run(2)
    crowd.send({a: [3.6, 0], b: [0.4, 0]})
    for outcome in crowd.finish():
        assert outcome.code is Code.DEADLOCK, crowd.story()
        assert "honey" in outcome.message
        assert "bumble" in outcome.message
    assert crowd.least_gap() > 0.04


@pytest.mark.parametrize("why", ["stopped", "does not give way"])
def test_a_robot_that_must_stay_is_not_moved(make_crowd, why):
    crowd = make_crowd([LANE, BAY])
    a, b = crowd.add([0.4, 0], fleet_patience=2), crowd.add([2, 0], give_way=why == "stopped")
    crowd.run(2)
    if why == "stopped":
        b.autopilot.stop(b.now)
    crowd.send({a: [3.6, 0]})
    assert crowd.finish()[0].message == f"a is stuck: cannot get past b ({why})"
    assert np.linalg.norm(b.position - [2, 0]) < 0.005


def test_a_goal_in_a_wall_is_refused_as_ever(make_crowd):
    crowd = make_crowd()
    a, _ = crowd.add([0, 0]), crowd.add([1, 0])
    crowd.run(2)
    crowd.send({a: [0, 5]})
    assert crowd.finish()[0].code is Code.GOAL_IN_COLLISION


def test_a_new_goal_in_flight_may_be_another_robots_place(make_crowd):
    crowd = make_crowd(delay=0.3)
    a, _ = crowd.add([0, 0]), crowd.add([3, 1.2])
    crowd.run(2)
    first = a.send([5, 0])
    assert crowd.run(20, lambda: a.position[0] > 0.5)
    crowd.send({a: [3, 1.2]})
    crowd.assert_all_arrive()
    assert a.outcome(first).code is Code.PREEMPTED


@pytest.mark.parametrize("first", [0, 1])
def test_the_senior_yields_if_the_junior_cannot(make_crowd, first):
    crowd = make_crowd([[[0, -0.35], [6, 0.35]], [[1.4, 0], [2.0, 1]]], delay=0.1)
    too_wide_for_the_bay = replace(crowd.scene, model=replace(crowd.scene.model, radius=0.27))
    robots = crowd.add([0.4, 0]), crowd.add([5.5, 0], setup=too_wide_for_the_bay)
    goals = [5.5, 0], [0.4, 0]
    crowd.run(2)
    crowd.goals = {}
    for index in (first, 1 - first):
        crowd.goals[robots[index]] = robots[index].send(goals[index]), goals[index]
        crowd.run(0.2)
    crowd.assert_all_arrive()
