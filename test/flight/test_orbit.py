"""Flying in orbit, in ticks of a second. The orbit is ten times as quick as a low one."""

from dataclasses import replace

import numpy as np
import pytest

from gusto_planner import (
    Approach,
    Autopilot,
    PassiveSafety,
    Plume,
    ProblemError,
    ThrusterLayout,
    Trajectory,
    load_scene,
)
from gusto_planner.control.body import Motion
from gusto_planner.control.timeline import Flight, Timeline
from gusto_planner.flight import manoeuvres
from gusto_planner.flight.checks import rules
from gusto_planner.flight.propellant import planned_propellant
from gusto_planner.flight.settings import Settings
from gusto_planner.flight.snapshot import Constraints, Snapshot
from gusto_planner.problem import Port
from gusto_planner.simulate.rig import Conditions, Rig
from gusto_planner.simulate.robot import SimulatedRobot
from gusto_planner.verify.rules import state_breaches

SAFETY = PassiveSafety(center=[0, 0, 0], radius=4, horizon=556)
PLUME = Plume(center=[0, 0, 0], range=30, half_angle=0.5)
APPROACH = Approach(direction=[0, -1, 0], half_angle=0.17, length=4, max_speed=0.1, clearance=0.05)
PORT = Port(name="port", position=[0, -4.1, 0], approach=APPROACH)
EXAMPLE = load_scene("rendezvous")
MODEL = replace(EXAMPLE.model, mean_motion=0.0113, mass=100.0)
SCENE = replace(
    EXAMPLE, model=MODEL, constraints=[SAFETY], ports=[PORT], final_time=(100, 500), time_weight=0.2
)
FREE = replace(SCENE, constraints=[])


def state_at(position, velocity=(0, 0, 0)):
    return SCENE.problem({"position": position, "velocity": velocity}, {}).start


@pytest.fixture
def launch():
    rigs = []

    def launched(scene=SCENE, start=(0, -25, 0), conditions=None, **parameters):
        parameters |= {"odometry_timeout": 3, "time_limit": 300}
        rig = Rig(scene, state_at(start), conditions, period=1.0, **parameters)
        rigs.append(rig)
        rig.run(3)
        return rig

    yield launched
    for rig in rigs:
        rig.close()


def fly(rig, *goal, seconds=2500, **terms):
    goal_id = rig.send(*goal, **terms)
    assert rig.run(seconds, lambda: rig.outcome(goal_id)), rig.events
    return rig.outcome(goal_id)


def codes(rig):
    return [str(event.code) for event in rig.events]


def test_the_simulated_robot_drifts_as_the_closed_form_says():
    start = state_at([3, -20, 2], [0.01, -0.02, 0.03])
    robot = SimulatedRobot(MODEL, start, longest_step=0.02)
    robot.step(100)
    assert robot.state[:3] == pytest.approx(MODEL.free_drift(start, 100)[0], abs=5e-3)
    assert np.linalg.norm(robot.state[:3] - start[:3] - 100 * start[3:6]) > 1
    robot.close()


def test_it_docks_and_undocks_on_the_planned_propellant_and_safely_outside_the_cone(launch):
    rig = launch(conditions=Conditions(mass_factor=1.03, noise=0.0005))
    assert str(fly(rig, port="port").code) == "arrived"
    assert np.linalg.norm(rig.robot.state[:3] - PORT.position) < 0.005
    assert rig.gas == pytest.approx(planned_propellant(rig.flights[0].trajectory), rel=0.15)
    assert rig.autopilot.health(rig.now).values["propellant_spent"] == pytest.approx(rig.gas, 0.01)
    assert str(fly(rig, [0, -15, 0]).code) == "arrived"
    assert codes(rig) == ["accepted", "flying", "arrived"] * 2
    states = np.array(rig.states)
    outside = np.linalg.norm(states[:, :3] - PORT.position, axis=1) > APPROACH.length + 0.1
    assert state_breaches(MODEL, SAFETY, states[outside]).max() < 0


def test_it_takes_over_a_drift_and_holds_off_the_track_with_no_disturbance_to_explain(launch):
    rig = launch(FREE, start=(10, -40, 5))
    assert str(fly(rig, [12, -45, 5]).code) == "arrived"
    rig.run(100)
    assert codes(rig) == ["accepted", "flying", "arrived"]
    assert rig.robot.state[:3] == pytest.approx([12, -45, 5], abs=0.02)
    holding = np.linalg.norm(MODEL.holding_control(rig.robot.state))
    assert np.linalg.norm(np.mean(rig.wrenches[-50:], axis=0)[:3]) == pytest.approx(holding, 0.03)
    assert rig.autopilot.health(rig.now).values["disturbance_force"] < 0.02 * holding


@pytest.mark.parametrize("swerve", [0.0, 5.0])
def test_a_backup_flown_open_loop_ends_where_it_says_inside_its_share(swerve):
    start = Motion.of(state_at([15, -30, 5], [0.1, 0.3, 0]))
    way = manoeuvres.Manoeuvres(MODEL, start, 0.7, np.eye(3)[:1], swerve, 0.4).trajectory()
    assert np.linalg.norm(way.control[:, :3], axis=1).max() <= 0.7 * MODEL.max_force
    robot, step = SimulatedRobot(MODEL, start.state), way.duration / 1000
    for time in (np.arange(1000) + 0.5) * step:
        robot.apply_wrench(way.sample(time)[1])
        robot.step(step)
    assert robot.state[:6] == pytest.approx(way.state[-1, :6], abs=0.02)
    robot.close()


@pytest.mark.parametrize("own, brakes", [([SAFETY], False), ([], True)])
def test_without_odometry_a_passively_safe_flight_drifts_and_does_not_brake(launch, own, brakes):
    rig = launch(FREE, odometry_loss="brake")
    goal = rig.send([0, -12, 0], rules=own)
    rig.run(60)
    rig.sensor = lambda state: None
    assert rig.run(10, lambda: rig.outcome(goal)) and codes(rig)[-1] == "odometry_lost"
    cut = len(rig.wrenches) - 1
    rig.run(30)
    assert np.any(rig.wrenches[cut:]) == brakes == rig.flights[-1].trajectory.control.any()
    published = rig.flights[-1].sample(rig.now)[0].position
    assert brakes or published == pytest.approx(rig.robot.state[:3], abs=0.1)


def test_without_odometry_in_the_final_approach_it_brakes_short_of_the_port(launch):
    rig = launch(start=(0, -8.1, 0), odometry_loss="brake")
    rig.send(port="port")
    assert rig.run(200, lambda: rig.robot.state[1] > -7)
    rig.sensor = lambda state: None
    rig.run(20)
    assert np.linalg.norm(rig.robot.state[3:6]) < 0.005 and rig.robot.state[1] < -6


def test_from_a_rest_that_is_not_passively_safe_it_escapes_and_goes_on(launch):
    rig = launch(start=(-0.6, -25, 0), hold_on_start=True)
    rig.run(20)
    assert state_breaches(MODEL, SAFETY, rig.robot.state[None]).max() > 0.1
    assert str(fly(rig, [0, -12, 0]).code) == "arrived"
    assert state_breaches(MODEL, SAFETY, np.array(rig.states[40:])).max() < 0


def test_a_slight_knock_at_slow_ticks_is_one_push_and_no_pose_reset(launch):
    rig = launch(FREE)
    goal = rig.send([0, -40, 0])
    rig.run(60)
    rig.robot.state = rig.robot.state + 0.03 * np.eye(13)[3]
    assert rig.run(1000, lambda: rig.outcome(goal))
    assert codes(rig) == ["accepted", "flying", "pushed", "replanned", "arrived"]


def test_the_final_approach_keeps_a_goals_plume(launch):
    rig = launch(FREE, start=(0, -8.1, 0))
    assert str(fly(rig, port="port", rules=[PLUME]).code) == "arrived"
    flight = rig.flights[0].trajectory
    force = flight.control[:, :3]
    assert np.linalg.norm(force[PLUME.strikes(flight.state[:, :3], force)], axis=1).sum() > 0
    assert not any(rules.breaches(flight, 0.0, snapshot(MODEL, PLUME)))


def snapshot(model, rule):
    scene = replace(SCENE, model=model, constraints=[rule])
    return Snapshot(Constraints(scene), model, Settings(), scene.world, 0.0)


def with_nozzles():
    axes = np.eye(3)
    nozzles = [(s * axes[i - 1], w * axes[i]) for i in range(3) for w in (1, -1) for s in (1, -1)]
    return replace(MODEL, thrusters=ThrusterLayout(*zip(*nozzles, strict=True), max_thrust=2.0))


@pytest.mark.parametrize(
    "model, rule, speed",
    [(MODEL, PLUME, 0.1), (with_nozzles(), PLUME, 0.1), (MODEL, SAFETY, -0.015)],
    ids=["plume", "nozzles", "passive_safety"],
)
def test_the_gate_finds_a_flight_that_breaks_a_rule(model, rule, speed):
    start = Motion.of(state_at([0, -25, 0]))
    way = np.array([[0, np.sign(speed), 0]])
    dash = manoeuvres.Manoeuvres(model, start, 0.7, way, 10.0, abs(speed)).trajectory()
    found = rules.valid_until(Timeline((Flight(0.0, dash, model),)), 0.0, snapshot(model, rule))
    assert found.cause == f"the rule {rule.name}"


def test_the_drive_keeps_the_nozzles_shut_that_would_strike(launch):
    model = with_nozzles()
    rig = launch(replace(FREE, model=model), start=(0, -15, 0), pwm_period=1.0)
    assert str(fly(rig, [0, -14, 0], rules=[PLUME]).code) == "arrived"
    rig.robot.state = rig.robot.state + 0.003 * np.eye(13)[4]
    strikes, duties = state_breaches(model, PLUME, rig.robot.state[None])[0] > 0.1, []
    rig.run(10, lambda: duties.append(rig.autopilot._context.loop.drive.command.duty))
    assert strikes.any() and np.max(duties, axis=0)[strikes].max() <= Plume.FAINT + 1e-9


def test_a_stop_at_slow_ticks_is_checked_and_held(launch):
    rig = launch(FREE)
    rig.send([0, -60, 0])
    rig.run(60)
    asked = rig.now
    rig.autopilot.stop(asked)
    rig.run(120)
    assert codes(rig) == ["accepted", "flying", "stopped"]
    assert len(rig.flights) == 2 and asked < rig.flights[1].start <= asked + 3
    assert rig.robot.state[:6] == pytest.approx(rig.flights[1].rest.state[:6], abs=0.02)


def test_thrust_of_the_wrong_sign_is_cut_at_slow_ticks(launch):
    rig = launch(FREE)
    apply = rig.robot.apply_wrench
    rig.robot.apply_wrench = lambda wrench: apply(wrench * [-1, -1, -1, 1, 1, 1])
    assert str(fly(rig, [0, -60, 0], seconds=100).code) == "thrust_fault"


@pytest.mark.parametrize("name, value", [("look_ahead", True), ("fleet", "/fleet")])
def test_what_cannot_work_in_orbit_is_refused(name, value):
    with pytest.raises(ProblemError, match=f"parameter {name}.*in orbit"):
        Autopilot(SCENE, **{name: value})


def test_a_goal_at_which_the_robot_could_not_stay_is_refused(launch):
    outcome = fly(launch(FREE), [100, -25, 0], seconds=10)
    assert str(outcome.code) == "infeasible" and "rest at the goal takes 3.83 N" in outcome.message


def test_a_plans_propellant_counts_every_interval():
    control = np.zeros((6, 6))
    control[[0, 1, 4, 5], 0] = 2.0
    flight = Trajectory(
        MODEL, np.array([0, 3, 3, 9, 9, 10.0]), np.tile(state_at([0] * 3), (6, 1)), control
    )
    assert planned_propellant(flight) == pytest.approx(8.0)
