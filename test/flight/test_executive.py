"""The gate, the loop that outlives the executive, `stop`, and the public face."""

import threading

import numpy as np
import pytest

from gusto_planner import Autopilot, ProblemError
from gusto_planner.flight import runner
from gusto_planner.flight.docking.target import Target
from gusto_planner.flight.executive import Executive
from gusto_planner.flight.lifecycle import State, Trigger, after
from gusto_planner.flight.reflexes import Reflexes
from gusto_planner.flight.reports import Code, Level
from gusto_planner.world import Box, PointCloud, Sphere


def test_a_goal_can_end_from_every_state_and_never_comes_back():
    assert {after(state, Trigger.ENDED) for state in State} == {State.ENDED}
    assert {after(State.ENDED, trigger) for trigger in Trigger} == {State.ENDED}


@pytest.mark.parametrize("part", [Executive, Reflexes])
def test_the_committed_flight_is_flown_out_if_the_executive_raises(bench, monkeypatch, part):
    goal = bench.under_way(2.0, past=0.5)
    monkeypatch.setattr(part, "step", lambda *_: 1 / 0)
    bench.assert_holds(8.0)
    assert bench.true.position == pytest.approx([2, 0], abs=0.005)
    assert bench.outcome(goal).code is Code.PLANNER_ERROR
    assert bench.codes().count(Code.PLANNER_ERROR) == 1
    health = bench.autopilot.health(bench.now)
    assert health.level is Level.ERROR and "ZeroDivisionError" in health.message


def test_the_committed_flight_is_flown_out_while_the_executive_stalls(bench, monkeypatch):
    goal, stalled, release = bench.under_way(2.0, past=0.5), threading.Event(), threading.Event()
    monkeypatch.setattr(runner, "STALL", 1e-3)
    monkeypatch.setattr(Executive, "step", lambda *_: (stalled.set(), release.wait(60)))
    thread = threading.Thread(target=bench.autopilot.tick, args=(bench.now,))
    thread.start()
    assert stalled.wait(60)
    bench.assert_holds(8.0)
    assert bench.true.position == pytest.approx([2, 0], abs=0.005)
    assert "stalled" in bench.autopilot.health(bench.now).message
    waiting = bench.send([2, 0.3])
    monkeypatch.undo()
    release.set()
    thread.join()
    bench.assert_arrives(waiting, 2, 0.3)
    assert bench.outcome(goal)


@pytest.mark.parametrize("latency", [0.4, 0.9])
def test_a_brake_from_a_slow_check_is_never_adopted_after_its_start(bench, latency):
    bench.under_way(5.0, past=1.5)
    bench.checker.latency, bench.planner.latency = latency, 100.0
    bench.add(Box([bench.true.position[0] + 1.45, 0], [0.1, 5]))
    bench.assert_holds(6.0)
    assert Code.PUSHED not in bench.codes()
    assert max(bench.steps()) < 1e-6
    assert bench.least_room() > 0.05


def test_stop_holds_against_a_stream_of_goals_until_it_begins_anew(bench):
    target = bench.target = Target.of(2, [2, 0, 0.02, 0, 0, 0], 0.0)
    bench.tell = bench.autopilot.follow
    assert bench.run(20, lambda: bench.true.position[0] > 0.3)
    bench.autopilot.stop(bench.now)
    bench.assert_holds(4.0)
    bench.assert_arrives(bench.send([0.5, 0.3]), 0.5, 0.3)
    bench.target = None
    bench.run(2.5)
    bench.target = target
    assert bench.finish(3).code is Code.ARRIVED


def test_odometry_loss_brake_flies_the_stop_open_loop_and_then_gives_no_thrust(make_bench):
    bench = make_bench(settings={"odometry_loss": "brake"}, noise=0.001)
    goal = bench.under_way(5.0, past=1.5)
    bench.sensor = lambda state: None
    bench.run(6)
    assert bench.outcome(goal).code is Code.ODOMETRY_LOST
    assert np.linalg.norm(bench.true.velocity) < 0.02 and bench.true.position[0] < 2.7
    assert not np.any(bench.wrenches[-50:])
    bench.sensor = lambda state: state
    bench.assert_holds(3.0)
    assert bench.codes()[-2:] == [Code.ODOMETRY_LOST, Code.HOLDING]


def test_obstacles_come_by_source_and_one_by_one(bench):
    autopilot, wall = bench.autopilot, np.c_[np.full(30, 1.0), np.linspace(-0.4, 0.4, 30)]
    autopilot.set_obstacles(bench.now, "cloud", [PointCloud(wall)])
    for _ in range(5):
        autopilot.observe_obstacle(bench.now, "walker", Sphere([3, 0.3 * bench.now], 0.2))
        bench.run(0.1)
    world, _ = autopilot.world
    assert world.obstacles[1].velocity == pytest.approx([0, 0.3])
    with pytest.raises(ProblemError, match="3D"):
        autopilot.set_obstacles(bench.now, "cloud", [Sphere([0, 0, 0], 1)])
    autopilot.observe_obstacle(bench.now, "walker", None)
    assert [type(item) for item in autopilot.world[0].obstacles] == [PointCloud]


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"look_ahed": True}, "look_ahed: is not known; did you mean look_ahead"),
        ({"authority": 2}, "authority: must be from 0.1 to 1"),
        ({"odometry_loss": "halt"}, "expected one of coast, brake"),
    ],
)
def test_a_bad_parameter_is_named(parameters, words):
    with pytest.raises(ProblemError, match=words):
        Autopilot("granite_table", **parameters)


def test_a_fixed_parameter_cannot_be_changed(bench):
    with pytest.raises(ProblemError, match="fleet: is fixed at the start"):
        bench.autopilot.configure(bench.now, fleet="/fleet")


def test_the_example_of_the_first_releases_runs():
    from gusto_planner.files import load_scene
    from gusto_planner.flight.goals import Goal, Pose
    from gusto_planner.flight.simulator import SimulatedRobot
    from gusto_planner.flight.supervisor import Supervisor
    from gusto_planner.flight.worker import SimulatedWorker

    scene = load_scene("granite_table")
    robot = SimulatedRobot(scene.model, [0.5, 0.5, 0, 0, 0, 0], mass_factor=1.1)
    supervisor = Supervisor(scene, planner=SimulatedWorker(0.1), checker=SimulatedWorker(0.02))
    supervisor.observe(robot.time, robot.state)
    supervisor.request(robot.time, Goal(Pose([0.5, 0.9], 0.5)))
    outcome = None
    while outcome is None:
        supervisor.observe(robot.time, robot.state)
        output = supervisor.tick(robot.time)
        if output.wrench is not None:
            robot.apply_wrench(output.wrench)
        robot.step(0.02)
        outcome = next((event for event in output.events if event.final), None)
    robot.close()
    assert outcome.code == "arrived"
