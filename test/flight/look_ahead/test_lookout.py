from dataclasses import replace

import numpy as np
import pytest
from flight_fixtures import MODELS, Bench

from gusto_planner.arrays import ProblemError
from gusto_planner.control.body import Motion, body_to_world, length, turn_between
from gusto_planner.files import Robot, Setup
from gusto_planner.flight.docking.target import Target
from gusto_planner.flight.goals import Pose
from gusto_planner.flight.reports import Code, Level
from gusto_planner.flight.supervisor import Supervisor
from gusto_planner.models.rules import FaceForward, Pointing
from gusto_planner.problem import Approach, Port
from gusto_planner.simulate.camera import DepthCamera
from gusto_planner.system import System
from gusto_planner.verify.clearance import room
from gusto_planner.verify.verdict import measures
from gusto_planner.world import Box, Sphere

BACKWARDS = {2: {"yaw": 3.0}, 3: {"orientation": [0, 0, 1, 0]}}


class Eyes(Bench):
    def gap(self):
        return room(self.scene.model, self.truth, np.array(self.states)).min()

    def askew(self, above):
        """The widest angle between the sensor and the velocity, above a speed."""
        moving = [m for m in map(Motion.of, self.states) if length(m.velocity) > above]
        cosines = [
            body_to_world(m.attitude)[:, 0] @ m.velocity / length(m.velocity) for m in moving
        ]
        return np.degrees(np.arccos(min(cosines)))


def wall(x, low, high, dimension=2):
    return Box([x, (low + high) / 2, 0][:dimension], [0.3, high - low, 4][:dimension])


@pytest.fixture
def look(make_scene):
    made = []

    def make(*things, dimension=2, start=None, look_ahead=True, model=None, **settings):
        scene = make_scene(dimension, model=model, time_weight=4.0)
        camera = DepthCamera(width=60, height=45 if dimension == 3 else 3, false_returns=0.002)
        truth = scene.world.with_obstacles(things)
        made.append(
            Eyes(scene, start or {}, camera=camera, truth=truth, look_ahead=look_ahead, **settings)
        )
        made[-1].run(1.0)
        return made[-1]

    yield make
    for rig in made:
        rig.close()


@pytest.mark.parametrize("n", [2, 3])
def test_a_slalom_behind_its_back_is_flown_sensor_first_to_the_attitude_asked_for(look, n):
    rig = look(wall(1.3, -2, 0.2, n), wall(2.7, -0.2, 2, n), dimension=n, start=BACKWARDS[n])
    (attitude,) = BACKWARDS[n].values()
    rig.assert_arrives(rig.send(rig.point(4), attitude), 4)
    assert length(turn_between(rig.true.attitude, np.atleast_1d(attitude))) < 0.035
    assert rig.gap() > 0.04
    assert rig.askew(above=0.35) < 60
    assert Code.PUSHED not in rig.codes()
    for flight in rig.flights:
        force, torque = np.split(flight.trajectory.control, [n], axis=1)
        assert np.linalg.norm(force, axis=1).max() <= 0.85 * MODELS[n].max_force
        assert np.linalg.norm(torque, axis=1).max() <= 0.85 * MODELS[n].max_torque


def test_a_planner_that_never_answers_again_leaves_it_stopped_short_of_a_wall(look):
    rig = look(wall(3.0, -2, 1), depth_range=1.5)
    rig.under_way(5, past=0.3)
    rig.planner.latency = np.inf
    rig.run(15)
    rig.assert_holds(0)
    assert rig.gap() > 0.04
    assert rig.true.position[0] > 1.0


def test_short_sight_slows_it(look):
    sluggish, speeds = replace(MODELS[2], max_force=0.6), []
    for reach in (4.0, 0.9):
        rig = look(model=sluggish, depth_range=reach)
        rig.assert_arrives(rig.send(rig.point(5)), 5)
        speeds.append(np.array(rig.states)[:, 2].max())
    assert speeds[1] < np.sqrt(2 * 0.7 * 0.6 / 8 * 0.7) < speeds[0]


def test_a_silent_sensor_stops_it_until_frames_return(look):
    rig = look()
    goal = rig.under_way(5, past=1.0)
    rig.lens = lambda cloud: None
    rig.assert_holds(5.0)
    assert rig.true.position[0] < 2.5
    health = rig.autopilot.health(rig.now)
    assert health.level is Level.ERROR
    assert health.message == "cannot see: no frame from camera for more than 1 s"
    rig.lens = lambda cloud: cloud
    rig.assert_arrives(goal, 5)
    assert rig.autopilot.health(rig.now).level is Level.OK


def test_without_any_frame_it_does_not_move(make_scene):
    rig = Bench(make_scene(2), {}, look_ahead=True)
    rig.run(0.1)
    rig.send(rig.point(0.3))
    rig.run(3)
    assert length(rig.true.position) < 1e-3
    assert rig.events[-1].message == "cannot see: no depth frame has arrived yet"
    rig.close()


def test_assuming_nothing_at_its_start_it_finds_a_post_beside_the_view(look):
    rig = look(Box([0.27, 0.2], [0.04, 0.04]), look_start_free=0.0)
    rig.assert_arrives(rig.send(rig.point(2)), 2)
    assert rig.gap() > 0.03


def test_stop_brakes_along_the_bend_that_was_seen(look):
    rig = look(wall(1.5, -2, 0.5))
    rig.under_way(3, past=1.0)
    path = Motion.of(rig.flights[-1].trajectory.sample(np.linspace(0, 20, 4000))[0]).position
    rig.autopilot.stop(rig.now)
    rig.assert_holds()
    assert np.linalg.norm(path - rig.true.position, axis=1).min() < 0.01
    assert rig.true.position[0] < 2.0


def test_a_detour_is_given_up_when_the_wall_goes(look):
    rig = look(wall(2.4, -2, 1.2), start={"position": [-1.5, -1.5]}, depth_range=6.0)
    rig.camera = replace(rig.camera, max_range=9.0, field_of_view=2.2, width=160)
    rig.run(1.0)
    goal = rig.send([3.5, -1.5])
    rig.run(2.0)
    rig.truth = rig.scene.world
    rig.assert_arrives(goal, 3.5, -1.5)
    assert np.array(rig.states)[:, 1].max() < 0.0


def test_without_look_ahead_it_gives_room_to_what_a_crate_hides(look):
    rig = look(Box([1.8, 0], [0.5, 0.5]), look_ahead=False)
    for x in (2.7, 0.0):
        rig.assert_arrives(rig.send(rig.point(x), 0.0), x)
    assert rig.gap() > 0.04


def test_what_leaves_the_sensor_no_room_to_look_is_refused(look, make_scene):
    with pytest.raises(ProblemError, match="face_forward holds an axis 90° from look_axis"):
        Supervisor(make_scene(constraints=[FaceForward(axis=[0, 1])]), look_ahead=True)
    rig = look()
    outcome = rig.finish(rig.send(rig.point(2), waypoints=[Pose([1, 1], 0.5)]))
    assert (outcome.code, "look_ahead" in outcome.message) == (Code.INVALID_GOAL, True)
    rig.assert_arrives(rig.send(rig.point(2), waypoints=[Pose([1, 1])]), 2)
    assert np.linalg.norm(np.array(rig.states)[:, :2] - [1, 1], axis=1).min() < 0.02


@pytest.mark.parametrize("clearance", [0.0, 0.05])
def test_a_hatch_that_the_scene_has_is_passed_with_two_centimetres_to_spare(make_scene, clearance):
    half = 0.2 + clearance + 0.02
    frame = [wall(1.5, -2, 0.4 - half), wall(1.5, 0.4 + half, 2)]
    scene = make_scene(2, frame, clearance=clearance, time_weight=4.0)
    rig = Eyes(scene, {}, camera=DepthCamera(width=80, height=3, noise=0.015), look_ahead=True)
    rig.run(1.0)
    rig.assert_arrives(rig.send([3, 0]), 3)
    assert rig.gap() > clearance - 0.005
    rig.close()


def test_at_its_start_it_trusts_only_the_room_round_its_body(look):
    rig = look(look_start_free=0.2)
    rig.under_way(2, past=0.06)
    seen = rig.autopilot._context.snapshot(rig.now).seen
    is_seen = lambda path: seen.sweep(path)[0] == len(path)  # noqa: E731
    assert is_seen(np.linspace([0.06, 0], [1.5, 0], 60))
    assert is_seen(np.linspace([0, 0], [-0.15, 0], 20))
    assert not is_seen(np.linspace([0, 0], [-0.3, 0], 20))


@pytest.mark.parametrize("place", [[0.3, 0.2], [0.3, -0.2], [0.45, 0.1], [0.36, 0.0]])
@pytest.mark.parametrize("yaw", [0.0, 2.0])
def test_a_post_beside_the_first_stretch_is_seen_before_the_robot_gets_there(look, place, yaw):
    rig = look(Box(place, [0.03, 0.03]), start={"yaw": yaw})
    rig.assert_arrives(rig.send(rig.point(2)), 2)
    assert rig.gap() > 0.04


def test_a_goal_is_flown_after_the_clock_has_jumped_back(look):
    rig = look()
    rig.set_clock(1000.0)
    rig.run(1.0)
    rig.assert_arrives(rig.send([1, 0]), 1)
    rig.set_clock(0.0)
    rig.run(1.0)
    rig.assert_arrives(rig.send([-1, 0]), -1)


def test_look_ahead_is_switched_at_rest_alone(look):
    rig = look(wall(1.3, -2, 0.2), look_ahead=False, start=BACKWARDS[2])
    goal = rig.send([-0.5, 0], 3.0)
    rig.run(0.5)
    with pytest.raises(ProblemError, match="look_ahead: can be switched only at rest"):
        rig.autopilot.configure(rig.now, look_ahead=True)
    rig.assert_arrives(goal, -0.5)
    rig.autopilot.configure(rig.now, look_ahead=True)
    rig.assert_arrives(rig.send([2.5, 0], 3.0), 2.5)
    assert rig.gap() > 0.04


def test_a_robot_that_starts_docked_undocks_crosses_by_sight_and_docks(make_scene):
    cones = [
        Approach(direction=[x, 0], half_angle=0.3, length=0.25, max_speed=0.1) for x in (1, -1)
    ]
    ports = [
        Port(name="west", position=[0, 0], attitude=np.pi, approach=cones[0]),
        Port(name="east", position=[4, 0], attitude=np.pi, approach=cones[1]),  # tail first
    ]
    docks = [Box([x, 0], [0.4, 0.6]) for x in (-0.415, 4.415)]
    scene = make_scene(2, docks, ports=ports, time_weight=4.0)
    truth, camera = scene.world.with_obstacles([wall(2, -2, 0.3)]), DepthCamera(width=60, height=3)
    rig = Eyes(scene, {"yaw": np.pi}, camera=camera, truth=truth, look_ahead=True)
    rig.run(1.0)
    assert rig.finish(rig.send(port="east"), 90).code is Code.ARRIVED
    assert length(rig.true.position - [4, 0]) < 0.005
    assert rig.gap() > 0.01
    rig.close()


@pytest.mark.parametrize(
    ("n", "rule"),
    [
        (2, FaceForward()),
        (3, FaceForward()),
        (3, Pointing(axis=[0, 0, 1], direction=[0, 0, 1], angle=0.9)),
        (2, Pointing(direction=[-1, 0], angle=0.5, away=True)),
    ],
)
def test_a_rule_that_leaves_room_to_look_is_kept(look, n, rule):
    rig = look(wall(1.5, -2, 0.2, n), dimension=n)
    assert rig.finish(rig.send(rig.point(3), rules=[rule]), 120).code is Code.ARRIVED
    assert rig.gap() > 0.04
    system = System(rig.scene.model, rig.scene.cost, (rule,))
    for flight in (flight.trajectory for flight in rig.flights if not flight.braking):
        assert measures(system)[0](flight.state, flight.control)[1].max() < 0.01


def test_a_rule_that_keeps_the_sensor_off_the_way_ends_the_goal_with_its_name(look):
    rig = look()
    outcome = rig.finish(rig.send([0, 1.5], rules=[Pointing(direction=[1, 0], angle=0.2)]))
    assert outcome.code is Code.INFEASIBLE and "pointing keeps look_ahead" in outcome.message


def test_a_deadline_is_met_though_the_robot_must_first_turn_round(look):
    rig = look(start=BACKWARDS[2])
    asked = rig.now
    rig.assert_arrives(rig.send([3, 0], deadline=22.0, earliest=12.0), 3)
    assert 12 < rig.now - asked < 22


def test_a_moving_target_is_met_round_an_unseen_wall_and_followed(look):
    rig = look(wall(1.3, -2, 0.3), start=BACKWARDS[2])
    rig.target = target = Target.of(2, [2.5, 0, 0.02, 0, 0, 0], 0.0)
    rig.run(0.5)
    assert rig.finish(rig.send([0, 0], 0.0, target="target"), 90).code is Code.ARRIVED
    rig.run(20)
    assert length(rig.true.position - target.at(rig.now).position) < 0.01
    assert rig.gap() > 0.04


def test_the_body_that_a_mode_brings_is_not_mapped(make_scene):
    scene = make_scene(2)
    arm_out = replace(scene.model, body=[((0, 0), 0.2), ((0.45, 0), 0.1)])
    setup = Setup(scene, Robot(scene.model, {"arm_out": arm_out}), None, None)
    truth = scene.world.with_obstacles([Sphere([0.45, 0], 0.1)])
    rig = Eyes(setup, {}, camera=DepthCamera(width=60, height=3), truth=truth)
    rig.run(1.0)
    assert len(rig.autopilot.seen()) > 0
    rig.autopilot.configure(rig.now, mode="arm_out")
    rig.run(1.0)
    assert len(rig.autopilot.seen()) == 0
    rig.close()
