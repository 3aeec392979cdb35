import numpy as np
import pytest

from gusto_planner.arrays import ProblemError
from gusto_planner.world import Box, Cylinder, Mesh, PointCloud, Sphere, World, flatten


@pytest.mark.parametrize("seed", range(12))
def test_a_footprint_covers_the_shape_at_all_times(seed):
    rng = np.random.default_rng(seed)
    center, size = rng.uniform(-0.2, 0.4, 3), rng.uniform(0.5, 2, 3)
    turn = rng.normal(size=4) * ([1, 1, 1, 1] if seed % 3 else [0.02, 0.02, 1, 1])
    velocity = rng.normal(size=3) * [0.2, 0.2, 0.3 * (seed % 2)]
    points, times = rng.uniform([-3, -3, 0], [3, 3, 0.3], (20_000, 3)), rng.uniform(0, 4, 20_000)
    for shape in (
        Sphere(center, size[0], velocity),
        Box(center, size, turn, velocity),
        Cylinder(center, size[0], size[1], turn, velocity),
    ):
        solid = World([shape]).distance(points, times) < 0
        assert solid.any()
        flat = World(flatten(shape, 0, 0.3))
        assert (flat.distance(points[solid, :2], times[solid]) <= 1e-9).all()


def test_upright_shapes_keep_their_size():
    (box,) = flatten(Box([1, 2, 3], [4, 2, 1], [0, 0, np.sin(0.2), np.cos(0.2)], name="rack"))
    points = np.random.default_rng(0).normal(size=(50, 2)) * 3
    assert np.allclose(*(World([b]).distance(points) for b in (box, Box([1, 2], [4, 2], 0.4))))
    assert box.name == "rack"
    assert flatten(Cylinder([0, 0, 0], 2, 9))[0].radius == 2
    assert flatten(Sphere([0, 0, 4], 5), 0, 1)[0].radius == pytest.approx(4)


def test_only_what_is_between_the_heights_counts(cube):
    high = [0, 0, 5]
    for item in (Box(high, [1, 1, 1]), PointCloud([high]), Mesh.from_triangles(cube(), high)):
        assert flatten(item, 0, 1) == []
        assert len(flatten(item)) == 1
    assert flatten(Sphere(high, 1, [0, 0, 1]), 0, 1) == []
    assert flatten(Sphere(high, 1, [0, 0, -1]), 0, 1)[0].radius == 1
    assert flatten(PointCloud([high, [1, 2, 0.5]]), 0, 1)[0].points.tolist() == [[1, 2]]


def test_a_slice_of_a_room_keeps_its_inside_free(cube):
    room = Mesh.from_triangles(cube(2), orientation=[0, 0, 0.3, 1], scale=[3, 2, 1])
    assert 1.98 < World(flatten(room, -0.5, 0.5)).distance([[0, 0]])[0] <= 2
    assert World(flatten(room)).distance([[0, 0]])[0] < 0


@pytest.mark.parametrize("seed", range(4))
def test_a_mesh_footprint_is_covering_and_tight(seed):
    rng = np.random.default_rng(seed)
    mesh = Mesh.from_triangles(rng.normal(size=(6, 3, 3)))
    surface = (rng.dirichlet([0.5] * 3, 40_000) @ mesh.triangles).reshape(-1, 3)
    sliced = surface[np.abs(surface[:, 2]) <= 0.2, :2]
    world = World(flatten(mesh, -0.2, 0.2))
    assert (world.distance(sliced) <= 1e-9).all()
    points = rng.normal(size=(300, 2))
    assert (
        World([PointCloud(sliced, 0.001)]).distance(points[world.distance(points) < 0]) < 0.06
    ).all()


def test_flat_obstacles_pass_and_bad_heights_do_not():
    disc = Sphere([0, 0], 1)
    assert flatten(disc, 5, 6) == [disc]
    with pytest.raises(ProblemError, match="low_z"):
        flatten(disc, 1, 0)
