"""Flight on the thrusters, the mass and the gas that the robot really has."""

from dataclasses import replace

import numpy as np
import pytest

from gusto_planner import Autopilot, Payload
from gusto_planner.arrays import ProblemError
from gusto_planner.control.body import Motion, capabilities
from gusto_planner.control.hardware import Hardware
from gusto_planner.files import load_robot
from gusto_planner.flight.manoeuvres import stop
from gusto_planner.flight.propellant import planned_propellant
from gusto_planner.flight.reports import Code, Level
from gusto_planner.problem import Cost
from gusto_planner.verify.thrust import propellant_flow
from gusto_planner.verify.verdict import fly

ATMOS = load_robot("atmos").model
BAG = Payload(mass=5, position=[0, 0.15, 0], radius=0.1)


@pytest.fixture
def on_nozzles(make_bench, make_scene):
    def make(model=ATMOS, settings=None, noise=0.002, scene=None, **conditions):
        model = load_robot(model).model if isinstance(model, str) else model
        terms = {"time_weight": 0.3 * model.max_force**2} | (scene or {})
        scene = make_scene(model.dimension, model=model, **terms)
        bench = make_bench(
            scene=scene, thrusters=model.thrusters, settings=settings, noise=noise, **conditions
        )
        bench.run(1)
        return bench

    return make


def found(bench):
    return [event.message for event in bench.events if event.code is Code.BODY_CHANGED]


def health(bench):
    return bench.autopilot.health(bench.now)


@pytest.mark.parametrize(
    ("faults", "words"),
    [
        ({"shares": {3: 0.0}}, "thruster 3 is dead"),
        ({"shares": {2: 0.0, 3: 0.0}}, "thruster 2 is dead; thruster 3 is dead"),
        ({"stuck": [5]}, "thruster 5 is stuck open, and the others counter it"),
    ],
)
def test_a_failed_thruster_is_named_and_flown_round(on_nozzles, faults, words):
    bench = on_nozzles()
    bench.robot.set_faults(**faults)
    bench.assert_arrives(bench.send([2.5, 0], [0.0]), 2.5)
    assert found(bench)[-1] == words
    assert (health(bench).level, health(bench).message) == (Level.WARN, words)
    assert not bench.autopilot.tick(bench.now).thrusters[list(*faults.values())].any()
    bench.robot.set_faults()
    assert bench.autopilot.rearm() and bench.autopilot.model == ATMOS


def test_a_weak_thruster_keeps_the_share_that_it_has(on_nozzles):
    bench = on_nozzles()
    bench.robot.set_faults({2: 0.4})
    bench.assert_arrives(bench.send([3, 0], [0.0]), 3)
    assert found(bench)[0].startswith("thruster 2 gives")
    assert bench.autopilot.model.thrusters.thrusts[2] == pytest.approx(0.4 * 1.5, abs=0.15)


def test_thrusters_that_cannot_be_countered_are_an_error(on_nozzles):
    bench = on_nozzles(settings={"hold_on_start": True})
    bench.robot.set_faults(stuck=[2, 3])
    assert bench.run(5, lambda: found(bench))
    assert "thruster 3 is stuck open, and the others cannot counter it" in found(bench)[0]
    assert health(bench).level is Level.ERROR


def freeze(bench):
    state = bench.robot.state
    bench.sensor = lambda _: state
    bench.run(3)
    bench.sensor = lambda state: state


def hold_fast(bench):
    state = bench.true.at_rest().state
    bench.run(6, lambda: setattr(bench.robot, "state", state))


@pytest.mark.parametrize(
    "mishap",
    [
        freeze,
        hold_fast,
        lambda bench: bench.shove(velocity=[-0.1, 0.05], spin=0.3),
        lambda bench: bench.run(2, lambda: bench.shove(velocity=[-0.001, 0], spin=0.002)),
    ],
    ids=["frozen odometry", "held fast", "a knock", "a hand"],
)
def test_a_sound_robot_is_not_blamed(on_nozzles, mishap):
    bench = on_nozzles(noise=0.005, mass_factor=1.15, tilt=(0.002, 0.0), delay=0.04)
    bench.under_way(past=0.1)
    mishap(bench)
    bench.run(10)
    assert found(bench) == []


def test_thrusters_are_shut_by_hand_in_flight(on_nozzles):
    bench = on_nozzles()
    goal = bench.under_way(past=0.5)
    bench.robot.set_faults({0: 0.0, 1: 0.0})  # nothing brakes now, until the robot has turned
    bench.autopilot.configure(bench.now, failed_thrusters=[0, 1])
    bench.assert_arrives(goal, 4)
    assert found(bench) == [] and health(bench).level is Level.OK
    bench.run(30)
    assert np.linalg.norm(np.array(bench.states)[-1500:, :2] - [4, 0], axis=1).max() < 0.06


@pytest.mark.parametrize(
    ("robot", "failed"), [("intball2", []), ("atmos", [4]), ("atmos", [0, 1]), ("astrobee", [7])]
)
def test_the_thrusters_can_fly_every_brake(robot, failed):
    model, random = load_robot(robot).model, np.random.default_rng(0)
    model = Hardware(replace(model, thrusters=model.thrusters.without(failed))).flown
    assert capabilities(model).must_turn == (len(failed) == 2)
    for _ in range(10):
        state = random.normal(0, 0.08, model.state_size)
        if model.dimension == 3:
            state[6:10] /= np.linalg.norm(state[6:10])
        brake = stop(model, Motion.of(state), 0.85)
        assert propellant_flow(model, (), brake.state, brake.control)[1].max() < 1e-6
        end = Motion.of(fly(model, state, brake).state[-1])
        assert end.position == pytest.approx(Motion.of(brake.state[-1]).position, abs=1e-3)
        assert np.abs(np.r_[end.velocity, end.spin]).max() < 2e-3


@pytest.mark.parametrize(("robot", "dead"), [("intball2", []), ("astrobee", [6])])
def test_a_robot_in_space_flies_on_its_own_nozzles(on_nozzles, robot, dead):
    bench = on_nozzles(robot)
    bench.robot.set_faults(dict.fromkeys(dead, 0.0))
    bench.assert_arrives(bench.send([1, 0.2, 0], [0, 0, 0.3, 0.954]), 1, 0.2)
    assert found(bench) == [f"thruster {index} is dead" for index in dead]


def test_wheels_in_space_give_the_torque_for_no_gas(on_nozzles):
    model = load_robot("intball2").model
    wheels = {"wheel_max_torque": 0.01, "wheel_inertia": 0.001, "wheel_max_speed": 300}
    model = replace(model, thrusters=replace(model.thrusters, **wheels), center_of_mass=None)
    bench = on_nozzles(model, noise=0.0)
    goal = bench.send([0, 0, 0], [0.5, 0.5, 0.5, 0.5])
    assert bench.run(5, lambda: (bench.robot.wheel_speed < -1).all())
    bench.assert_arrives(goal, 0)
    assert bench.robot.spent < 1e-3


def test_a_mass_that_is_not_the_files_is_estimated_and_flown(make_bench):
    bench = make_bench(mass_factor=3.0, noise=0.002)
    bench.run(1)
    bench.assert_arrives(bench.send([3, 0], [1.0]), 3)
    assert "and not 8 kg" in health(bench).message and bench.codes().count(Code.PUSHED) <= 3
    model = bench.autopilot.model
    assert (model.mass, model.inertia) == pytest.approx((24, 0.36), rel=0.15)


@pytest.mark.parametrize("is_declared", [True, False])
def test_a_bag_is_flown_without_a_push(on_nozzles, is_declared):
    bench = on_nozzles("astrobee")
    bench.robot.carry(BAG)
    bench.autopilot.carry(bench.now, BAG if is_declared else None)
    bench.assert_arrives(bench.send([0.8, 0, 0], [0, 0, 0.3, 0.954]), 0.8)
    assert bench.codes().count(Code.PUSHED) <= (0 if is_declared else 1)
    assert bool(found(bench)) != is_declared
    assert bench.autopilot.model.mass == pytest.approx(14.584, rel=0.08)
    arm = bench.scene.model.thrusters.positions - bench.autopilot.model.thrusters.positions
    assert arm[0] == pytest.approx([0, 0.0514, 0], abs=0.008)
    bench.autopilot.carry(bench.now, None)
    assert bench.autopilot.model == bench.scene.model


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"failed_thrusters": [8]}, "parameter failed_thrusters: there is no thruster 8"),
        ({"failed_thrusters": [0.5]}, "parameter failed_thrusters: expected whole numbers"),
        ({"failed_thrusters": range(8)}, "parameter failed_thrusters: none would be left"),
        ({"payload": "{mass: -1, position: [0, 0]}"}, "parameter payload: mass"),
        ({"payload": "{mass: 1, position: [0, 150]}"}, "payload.position: leaves 150 m"),
        ({"payload": "{mas: 1, position: [0, 0]}"}, "did you mean .?mass"),
        ({"payload": "{mass: 1, position: [0, 0"}, "parameter payload"),
    ],
)
def test_a_senseless_change_is_refused_and_what_was_in_force_stays(change, words):
    box = "{mass: 2, position: [0.3, 0], body: [{type: box, size: [0.2, 0.2], spheres: 1}]}"
    autopilot = Autopilot("empty_2d", robot="atmos", failed_thrusters=[1], payload=box)
    model = autopilot.model
    assert (model.mass, len(model.body), model.thrusters.thrusts[1]) == (19.8, 2, 0)
    with pytest.raises(ProblemError, match=words):
        autopilot.configure(0.0, authority=0.5, **change)
    assert autopilot.model is model


@pytest.mark.parametrize(("noise", "most"), [(0.002, 1.25), (0.005, 1.6)])
def test_feedback_saves_gas_under_the_cost_of_propellant(on_nozzles, noise, most):
    scene = {"cost": Cost(minimize="propellant"), "final_time": 40, "time_weight": 0}
    bench = on_nozzles("freeflyer2", {"min_pulse": 0.01}, noise, scene)
    duties, tick = [], bench.autopilot.tick
    bench.autopilot.tick = lambda now: duties.append(output := tick(now)) or output
    bench.assert_arrives(bench.send([2, 0], [0.0]), 2)
    planned, spent = planned_propellant(bench.flights[0].trajectory), bench.robot.spent
    assert planned < spent < most * planned
    assert health(bench).values["propellant_spent"] == pytest.approx(spent, rel=0.02)
    assert f"on {planned:.3g} N·s" in bench.events[1].message
    bench.run(30)
    assert bench.robot.spent - spent < 0.1
    assert np.linalg.norm(np.array(bench.states)[-1500:, :2] - [2, 0], axis=1).max() < 0.02
    duty = np.array([output.thrusters for output in duties if output.wrench is not None])
    assert duty[duty > 0].min() >= 0.1 - 1e-9


def test_a_goal_that_would_leave_too_little_to_stop_is_refused(on_nozzles):
    bench = on_nozzles(replace(ATMOS, tank=20))
    bench.assert_arrives(bench.send([2, 0]), 2)
    assert health(bench).values["propellant_left"] == pytest.approx(20 - bench.robot.spent, abs=1)
    refusal = bench.finish(bench.send([0, 0]))
    assert refusal.code is Code.INFEASIBLE and "the tank has" in refusal.message
    bench.autopilot.refill()
    bench.assert_arrives(bench.send([0, 0]), 0)


def test_a_goal_is_given_up_while_there_is_gas_to_brake(on_nozzles):
    bench = on_nozzles(replace(ATMOS, tank=30), tilt=(-0.004, 0.004))
    outcome = bench.finish(bench.send([5.5, 0]))
    assert outcome.code is Code.INFEASIBLE and "left in the tank" in outcome.message
    assert bench.run(20, lambda: np.linalg.norm(bench.true.velocity) < 0.01)
    assert bench.robot.spent < 30
    assert bench.run(10, lambda: "the tank is empty" in health(bench).message)
