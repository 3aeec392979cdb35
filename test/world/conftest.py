from types import SimpleNamespace

import numpy as np
import pytest


def assert_gradients(world, points, pieces, times=None):
    normal = world.measure(points, times, pieces)[1]
    assert np.allclose(np.linalg.norm(normal, axis=1), 1)
    for axis, step in enumerate(1e-7 * np.eye(points.shape[1])):
        ahead, behind = (world.measure(points + s, times, pieces)[0] for s in (step, -step))
        assert np.allclose((ahead - behind) / 2e-7, normal[:, axis], atol=1e-5)


def assert_contacts(world, points, reach, times=None):
    """Contacts are sorted, distinct, within reach, agree with `measure`, and hold the nearest."""
    found = world.near(points, times, reach)
    assert len(found.point)
    assert (np.diff(found.piece * len(points) + found.point) > 0).all()
    assert (found.distance < reach).all()
    when = None if times is None else times[found.point]
    distance, normal = world.measure(points[found.point], when, found.piece)
    assert np.allclose(distance, found.distance, rtol=0, atol=1e-9)
    assert np.allclose(normal, found.normal)
    least = np.full(len(points), reach)
    np.minimum.at(least, found.point, found.distance)
    expected = world.distance(points, times, reach)
    assert np.allclose(least.clip(0), expected.clip(0), rtol=0, atol=1e-9)
    assert (least <= expected + 1e-9).all()
    return found


def assert_lipschitz(world, points, rng):
    moved = points + rng.normal(size=points.shape) * 10 ** rng.uniform(-3, 0, (len(points), 1))
    change = np.abs(world.distance(moved) - world.distance(points))
    assert (change <= np.linalg.norm(moved - points, axis=1) + 1e-9).all()


def assert_faces(world, point, reach, faces, tolerance):
    """Each (normal, distance) is among the few contacts of `point`."""
    found = world.near([point], None, reach)
    assert len(found.piece) <= 8
    for normal, distance in faces:
        facing = found.normal @ normal > 0.95
        assert facing.any(), normal
        assert found.distance[facing].min() == pytest.approx(distance, abs=tolerance)


def cube_triangles(cuts=1):
    """The surface of the cube from -1 to 1, each face cut into `cuts` by `cuts` squares."""
    u, v = np.meshgrid(*[np.linspace(-1, 1, cuts + 1)] * 2)
    mesh = np.stack([u, v, np.ones_like(u)], axis=-1)
    a, b, c, d = mesh[:-1, :-1], mesh[1:, :-1], mesh[1:, 1:], mesh[:-1, 1:]
    face = np.concatenate([np.stack([a, b, c], 2), np.stack([a, c, d], 2)]).reshape(-1, 3, 3)
    return np.concatenate([np.roll(face, k, 2) * side for k in range(3) for side in (1, -1)])


@pytest.fixture
def check():
    return SimpleNamespace(
        gradients=assert_gradients,
        contacts=assert_contacts,
        lipschitz=assert_lipschitz,
        faces=assert_faces,
    )


@pytest.fixture
def cube():
    return cube_triangles
