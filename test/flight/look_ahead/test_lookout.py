from dataclasses import replace

import numpy as np
import pytest
from flight_fixtures import MODELS, Bench

from benchmarks.campaign_eyes import SightRig
from gusto_planner.arrays import ProblemError
from gusto_planner.control.body import Motion, body_to_world, length, turn_between
from gusto_planner.flight.camera import DepthCamera
from gusto_planner.flight.goals import Pose
from gusto_planner.flight.reports import Code, Level
from gusto_planner.flight.supervisor import Supervisor
from gusto_planner.models.rules import FaceForward
from gusto_planner.sense.settings import SightSettings
from gusto_planner.sense.sight import Sight
from gusto_planner.verify.clearance import room
from gusto_planner.world import Box

BACKWARDS = {2: {"yaw": 3.0}, 3: {"orientation": [0, 0, 1, 0]}}


class Eyes(SightRig, Bench):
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
        sight = Sight(scene.model, SightSettings(**settings))
        truth = scene.world.with_obstacles(things)
        made.append(Eyes(scene, truth, start or {}, camera, sight=sight, look_ahead=look_ahead))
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
    rig = look(wall(3.0, -2, 1), range=1.5)
    rig.under_way(5, past=0.3)
    rig.planner.latency = np.inf
    rig.run(15)
    rig.assert_holds(0)
    assert rig.gap() > 0.04
    assert rig.true.position[0] > 1.0


def test_short_sight_slows_it(look):
    sluggish, speeds = replace(MODELS[2], max_force=0.6), []
    for reach in (4.0, 0.9):
        rig = look(model=sluggish, range=reach)
        rig.assert_arrives(rig.send(rig.point(5)), 5)
        speeds.append(np.array(rig.states)[:, 2].max())
    assert speeds[1] < np.sqrt(2 * 0.7 * 0.6 / 8 * 0.7) < speeds[0]


def test_a_silent_sensor_stops_it_until_frames_return(look):
    rig = look()
    goal = rig.under_way(5, past=1.0)
    rig.silent = True
    rig.assert_holds(5.0)
    assert rig.true.position[0] < 2.5
    health = rig.supervisor.health(rig.now)
    assert health.level is Level.ERROR
    assert health.message == "cannot see: no frame from camera for more than 1 s"
    rig.silent = False
    rig.assert_arrives(goal, 5)
    assert rig.supervisor.health(rig.now).level is Level.OK


def test_without_any_frame_it_does_not_move(make_scene):
    rig = Bench(make_scene(2), {}, look_ahead=True)
    rig.run(0.1)
    rig.send(rig.point(0.3))
    rig.run(3)
    assert length(rig.true.position) < 1e-3
    assert rig.events[-1].message == "cannot see: no depth frame has arrived yet"
    rig.close()


def test_assuming_nothing_at_its_start_it_finds_a_post_beside_the_view(look):
    rig = look(Box([0.27, 0.2], [0.04, 0.04]), start_free=0.0)
    rig.assert_arrives(rig.send(rig.point(2)), 2)
    assert rig.gap() > 0.03


def test_stop_brakes_along_the_bend_that_was_seen(look):
    rig = look(wall(1.5, -2, 0.5))
    rig.under_way(3, past=1.0)
    path = Motion.of(rig.flights[-1].trajectory.sample(np.linspace(0, 20, 4000))[0]).position
    rig.supervisor.stop(rig.now)
    rig.assert_holds()
    assert np.linalg.norm(path - rig.true.position, axis=1).min() < 0.01
    assert rig.true.position[0] < 2.0


def test_a_detour_is_given_up_when_the_wall_goes(look):
    rig = look(wall(2.4, -2, 1.2), start={"position": [-1.5, -1.5]}, range=6.0)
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


def test_rules_on_the_attitude_are_refused(look, make_scene):
    with pytest.raises(ProblemError, match="cannot keep the scene's face_forward"):
        Supervisor(make_scene(constraints=[FaceForward()]), look_ahead=True)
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
    rig = Eyes(scene, scene.world, {}, DepthCamera(width=80, height=3, noise=0.015))
    rig.run(1.0)
    rig.assert_arrives(rig.send([3, 0]), 3)
    assert rig.gap() > clearance - 0.005
    rig.close()


def test_at_its_start_it_trusts_only_the_room_round_its_body(look):
    rig = look(start_free=0.2)
    rig.under_way(2, past=0.06)
    is_seen = rig.supervisor._board.is_seen
    assert is_seen(np.linspace([0.06, 0], [1.5, 0], 60))
    assert is_seen(np.linspace([0, 0], [-0.15, 0], 20))
    assert not is_seen(np.linspace([0, 0], [-0.3, 0], 20))


@pytest.mark.parametrize("place", [[0.3, 0.2], [0.3, -0.2], [0.45, 0.1], [0.36, 0.0]])
@pytest.mark.parametrize("yaw", [0.0, 2.0])
def test_a_post_beside_the_first_stretch_is_seen_before_the_robot_gets_there(look, place, yaw):
    rig = look(Box(place, [0.03, 0.03]), start={"yaw": yaw})
    rig.assert_arrives(rig.send(rig.point(2)), 2)
    assert rig.gap() > 0.04
