import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gusto_planner.arrays import ProblemError
from gusto_planner.world import Box, Cylinder, Sphere, World

QUARTER_ABOUT_Y = [0, 1, 0, 1]


def random_shapes(rng, size, count, spread=4.0, offset=0.0):
    shapes = []
    for _ in range(count):
        center = offset + rng.uniform(-spread, spread, size)
        velocity = rng.normal(size=size) * 0.2 if rng.random() < 0.3 else None
        turn = rng.normal(size=4 if size == 3 else 1) if rng.random() < 0.6 else None
        lengths = rng.uniform(0.02, 1.5, 3)
        options = (
            Sphere(center, lengths[0], velocity),
            Box(center, lengths[:size], turn, velocity),
            Cylinder(center, lengths[0], lengths[1], turn, velocity),
        )
        shapes.append(options[rng.integers(3)])
    return shapes


def reference(shape, points, times):
    offset = points - shape.center - times[:, None] * shape.velocity
    flat = points.shape[1] == 2
    if isinstance(shape, Sphere) or (flat and isinstance(shape, Cylinder)):
        return np.linalg.norm(offset, axis=1) - shape.radius
    if flat:
        turned = (offset @ [1, 1j]) * np.exp(-1j * shape.orientation)
        local = np.c_[turned.real, turned.imag]
    else:
        local = offset @ Rotation.from_quat(shape.orientation.copy()).as_matrix()
    if isinstance(shape, Box):
        excess = np.abs(local) - shape.size / 2
    else:
        excess = np.c_[np.hypot(*local.T[:2]) - shape.radius, abs(local[:, 2]) - shape.height / 2]
    return np.where(excess.max(1) > 0, np.linalg.norm(excess.clip(0), axis=1), excess.max(1))


@pytest.mark.parametrize(
    ("shape", "point", "distance", "normal"),
    [
        (Sphere([1, 0, 0], 1), [1, 3, 4], 4, [0, 0.6, 0.8]),
        (Sphere([0, 0], 2), [0, -0.5], -1.5, [0, -1]),
        (Box([0, 0, 0], [2, 4, 6]), [4, 6, 0], 5, [0.6, 0.8, 0]),
        (Box([0, 0, 0], [2, 4, 6]), [0, -1.5, 0], -0.5, [0, -1, 0]),
        (Box([0, 0, 0], [2, 4, 6]), [0, 0, 3], 0, [0, 0, 1]),
        (Box([0, 0], [2, 4], np.pi / 2), [3, 0], 1, [1, 0]),
        (Cylinder([0, 0, 0], 1, 2), [0, -4, 5], 5, [0, -0.6, 0.8]),
        (Cylinder([0, 0, 0], 1, 6), [-0.3, 0.4, 0], -0.5, [-0.6, 0.8, 0]),
        (Cylinder([0, 0, 0], 1, 6, QUARTER_ABOUT_Y), [5, 0, 0], 2, [1, 0, 0]),
        (Cylinder([0, 0], 1, 6), [0, 3], 2, [0, 1]),
    ],
)
def test_closed_forms(shape, point, distance, normal):
    world = World([shape])
    measured = world.measure([point], None, [0])
    assert measured[0] == pytest.approx([distance])
    assert measured[1][0] == pytest.approx(normal)
    assert world.distance([point]) == pytest.approx([distance])


def test_a_centre_has_a_unit_normal():
    origin = [0, 0, 0]
    world = World([Sphere(origin, 1), Box(origin, [2, 2, 2]), Cylinder(origin, 1, 4)])
    distance, normal = world.measure(np.zeros((3, 3)), None, [0, 1, 2])
    assert distance == pytest.approx([-1] * 3)
    assert np.linalg.norm(normal, axis=1) == pytest.approx([1] * 3)


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize(("count", "offset"), [(1, 0), (5, 0), (30, 2e5), (400, 0)])
def test_queries_agree_with_brute_force(size, count, offset, check):
    rng = np.random.default_rng(count)
    spread = 1 + count**0.5
    shapes = random_shapes(rng, size, count, spread, offset)
    world = World(shapes)
    points, times = offset + rng.uniform(-spread, spread, (6000, size)), rng.uniform(0, 9, 6000)
    table = np.array([reference(shape, points, times) for shape in shapes])
    for limit in (np.inf, 0.4, 0.0, -0.1):
        expected = np.minimum(table.min(axis=0), limit)
        assert np.allclose(world.distance(points, times, limit), expected, rtol=0, atol=1e-9)
    found = check.contacts(world, points[:1500], 0.8, times[:1500])
    assert np.array_equal([found.piece, found.point], np.nonzero(table[:, :1500] < 0.8))
    assert np.allclose(found.distance, table[found.piece, found.point], rtol=0, atol=1e-9)
    if not offset:
        check.gradients(world, points[found.point], found.piece, times[found.point])


def test_many_copies_of_one_point():
    world = World([Sphere([np.cos(a), np.sin(a)], 0.5) for a in np.arange(40)])
    assert np.allclose(world.distance(np.zeros((20_000, 2))), 0.5)


def test_bounds_of_a_tilted_cylinder():
    low, high = Cylinder([0, 0, 1], 1, 6, QUARTER_ABOUT_Y).bounds
    assert np.allclose([low, high], [[-3, -1, 0], [3, 1, 2]])


def test_a_shape_keeps_its_own_read_only_numbers():
    center = np.zeros(3)
    sphere = Sphere(center, 1)
    center[0] = 5
    assert sphere.center[0] == 0
    with pytest.raises(ValueError, match="read-only"):
        sphere.center[0] = 1


@pytest.mark.parametrize(
    ("key", "make"),
    [
        ("center", lambda: Sphere([0], 1)),
        ("center", lambda: Sphere([0, np.nan], 1)),
        ("center", lambda: Sphere([0, 1e200], 1)),
        ("radius", lambda: Sphere([0, 0], 0)),
        ("velocity", lambda: Sphere([0, 0], 1, [0, 0, 0])),
        ("size", lambda: Box([0, 0], [1, -1])),
        ("size", lambda: Box([0, 0, 0], [1, 1])),
        ("orientation", lambda: Box([0, 0, 0], [1, 1, 1], [0, 0, 0, 0])),
        ("orientation", lambda: Box([0, 0], [1, 1], [0, 0, 0, 1])),
        ("height", lambda: Cylinder([0, 0, 0], 1, "tall")),
    ],
)
def test_bad_shapes(key, make):
    with pytest.raises(ProblemError) as error:
        make()
    assert error.value.key == key
