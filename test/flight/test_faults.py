import threading

import numpy as np
import pytest

from gusto_planner.flight.goals import Goal, Pose
from gusto_planner.flight.monitors import collision
from gusto_planner.flight.planning import transfer
from gusto_planner.flight.reports import Code, Level, Phase
from gusto_planner.flight.supervisor import Supervisor
from gusto_planner.world import Box, Sphere


def broken(*_, **__):
    raise RuntimeError("out of order")


@pytest.mark.parametrize("code", [Code.STOPPED, Code.CANCELLED])
def test_stop_and_cancel_brake_and_hold(either, code):
    goal, autopilot = either.under_way(), either.autopilot
    expected = either.true.position[0] + either.true.velocity[0] ** 2 / (2 * 0.7 * 0.25)
    stopping = code is Code.STOPPED
    assert autopilot.stop(either.now) if stopping else autopilot.cancel(either.now, goal)
    either.run(0.5)
    assert autopilot.health(either.now).phase is Phase.BRAKING
    either.assert_holds(3.0)
    assert either.outcome(goal).code is code
    assert either.true.position[0] == pytest.approx(expected, abs=0.08)
    assert max(either.steps()) < 1e-6
    assert not autopilot.cancel(either.now, goal)


def test_cancelling_a_goal_that_has_no_plan_yet_leaves_the_flight_alone(bench):
    running = bench.under_way(2.0)
    waiting = bench.send([0, 1])
    bench.step()
    assert bench.autopilot.cancel(bench.now, waiting)
    bench.assert_arrives(running, 2.0)
    assert bench.outcome(waiting).code is Code.CANCELLED


def test_stop_drops_a_plan_that_is_being_made(bench):
    bench.under_way()
    waiting = bench.send([0, 1])
    bench.step()
    bench.autopilot.stop(bench.now)
    bench.assert_holds(3.0)
    assert bench.codes(waiting) == [Code.ACCEPTED, Code.STOPPED]


def test_stop_does_not_wait_for_a_busy_checker(bench):
    bench.under_way()
    bench.checker.latency = 100.0
    bench.autopilot.stop(bench.now)
    assert bench.run(0.4, lambda: bench.flights[-1].braking)


@pytest.mark.parametrize(
    "change",
    [{"position": (0, 0.4)}, {"velocity": (0, 0.3)}, {"velocity": (0.3, 0)}, {"spin": 1.5}],
    ids=["jump", "push", "over the speed limit", "over the spin limit"],
)
def test_a_pushed_robot_replans_from_where_it_is(either, change):
    goal = either.under_way()
    either.shove(**{k: v if k == "spin" else either.point(*v) for k, v in change.items()})
    either.assert_arrives(goal, 4)
    first = Code.POSE_RESET if "position" in change else Code.PUSHED
    assert either.codes()[2:] == [first, Code.REPLANNED, Code.ARRIVED]


def test_a_robot_that_lands_inside_the_clearance_replans(bench):
    bench.add(Box([1, 1.0], [2, 0.4]))
    goal = bench.under_way(3.0)
    bench.shove(position=[0, 0.58 - bench.true.position[1]])
    bench.assert_arrives(goal, 3)
    assert bench.least_room() > 0.015


def test_a_robot_pushed_while_holding_comes_back(bench):
    bench.assert_arrives(bench.send([0.3, 0]), 0.3)
    bench.shove(velocity=[0, 0.3])
    bench.assert_holds(8.0)
    assert bench.true.position == pytest.approx([0.3, 0], abs=0.005)
    assert sum(event.final for event in bench.events) == 1


@pytest.mark.parametrize("size", [0.008, 0.03])
def test_a_small_jump_of_the_pose_is_left_to_feedback(bench, size):
    goal = bench.under_way(2.0)
    bench.shove(position=[0, size])
    bench.assert_arrives(goal, 2.0)
    assert Code.PUSHED not in bench.codes()


def test_one_wild_measurement_is_ignored(bench):
    goal = bench.under_way(2.0)
    bench.sensor = lambda state: state + 1.0
    bench.step()
    bench.sensor = lambda state: state
    bench.assert_arrives(goal, 2.0)
    assert Code.PUSHED not in bench.codes()


@pytest.mark.parametrize(
    ("sensor", "after", "words"),
    [
        (lambda state: None, 0.52, "old"),
        (lambda state: state * np.nan, 0.02, "not finite"),
        (lambda state: state + 1e200, 0.02, "range"),
        (lambda state: state * 0, 0.02, "zero quaternion"),
    ],
    ids=["stale", "nan", "huge", "zero quaternion"],
)
def test_bad_odometry_gives_zero_wrench_and_then_a_hold(make_bench, sensor, after, words):
    bench = make_bench(3)
    goal = bench.under_way(past=0.2)
    bench.sensor = sensor
    bench.run(after)
    assert bench.outcome(goal).code is Code.ODOMETRY_LOST
    bench.run(0.2)
    assert not np.any(bench.wrenches[-11:])
    health = bench.autopilot.health(bench.now)
    assert (health.level, health.phase) == (Level.ERROR, Phase.NO_ODOMETRY)
    assert words in health.message
    assert bench.finish(bench.send([1, 0, 0])).code is Code.NO_ODOMETRY
    bench.sensor = lambda state: state
    bench.assert_holds(3.0)
    assert bench.true.position[0] < 1.5
    assert bench.autopilot.health(bench.now).level is Level.OK


@pytest.mark.parametrize("offset", [-0.6, 0.6])
def test_odometry_on_another_clock_is_not_flown_on(bench, offset):
    bench.sensor = lambda state: bench.autopilot.observe(bench.now, state, bench.now + offset)
    bench.run(0.6)
    health = bench.autopilot.health(bench.now)
    assert health.level is Level.ERROR
    assert "0.6 s" in health.message


def test_a_solver_that_raises_is_reported_and_the_next_goal_flies(bench, monkeypatch):
    running = bench.under_way(2.0)
    with monkeypatch.context() as patch:
        patch.setattr(transfer, "plan", broken)
        outcome = bench.finish(bench.send([0, 1]))
    assert outcome.code is Code.PLANNER_ERROR
    assert "out of order" in outcome.message
    bench.assert_arrives(running, 2.0)
    bench.assert_arrives(bench.send([2, 0.3]), 2, 0.3)


def test_a_replan_that_times_out_is_reported_and_the_robot_stops(bench):
    goal = bench.under_way()
    bench.autopilot.configure(bench.now, time_limit=1e-6)
    bench.add(Sphere([2.8, 0], 0.3))
    bench.assert_holds()
    assert bench.codes().count(Code.TIMEOUT) == 1
    assert bench.planner.jobs_run <= 1 + 4 + 1, "at most three retries, and one at rest"
    assert bench.least_room() > 0.05
    bench.autopilot.configure(bench.now, time_limit=10.0, dry_run=False)
    bench.assert_arrives(goal, 4)


def test_a_path_that_cannot_be_checked_is_not_flown(bench, monkeypatch):
    goal = bench.under_way()
    with monkeypatch.context() as patch:
        patch.setattr(collision, "inspect", broken)
        bench.add(Sphere([0, 1.5], 0.1))
        bench.assert_holds(4.0)
        assert bench.autopilot.health(bench.now).level is Level.ERROR
    bench.assert_arrives(goal, 4)


def test_a_pause_leaves_the_flight_where_it_was(bench):
    goal = bench.under_way(2.0)
    wrenches = [bench.autopilot.tick(bench.now).wrench for _ in range(100)]
    assert np.ptp(wrenches, axis=0).max() < 1e-9
    bench.assert_arrives(goal, 2.0)
    assert len(bench.flights) == 1


def test_after_time_jumps_back_no_old_trajectory_is_flown(bench):
    goal = bench.under_way()
    waiting = bench.send([0, 1])
    bench.step()
    bench.now, bench.robot.state = 0.5, [0.1, 0, 0, 0, 0, 0]
    bench.assert_holds(4.0)
    assert [bench.outcome(g).code for g in (goal, waiting)] == [Code.TIME_JUMPED] * 2
    assert bench.true.position == pytest.approx([0.1, 0], abs=0.02)
    assert all(flight.braking for flight in bench.flights[1:])
    bench.assert_arrives(bench.send([0.5, 0]), 0.5)


def test_after_time_jumps_ahead_the_robot_replans_from_where_it_is(bench):
    goal = bench.under_way()
    bench.now += 5.0
    bench.step()
    assert bench.codes()[-1] is Code.PUSHED
    bench.assert_arrives(goal, 4)


def test_ticks_go_on_and_close_returns_in_mid_solve(make_scene, monkeypatch):
    solving, cancelled = threading.Event(), threading.Event()

    def endless(problem, *, cancel, **_):
        solving.set()
        if cancel.wait(30):
            cancelled.set()
        raise RuntimeError("cancelled")

    monkeypatch.setattr(transfer, "plan", endless)
    autopilot = Supervisor(make_scene())
    autopilot.observe(0.0, np.zeros(6))
    autopilot.request(0.0, Goal(Pose([1, 0])))
    autopilot.tick(0.0)
    assert solving.wait(30)
    assert autopilot.tick(0.02).events == ()
    autopilot.close()
    assert cancelled.wait(30)


def test_every_goal_ends_once_whatever_other_threads_do(make_scene):
    scene, events, done = make_scene(), [], threading.Event()
    autopilot = Supervisor(scene)
    autopilot.observe(0.0, np.zeros(6))

    def pester(seed):
        random = np.random.default_rng(seed)
        for _ in range(100):
            goal = autopilot.request(0.0, Goal(Pose(random.uniform(-1, 1, 2)), plan_only=seed == 0))
            autopilot.set_world(scene.world.with_obstacles([Sphere([4, 0], 0.1)]), 0.0)
            autopilot.health(0.0)
            done.wait(0.002)
            if random.random() < 0.2:
                autopilot.cancel(0.0, goal)

    threads = [threading.Thread(target=pester, args=(seed,)) for seed in range(3)]
    for thread in threads:
        thread.start()
    while any(thread.is_alive() for thread in threads):
        events += autopilot.tick(0.0).events
        done.wait(0.001)
    autopilot.stop(0.0)
    events += autopilot.tick(0.0).events
    autopilot.close()
    assert sorted(event.goal_id for event in events if event.final) == list(range(1, 301))
