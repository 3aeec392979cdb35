import itertools

import numpy as np
import pytest

from gusto_planner.arrays import ProblemError
from gusto_planner.world import Sphere, World, limits


def outside_distance(boxes, points):
    """The distance to the complement of the union, cell by cell of the lattice of all faces."""
    edges = [np.r_[-99, np.unique(axis), 99] for axis in boxes.reshape(-1, boxes.shape[2]).T]
    best = np.full(len(points), np.inf)
    for cell in itertools.product(*(itertools.pairwise(axis) for axis in edges)):
        low, high = np.transpose(cell)
        if not ((boxes[:, 0] <= low) & (boxes[:, 1] >= high)).all(axis=1).any():
            best = np.minimum(best, np.linalg.norm(points - points.clip(low, high), axis=1))
    return best


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize("seed", range(6))
def test_random_unions_agree_with_brute_force(size, seed, check):
    rng = np.random.default_rng(seed)
    step = 0.5 if seed % 2 else 0.01
    low = (rng.uniform(0, 3, (7, size)) / step).round() * step
    boxes = np.stack([low, low + (rng.uniform(1, 3, (7, size)) / step).round() * step], 1).round(2)
    world, points = World(keep_in=boxes[:, ::-1]), rng.uniform(-0.5, 6, (1500, size))
    away = np.min([np.linalg.norm(points - points.clip(*box), axis=1) for box in boxes], axis=0)
    assert np.allclose(world.distance(points), outside_distance(boxes, points) - away)
    found = check.contacts(world, points, 0.7)
    assert np.array_equal(world.is_way_back(found.piece), away[found.point] > 0)
    assert (np.bincount(found.point, minlength=1500)[away > 0] == 1).all()
    check.gradients(world, points[found.point], found.piece)
    check.lipschitz(world, points, rng)


@pytest.mark.parametrize(("gap", "distance"), [(-0.5, 1), (0, 1), (1e-15, 1), (9e-4, 1), (1e-3, 0)])
def test_a_seam_under_a_millimetre_is_closed(gap, distance):
    world = World(keep_in=[([-5, -1, -1], [3, 1, 1]), ([3 + gap, -1, -1], [9, 1, 1])])
    assert world.distance([[3, 0, 0]]) == pytest.approx([distance])


@pytest.mark.parametrize("size", [2, 3])
def test_crossing_seams_leave_no_post(size):
    corners = 4e-4 * np.array(list(itertools.product((-1, 1), repeat=size)))
    world = World(keep_in=[(corner, np.sign(corner)) for corner in corners])
    assert world.distance(np.zeros((1, size))) == pytest.approx([1])


def test_nearly_coplanar_walls_stay_where_they_are():
    world = World(keep_in=[([0, -5], [4, 1]), ([4.0005, -5], [8, 1.0009])])
    assert world.distance([[2, 0], [6, 0]]) == pytest.approx([1, 1.0009], abs=1e-12)


def test_a_straight_wall_of_several_zones_is_one_piece():
    world = World(keep_in=[([x, 0], [x + 1, 4]) for x in range(8)])
    found = world.near(np.linspace([1, 0.2], [7, 0.2], 30), None, 0.5)
    assert len(set(found.piece)) == 1
    assert np.allclose(found.normal, [0, 1])


def test_the_way_back_leads_into_the_nearest_zone():
    world = World([Sphere([4, 7], 1)], [([0, 0], [1, 1]), ([-9, 0], [0, 1])])
    found = world.near([[4, 5]], None, 1.5)
    assert world.is_way_back(found.piece).tolist() == [False, True]
    assert found.distance == pytest.approx([1, -5])
    assert found.normal[1] == pytest.approx([-0.6, -0.8])
    assert world.measure([[0.5, 0.8]], None, found.piece[1:])[0] == pytest.approx([0.2])


def test_far_from_the_origin():
    world = World(keep_in=2e5 + np.array([([0, 0], [4, 1]), ([4.0005, 0], [8, 1])]))
    assert world.distance(2e5 + np.array([[4, 0.25], [9, 0.5]])) == pytest.approx([0.25, -1])


@pytest.mark.parametrize(
    ("key", "zones"),
    [
        ("keep_in[0]", [([0, 0], [0, 1])]),
        ("keep_in[0]", [([0, 0], [1, np.inf])]),
        ("keep_in[0]", [([0, 0], [1, 1, 1])]),
        ("keep_in[0]", [[0, 0], [1, 1]]),
        ("keep_in[1]", [([0, 0], [1, 1]), ([0, 0, 0], [1, 1, 1])]),
        ("keep_in", [([0, 0], [1, 1])] * (limits.MAX_KEEP_IN + 1)),
    ],
)
def test_bad_zones(key, zones):
    with pytest.raises(ProblemError) as error:
        World(keep_in=zones)
    assert error.value.key == key
