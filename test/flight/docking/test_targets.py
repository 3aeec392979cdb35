import numpy as np
import pytest

from gusto_planner.control.body import Motion, length, turn_between
from gusto_planner.flight.docking.approach import relative_flight
from gusto_planner.flight.docking.berth import Berth
from gusto_planner.flight.docking.target import Target, TargetFilter, carried, relative
from gusto_planner.flight.goals import Goal, Pose
from gusto_planner.flight.reports import Code
from gusto_planner.problem import Approach, Port
from gusto_planner.verify.verdict import fly
from gusto_planner.world import Sphere

CONE = Approach(direction=[-1, 0], half_angle=0.3, length=0.25, max_speed=0.1, clearance=0.005)
PORT = Port(name="a", position=[-0.415, 0], attitude=0.0, approach=CONE, target="target")
TUG = Target.of(2, [1.5, 0, -0.02, 0, 0.3, 0.0175], 0.0)  # it heads for the robot


def stream(bench, target, tell):
    """Report a target at 10 Hz from now on, for as long as `bench.target` is one."""
    bench.target, bench.tell = target, tell
    bench.run(0.2)


def local(bench, target):
    return relative(target.at(bench.now), bench.true)


@pytest.fixture
def docked(make_bench, make_scene):
    host = Sphere(TUG.motion.position, 0.2, TUG.motion.velocity)
    bench = make_bench(scene=make_scene(2, [host], ports=[PORT]))
    stream(bench, TUG, bench.autopilot.follow)
    assert bench.finish(1).code is Code.ARRIVED, bench.events
    assert length(local(bench, TUG).position - PORT.position) < 0.005
    return bench


def test_a_goal_with_a_twist_is_met_and_followed_past_its_arrival(either):
    n = either.scene.model.dimension
    turning = [0.5, 0.0175] if n == 2 else [0.6, 0, 0, 0.8, 0.01, 0.01, -0.01]
    target = Target.of(n, [*either.point(1), *either.point(0.02), *turning], either.now)
    upright = [0, 0, 0, 1] if n == 3 else 0.0
    goal = either.send(either.point(0, 0.5), upright, target=target)
    assert either.finish(goal).code is Code.ARRIVED
    either.run(22)
    motion = local(either, target)
    assert length(motion.position - either.point(0, 0.5)) < 0.002 and length(motion.velocity) < 1e-3
    assert length(turn_between(either.true.attitude, target.at(either.now).attitude)) < 0.005
    assert either.codes() == [Code.ACCEPTED, Code.FLYING, Code.ARRIVED]
    assert all(not flight.trajectory.state[-1, n : 2 * n].any() for flight in either.flights)
    either.autopilot.stop(either.now)
    either.assert_holds(2.0)


def test_a_stream_is_one_goal_until_the_target_jumps(bench):
    stream(bench, Target.of(2, [0.5, 0, 0.02, 0, 0, 0], 0.0), bench.autopilot.follow)
    assert bench.finish(1).code is Code.ARRIVED
    here = bench.target.at(bench.now)
    bench.target = Target(here._replace(velocity=np.array([0.01, 0.015])), bench.now)
    bench.run(10)
    assert length(local(bench, bench.target).position) < 0.005
    assert {event.goal_id for event in bench.events} == {1}
    bench.target = Target(here._replace(position=here.position + 0.5), bench.now)
    assert bench.finish(2).code is Code.ARRIVED


def test_a_target_is_not_followed_through_an_obstacle_but_met_beyond_it(make_bench, make_scene):
    bench = make_bench(scene=make_scene(2, [Sphere([1.5, 0], 0.1)]))
    target = Target.of(2, [0.3, 0, 0.08, 0, 0, 0], bench.now)
    bench.send([0, 0], 0.0, target=target)
    bench.run(32)
    assert bench.least_room() > 0.048 and length(local(bench, target).position) < 0.01


def test_a_robot_that_is_stopped_at_a_moving_port_is_not_run_over(docked):
    docked.target = None
    docked.autopilot.stop(docked.now)
    docked.run(20)
    assert docked.least_room() > 0.004


def test_the_robot_waits_at_the_mouth_while_the_target_is_silent(docked):
    docked.target = None
    docked.run(9)
    assert "measurements have stopped" in docked.events[-1].message
    assert local(docked, TUG).position == pytest.approx([-0.665, 0], abs=0.005)
    docked.target = TUG
    docked.run(7)
    assert local(docked, TUG).position == pytest.approx(PORT.position, abs=0.005)
    docked.target = None
    docked.assert_arrives(docked.send([1, 1.2]), 1, 1.2)
    assert docked.least_room() > 0.01


def test_a_target_that_cannot_be_met_is_refused(bench):
    for target, code, words in [
        ("target", Code.INVALID_GOAL, "nothing has been heard of 'target'"),
        (Target(TUG.motion, -100.0), Code.INVALID_GOAL, "off the clock"),
        (Target.of(2, [1, 0, 0, 0, 0, 2.0], 0.0), Code.INFEASIBLE, "cannot meet the target"),
    ]:
        outcome = bench.finish(bench.autopilot.request(0.1, Goal(Pose([0, 0], 0), target=target)))
        assert outcome.code is code and words in outcome.message


def test_a_track_averages_noise_and_forgives_one_wild_measurement():
    random, track = np.random.default_rng(0), TargetFilter(TUG)
    for time in np.arange(1, 300) / 10:
        state = TUG.at(time).state + random.normal(0, 0.005, 6) + (time == 29.5)
        track.observe(Target.of(2, state, time))
    assert length(track.estimate.at(32.0).position - TUG.at(32.0).position) < 0.002


@pytest.mark.parametrize("seed", range(6))
def test_a_glide_is_what_its_controls_fly(make_scene, seed):
    random, model = np.random.default_rng(seed), make_scene(3).model
    small = lambda size: random.normal(0, size, 3)  # noqa: E731
    target = Target.of(3, [*small(1), *small(0.02), *random.normal(size=4), *small(0.02)], 0.0)
    cone = Approach(direction=small(1), half_angle=0.3, length=0.3, max_speed=0.05)
    berth = Berth(target, small(0.5), np.array([0.6, 0, 0, 0.8]), cone)
    own = Motion(
        berth.position + 0.2 * berth.axis + small(0.01), small(0.01), berth.attitude, small(0.01)
    )
    start = carried(target.at(1.0), own)
    flight = relative_flight(model, berth, start, 1.0, 0.0, 0.05, stay=2.0)
    end = berth.motion(1.0 + flight.duration).state
    assert flight.state[[0, -1]] == pytest.approx(np.array([start.state, end]), abs=1e-6)
    assert fly(model, start.state, flight).state[-1] == pytest.approx(end, abs=3e-3)
