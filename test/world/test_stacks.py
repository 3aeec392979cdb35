import pickle

import numpy as np
import pytest

from gusto_planner.world import PointCloud, World


def tile(random):
    return PointCloud(random.uniform(-1, 1, (300, 3)) + random.uniform(-5, 5, 3))


def alone(tiles, points):
    return np.min([World([each]).distance(points) for each in tiles], axis=0)


def test_a_world_that_changes_a_tile_at_a_time_copies_little_and_leaves_the_old_ones_right():
    random = np.random.default_rng(0)
    tiles, points = [tile(random) for _ in range(20)], random.uniform(-6, 6, (50, 3))
    worlds = [World(tiles)]
    for _ in range(40):
        tiles[random.integers(len(tiles))] = tile(random)
        worlds.append(World(tiles))
    assert len({id(world.geometry.balls.base) for world in worlds}) <= 5
    for world in worlds:
        assert world.distance(points) == pytest.approx(alone(world.obstacles, points))


def test_a_cloud_may_be_in_a_world_twice_and_the_world_may_be_pickled():
    random = np.random.default_rng(1)
    first, second, points = tile(random), tile(random), random.uniform(-6, 6, (50, 3))
    world = pickle.loads(pickle.dumps(World([first, second, first])))
    assert world.distance(points) == pytest.approx(alone([first, second], points))
