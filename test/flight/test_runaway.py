"""Thrust that makes things worse is cut, and that of a sound robot never is."""

from dataclasses import replace

import numpy as np
import pytest

from gusto_planner.control.body import Motion, body_to_world
from gusto_planner.files import load_robot
from gusto_planner.flight.reports import Code, Level, Phase

HOLD = {"hold_on_start": True}


def rewire(bench, change):
    """Put `change` between the wrench and the robot. Returns what undoes it."""
    sound = bench.robot.apply_wrench
    bench.robot.apply_wrench = lambda wrench: sound(change(np.array(wrench)))
    return lambda: setattr(bench.robot, "apply_wrench", sound)


def is_cut(bench):
    return bench.autopilot.health(bench.now).phase is Phase.THRUST_CUT


def runs_until_cut(bench, seconds):
    return any(bench.run(0.2) or is_cut(bench) for _ in range(round(5 * seconds)))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda w: w * [1, 1, -1], "torque acts 180°"),
        (lambda w: w * [-1, -1, 1], "force acts 180°"),
        (lambda w: w[[1, 0, 2]] * [-1, 1, 1], "force acts 90°"),
    ],
    ids=["torque's sign", "force's sign", "turned frame"],
)
def test_miswired_thrust_is_cut_until_it_is_rearmed(make_bench, change, words):
    bench = make_bench(delay=0.04)
    mend = rewire(bench, change)
    goal = bench.send([1, 0.3], [1.5])
    assert bench.finish(goal, 4).code is Code.THRUST_FAULT
    health = bench.autopilot.health(bench.now)
    assert health.level is Level.ERROR
    assert words in health.message
    assert not bench.autopilot.stop(bench.now)
    assert bench.finish(bench.send([0, 0])).code is Code.THRUST_FAULT
    bench.run(0.2)
    assert not np.any(bench.wrenches[-10:])
    mend()
    assert bench.autopilot.rearm()
    bench.assert_holds()
    assert not bench.autopilot.rearm()


def test_a_mirrored_axis_in_space_is_found_on_noisy_odometry(make_bench):
    bench = make_bench(3, noise=0.005, settings=HOLD)
    rewire(bench, lambda w: w * [1, 1, -1, 1, 1, 1])
    assert runs_until_cut(bench, 8)


def test_thrusters_that_stick_in_flight_are_found(bench):
    bench.under_way(past=0.1)
    stuck = bench.wrenches[-1]
    rewire(bench, lambda _: stuck)
    assert runs_until_cut(bench, 12)
    assert "stuck" in bench.autopilot.health(bench.now).message


def test_thrusters_in_another_order_are_found(make_bench, make_scene):
    robot = load_robot("atmos")
    bench = make_bench(scene=make_scene(model=robot.model), thrusters=robot.thrusters)
    sound = bench.robot.apply_thrusters
    bench.robot.apply_thrusters = lambda duty, wheel: sound(duty[[1, 0, 3, 2, 5, 4, 7, 6]], wheel)
    bench.send([1, 0.3], [1.5])
    assert runs_until_cut(bench, 6)
    assert "order of the thrusters" in bench.autopilot.health(bench.now).message


def test_a_twist_in_the_wrong_frame_is_named(make_bench):
    bench = make_bench(start={"yaw": 2.8})

    def turned_twice(state):
        robot = Motion.of(state)
        return robot._replace(velocity=body_to_world(robot.attitude) @ robot.velocity).state

    bench.sensor = turned_twice
    bench.send([1, 0], [2.8])
    assert runs_until_cut(bench, 8)
    assert "twist_frame" in bench.autopilot.health(bench.now).message


@pytest.mark.parametrize(
    "push",
    [
        lambda t: 1.8 * (t < 1.5),
        lambda t: 2.0 * (t < 3 and t % 1.1 < 0.6),
        lambda t: 2.0 * (t < 8) * np.sin(2.5 * t),
    ],
    ids=["leant on", "nudged", "shaken"],
)
@pytest.mark.parametrize("way", [(2.0, 0, 0), (0, 0, 0.1)], ids=["force", "torque"])
def test_a_push_beyond_the_thrust_is_no_fault(make_bench, make_scene, push, way):
    scene = make_scene()
    bench = make_bench(scene=replace(scene, world=type(scene.world)()), settings=HOLD, noise=0.002)
    rewire(bench, lambda w: w + push(bench.now) * np.array(way))
    assert not runs_until_cut(bench, 10)
    assert Code.PUSHED in bench.codes()


def test_a_tilt_beyond_the_thrust_is_fought_and_reported(make_bench):
    bench = make_bench(settings=HOLD, tilt=(0.04, 0), mass_factor=1.3, delay=0.2)
    assert not runs_until_cut(bench, 9)
    assert np.median([wrench[0] for wrench in bench.wrenches[50:]]) == pytest.approx(-2.0)
    assert "level" in bench.autopilot.health(bench.now).message


def test_a_robot_that_is_held_fast_keeps_its_thrust(make_bench):
    bench = make_bench(noise=0.0005)  # with none at all, that is a localiser that has frozen
    mend = rewire(bench, lambda w: 0 * w)
    goal = bench.send([0.5, 0])
    assert not runs_until_cut(bench, 9)
    mend()
    bench.assert_arrives(goal, 0.5)
