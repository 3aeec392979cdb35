"""Grids as other nodes send them, and the hints that a refusal gets."""

import numpy as np
import pytest
from nav_msgs.msg import OccupancyGrid
from scipy import ndimage

from gusto_planner.flight.parameters import OPTIONS
from gusto_planner.flight.reports import Code, Refusal
from gusto_planner.ros.convert import maps
from gusto_planner.ros.convert.geometry import HERE
from gusto_planner.ros.convert.hints import hint
from gusto_planner.world import World

VALUES = {name: option.default for name, option in OPTIONS.items()}
CELL = 0.05
WALL = np.zeros((80, 80), bool)
WALL[:33, 40] = WALL[47:, 40] = True  # with a door of 0.7 m at (2.025, 2)


def read(cells, **values):
    message = OccupancyGrid()
    (message.info.height, message.info.width), message.info.resolution = cells.shape, CELL
    return maps.read_grid(message, cells.astype(np.int8).tobytes(), HERE, VALUES | values)


def room_in_door(grid):
    return World([grid.obstacle]).distance(np.array([[2.025, 2.0]]))[0]


def costmap():
    gaps = CELL * ndimage.distance_transform_edt(~WALL)
    return np.select([WALL, gaps <= 0.31, gaps < 0.55], [100, 99, 98 * np.exp(0.93 - 3 * gaps)])


def test_a_grid_of_zeros_and_ones_has_obstacles():
    grid = read(WALL)
    assert (grid.obstacle.occupied == WALL).all() and "map_threshold" in grid.note


@pytest.mark.parametrize(("value", "words"), [(10, "no value above 10"), (-2, "from -2 to 0")])
def test_values_that_are_no_percentages_are_named(value, words):
    assert words in read(value * WALL).note


def test_an_inflated_costmap_leaves_its_door_open():
    cells = costmap()
    cells[5:8, 5:8] = 80
    grid = read(cells)
    assert room_in_door(grid) == pytest.approx(0.35, abs=0.01) and "map_inflation" in grid.note
    assert grid.obstacle.occupied[6, 6], "a costly patch of its own is no inflation"
    assert room_in_door(read(cells, map_inflation="keep")) <= 0


def test_a_map_of_chances_is_left_as_it_is():
    cells = np.random.default_rng(0).integers(50, 101, WALL.shape) * ndimage.binary_dilation(WALL)
    grid = read(cells)
    assert (grid.obstacle.occupied == (cells >= 50)).all() and not grid.note


@pytest.mark.parametrize(
    ("place", "words"),
    [((0.75, 0.75), "cells there"), ((-3, 1), "beyond the map's edge"), ((1.9, 0.75), None)],
)
def test_only_a_refusal_for_unknown_cells_says_so(place, words):
    cells = 100 * WALL
    cells[10:20, :40] = -1
    refusal = Refusal(Code.GOAL_IN_COLLISION, "overlaps (grid 'map')", None, np.array(place))
    found = hint(refusal, read(cells), None, 0.3)
    assert words in found if words else not found


def test_a_way_that_unknown_cells_may_shut_says_so():
    refusal = Refusal(Code.INFEASIBLE, "no free route: the goal is shut in")
    assert "map_unknown" in hint(refusal, read(-1 * WALL), None, 0.3)
    assert not hint(refusal, read(100 * WALL), None, 0.3)


@pytest.mark.parametrize(
    ("spread", "is_table"), [((1, 1, 0.005), True), ((1, 0.01, 0), False), ((1, 1, 0.3), False)]
)
def test_a_table_top_is_told_from_a_scanned_wall_and_a_heap(spread, is_table):
    points = np.random.default_rng(0).uniform(-1, 1, (2000, 3)) * spread
    refusal = Refusal(Code.GOAL_IN_COLLISION, "overlaps (cloud 'points')", None, np.zeros(2))
    assert ("set min_height to 0.05" in hint(refusal, None, points, 0.3)) == is_table
