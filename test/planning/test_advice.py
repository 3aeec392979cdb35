import numpy as np

from gusto_planner import Mesh, PointCloud, Scene, Sphere, World, plan
from gusto_planner.files import load_robot

ROBOT = load_robot("paper_astrobee").model


def flight(world, start, goal, **more):
    scene = Scene(model=ROBOT, world=world, final_time=60, **more)
    return plan(scene.problem({"position": start}, {"position": goal}))


def test_a_lidars_zeros_are_named_only_when_they_are_in_the_way():
    world = World([PointCloud([[0, 0, 0], [0, 0, 0], [2, 0, 0]])])
    assert "2 points at (0, 0, 0)" in flight(world, [0.1, 0, 0], [4, 0, 0]).message
    other = flight(world, [2.1, 0, 0], [4, 0, 0])
    assert other.status == "start_in_collision" and "(0, 0, 0)" not in other.message


def test_zones_that_may_bound_the_centre_are_named_only_when_the_centre_is_inside():
    world = World([Sphere([3, 0.5, 0.5], 0.1)], [([0, 0, 0], [4, 1, 1])])
    ends = [0.3, 0.5, 0.2], [2, 0.5, 0.5]
    assert "radius as grow" in flight(world, *ends, has_zone_file=True).message
    assert flight(world, *ends).message.endswith("they must hold the whole robot")
    for start in ([-0.1, 0.5, 0.5], [2.8, 0.5, 0.5]):
        assert "centre" not in flight(world, start, [2, 0.5, 0.5]).message


def test_a_flight_that_leaves_a_module_by_its_open_end_is_told_of():
    walls = [[[0, y, -1], [3, y, -1], [0, y, 1]] for y in (-1, 1)]
    modules = [Mesh.from_triangles(np.array(walls), center=[x, 0, 0]) for x in (0, 3)]
    assert flight(World(modules), [1, 0, 0], [5, 0, 0]).message == ""
    left = flight(World(modules[:1]), [1, 0, 0], [5, 0, 0])
    assert left.solved and "keep_in" in left.message
