import numpy as np
import pytest

from gusto_planner.arrays import ProblemError
from gusto_planner.world import OccupancyGrid, World, limits
from gusto_planner.world.cells import DEEPEST


def to_squares(mask, local):
    corners = np.argwhere(mask)[:, ::-1, None]
    gaps = local.T - local.T.clip(corners, corners + 1)
    return np.linalg.norm(gaps, axis=1).min(axis=0, initial=np.inf)


@pytest.mark.parametrize("unknown", ["occupied", "free"])
@pytest.mark.parametrize("density", [0.003, 0.1, 0.5, 0.99])
@pytest.mark.parametrize("origin", [(1, -2), (2e5, -2e5)])
def test_distance_is_exact_to_the_squares(unknown, density, origin, check):
    rng = np.random.default_rng(int(1000 * density))
    occupied, yaw, cell = rng.random((45, 31)) < density, rng.uniform(-3, 3), 0.07
    world = World([OccupancyGrid(occupied, cell, origin, yaw, unknown=unknown)])
    local = rng.uniform(-8, [39, 53], (900, 2))
    turned = (local @ [1, 1j]) * np.exp(1j * yaw) * cell
    points = origin + np.c_[turned.real, turned.imag]
    padded = np.pad(occupied, 9, constant_values=unknown == "occupied")
    depth = to_squares(~padded, local + 9)
    expected = cell * (to_squares(padded, local + 9) - np.minimum(depth, DEEPEST))
    for limit in (np.inf, 0.3, 0.01):
        distance = world.distance(points, None, limit)
        assert np.allclose(distance, np.minimum(expected, limit), rtol=0, atol=1e-9)
    found = check.contacts(world, points, 0.5)
    buried = world.is_way_back(found.piece)
    assert np.array_equal(np.sort(found.point[buried]), depth.nonzero()[0])
    assert np.allclose(found.distance[buried], -cell * depth[found.point[buried]])
    check.lipschitz(world, points, rng)
    if origin[0] < 10:
        check.gradients(world, points[found.point], found.piece)


def test_points_on_cell_edges(check):
    occupied = np.random.default_rng(0).random((9, 9)) < 0.3
    world = World([OccupancyGrid(occupied, 0.5)])
    points = np.mgrid[-1:5.1:0.25, -1:5.1:0.25].reshape(2, -1).T
    found = check.contacts(world, points, 1.0)
    assert np.allclose(np.linalg.norm(found.normal, axis=1), 1)


def test_all_sides_of_a_dead_end_are_found(check):
    occupied = np.ones((40, 100), bool)
    occupied[10:30, 10:] = False
    world = World([OccupancyGrid(occupied, 0.05)])
    check.faces(world, [1.2, 0.7], 1.0, [([0, 1], 0.2), ([0, -1], 0.8), ([1, 0], 0.7)], 1e-9)
    along = world.near(np.linspace([2, 0.7], [4, 0.7], 50), None, 0.5)
    assert len(set(along.piece)) == 1


def test_threshold_and_unknown():
    values = np.array([[0, 49, 50, 100, -1]], np.int8)
    strict = OccupancyGrid.from_occupancy(values, 1.0, (0, 0), 0.0)
    loose = OccupancyGrid.from_occupancy(values, 1.0, (0, 0), 0.0, threshold=65, unknown="free")
    assert strict.occupied.tolist() == [[False, False, True, True, True]]
    assert loose.occupied.tolist() == [[False, False, False, True, False]]
    assert World([strict]).distance([[-2, 0.5]]) == pytest.approx([-2])
    assert World([loose]).distance([[-2, 0.5]]) == pytest.approx([5])


def test_uniform_grids():
    empty = World([OccupancyGrid(np.zeros((3, 3), bool), 1.0, unknown="free")])
    full = World([OccupancyGrid(np.ones((3, 3), bool), 1.0)])
    assert empty.distance([[1, 1]]) == [np.inf]
    assert not len(empty.near([[1, 1]], None, np.inf).piece)
    assert full.distance([[1, 1]]) == [-DEEPEST]
    assert not len(full.near([[1, 1]], None, 1.0).piece)


def test_cells_are_columns_in_3d():
    world = World([OccupancyGrid([[True]], 1.0, unknown="free")], dimension=3)
    found = world.near([[3, 0.5, 77]], None, 5.0)
    assert found.distance == pytest.approx([2])
    assert found.normal.tolist() == [[1, 0, 0]]
    assert np.array_equal(world.bounds, [[0, 0, 0], [1, 1, 0]])


@pytest.mark.parametrize(
    ("key", "make"),
    [
        ("occupied", lambda: OccupancyGrid([True], 1)),
        ("occupied", lambda: OccupancyGrid([[True], [True, False]], 1)),
        ("occupied", lambda: OccupancyGrid([[0, 100]], 1)),
        ("occupied", lambda: OccupancyGrid(np.broadcast_to(True, (6000, 6000)), 1)),
        ("occupied", lambda: OccupancyGrid(np.ones((1, limits.MAX_GRID_SIDE + 1), bool), 1)),
        ("resolution", lambda: OccupancyGrid([[True]], 0)),
        ("origin", lambda: OccupancyGrid([[True]], 1, (0, 0, 0))),
        ("yaw", lambda: OccupancyGrid([[True]], 1, yaw=np.nan)),
        ("values", lambda: OccupancyGrid.from_occupancy([[]], 1)),
        ("threshold", lambda: OccupancyGrid.from_occupancy([[0]], 1, threshold=101)),
        ("unknown", lambda: OccupancyGrid.from_occupancy([[0]], 1, unknown="maybe")),
    ],
)
def test_bad_grids(key, make):
    with pytest.raises(ProblemError) as error:
        make()
    assert error.value.key == key
