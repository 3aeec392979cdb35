"""The search over poses, and the timing of its paths."""

import casadi as ca
import numpy as np
import pytest
from numpy.linalg import norm

from gusto_planner import Constraint, FaceForward, Pointing, World, plan, rotations
from gusto_planner.options import Options
from gusto_planner.search.guess import cold_guesses
from gusto_planner.search.guess.pacing import paced
from gusto_planner.search.guess.pose.search import attitude_matters, pose_paths
from gusto_planner.verify.clearance import room


def rod(robot, dimension):
    body = [([x, 0, 0][:dimension], 0.15) for x in np.linspace(-0.6, 0.6, 5)]
    return robot(dimension, body=body, radius=0.0)


def about_turn(trip, robot, dimension, hall=1.2):
    """A rod must face the other way in a duct, which opens into a hall 2 m behind it."""
    zones = np.array([([-2, -0.3, -0.3], [3, 0.3, 0.3]), ([-4.5, -hall, -hall], [-2, hall, hall])])
    goal = {"yaw": np.pi} if dimension == 2 else {"orientation": [0, 1, 0, 0]}
    world, model = World(keep_in=zones[:, :, :dimension]), rod(robot, dimension)
    return trip([1, 0, 0][:dimension], (5, 900), goal, model=model, world=world, time_weight=0.005)


def search(problem, seed=0):
    line = np.array([np.zeros(problem.model.dimension), problem.goal["position"].center])
    return pose_paths(problem, [line], seed, Options().check)


def yaws(path):
    return np.unwrap(2 * np.arctan2(path[:, 5], path[:, 6]))


def test_attitude_matters_for_a_body_and_for_rules_on_the_pose(trip, robot):
    assert not attitude_matters(trip([1, 0]))
    assert not attitude_matters(trip([1, 0], constraints=[FaceForward()]))
    assert attitude_matters(trip([1, 0], model=rod(robot, 2)))
    assert attitude_matters(trip([1, 0], constraints=[Pointing(angle=1, direction=[1, 0])]))


@pytest.mark.parametrize("seed", range(3))
def test_a_path_is_free_and_repeatable_and_joins_its_ends(trip, robot, seed):
    problem = about_turn(trip, robot, 3)
    (path,) = search(problem, seed)
    states = np.zeros((len(path), 13))
    states[:, :3], states[:, 6:10] = path[:, :3], path[:, 3:]
    assert room(problem.model, problem.world, states).min() > 0.045
    assert norm(np.diff(path[:, :3], axis=0), axis=1).max() < 0.2
    assert np.abs(path[[0, -1]]) == pytest.approx(
        np.array([[0, 0, 0, 0, 0, 0, 1], [1, 0, 0, 0, 1, 0, 0]])
    )
    assert np.array_equal(path, search(problem, seed)[0])


def test_there_is_no_path_if_the_hall_is_too_narrow_as_well(trip, robot):
    assert search(about_turn(trip, robot, 2, hall=0.6)) is None


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_long_body_backs_out_to_turn_round(trip, robot, densely, dimension):
    parts = densely(plan(about_turn(trip, robot, dimension)))[1]
    assert -3 < parts["position"][:, 0].min() < -1.9


def test_a_cone_in_the_way_of_the_short_turn_is_avoided_by_the_long_one(trip):
    rule = Pointing(angle=0.4, direction=[np.cos(1), np.sin(1)], away=True)
    problem = trip([2, 0], 120, {"yaw": 2.0}, constraints=[rule])
    assert yaws(search(problem)[0])[-1] == pytest.approx(2 - 2 * np.pi)
    assert plan(problem).trajectory.state[-1, 4] == pytest.approx(2 - 2 * np.pi, abs=1e-3)


def test_a_users_own_rule_is_searched_under_too(trip):
    rule = Constraint("glare", lambda x: ca.cos(x["yaw"] - 1) - 0.9)
    assert yaws(search(trip([2, 0], 120, {"yaw": 2.0}, constraints=[rule]))[0])[-1] < -4


def test_a_robot_that_faces_forward_turns_on_the_spot_the_way_that_a_cone_leaves(trip):
    rules = [FaceForward(), Pointing(angle=0.3, direction=[1, 1], away=True)]
    result = plan(trip([-1, 3], (5, 600), constraints=rules, time_weight=0.005))
    assert -2 * np.pi < result.trajectory.state[-1, 4] < -np.pi


def test_a_paced_line_keeps_the_limits_and_takes_about_the_best_time(trip):
    problem = trip([2, 0, 0], (1, 500), time_weight=0.01)
    guess = paced(problem, [np.array([[0, 0, 0, 0, 0, 0, 1.0], [2, 0, 0, 0, 0, 0, 1]])], None)
    assert guess.grid.time[-1] == pytest.approx((36 * 10**2 * 2**2 / 0.01) ** 0.25, rel=0.03)
    assert guess.state[[0, -1], :6] == pytest.approx(np.array([[0] * 6, [2, 0, 0, 0, 0, 0]]))
    assert norm(guess.state[:, 3:6], axis=1).max() < problem.model.max_speed


@pytest.mark.parametrize("final_time", [(1, 500), 90, 300])
def test_the_guess_turns_before_it_moves_when_it_must_face_forward(trip, final_time):
    problem = trip([0, 6, 2], final_time, constraints=[FaceForward()], time_weight=0.01)
    guess = next(cold_guesses(problem, Options())).draw()
    velocity, nose = guess.state[:, 3:6], rotations.to_matrix(guess.state[:, 6:10])[:, :, 0]
    moving = norm(velocity, axis=1) > 0.1 * problem.model.max_speed
    assert moving.sum() > 5
    assert ((nose * velocity).sum(axis=1) > np.cos(0.35) * norm(velocity, axis=1))[moving].all()
    assert np.clip(guess.grid.time[-1], *problem.final_time) == pytest.approx(guess.grid.time[-1])


def test_a_robot_that_faces_forward_follows_a_hairpin(trip, densely):
    zones = [([-1, -1, -1], [9, 1, 1]), ([7, 1, -1], [9, 2, 1]), ([-1, 2, -1], [9, 4, 1])]
    changes = {"world": World(keep_in=zones), "constraints": [FaceForward()], "time_weight": 0.005}
    problem = trip([0, 3, 0], (5, 900), start={"orientation": [0, 0, 1, 0]}, **changes)
    assert densely(plan(problem))[1]["position"][:, 0].max() > 7.25


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_fast_tumble_is_stopped_first(trip, robot, densely, dimension):
    spin, goal = (
        (0.9, {"yaw": 1}) if dimension == 2 else ([0.5, 0.6, 0.4], {"orientation": [0, 1, 0, 1]})
    )
    model = robot(dimension, max_angular_speed=1.0)
    problem = trip([4, 0, 0][:dimension], 400, goal, model=model, start={"angular_velocity": spin})
    time, parts = densely(result := plan(problem))
    assert norm(parts["angular_velocity"], axis=1).mean() * time[-1] < 30
    assert len(result.trajectory.time) < 150


@pytest.mark.parametrize(
    "slot", [([-7.3, 1.2, -0.2], [-5.6, 1.7, 0.4]), ([-6.6, 1.2, -0.8], [-6, 1.7, 0.9])]
)
def test_a_flat_body_passes_by_the_hatch_on_its_way_to_the_slot_that_it_fits(trip, robot, slot):
    tray = [([x, y, 0], 0.15) for x in (-0.45, 0, 0.45) for y in (-0.45, 0, 0.45)]
    zones = [([-8, -1.2, -1], [1.2, 1.2, 1.1]), ([-8, 1.7, -1], [1.2, 4.1, 1.1])]
    zones += [([-0.4, 1.2, -0.4], [0.4, 1.7, 0.4]), slot]
    model, world = robot(3, body=tray, radius=0.0), World(keep_in=zones)
    result = plan(trip([0, 2.9, 0], (5, 900), model=model, world=world, time_weight=0.005))
    assert result.solved and result.trajectory.state[:, 0].min() < -5.5
