from dataclasses import replace

import numpy as np
import pytest

from gusto_planner.control.body import Motion
from gusto_planner.control.tracking import Error, feedback, track
from gusto_planner.flight.manoeuvres import Manoeuvres, fan
from gusto_planner.flight.reports import Code
from gusto_planner.models import FreeFlyer2D, FreeFlyer3D
from gusto_planner.verify.verdict import fly


def flyer(mass, inertia, acceleration, angular, speed):
    return FreeFlyer3D(
        mass=mass,
        inertia=inertia * np.array([1.0, 1.1, 1.2]),
        radius=0.2,
        max_speed=speed,
        max_angular_speed=0.2,
        max_force=mass * acceleration,
        max_torque=inertia * angular,
    )


TABLE = FreeFlyer2D(
    mass=16, inertia=0.18, max_speed=0.2, max_angular_speed=0.4, max_force=0.4, max_torque=0.05
)
ROBOTS = {
    "slow and light": flyer(7, 0.11, 0.0175, 0.17, 0.2),
    "servicer": flyer(850, 400, 0.01, 0.01, 0.1),
    "brisk": flyer(7, 0.11, 1.0, 5.0, 1.0),
}


def worst_error(bench):
    flight = bench.flights[0]
    return max(
        np.linalg.norm(flight.sample(time)[0].position - Motion.of(state).position)
        for time, state in zip(bench.times, bench.states, strict=True)
    )


@pytest.mark.parametrize("mass_factor", [0.85, 1.15])
@pytest.mark.parametrize("name", ROBOTS)
def test_any_robot_stays_within_the_margin_untuned(make_bench, make_scene, name, mass_factor):
    model = ROBOTS[name]
    scene = make_scene(3, model=model, time_weight=10 * model.max_force**2)
    bench = make_bench(scene=scene, mass_factor=mass_factor, noise=0.005, delay=0.04)
    bench.run(0.5)
    bench.assert_arrives(bench.send([0.4, 0, 0], [0, 0.1, 0.2, 1]), 0.4)
    assert bench.codes() == [Code.ACCEPTED, Code.FLYING, Code.ARRIVED]
    assert worst_error(bench) < 0.02


def test_a_tilt_leaves_no_steady_error(make_bench, make_scene):
    bench = make_bench(scene=make_scene(model=TABLE), tilt=(0, 5e-4))
    bench.send([0.2, 0])
    bench.run(18)
    assert bench.true.position == pytest.approx([0.2, 0], abs=5e-4)
    force = bench.autopilot.health(bench.now).values["disturbance_force"]
    assert force == pytest.approx(16 * 9.81 * 5e-4, rel=0.02)


def test_a_tilt_that_eats_the_reserve_brings_gentler_plans(make_bench, make_scene):
    bench = make_bench(scene=make_scene(model=TABLE), tilt=(1e-3, 0), mass_factor=1.15)
    bench.assert_arrives(bench.send([0.05, 0]), 0.05)
    bench.run(3)
    bench.assert_arrives(bench.send([0.6, 0]), 0.6)
    assert np.abs(bench.flights[-1].trajectory.control[:, 0]).max() < 0.401 * TABLE.max_force
    assert max(state[0] for state in bench.states) < 0.61


@pytest.mark.parametrize("model", [TABLE, replace(TABLE, max_force=3.0, max_torque=0.7)])
@pytest.mark.parametrize("flaw", ["lagging twist", "10 Hz"])
def test_poor_odometry_is_flown_on(make_bench, make_scene, model, flaw):
    bench = make_bench(scene=make_scene(model=model), delay=0.04, mass_factor=0.85)
    smooth = np.zeros(6)

    def lagging(state):
        smooth[:] += 0.1 * (state - smooth)
        return np.where([0, 0, 1, 1, 0, 1], smooth, state)

    def sparse(state):
        return state if len(bench.times) % 5 == 0 else None

    bench.sensor = sparse if flaw == "10 Hz" else lagging
    bench.assert_arrives(bench.send([0.6, 0], [1.0]), 0.6)
    bench.assert_holds()
    assert np.abs(bench.wrenches[-25:]).max() < 0.02 * model.max_force
    assert Code.PUSHED not in bench.codes()


def random_motion(random, size):
    attitude = random.normal(size=4)
    position, velocity, spin = random.normal(0, size, (3, 3))
    return Motion(position, velocity, attitude / np.linalg.norm(attitude), spin)


def test_the_wrench_is_inside_every_limit():
    random = np.random.default_rng(0)
    axes = np.array([7, 2, 4, 0.1, 0.5, 0.3])
    model = replace(ROBOTS["brisk"], max_axis_force=axes[:3], max_axis_torque=axes[3:])
    for size in np.geomspace(1e-2, 1e3, 200):
        robot, reference = random_motion(random, size), random_motion(random, size)
        error, control = Error.of(robot, reference), random.normal(size=6)
        wrench = track(model, robot, control, *feedback(model, error, (np.zeros(3), np.zeros(3))))
        assert np.linalg.norm(wrench[:3]) <= model.max_force
        assert np.linalg.norm(wrench[3:]) <= model.max_torque
        assert (np.abs(wrench) <= axes).all()


@pytest.mark.parametrize("seconds", [0.0, 0.3, 4.0])
def test_manoeuvres_obey_the_dynamics_and_the_limits(seconds):
    random, model = np.random.default_rng(1), ROBOTS["brisk"]
    for size in (0.0, 0.01, 0.3, 0.9):
        start = random_motion(random, size)
        swerves = Manoeuvres(model, start, 0.7, fan(start.velocity), seconds, 1.0)
        plan = swerves.trajectory(random.integers(len(swerves.directions)))
        flown = fly(model, start.state, plan)
        assert flown.state[-1] == pytest.approx(plan.state[-1], abs=3e-3)
        assert not Motion.of(plan.state[-1]).velocity.any()
        assert np.linalg.norm(plan.control[:, :3], axis=1).max() < 0.7001 * model.max_force
        assert np.linalg.norm(plan.control[:, 3:], axis=1).max() < 0.7001 * model.max_torque
        top = max(1.0, np.linalg.norm(start.velocity))
        assert np.linalg.norm(plan.state[:, 3:6], axis=1).max() < top + 1e-9
