"""Robots that are not balls, and rules on how they fly."""

import casadi as ca
import numpy as np
import pytest
from numpy.linalg import norm
from scipy.spatial.transform import Rotation

from gusto_planner import (
    Approach,
    Box,
    Constraint,
    FaceForward,
    Near,
    Pointing,
    Sphere,
    World,
    plan,
)


def nose(parts):
    return Rotation.from_quat(parts["orientation"]).apply([1, 0, 0])


def test_a_long_robot_turns_to_pass_a_slot(trip, robot, densely):
    model = robot(2, body=[([x, 0], 0.15) for x in (-0.4, -0.15, 0.15, 0.4)])
    world = World([Box([1.5, s * 1.25], [0.3, 2]) for s in (1, -1)], [([-1, -2], [4, 2])])
    across = {"yaw": np.pi / 2}
    parts = densely(plan(trip([3, 0], 120, across, start=across, model=model, world=world)))[1]
    in_slot = np.abs(parts["position"][:, 0] - 1.5).argmin()
    assert abs(np.sin(parts["yaw"][in_slot, 0])) < 0.45


def test_limits_along_the_body_axes_hold(trip, robot, densely):
    model = robot(max_axis_force=[0.1, 0.02, 0.02], max_axis_torque=[0.01, 0.01, 5e-4])
    goal = {"orientation": [0, 0, 0.5, 0.866]}
    parts = densely(plan(trip([0, 2, 0], goal=goal, model=model)))[1]
    force_body = Rotation.from_quat(parts["orientation"]).inv().apply(parts["force"])
    assert np.abs(force_body[:, 1]).max() == pytest.approx(0.02, rel=2e-3)
    assert np.abs(parts["torque"][:, 2]).max() <= 5e-4 * 1.001


def test_a_fine_grid_under_a_rule_is_shot_from_the_coarse_plan_and_costs_no_more(trip):
    problem = trip([0, 3, 1], 120, constraints=[FaceForward(max_angle=0.2)])
    coarse, fine = plan(problem), plan(problem, nodes=200)
    assert fine.shooting and len(fine.trajectory.time) == 200
    assert fine.iterations <= coarse.iterations + 2
    assert fine.cost <= coarse.cost


@pytest.mark.parametrize("angle", [0.05, 0.2])
def test_face_forward_holds_its_angle_above_a_tenth_of_the_top_speed(trip, densely, angle):
    problem = trip([0, 3, 1], 120, constraints=[FaceForward(max_angle=angle)])
    parts = densely(plan(problem))[1]
    speed = norm(parts["velocity"], axis=1)
    along = (nose(parts) * parts["velocity"]).sum(axis=1)
    moving = speed > 0.1 * problem.model.max_speed
    assert moving.any()
    assert (along >= speed * np.cos(angle + 1e-3))[moving].all()


def test_an_axis_keeps_away_from_a_direction_dead_on_the_short_turn(trip, densely):
    sun = np.array([1, 1, 0]) / np.sqrt(2)
    rule = Pointing(direction=sun, angle=0.5, away=True)
    goal = {"orientation": [0, 0, np.sqrt(0.5), np.sqrt(0.5)]}
    parts = densely(plan(trip([1, 0, 0], goal=goal, constraints=[rule])))[1]
    assert np.arccos((nose(parts) @ sun).max()) == pytest.approx(0.5, abs=2e-3)


def test_an_axis_keeps_pointing_at_a_target(trip, densely):
    target = np.array([1.5, 0, 0])
    parts = densely(plan(trip([2, 2, 0.5], 90, constraints=[Pointing(target=target, angle=0.1)])))[
        1
    ]
    sight = target - parts["position"]
    assert np.arccos(((nose(parts) * sight).sum(axis=1) / norm(sight, axis=1)).min()) < 0.102


def test_a_users_own_constraint_holds(trip, densely):
    def hill(x):
        return 0.5 * ca.exp(-4 * (x["position"][0] - 2) ** 2) - 0.1 - x["position"][1]

    x, y = densely(plan(trip([4, 0], 80, constraints=[Constraint("hill", hill)])))[1]["position"].T
    assert (0.5 * np.exp(-4 * (x - 2) ** 2) - 0.1 - y).max() == pytest.approx(0, abs=1e-3)


def test_waypoints_are_passed_in_order_at_the_best_times(trip, densely):
    waypoints = [{"position": [2, 0], "velocity": [0, 0]}, {"position": Near([2, 0.6], 0.1)}]
    result = plan(trip([2, 0.5], 90, waypoints=waypoints))
    time, parts = densely(result)
    # Two moves from rest to rest share the time as the square roots of their lengths.
    assert time[norm(parts["position"] - [2, 0], axis=1).argmin()] == pytest.approx(60, abs=0.5)
    assert result.cost == pytest.approx(1200 * (4 / 60**3 + 0.25 / 30**3), rel=0.02)


@pytest.mark.parametrize("start", [[0, 0, 0], [2, 1.5, 0.05]])
def test_berthing_comes_down_the_cone_slowly_to_a_close_port(trip, densely, start):
    approach = Approach(direction=[0, 1, 0], half_angle=0.2, length=0.6, max_speed=0.02)
    host = World([Sphere([2, 1 - 0.76, 0], 0.5)])
    problem = trip([2, 1, 0], 150, start={"position": start}, world=host, approach=approach)
    parts = densely(plan(problem))[1]
    offset = parts["position"] - [2, 1, 0]
    last = np.maximum.accumulate(offset[::-1, 1])[::-1] < 0.599
    assert (norm(offset[last][:, [0, 2]], axis=1) <= offset[last, 1] * np.tan(0.2) + 1e-3).all()
    assert norm(parts["velocity"][last], axis=1).max() <= 0.02 * 1.001
    assert plan(trip([2, 1, 0], 150, world=host)).status.value == "goal_in_collision"
