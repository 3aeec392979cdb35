"""Routes are found where they exist, keep clear, and are refused where they do not."""

import gc
import weakref
from itertools import pairwise

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from gusto_planner.search.route import NoRoute, effort, prepare_routes, routes
from gusto_planner.world import Box, Mesh, OccupancyGrid, PointCloud, Sphere, World

HALL = [([-1, -1.5, -1.5], [4, 1.5, 1.5])]


def search(world, radius, start, *goals, **options):
    found = routes(world, radius, np.array(start, float), np.array(goals, float), **options)
    return (route.points for route in found)


def dense(route):
    return np.concatenate([np.linspace(a, b, 60) for a, b in pairwise(route)])


def first(world, radius, start, goal, share=0.85):
    route = next(search(world, radius, start, goal))
    assert route[0].tolist() == list(start)
    assert route[-1].tolist() == list(goal)
    assert world.distance(dense(route)).min() >= share * radius
    return route


def length(route):
    return np.linalg.norm(np.diff(route, axis=0), axis=1).sum()


def slotted_wall(dimension, width, thickness, hole=False):
    """A slanted wall across a hall, with an opening well off the line between the hall's ends."""
    turn = Rotation.from_euler("xz", [0.7 * (dimension == 3), 0.4])
    parts = []
    for axis in (1, 2) if hole else (1,):
        size = np.array([thickness, 20.0, 20.0])
        size[axis] = 10.0
        for side in (1, -1):
            center = np.add([1.5, -0.45, 0.2], turn.apply(side * (width / 2 + 5) * np.eye(3)[axis]))
            attitude = turn.as_quat() if dimension == 3 else 0.4
            parts.append(Box(center[:dimension], size[:dimension], attitude))
    return World(parts, np.array(HALL)[:, :, :dimension])


def closed_room(center, wall=0.04):
    sides = [(np.eye(3)[axis], side) for axis in range(3) for side in (1, -1)]
    return World([Box(center + 0.9 * side * e, np.where(e, wall, 1.84)) for e, side in sides])


def maze(count, cell):
    """A map whose walls, two pixels thick, leave exactly one way between any two rooms."""
    occupied = np.ones((count * cell + 2,) * 2, bool)
    random, seen, trail = np.random.default_rng(1), {(0, 0)}, [(0, 0)]
    while trail:
        i, j = trail[-1]
        beside = [(i + 1, j), (i - 1, j), (i, j + 1), (i, j - 1)]
        new = [room for room in beside if room not in seen and 0 <= min(room) <= max(room) < count]
        if not new:
            trail.pop()
            continue
        room = new[random.integers(len(new))]
        low, high = np.minimum(room, (i, j)) * cell + 2, (np.maximum(room, (i, j)) + 1) * cell
        occupied[low[0] : high[0], low[1] : high[1]] = False
        seen.add(room)
        trail.append(room)
    return OccupancyGrid(occupied, 0.05)


def clutter(seed, dimension):
    random = np.random.default_rng(seed)
    count = 14 if dimension == 2 else 40
    centers = random.uniform(0.9, 4.1, (count, dimension))
    boxes = [Box(center, random.uniform(0.05, 1.0, dimension)) for center in centers]
    return World(boxes, [([0] * dimension, [5] * dimension)])


def test_a_free_line_comes_first_and_alone_in_an_empty_world():
    assert [r.tolist() for r in search(World(), 0.3, [0, 0], [5, 0], [0, 1])] == [[[0, 0], [0, 1]]]
    assert next(search(World(), 0.0, [1, 2], [1, 2])).tolist() == [[1, 2], [1, 2]]


def test_a_nudge_along_a_surface_is_straight():
    assert len(first(World([Sphere([0, 0], 1)]), 0.2, [1.2, 0], [1.2, 0.005])) == 2


def test_both_ways_round_a_disc_come_cheaper_first():
    found = list(search(World([Sphere([2, 0.2], 0.6)]), 0.2, [0, 0], [4, 0]))
    assert [np.sign(route[len(route) // 2, 1]) for route in found] == [-1, 1]
    # A beam clamped at both ends and pushed aside by y at its middle adds 192 y².
    for route, aside in zip(found, (0.6, 1.0), strict=True):
        assert effort(route) == pytest.approx(12 * 4**2 + 192 * aside**2, rel=0.03)


@pytest.mark.parametrize(("ceiling", "count"), [(300.0, 1), (420.0, 2)])
def test_no_route_above_the_ceiling_is_given(ceiling, count):
    world = World([Sphere([2, 0.2], 0.6)])  # The two ways take efforts of 261 and 384.
    assert len(list(search(world, 0.2, [0, 0], [4, 0], ceiling=lambda: ceiling))) == count


@pytest.mark.parametrize("seed", range(8))
def test_the_first_route_is_about_the_best_although_few_ways_are_sought_for_it(seed):
    world, random = clutter(seed, 2 + seed % 2), np.random.default_rng(seed)
    prepare_routes(world, 0.2)
    points = random.uniform(0, 5, (100, world.dimension))
    points = points[world.distance(points) > 0.2]
    for start, goal in zip(points[:6], points[6:12], strict=True):
        efforts = [route.effort for route in routes(world, 0.2, start, goal)]
        assert efforts[0] <= 1.04 * min(efforts)  # A roadmap overstates lengths.


def test_a_free_line_is_followed_by_the_other_way_round():
    found = list(search(World([Sphere([2, 0.55], 0.3)]), 0.2, [0, 0], [4, 0]))
    assert len(found) == 2
    assert len(found[0]) == 2
    assert found[1][:, 1].max() > 1.0


def test_a_smooth_detour_beats_a_shorter_slalom():
    posts = [Box([x, y], [0.1, 1.0]) for x, y in ((3.3, 0.4), (4.0, -0.4), (4.7, 0.4))]
    world = World(posts)
    route = first(world, 0.15, [0, 0], [8, 0])
    passing = route[(route[:, 0] > 3.3) & (route[:, 0] < 4.7), 1]
    assert (passing < -0.6).all()


def test_a_moving_start_chooses_its_side():
    world = World([Sphere([2, 0], 0.6)])
    for side in (1, -1):
        velocity = np.array([0, 4.0 * side])
        route = next(search(world, 0.2, [0, 0], [4, 0], start_velocity=velocity))
        assert side * route[len(route) // 2, 1] > 0.7


def test_there_are_several_sides_in_space():
    found = list(search(World([Box([2, 0, 0], [0.2, 1, 1.4])]), 0.2, [0, 0, 0], [4, 0, 0]))
    middles = np.array([route[len(route) // 2, 1:] for route in found])
    assert 3 <= len(found) <= 7
    assert sorted(np.sign(middles[:2, 0])) == [-1, 1]
    assert np.abs(middles[:2, 0]) == pytest.approx(0.7, abs=0.03)
    assert np.abs(middles[2:, 1]).max() > 0.85


def test_the_goal_that_is_easiest_to_reach_is_chosen():
    world = World([Box([1, -1], [0.1, 6]), Sphere([5, 5], 0.5)])
    route = next(search(world, 0.2, [0, 0], [5, 5], [2, 0], [0, 3]))
    assert route[-1].tolist() == [0, 3]


@pytest.mark.parametrize("offset", [0.0, 2e5])
def test_a_dead_end_is_left_backwards(offset):
    walls = [([1.2, 0], [0.01, 1.6]), ([0.5, 0.8], [1.4, 0.01]), ([0.5, -0.8], [1.4, 0.01])]
    world = World([Box(np.add(center, offset), size) for center, size in walls])
    route = first(world, 0.2, [0.5 + offset, offset], [2.5 + offset, offset])
    assert route[:, 0].min() - offset < -0.35


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_point_does_not_pass_through_a_thin_wall(dimension):
    world = World([Box(np.eye(dimension)[0], [0.001, 3, 3][:dimension])])
    route = first(world, 0.0, [0] * dimension, (2 * np.eye(dimension)[0]).tolist())
    assert 2 * np.hypot(1, 1.5) <= length(route) < 4


def test_a_point_that_touches_a_wall_goes_round_it():
    route = first(World([Box([1, 0], [0.5, 2])]), 0.0, [0.75, 0], [2, 0])
    assert length(route) >= 1 + 0.5 + 1.25


@pytest.mark.parametrize("thickness", [0.01, 0.3])
@pytest.mark.parametrize(("dimension", "hole"), [(2, False), (3, False), (3, True)])
def test_a_gap_with_millimetres_to_spare(dimension, hole, thickness):
    start, goal = [-0.5, 0.8, 0.3][:dimension], [3.5, 0.9, -0.5][:dimension]
    first(slotted_wall(dimension, 0.403, thickness, hole), 0.2, start, goal)
    with pytest.raises(NoRoute) as refusal:
        next(search(slotted_wall(dimension, 0.397, thickness, hole), 0.2, start, goal))
    assert refusal.value.where is not None


@pytest.mark.parametrize("away", [3.0, 40.0])
def test_a_closed_room_is_proven_shut(away):
    inside = np.array([away, 0, 0])
    for start, goal, name in (([0, 0, 0], inside, "goal"), (inside, [0, 0, 0], "start")):
        with pytest.raises(NoRoute, match=f"the {name} is shut in") as refusal:
            next(search(closed_room(inside), 0.3, start, goal))
        assert refusal.value.proven
        assert refusal.value.where.tolist() == inside.tolist()


def test_what_cannot_be_shown_is_not_called_proven():
    with pytest.raises(NoRoute, match="found no free route") as refusal:
        next(search(closed_room(np.array([3, 0, 0]), 0.001), 0.0, [0, 0, 0], [3, 0, 0]))
    assert not refusal.value.proven


def test_an_end_in_collision_is_named():
    with pytest.raises(NoRoute, match=r"the goal .*obstacles\[0\]"):
        next(search(World([Sphere([2, 0], 0.5)]), 0.1, [0, 0], [2, 0.1]))


def test_a_way_round_far_outside_the_first_window():
    route = first(World([Box([0, 0], [0.01, 60])]), 0.2, [-0.4, 1], [0.4, 1])
    assert route[:, 1].max() == pytest.approx(30.4, abs=0.3)


def test_ends_inside_the_radius_go_no_deeper():
    world = World([Box([1, 0], [0.1, 2])])
    route = next(search(world, 0.3, [0.85, 0], [1.15, 0]))
    room = world.distance(dense(route))
    assert room.min() >= 0.099
    assert room[np.abs(dense(route)[:, 1]) > 1].min() >= 0.27


def test_a_cramped_start_leaves_its_tube_but_takes_no_other_narrow_gap():
    tube = [Box([0, y], [4, 0.2]) for y in (0.36, -0.36)] + [Box([2, 0], [0.1, 0.9])]
    route = next(search(World(tube), 0.3, [1.5, 0], [3, 0]))
    assert route[:, 0].min() < -2
    with pytest.raises(NoRoute):
        next(search(slotted_wall(2, 0.35, 0.1), 0.2, [-0.9, 0], [3.5, 0]))


def test_a_maze_in_a_map():
    route = first(World([maze(20, 20)]), 0.2, [0.55, 0.55], [19.55, 19.55])
    assert length(route) > 40


def test_a_window_in_a_cloud_and_a_gap_beside_a_mesh():
    y, z = np.mgrid[-1.5:1.5:0.02, -1.5:1.5:0.02].reshape(2, -1)
    wall = np.stack([np.ones_like(y), y, z], axis=1)[np.hypot(y - 0.8, z) > 0.45]
    corners = np.array([[1, -2, -2], [1, 0.6, -2], [1, 0.6, 2], [1, -2, 2]])
    for obstacle in (PointCloud(wall), Mesh.from_triangles(corners[[[0, 1, 2], [0, 2, 3]]])):
        assert first(World([obstacle], HALL), 0.3, [0, 0, 0], [2, 0, 0])[:, 1].max() > 0.6


@pytest.mark.parametrize("seed", range(24))
def test_the_answer_agrees_with_a_fine_flood_fill(seed):
    world, radius = clutter(seed, 2), 0.45
    world = world.with_obstacles([Box([2.5, 0], [0.1, 1.4]), Box([2.5, 5], [0.1, 1.4])])
    lattice = np.mgrid[0:5:251j, 0:5:251j].reshape(2, -1).T
    room = world.distance(lattice).reshape(251, 251)
    labels = ndimage.label(room >= radius + 0.002)[0]
    free = np.argwhere(labels > 0)
    a, b = free[0], free[-1]
    try:
        found = list(search(world, radius, a * 0.02, b * 0.02))
    except NoRoute:
        assert labels[tuple(a)] != labels[tuple(b)]
    else:
        loose = ndimage.label(room >= radius - 0.016, np.ones((3, 3)))[0]
        assert loose[tuple(a)] == loose[tuple(b)]
        assert min(world.distance(dense(route)).min() for route in found) >= 0.8 * radius


@pytest.mark.parametrize("dimension", [2, 3])
def test_preparation_and_earlier_searches_change_no_answer(dimension):
    ready, random = clutter(3, dimension), np.random.default_rng(0)
    prepare_routes(ready, 0.2)
    points = random.uniform(0, 5, (200, dimension))
    points = points[ready.distance(points) > 0.2]
    for start, goal in zip(points[:8], points[8:16], strict=True):
        fresh = list(search(clutter(3, dimension), 0.2, start, goal))
        for a, b in zip(search(ready, 0.2, start, goal), fresh, strict=True):
            np.testing.assert_allclose(a, b, atol=1e-9)


def test_a_prepared_world_is_not_kept_alive():
    world = clutter(0, 2)
    prepare_routes(world, 0.2)
    reference = weakref.ref(world)
    del world
    gc.collect()
    assert reference() is None


def test_far_obstacles_change_neither_the_route_nor_the_work():
    far = np.random.default_rng(0).uniform(30, 60, (1000, 3))
    near, counts, found = [Sphere([2, 0.1, 0], 0.5)], [], []
    for world in (World(near), World(near + [Sphere(center, 1) for center in far])):
        calls = []
        found.append(
            next(search(world, 0.3, [0, 0, 0], [4, 0, 0], check=lambda c=calls: c.append(1)))
        )
        counts.append(len(calls))
    np.testing.assert_allclose(*found, atol=1e-9)
    assert counts[0] == counts[1]


@pytest.mark.parametrize("allowed", [0, 5, 20])
def test_check_stops_the_search(allowed):
    calls = iter(range(allowed))

    def check():
        if next(calls, None) is None:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        next(search(closed_room(np.array([3, 0, 0])), 0.3, [0, 0, 0], [3, 0, 0], check=check))
