"""Problems, targets, trajectories and rotations."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gusto_planner import Near, ProblemError, Trajectory, Within, load_scene, rotations
from gusto_planner.problem import stops
from gusto_planner.targets import misses

TABLE = load_scene("granite_table")


def test_parts_left_out_take_their_defaults():
    problem = load_scene("station").problem({"position": [1, 2, 3]}, {"velocity": "free"})
    assert problem.start.tolist() == [1, 2, 3, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0]
    assert list(stops(problem)[-1]) == ["angular_velocity"]


@pytest.mark.parametrize(
    ("start", "goal", "changes", "words"),
    [
        ({"postion": [0, 0]}, {}, {}, "start.postion: .*did you mean 'position'"),
        ({}, {"position": [0, 0, 0]}, {}, "goal.position: expected 2 numbers"),
        ({}, {"position": Near([0, 0], -1)}, {}, "goal.position.radius: must not be negative"),
        ({"yaw": np.inf}, {}, {}, "start.yaw: every number must be finite"),
        ({}, {}, {"final_time": (9, 3)}, "final_time: min, 9, is above max, 3"),
    ],
)
def test_bad_input_names_its_key(start, goal, changes, words):
    with pytest.raises(ProblemError, match=words):
        TABLE.problem(start, goal, **changes)


def test_a_yaw_box_repeats_every_turn():
    box = Within(np.array([3.0]), np.array([3.5]))
    assert misses("yaw", box, np.array([[-3.0], [2.0]])) == pytest.approx([0, 1])


def test_a_trajectory_is_sampled_exactly_across_a_jump_in_the_control():
    mass = TABLE.model.mass
    state = np.zeros((4, 6))
    state[:, 0], state[:, 2] = [0, 2, 2, 4], [0, 2, 2, 0]
    control = np.outer([mass, mass, -mass, -mass], [1, 0, 0])
    flight = Trajectory(TABLE.model, [0, 2, 2, 4], state, control)
    states, controls = flight.sample([-1, 1, 2, 3, 9])
    assert states[:, 0] == pytest.approx([0, 0.5, 2, 3.5, 4])
    assert controls[:, 0] / mass == pytest.approx([1, 1, -1, -1, -1])
    assert flight.after(1).sample(2)[0] == pytest.approx(states[3])


def test_rotations_agree_with_scipy():
    first, second = (Rotation.random(20, random_state=seed) for seed in (0, 1))
    q, p = first.as_quat(), second.as_quat()
    assert rotations.to_matrix(rotations.multiply(q, p)) == pytest.approx(
        (first * second).as_matrix()
    )
    assert rotations.between(q, -p) == pytest.approx((first.inv() * second).as_rotvec())
    turned = rotations.from_rotation_vector(first.as_rotvec())
    assert rotations.to_matrix(turned) == pytest.approx(first.as_matrix())
