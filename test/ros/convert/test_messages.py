"""Conversions of states and flights, against SciPy's rotations and finite differences."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gusto_planner import plan
from gusto_planner.control.samples import sampled
from gusto_planner.files import parse_problem
from gusto_planner.models import FreeFlyer2D
from gusto_planner.ros.convert import messages
from gusto_planner.ros.convert.geometry import HERE, Placement, xyz
from gusto_planner.trajectory import Trajectory

TURN = Rotation.from_rotvec([0.4, -0.9, 0.7])
STATE = np.r_[1, 2, 3, 0.1, -0.2, 0.3, TURN.as_quat(), 0.4, 0.5, -0.6]


@pytest.mark.parametrize("linear", ["body", "world"])
@pytest.mark.parametrize("angular", ["body", "world"])
def test_odometry_in_another_frame_with_each_convention(linear, angular):
    message = messages.odometry_message(1.0, "odom", "body", STATE)
    twist = message.twist.twist
    assert xyz(twist.linear) == pytest.approx(TURN.inv().apply(STATE[3:6]))
    if linear == "world":
        messages.set_xyz(twist.linear, STATE[3:6])
    if angular == "world":
        messages.set_xyz(twist.angular, TURN.apply(STATE[10:]))
    outer = Rotation.from_rotvec([1.0, 0.2, -0.3])
    frame = Placement(np.array([5.0, 0, 0]), outer.as_quat())
    state = messages.read_odometry(message, frame, 3, linear, angular)
    assert state[:3] == pytest.approx(outer.apply(STATE[:3]) + frame.position)
    assert state[3:6] == pytest.approx(outer.apply(STATE[3:6]))
    assert (Rotation.from_quat(state[6:10]).inv() * outer * TURN).magnitude() < 1e-7
    assert state[10:] == pytest.approx(STATE[10:])


def test_planar_odometry_and_odometry_that_is_no_state():
    state = np.array([1, 2, 0.1, -0.2, 2.5, 0.3])
    message = messages.odometry_message(1.0, "map", "body", state)
    assert messages.read_odometry(message, HERE, 2) == pytest.approx(state)
    message.twist.twist.angular.x = math.inf
    assert np.isnan(messages.read_odometry(message, HERE, 2)).all()
    message.twist.twist.angular.x = 0.0
    messages.set_xyzw(message.pose.pose.orientation, (0, 0, 0, 0))
    assert np.isnan(messages.read_odometry(message, HERE, 3)).all()


def test_a_stamp_just_short_of_a_whole_second_carries():
    stamp = messages.header(41.9999999999, "").stamp
    assert (stamp.sec, stamp.nanosec) == (42, 0)


def test_twists_accelerations_and_wrenches_are_those_of_the_poses(scene):
    scene |= {"final_time": 8, "start": {"orientation": TURN.as_quat().tolist()}}
    scene["goal"] = {"position": [2, 1, -1], "orientation": [0, 0, 0, 1]}
    time, position, attitude, twist, acceleration, wrench = map(
        np.array, sampled(plan(parse_problem(scene)).trajectory)
    )
    step, turns = np.diff(time)[:, None], Rotation.from_quat(attitude)
    assert 0 < step.min() <= step.max() <= 0.1 + 1e-9
    rates = (
        np.hstack([np.diff(position, axis=0), (turns[1:] * turns[:-1].inv()).as_rotvec()]) / step
    )
    assert rates == pytest.approx((twist[1:] + twist[:-1]) / 2, abs=1e-3)
    mean = (acceleration[1:] + acceleration[:-1]) / 2
    assert np.diff(twist, axis=0) / step == pytest.approx(mean, abs=1e-3)
    assert turns.apply(wrench[:, :3]) == pytest.approx(5.0 * acceleration[:, :3])


def test_both_sides_of_a_jump_are_kept_at_rising_times():
    limits = dict.fromkeys(("max_speed", "max_angular_speed", "max_force", "max_torque"), 9)
    states = np.zeros((4, 6))
    states[:, 0], states[:, 2] = (0, 0.5, 0.5, 1), (0, 1, 1, 0)
    controls = np.array([1, 1, -1, -1])[:, None] * (1, 0, 0)
    model = FreeFlyer2D(mass=1, inertia=1, **limits)
    samples = sampled(Trajectory(model, [0, 1, 1, 2], states, controls))
    at = samples.time.index(1.0)
    assert (np.diff(samples.time) > 0).all() and samples.time[at - 1] > 0.9999
    assert (samples.wrench[at - 1][0], samples.wrench[at][0]) == (1, -1)
