import numpy as np
import pytest

from gusto_planner.flight.goals import Pose
from gusto_planner.flight.planning import transfer
from gusto_planner.flight.reports import Code, Level, Phase
from gusto_planner.trajectory import Trajectory
from gusto_planner.world import Box, Mesh, PointCloud, Sphere, World


def test_a_new_obstacle_brings_a_warm_started_plan_with_no_step(either, monkeypatch):
    guesses, plan = [], transfer.plan
    monkeypatch.setattr(transfer, "plan", lambda p, **o: guesses.append(o["guess"]) or plan(p, **o))
    goal = either.under_way()
    either.add(Sphere(either.point(2.8), 0.3, name="ball"))
    either.assert_arrives(goal, 4)
    assert either.codes()[2:] == [Code.BLOCKED, Code.REPLANNED, Code.ARRIVED]
    assert "ball" in either.events[2].message
    assert isinstance(guesses[-1], Trajectory)
    assert [flight.braking for flight in either.flights] == [False, False]
    assert either.flights[1].start >= either.events[3].time
    assert max(either.steps()) < 1e-3
    assert either.least_room() > 0.05


def test_an_obstacle_off_the_path_or_behind_changes_nothing(bench):
    goal = bench.under_way(2.0, past=1.0)
    bench.add(Sphere([0, 0], 0.3), Sphere([1.5, 1], 0.3))
    bench.assert_arrives(goal, 2.0)
    assert bench.planner.jobs_run == 1


def test_a_slow_planner_makes_the_robot_brake_in_time(bench):
    goal = bench.under_way()
    bench.planner.latency = 6.0
    bench.add(Sphere([2.2, 0], 0.3))
    bench.assert_holds(4.0)
    bench.assert_arrives(goal, 4)
    assert bench.least_room() > 0.05
    assert max(bench.steps()) < 1e-3


def test_a_plan_that_misses_its_start_is_made_again(bench):
    bench.under_way()
    bench.planner.latency = 0.6
    bench.assert_arrives(bench.send([3, 1]), 3, 1)
    assert bench.planner.jobs_run == 3
    assert max(bench.steps()) < 1e-3


def test_one_slow_plan_does_not_delay_the_next_goal(bench):
    bench.under_way(5.5, past=0.2)
    bench.planner.latency = 2.0
    goal = bench.send([5.5, 0.5])
    assert bench.run(7, lambda: Code.FLYING in bench.codes(goal))
    bench.planner.latency = 0.1
    bench.send([5.5, -0.5])
    bench.run(0.2)
    assert bench.flights[-1].start < bench.now + 1.0
    assert bench.flights[-1].goal_id == goal + 1


def test_a_blocked_goal_waits_and_is_tried_again_when_the_map_changes(either):
    goal = either.under_way()
    either.add(Box(either.point(2.5), [0.1, 5, 5][: len(either.true.position)]))
    either.assert_holds(6.0)
    health = either.autopilot.health(either.now)
    assert (health.phase, health.level) == (Phase.BLOCKED, Level.WARN)
    assert either.least_room() > 0.05
    tries = either.planner.jobs_run
    either.run(2)
    assert either.planner.jobs_run == tries
    either.autopilot.set_world(either.scene.world, 0.0)
    either.assert_arrives(goal, 4)


def test_a_plan_for_an_older_map_is_not_flown_unchecked(bench):
    goal = bench.send([3, 0])
    bench.run(0.04)
    bench.add(Sphere([1.5, 0], 0.3))
    bench.assert_arrives(goal, 3)
    assert len(bench.flights) == 1
    assert bench.least_room() > 0.05


def test_a_stream_of_maps_starves_neither_plans_nor_checks(bench):
    bench.checker.latency = 0.1
    goal, wall = bench.send([4, 0]), np.c_[np.full(30, 2.8), np.linspace(-0.4, 0.4, 30)]
    for _ in range(1500):
        seen = [PointCloud(wall)] if bench.true.position[0] > 0.8 else [Sphere([0, 1.5], 0.1)]
        bench.world = bench.scene.world
        bench.add(*seen)
        if bench.run(0.04, lambda: bench.outcome(goal)):
            break
    assert bench.outcome(goal).code is Code.ARRIVED
    assert bench.least_room() > 0.05


def test_the_robot_swerves_if_it_cannot_stop_short(either):
    goal = either.under_way(5.0, past=1.5)
    either.planner.latency = 5.0
    either.add(Sphere(either.true.position + either.point(0.78, 0.2), 0.1))
    either.assert_holds(4.0)
    assert either.least_room() > 0.045
    assert Code.COLLISION_RISK not in either.codes()
    either.assert_arrives(goal, 5)


def test_a_wall_too_near_to_miss_is_met_as_softly_as_can_be(bench):
    bench.under_way(5.0, past=1.5)
    speed, wall = bench.true.velocity[0], bench.true.position[0] + 0.6
    bench.add(Box([wall + 0.5, 0], [1, 5]))
    assert bench.run(0.2, lambda: Code.COLLISION_RISK in bench.codes())
    assert bench.autopilot.health(bench.now).level is Level.ERROR
    assert bench.run(5, lambda: bench.true.position[0] > wall - 0.2)
    full = np.sqrt(speed**2 - 2 * 0.25 * (0.4 - 0.1 * speed))
    assert bench.true.velocity[0] < full + 0.01


def test_a_stop_on_a_bend_does_not_run_into_the_wall(make_bench, make_scene):
    angles = np.linspace(-0.3, 1.9, 45)
    rail = [Sphere([1.88 * np.sin(a), 1.5 - 1.88 * np.cos(a)], 0.1) for a in angles]
    bench = make_bench(scene=make_scene(obstacles=rail, width=3.0, time_weight=10.0))
    marks = [Pose([1.5 * np.sin(a), 1.5 - 1.5 * np.cos(a)]) for a in (0.4, 0.8, 1.2)]
    bench.send([1.5, 1.5], waypoints=marks)

    def a_straight_brake_breaks_the_clearance():
        true = bench.true
        end = true.position + true.velocity * np.linalg.norm(true.velocity) / (2 * 0.7 * 0.25)
        return bench.world.distance(end)[0] < 0.235

    assert bench.run(10, a_straight_brake_breaks_the_clearance)
    bench.autopilot.stop(bench.now)
    bench.assert_holds()
    assert bench.least_room() > 0.048
    assert bench.true.position[1] < 1.3


def test_world_time_runs_from_the_stamp(bench):
    bench.run(3.0)
    ball = Sphere([2, -2.5], 0.3, velocity=[0, 0.45])
    bench.autopilot.set_world(bench.world.with_obstacles([ball]), bench.now)
    bench.world = bench.world.with_obstacles([ball.advanced(-bench.now)])
    bench.assert_arrives(bench.send([4, 0]), 4)
    assert 0.05 < bench.least_room() < 0.1
    assert Code.BLOCKED not in bench.codes()


def test_a_holding_robot_steps_out_of_the_way_and_comes_back(either):
    either.assert_arrives(either.send(either.point(0.3)), 0.3)
    ball = Sphere(either.point(5.3), 0.3, velocity=either.point(-0.4))
    either.add(ball.advanced(-either.now))
    either.run(25)
    assert either.codes().count(Code.EVADING) == 1
    assert either.least_room() > 0.05
    assert either.true.position == pytest.approx(either.point(0.3), abs=0.01)


def test_the_robot_lets_an_obstacle_pass_the_goal_before_it_arrives(bench):
    bench.add(Sphere([1, -3], 0.3, velocity=[0, 0.4]))
    goal = bench.send([1, 0])
    bench.assert_arrives(goal, 1)
    assert bench.now > 3.5 / 0.4
    bench.assert_holds(3.0)
    assert bench.least_room() > 0.05
    assert Code.EVADING not in bench.codes()


def test_a_still_obstacle_that_appears_on_a_holding_robot_moves_nothing(bench):
    bench.assert_arrives(bench.send([0.3, 0]), 0.3)
    bench.add(Sphere([0.4, 0], 0.05))
    bench.assert_holds(1.0)
    assert len(bench.flights) == 1


def test_a_plan_that_leaves_a_mesh_says_so(make_bench, make_scene):
    module = Mesh.from_triangles([[[-1, y, -1], [1, y, -1], [-1, y, 1]] for y in (-1, 1)])
    bench = make_bench(scene=make_scene(3, world=World([module])))
    bench.under_way(past=0.01)
    assert any(e.code is Code.FLYING and "keep_in" in e.message for e in bench.events)


def test_no_wall_is_hit_to_get_out_of_a_forecast(make_bench, make_scene):
    bench = make_bench(scene=make_scene(width=0.6), start={"position": [5.3, 0.2]})
    bench.autopilot.stop(bench.now)
    bench.run(1)
    bench.autopilot.set_obstacles(bench.now, "ghost", [Sphere([4.2, -0.2], 1.2, [0.1, 0])])
    bench.run(12)
    assert Code.COLLISION_RISK in bench.codes()
    assert bench.least_room() > 0.01
