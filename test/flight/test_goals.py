import gc
import sys
from dataclasses import replace

import numpy as np
import pytest

from gusto_planner.arrays import ProblemError
from gusto_planner.control.body import turn_between
from gusto_planner.flight.goals import Goal, Pose
from gusto_planner.flight.planning import transfer
from gusto_planner.flight.reports import Code, Level, Phase
from gusto_planner.flight.settings import Settings
from gusto_planner.flight.supervisor import Supervisor
from gusto_planner.flight.worker import SimulatedWorker
from gusto_planner.models import Dubins
from gusto_planner.models.rules import FaceForward
from gusto_planner.problem import Scene
from gusto_planner.result import Result, Status
from gusto_planner.world import Box, Sphere, World


def test_nothing_is_commanded_before_the_first_goal(bench):
    bench.send([np.nan, 0])
    bench.send([1, 0], plan_only=True)
    bench.run(1.0)
    assert all(wrench is None for wrench in bench.wrenches)
    assert not bench.flights
    assert bench.autopilot.health(bench.now).phase is Phase.IDLE


def test_a_goal_is_flown_with_authority_to_spare_and_then_held(either):
    either.add(Sphere(either.point(1.5, 0.05), 0.3))
    attitude = np.array([2.0] if len(either.true.position) == 2 else [0.6, 0, 0.8, 0])
    goal = either.send(either.point(3), attitude)
    either.assert_arrives(goal, 3)
    assert either.codes() == [Code.ACCEPTED, Code.FLYING, Code.ARRIVED]
    assert either.outcome(goal).planning_seconds > 0
    assert np.linalg.norm(turn_between(either.true.attitude, attitude)) < np.radians(1)
    force = either.flights[0].trajectory.control[:, : len(either.true.position)]
    assert np.linalg.norm(force, axis=1).max() < 0.701 * either.scene.model.max_force
    assert either.least_room() > 0.065
    either.assert_holds(0.5)
    assert either.autopilot.health(either.now).phase is Phase.HOLDING


@pytest.mark.parametrize(
    ("goal", "code", "words"),
    [
        (Goal(Pose([np.nan, 0, 0])), Code.INVALID_GOAL, "finite"),
        (Goal(Pose([1e300, 0, 0])), Code.INVALID_GOAL, "the limit is ±1e+09"),
        (Goal(Pose([1, 0, 0], [0, 0, 0, 0])), Code.INVALID_GOAL, "zero length"),
        (Goal(Pose([1, 0, 0]), position_tolerance=-1), Code.INVALID_GOAL, "position_tolerance"),
        (Goal(Pose([1, 0, 0]), waypoints=[Pose([1, 0])]), Code.INVALID_GOAL, "waypoints[0]"),
        (Goal(Pose([1, 1.2, 0])), Code.GOAL_IN_COLLISION, "crate"),
        (Goal(Pose([9, 0, 0])), Code.GOAL_IN_COLLISION, "keep-in"),
        (None, Code.INVALID_GOAL, "unknown frame"),
    ],
)
def test_a_bad_goal_is_refused_and_the_flight_goes_on(make_bench, goal, code, words):
    bench = make_bench(3)
    bench.add(Box([1, 1.2, 0], [0.5] * 3, name="crate"))
    running, autopilot = bench.under_way(1.0, past=0.02), bench.autopilot
    bad = autopilot.request(bench.now, goal) if goal else autopilot.request(bench.now, words)
    outcome = bench.finish(bad)
    assert (outcome.code, outcome.level) == (code, Level.WARN)
    assert words in outcome.message
    assert autopilot.refusal.message == outcome.message
    if code is Code.GOAL_IN_COLLISION:
        assert autopilot.refusal.goal.tolist() == goal.pose.position
    bench.assert_arrives(running, 1.0)
    assert len(bench.flights) == 1


def test_a_goal_before_any_odometry_is_refused(make_scene):
    autopilot = Supervisor(make_scene(), planner=SimulatedWorker(), checker=SimulatedWorker())
    autopilot.request(0.0, Goal(Pose([1, 0])))
    output = autopilot.tick(0.0)
    assert [(e.code, e.final) for e in output.events] == [(Code.NO_ODOMETRY, True)]
    assert output.wrench is None
    assert autopilot.health(0.0).level is Level.WARN


def test_of_a_hundred_goals_in_half_a_second_the_last_is_flown(bench):
    goals = []
    for i in range(100):
        goals.append(bench.send([0.5 + i / 100, 0]))
        bench.run(0.02 * (i % 4 == 3))
    bench.assert_arrives(goals[-1], 1.49)
    assert [e.code for e in bench.events if e.final] == [Code.PREEMPTED] * 99 + [Code.ARRIVED]
    assert bench.planner.jobs_run <= 7, "nothing queues up"


def test_a_new_goal_joins_the_running_flight(either):
    first = either.under_way()
    second = either.send(either.point(2, 1))
    either.assert_arrives(second, 2, 1)
    assert either.outcome(first).code is Code.PREEMPTED
    assert max(either.steps()) < 1e-3


def test_a_goal_that_is_sent_over_and_over_is_planned_once(make_bench, make_scene):
    bench = make_bench(scene=make_scene(final_time=5.0), latency=0.3)
    for _ in range(40):
        goal = bench.send([0.6, 0])
        bench.run(0.1)
    assert bench.finish(goal, 1.5).code is Code.ARRIVED
    assert bench.planner.jobs_run == 1
    assert [e.goal_id for e in bench.events if e.final] == list(range(1, 41))
    assert bench.flights[-1].goal_id == goal
    assert max(bench.steps()) < 1e-9


def test_the_scenes_rules_and_a_long_body_hold_through_a_push(make_bench, make_scene):
    body = [((-0.25, 0), 0.12), ((0.25, 0), 0.12)]
    model = replace(make_scene().model, body=body, max_axis_force=(2.0, 1.0))
    bench = make_bench(scene=make_scene(model=model, constraints=[FaceForward()]))
    goal = bench.under_way(2.0, past=0.4)
    bench.shove(velocity=[0, 0.15])
    bench.assert_arrives(goal, 2.0)
    assert np.abs(bench.wrenches[20:])[:, 1].max() <= 1.0
    plan = bench.flights[-1].trajectory.state
    quickest = plan[np.linalg.norm(plan[:, 2:4], axis=1).argmax()]
    assert abs(np.arctan2(quickest[3], quickest[2]) - quickest[4]) < 0.42


def test_a_plan_only_goal_changes_nothing(bench):
    running = bench.under_way(2.0)
    outcome = bench.finish(bench.send([0, 1], plan_only=True))
    assert outcome.code is Code.PLANNED
    assert outcome.flight.rest.position == pytest.approx([0, 1], abs=1e-3)
    bench.assert_arrives(running, 2.0)
    assert len(bench.flights) == 1


def test_a_wide_tolerance_reaches_a_goal_that_is_too_near_a_wall(bench):
    assert bench.finish(bench.send([0, 1.9])).code is Code.GOAL_IN_COLLISION
    assert bench.finish(bench.send([0, 1.9], position_tolerance=0.3)).code is Code.ARRIVED
    assert np.linalg.norm(bench.true.position - [0, 1.9]) < 0.3
    assert bench.autopilot.refusal is None


def test_the_margin_gives_way_to_a_goal_or_a_gap_that_has_only_the_clearance(bench):
    bench.add(Box([1, 1.26], [0.2, 2]), Box([1, -1.26], [0.2, 2]))
    bench.assert_arrives(bench.send([2, 1.745]), 2, 1.745)
    assert bench.least_room() > 0.045


def test_a_replan_keeps_the_waypoints_ahead_and_drops_those_behind(bench):
    goal = bench.under_way(past=1.4, waypoints=[Pose([1, 0.6]), Pose([3, -0.6])])
    assert bench.autopilot.progress(bench.now).waypoints_left == 1
    since = len(bench.states)
    bench.shove(position=[0, 0.3])
    bench.assert_arrives(goal, 4)
    path = np.array(bench.states)[:, :2]
    assert np.linalg.norm(path - [1, 0.6], axis=1).min() < 0.02
    assert np.linalg.norm(path - [3, -0.6], axis=1).min() < 0.02
    assert path[since:, 0].min() > 1.3


def test_progress_counts_down(bench):
    goal = bench.send([2, 0])
    waiting = bench.autopilot.progress(bench.now, goal)
    assert waiting.distance_left == pytest.approx(2)
    assert np.isnan(waiting.time_left)
    bench.run(3)
    progress = bench.autopilot.progress(bench.now)
    assert (progress.goal_id, progress.phase) == (goal, Phase.FLYING)
    assert progress.distance_left == pytest.approx(2 - bench.true.position[0], abs=0.01)
    assert progress.time_left == pytest.approx(bench.flights[0].end - bench.now)
    bench.finish(goal)
    assert bench.autopilot.progress(bench.now, goal) is None


@pytest.mark.parametrize("speed", [0.2, 0.7], ids=["slowly", "over the limit"])
def test_a_robot_that_is_drifting_takes_its_first_goal(make_bench, speed):
    bench = make_bench(start={"velocity": [speed, 0], "angular_velocity": 2 * speed})
    bench.assert_arrives(bench.send([2, 0.5]), 2, 0.5)
    assert Code.PUSHED not in bench.codes()


def test_a_tolerance_that_the_noise_defeats_ends_the_goal(make_bench):
    bench = make_bench(noise=0.005)
    assert bench.finish(bench.send([0.3, 0], position_tolerance=1e-6)).code is Code.NOT_SETTLED


def test_a_slower_mode_takes_over_once_the_robot_has_slowed(make_bench, make_scene):
    scene = make_scene()
    slow = replace(scene.model, max_speed=0.15, max_force=0.8)
    bench = make_bench(scene=scene, modes={"slow": slow})
    goal, changed = bench.under_way(2.5), bench.now
    bench.autopilot.configure(bench.now, mode="slow")
    bench.assert_arrives(goal, 2.5)
    later = np.array(bench.times) > bench.flights[-1].start
    assert bench.flights[-1].start < changed + 3
    assert np.linalg.norm(np.array(bench.states)[later, 2:4], axis=1).max() < 0.15
    assert max(np.hypot(*w[:2]) for w in bench.wrenches[later.argmax() :]) <= 0.8
    assert max(bench.steps()) < 1e-3


def test_without_the_wrench_plans_are_still_published(make_bench):
    bench = make_bench(settings={"publish_wrench": False})
    bench.send([1, 0])
    bench.run(0.5)
    assert bench.flights[0].rest.position == pytest.approx([1, 0], abs=1e-3)
    assert all(wrench is None for wrench in bench.wrenches)


def test_memory_is_flat_over_a_thousand_goals(make_bench, monkeypatch):
    bench = make_bench(latency=0.0)
    bench.finish(bench.send([0.0, 0]))
    stay = bench.flights[0].trajectory
    solved = lambda *_, **__: Result(status=Status.SOLVED, trajectory=replace(stay))  # noqa: E731
    monkeypatch.setattr(transfer, "plan", solved)

    def used(goals):
        for i in range(goals):
            goal = bench.send([1e-9 * i, 0])
            assert bench.run(0.1, lambda: Code.FLYING in bench.codes(goal))  # noqa: B023
            for log in (bench.events, bench.flights, bench.wrenches, bench.times, bench.states):
                log.clear()
        gc.collect()
        return sys.getallocatedblocks()

    before = used(100)
    assert used(1000) - before < 500


def test_bad_set_ups_are_named(bench, make_scene):
    car = Scene(model=Dubins(speed=1, curvature=1, max_steering=1), final_time=5)
    for words, call in {
        "free-flyers": lambda: Supervisor(car),
        "authority": lambda: Settings(authority=1.5),
        "solver": lambda: Settings(solver="none"),
        "3D": lambda: bench.autopilot.set_world(make_scene(3).world, 0.0),
        "has no modes": lambda: bench.autopilot.configure(0.0, mode="slow"),
        "6 numbers": lambda: bench.autopilot.observe(0.0, np.zeros(13)),
    }.items():
        with pytest.raises(ProblemError, match=words):
            call()


def test_utm_coordinates_are_flown_to_the_millimetre(make_bench, make_scene):
    origin = np.array([552_000.0, 4_180_000.0])
    world = World([Sphere(origin + np.array([1, 0.05]), 0.2)], [[origin - 2, origin + 4]])
    bench = make_bench(scene=make_scene(world=world), start={"position": origin})
    assert bench.finish(bench.send(origin + np.array([2, 0]))).code is Code.ARRIVED
    bench.run(5)
    assert bench.true.position - origin == pytest.approx([2, 0], abs=1e-3)
