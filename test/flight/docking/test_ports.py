from dataclasses import replace

import numpy as np
import pytest

from gusto_planner.control.body import Motion
from gusto_planner.files import load_setup
from gusto_planner.flight.goals import Goal, Pose
from gusto_planner.flight.reports import Code
from gusto_planner.problem import Approach, Port
from gusto_planner.verify.clearance import room
from gusto_planner.world import Box, PointCloud, Sphere, World

HOST = Box([1.41, 0], [0.4, 0.6], name="host")
CONE = Approach(direction=[-1, 0], half_angle=0.3, length=0.25, max_speed=0.1, clearance=0.005)
PORT = Port(name="a", position=[1, 0], attitude=0.5, approach=CONE)
BESIDE = Sphere([0.95, 0.33], 0.1, name="mast")  # 3 cm from the way in


@pytest.fixture
def dock(make_bench, make_scene):
    def make(obstacles=(HOST,), port=PORT, **options):
        return make_bench(scene=make_scene(2, obstacles, ports=[port]), **options)

    return make


def ask(bench):
    return bench.autopilot.request(bench.now, Goal(Pose(None), port="a"))


def assert_docks(bench, goal):
    assert bench.finish(goal).code is Code.ARRIVED, bench.events
    assert np.linalg.norm(bench.true.position - PORT.position) < 0.005


def test_a_pose_at_a_port_is_approached_in_its_cone_and_left_slowly(dock):
    bench = dock(start={"position": [0.6, 1.0]})
    assert_docks(bench, bench.send([1.01, 0], 0.51))
    assert bench.true.attitude[0] == pytest.approx(0.5, abs=0.005)
    bench.assert_arrives(bench.send([1, -1]), 1, -1)
    states = np.array(bench.states)
    close = Motion.of(states[room(bench.scene.model, bench.world, states) < 0.05])
    assert np.abs(close.position[:, 1]).max() < 0.003 and close.position[:, 0].max() < 1.003
    assert np.linalg.norm(close.velocity, axis=1).max() < CONE.max_speed
    assert Code.BLOCKED not in bench.codes() and max(bench.steps()) < 1e-3


def test_the_berthing_example_plans_its_own_goal(make_bench):
    setup = load_setup("berthing")
    bench = make_bench(scene=setup.scene, start={"position": setup.home[:2]})
    planned = bench.finish(bench.send([2.3, 0.88], 1.571, plan_only=True))
    assert planned.code is Code.PLANNED
    assert planned.flight.rest.position == pytest.approx([2.3, 0.88])


def test_all_but_the_host_keep_the_full_clearance(dock):
    bench = dock([HOST, BESIDE])
    refused = bench.finish(ask(bench))
    assert refused.code is Code.GOAL_IN_COLLISION and "mast" in refused.message
    assert bench.finish(bench.send([1, 0.1])).code is Code.GOAL_IN_COLLISION
    bench = dock([HOST, BESIDE], replace(PORT, host=["host", "mast"]))
    assert_docks(bench, ask(bench))


def test_what_appears_beside_the_corridor_stops_the_approach(dock):
    bench = dock()
    goal = ask(bench)
    assert bench.run(20, lambda: bench.true.position[0] > 0.7)
    bench.add(BESIDE)
    bench.run(6)
    assert Code.BLOCKED in bench.codes(goal) and not bench.outcome(goal)
    assert bench.least_room() > 0.049
    bench.autopilot.set_world(bench.scene.world, 0.0)
    assert_docks(bench, goal)


def test_a_wall_or_a_cloud_can_be_the_host(make_bench, make_scene):
    face = np.stack([np.full(60, 1.225), np.linspace(-0.3, 0.3, 60)], axis=1)
    for world in (World([], [[[-2, -2], [1.21, 2]]]), World([PointCloud(face, resolution=0.01)])):
        bench = make_bench(scene=make_scene(2, world=world, ports=[PORT]))
        assert_docks(bench, ask(bench))


def test_an_approach_can_come_with_the_goal_and_a_pushed_robot_docks_again(make_bench, make_scene):
    bench = make_bench(scene=make_scene(2, [HOST]))
    assert_docks(bench, bench.send([1, 0], 0.5, approach=CONE))
    bench.shove(velocity=np.array([-0.03, 0.15]))
    bench.run(25)
    assert Code.PUSHED in bench.codes() and bench.least_room() > 0.005
    assert np.linalg.norm(bench.true.position - PORT.position) < 0.005


def test_a_robot_that_leaves_the_cone_backs_out_and_begins_again(dock):
    bench = dock()
    goal = ask(bench)
    assert bench.run(20, lambda: bench.true.position[0] > 0.96)
    bench.shove(position=np.array([0, 0.04]))
    since = len(bench.states)
    assert_docks(bench, goal)
    assert any("outside the approach cone" in event.message for event in bench.events)
    assert min(state[0] for state in bench.states[since:]) < 0.76


def test_a_robot_that_starts_docked_undocks(dock):
    bench = dock(start={"position": [1, 0], "yaw": 0.5})
    bench.assert_arrives(bench.send([1, 1]), 1, 1)
    assert max(abs(state[1]) for state in bench.states if state[0] > 0.97 and state[1] < 0.4) < 2e-3


def test_a_port_waits_for_what_crosses_its_corridor(dock):
    bench = dock([HOST, Sphere([0.85, -1.5], 0.1, velocity=[0, 0.25])])
    assert_docks(bench, ask(bench))
    states, crossing = np.array(bench.states), World(bench.world.obstacles[1:])
    assert room(bench.scene.model, crossing, states, np.array(bench.times)).min() > 0.048
