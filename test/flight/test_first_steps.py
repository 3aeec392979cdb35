"""Taking hold of a robot, dry runs, streams of goals, and odometry at the edge of its timeout."""

import numpy as np
import pytest

from gusto_planner.arrays import ProblemError
from gusto_planner.flight.reports import Code, Phase

COASTING = {"velocity": [0.2, 0], "angular_velocity": 0.3}


def test_stop_brakes_a_robot_that_was_never_flown(make_bench):
    bench = make_bench(start=COASTING)
    assert bench.autopilot.stop(bench.now)
    bench.assert_holds(2.0)
    assert bench.true.position[0] == pytest.approx(0.02 + 0.2**2 / (2 * 0.7 * 0.25), abs=0.01)


def test_stop_without_odometry_says_so_and_brakes_once_there_is_some(make_bench):
    bench = make_bench(start=COASTING, delay=0.2)
    assert not bench.autopilot.stop(bench.now)
    bench.assert_holds(2.5)


def test_a_robot_can_be_held_from_its_first_odometry(make_bench):
    bench = make_bench(settings={"hold_on_start": True}, tilt=(2e-3, 0))
    bench.assert_holds()
    assert bench.codes() == [Code.HOLDING]
    assert bench.true.position == pytest.approx([0, 0], abs=0.002)


def test_a_dry_run_plans_and_moves_nothing(make_bench):
    bench = make_bench(settings={"dry_run": True, "hold_on_start": True})
    outcome = bench.finish(bench.send([1, 0]))
    assert outcome.code is Code.PLANNED
    assert outcome.flight.rest.position == pytest.approx([1, 0], abs=1e-3)
    assert not bench.autopilot.stop(bench.now)
    bench.run(0.5)
    assert not bench.flights
    assert all(wrench is None for wrench in bench.wrenches)
    bench.autopilot.configure(bench.now, time_limit=10.0, dry_run=False)
    bench.under_way(past=0.01)
    with pytest.raises(ProblemError, match="dry_run"):
        bench.autopilot.configure(bench.now, dry_run=True)


def test_plans_that_nothing_follows_end_the_goal(make_bench):
    bench = make_bench(settings={"publish_wrench": False})
    outcome = bench.finish(bench.send([1, 0]), 10)
    assert outcome.code is Code.NOT_FOLLOWED
    assert "dry_run" in outcome.message
    bench.run(3)
    assert bench.events[-1] is outcome


@pytest.mark.parametrize(("latency", "lag"), [(0.1, 0.06), (1.5, 0.35)])
def test_goals_that_come_faster_than_plans_are_followed(make_bench, latency, lag):
    bench = make_bench(latency=latency)
    for _ in range(500):
        goal = bench.send([0.05 * bench.now, 0])
        bench.step()
    assert 0.05 * bench.now - bench.true.position[0] < lag
    bench.assert_arrives(goal, 0.504)
    assert sorted(e.goal_id for e in bench.events if e.final) == list(range(1, 501))


def test_a_stream_of_goals_gets_plans_in_a_dry_run(make_bench):
    bench = make_bench(settings={"dry_run": True})
    for _ in range(25):
        bench.send([1 + bench.now, 0])
        bench.step()
    assert bench.codes().count(Code.PLANNED) == 4


def test_a_slow_plan_does_not_keep_a_newer_goal_waiting(bench):
    bench.planner.latency = 8.0
    slow = bench.send([0, 1])
    bench.step()
    newer = bench.send([0.3, 0])
    assert bench.finish(slow, 1.1).code is Code.PREEMPTED
    bench.planner.latency = 0.1
    bench.assert_arrives(newer, 0.3)


@pytest.mark.parametrize("delay", [0.3, 0.48])
def test_late_odometry_within_the_timeout_is_flown_on(make_bench, delay):
    bench = make_bench(delay=delay, noise=0.002, mass_factor=1.1)
    bench.run(1)
    bench.assert_arrives(bench.send([1, 0], [1.0]), 1)
    assert bench.codes() == [Code.ACCEPTED, Code.FLYING, Code.ARRIVED]


@pytest.mark.parametrize(
    ("age", "every"), [(0.49, 1), (0.5, 1), (0.52, 1), (0.54, 1), (0.5, 10), (0.0, 28)]
)
def test_odometry_at_the_edge_of_the_timeout_does_not_flap(make_bench, age, every):
    bench, random = make_bench(settings={"hold_on_start": True}), np.random.default_rng(0)

    def marginal(state):
        if len(bench.times) % every == 0:
            bench.autopilot.observe(bench.now, state, bench.now - age + random.normal(0, 0.015))

    bench.sensor = marginal
    bench.run(15)
    assert bench.codes().count(Code.ODOMETRY_LOST) <= 2
    bench.sensor = lambda state: state
    bench.run(2.1)
    assert bench.autopilot.health(bench.now).phase is Phase.HOLDING


def test_a_goal_right_after_stalls_of_the_process_is_flown(bench):
    for _ in range(5):
        bench.now += 0.55
        bench.run(0.4)
    bench.assert_arrives(bench.send([0.3, 0]), 0.3)


def test_odometry_that_is_rejected_refuses_goals_with_the_cause(bench):
    bench.sensor = lambda _: bench.autopilot.reject_odometry("the robot is on its back")
    bench.step()
    outcome = bench.finish(bench.send([1, 0]))
    assert (outcome.code, outcome.message) == (Code.NO_ODOMETRY, "the robot is on its back")
