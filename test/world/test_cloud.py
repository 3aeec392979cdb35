import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from gusto_planner.arrays import ProblemError
from gusto_planner.world import PointCloud, World, limits


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize(("count", "offset"), [(1, 0), (40, 0), (4000, 0), (4000, -2e5)])
def test_distance_is_understated_by_one_resolution_at_most(size, count, offset, check):
    rng = np.random.default_rng(count)
    cloud = offset + rng.normal(size=(count, size))
    world = World([PointCloud(cloud, 0.08)])
    points = np.r_[offset + rng.normal(size=(500, size)) * 1.5, cloud[:200]]
    lost = cdist(points, cloud).min(axis=1) - world.distance(points)
    assert 0 <= lost.min() <= lost.max() <= 0.08
    assert np.allclose(world.distance(points, None, 0.2), np.minimum(world.distance(points), 0.2))
    found = check.contacts(world, points, 0.6)
    check.lipschitz(world, points, rng)
    if not offset:
        check.gradients(world, points[found.point], found.piece)


@pytest.mark.parametrize("seed", range(4))
def test_all_faces_of_a_corridor_end_are_found(seed, cube, check):
    turn = Rotation.random(random_state=seed).as_matrix()
    world = World([PointCloud((cube(60).mean(axis=1) * [2, 0.45, 1]) @ turn.T, 0.04)])
    faces = [([0, -1, 0], 0.4), ([0, 1, 0], 0.5), ([-1, 0, 0], 0.6), ([0, 0, 1], 0.45)]
    faces = [(turn @ normal, distance - 0.02) for normal, distance in faces]
    check.faces(world, turn @ [1.4, 0.05, -0.55], 0.9, faces, 0.025)


def test_unusable_points_are_dropped_and_outliers_are_kept():
    points = np.array([[np.nan, 0, 0], [0, np.inf, 0], [3e38, 0, 0], [1, 0, 0], [1e8, -1e8, 1e8]])
    cloud = PointCloud(np.repeat(points, 2, axis=0).astype(np.float32))
    assert len(cloud.points) == 4
    assert cloud.field.count == 2
    assert (World([cloud]).distance(points[3:]) <= 0).all()


def test_an_empty_cloud():
    world = World([PointCloud(np.full((3, 3), np.nan))])
    assert world.distance([[0, 0, 0]]) == [np.inf]
    assert not len(world.near([[0, 0, 0]], None, 1.0).piece)
    assert world.bounds is None
    assert world.describe([0, 0, 0]) == "nothing"


def test_a_voxel_centre_has_a_unit_normal():
    world = World([PointCloud([[1.0, 2.0]], 0.1)])
    distance, normal = world.measure([[0.0, 0.0]], None, [0])
    center = -(distance + 0.05) * normal
    assert np.linalg.norm(world.measure(center, None, [0])[1]) == pytest.approx(1)


def test_without_drops_points_on_the_robot():
    cloud = PointCloud([[0, 0, 0.2], [0, 0, 2], [1, 0, 0], [5, 0, 0]], 0.1, "scan")
    rest = cloud.without([[0, 0, 0], [5, 0, 0.1]], [0.3, 0.2])
    assert (rest.points.tolist(), rest.resolution, rest.name) == (
        [[0, 0, 2], [1, 0, 0]],
        0.1,
        "scan",
    )
    assert cloud.without([0, 0], 0.3).points[:, 0].tolist() == [1, 5]


@pytest.mark.parametrize(
    ("key", "make"),
    [
        ("points", lambda: PointCloud([1, 2, 3])),
        ("points", lambda: PointCloud([[1, 2], [3]])),
        ("points", lambda: PointCloud([["a", "b"]])),
        ("points", lambda: PointCloud(np.broadcast_to(0.0, (limits.MAX_CLOUD_POINTS + 1, 3)))),
        ("resolution", lambda: PointCloud([[0, 0]], 1e-9)),
        ("centers", lambda: PointCloud([[0, 0]]).without([0, 0, 0], 1)),
        ("radii", lambda: PointCloud([[0, 0]]).without([0, 0], [1, 2])),
    ],
)
def test_bad_clouds(key, make):
    with pytest.raises(ProblemError) as error:
        make()
    assert error.value.key == key
