import gc
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gusto_planner.arrays import ProblemError
from gusto_planner.world import Box, Mesh, OccupancyGrid, PointCloud, Sphere, World, limits


@pytest.fixture
def world(cube):
    return World(
        [
            Sphere([0, -3, 0], 0.5, [0, 1, 0]),
            PointCloud([[2, 2, 0], [2, 2.2, 0]], name="scan"),
            Box([2, -2, 0], [1, 1, 1], name="rack"),
            OccupancyGrid([[True]], 1.0, (-3, 2), unknown="free"),
            Mesh.from_triangles(cube(), (-2, -2, 0), scale=0.5),
        ],
        [([4, 4, 4], [-4, -4, -4])],
    )


def test_all_kinds_together(world, check):
    rng = np.random.default_rng(0)
    points, times = rng.uniform(-4.5, 4.5, (2000, 3)), rng.uniform(0, 5, 2000)
    parts = [World([item], dimension=3) for item in world.obstacles] + [World((), world.keep_in)]
    expected = np.min([part.distance(points, times) for part in parts], axis=0)
    assert np.allclose(world.distance(points, times), expected)
    found = check.contacts(world, points, 0.9, times)
    check.gradients(world, points[found.point], found.piece, times[found.point])
    assert np.array_equal(world.velocity(found.piece), np.outer(found.piece == 0, [0, 1, 0]))
    assert (world.dimension, world.moving, world.faceted, world.top_speed) == (3, True, True, 1)
    assert np.array_equal(world.bounds, [[-4] * 3, [4] * 3])
    assert (world.near(points, times, -0.1).distance < -0.1).all()


def test_points_along_a_path_have_the_pieces_that_each_has_alone(world):
    there_and_back = np.linspace([-1, -3, 0], [4.2, -1, 0], 60)[[*range(60), *[12] * 60]]
    times = np.linspace(6, 0, 120)
    found = world.near(there_and_back, times, 0.5)
    alone = [
        world.near(point, t, 0.5).piece for point, t in zip(there_and_back, times, strict=True)
    ]
    assert 0 in found.piece[found.point > 60]  # the sphere comes to a point that waits
    assert [found.piece[found.point == i].tolist() for i in range(120)] == [*map(list, alone)]


def test_describe(world):
    assert world.describe([0, 0, 0], 3.0) == "obstacles[0] (sphere)"
    assert world.describe([2, 2, 0]) == "obstacles[1] (point cloud 'scan')"
    assert world.describe([-2.5, 2.5, 0]) == "obstacles[3] (occupancy grid)"
    assert world.describe([-2, -2, 0]) == "obstacles[4] (mesh)"
    assert world.describe([9, 0, 0]) == "the edge of the keep-in zones"
    for derived in (world, world.still(), world.advanced(1).still()):
        assert derived.describe([2, -2, 0]) == "obstacles[2] (box 'rack')"


def test_derived_worlds(world):
    points = np.random.default_rng(1).uniform(-4, 4, (200, 3))
    assert np.allclose(world.advanced(2).distance(points, 1.0), world.distance(points, 3.0))
    still = world.still()
    assert still.obstacles == world.obstacles[1:]
    assert still.still() is still.advanced(5) is still
    assert world.with_obstacles([Sphere([0, 0, 2], 1)]).distance([[0, 0, 2]]) == [-1]
    assert world.distance([[0, 0, 2]]) == [2]


def test_removing_everything_keeps_the_dimension():
    still = World([Sphere([0, 0], 1, [1, 0])]).still()
    assert still.dimension == 2
    assert still.distance([[0, 0]]) == [np.inf]


@pytest.mark.parametrize("size", [2, 3])
def test_an_empty_world(size):
    world, points = World(), np.zeros((4, size))
    assert (world.dimension, world.bounds, world.moving, world.top_speed) == (None, None, False, 0)
    assert world.distance(points, None, 2.0).tolist() == [2.0] * 4
    assert world.near(points, None, 1.0).normal.shape == (0, size)
    assert world.describe(points[0]) == "nothing"
    assert world.with_obstacles([Sphere(points[0], 1)]).dimension == size


def test_no_points(world):
    nothing = np.empty((0, 3))
    assert world.distance(nothing, []).shape == (0,)
    assert world.near(nothing, [], 1.0).normal.shape == (0, 3)
    assert world.measure(nothing, [], [])[1].shape == (0, 3)


def test_a_query_that_is_not_finite_is_never_clear(world):
    points, times = np.array([[np.nan, 0, 0], [0, 0, 3.5], [0, 0, 3.5]]), np.array([0, 0, np.nan])
    assert world.distance(points, times).tolist() == [-np.inf, 0.5, -np.inf]
    assert world.near(points, times, 1.0).point.tolist() == [1]


def test_threads_and_copies_get_the_same_answers(world):
    points = np.random.default_rng(2).uniform(-4, 4, (3000, 3))
    worlds = [world] * 7 + [pickle.loads(pickle.dumps(world))]
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda each: each.near(points, None, 1.0).distance, worlds))
    assert all(np.array_equal(answer, answers[0]) for answer in answers)


def test_fields_are_shared_and_freed_without_the_collector():
    world = World([PointCloud([[0, 0]]), Sphere([0, 0], 1, [1, 0])])
    field = weakref.ref(world.obstacles[0].field)
    assert world.advanced(1).still().obstacles[0].field is field()
    world.still().near([[0, 0]], None, 1.0)
    gc.disable()
    try:
        del world
        assert field() is None
    finally:
        gc.enable()


@pytest.mark.parametrize(
    ("text", "make"),
    [
        (
            "obstacles.0.: is 3D, but the world is 2D",
            lambda: World([Sphere([0] * 3, 1)], [([0, 0], [1, 1])]),
        ),
        ("obstacles.0.: is 3D", lambda: World([Mesh.from_triangles([np.eye(3)])], dimension=2)),
        ("obstacles.1.: is 2D", lambda: World([Sphere([0] * 3, 1), PointCloud([[0, 0]])])),
        ("obstacles.0.: expected", lambda: World(["box"])),
        ("obstacles: has", lambda: World([Sphere([0, 0], 1)] * (limits.MAX_OBSTACLES + 1))),
        ("keep_in: is 2D", lambda: World((), [([0, 0], [1, 1])], 3)),
        ("points: expected", lambda: World([Sphere([0, 0], 1)]).distance([[0, 0, 0]])),
        ("times: expected", lambda: World([Sphere([0, 0], 1, [1, 0])]).distance([[0, 0]], [1, 2])),
    ],
)
def test_bad_worlds(text, make):
    with pytest.raises(ProblemError, match=text):
        make()


def test_several_fields_of_each_kind_agree_with_each_alone(cube, check):
    random, fields = np.random.default_rng(0), []
    for x in (0, 4):
        cells = random.random((9, 7)) < 0.1
        fields.append(OccupancyGrid(cells, 0.3, [x, 3], yaw=0.3, unknown="free"))
        fields.append(PointCloud(np.add(random.normal(size=(300, 3)), [x, -3, 0])))
        fields.append(Mesh.from_triangles(cube(2), center=[x, 0, 0]))
    world, points = World(fields), random.uniform(-5, 7, (400, 3))
    alone = np.array([World([field], dimension=3).distance(points) for field in fields])
    assert world.distance(points) == pytest.approx(alone.min(axis=0))
    for point, nearest in zip(points[:20], alone.argmin(axis=0), strict=False):
        assert world.describe(point).startswith(f"obstacles[{nearest}]")
    check.contacts(world, points, 1.0)
    more = world.with_obstacles([Sphere([0, 0, 9], 1)]).geometry
    assert np.shares_memory(more.balls, world.geometry.balls)
    assert np.shares_memory(more.runs, world.geometry.runs)


@pytest.mark.parametrize("piece", [-1, 1])
def test_a_piece_that_does_not_exist_is_refused(piece):
    with pytest.raises(IndexError, match=f"no piece {piece}"):
        World([Sphere([0, 0], 1)]).measure([[2, 0]], None, [piece])
