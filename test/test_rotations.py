"""The quaternions of NumPy code and of compiled code, against transforms3d."""

import numpy as np
import pytest
from transforms3d import quaternions as reference

from gusto_planner import rotations
from gusto_planner.compiled import Vector, kernel
from gusto_planner.search.guess.quaternions import attitude_of, between, from_turn, multiply, rotate
from gusto_planner.world.triples import triple_at


@kernel
def operations(q: Vector, p: Vector, v: Vector) -> Vector:
    first, second, vector = attitude_of(q), attitude_of(p), triple_at(v, 0)
    parts = multiply(first, second) + rotate(first, vector) + from_turn(vector)
    return np.array(parts + between(first, second))


@pytest.mark.parametrize("seed", range(5))
def test_quaternions_agree_with_transforms3d(seed):
    random = np.random.default_rng(seed)
    (q, p), v = random.normal(size=(2, 4)), random.normal(size=3)
    q, p = q / np.linalg.norm(q), p / np.linalg.norm(p)
    wq, wp = np.roll(q, 1), np.roll(p, 1)
    axis, angle = reference.quat2axangle(reference.qmult(reference.qinverse(wq), wp))
    expected = np.r_[
        np.roll(reference.qmult(wq, wp), -1),
        reference.rotate_vector(v, wq),
        np.roll(reference.axangle2quat(v, np.linalg.norm(v)), -1),
        axis * rotations.wrap(angle),
    ]
    assert operations(q, p, v) == pytest.approx(expected)
    ours = rotations.multiply(q, p), rotations.to_matrix(q) @ v, rotations.from_rotation_vector(v)
    assert np.r_[np.concatenate(ours), rotations.between(q, p)] == pytest.approx(expected)
    assert abs(rotations.from_matrix(rotations.to_matrix(q)) @ q) == pytest.approx(1)
    assert rotations.yaw_of(3 * rotations.from_euler(0.2, -0.4, v[0])) == pytest.approx(v[0])
