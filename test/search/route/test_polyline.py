"""The effort of a route, and the bounds and graph searches under the route search."""

import numpy as np
import pytest
from scipy.optimize import nnls
from scipy.sparse import coo_matrix, csgraph

from gusto_planner.search.route import effort, graphs
from gusto_planner.search.route.beam import bend
from gusto_planner.world.queries import least_between


@pytest.mark.parametrize("shares", [[0, 1], [0, 0.3, 0.3, 1], np.linspace(0, 1, 40)])
def test_a_straight_line_takes_twelve_times_its_squared_length(shares):
    assert effort(np.outer(shares, [3.0, 4.0])) == pytest.approx(12 * 25)


def test_a_moving_start_has_a_closed_form():
    line, velocity = np.array([[0.0, 0], [2, 0]]), np.array([1.0, 3])
    assert effort(line, velocity) == pytest.approx(12 * 4 - 12 * 2 + 4 * 10)
    assert effort(line[[0, 0]], velocity) == pytest.approx(4 * 10)
    assert effort(line[[0, 0]]) == 0


def test_a_corner_costs_what_a_bent_beam_does():
    assert effort(np.array([[0.0, 0], [2, 1], [4, 0]])) == pytest.approx(12 * 16 + 192)


def test_the_bound_along_a_segment_is_safe_and_tight():
    random = np.random.default_rng(0)
    a, b = random.normal(size=(2, 500, 3))
    along = a + np.linspace(0, 1, 401)[:, None, None] * (b - a)
    norm = np.linalg.norm
    bound = np.vectorize(least_between)(norm(a, axis=1), norm(b, axis=1), norm(b - a, axis=1))
    least = norm(along, axis=2).min(axis=0)
    assert (bound <= least + 1e-12).all()
    assert bound == pytest.approx(least, abs=2e-3)


@pytest.mark.parametrize(("limit", "power"), [(np.inf, 1), (3.0, 1), (np.inf, -6)])
def test_paths_and_parts_agree_with_scipy(limit, power):
    """The last case has edges that are far shorter than a bucket, and longer than the ring."""
    random = np.random.default_rng(0)
    edges = np.unique(np.sort(random.integers(400, size=(2, 700)), axis=0), axis=1)
    lengths = random.uniform(0.1, 1, edges.shape[1]) ** power
    lengths = lengths.astype(np.float32).astype(float)
    matrix = coo_matrix((lengths, tuple(edges)), shape=(400, 400))
    nowhere, source = np.full(400, np.inf), (np.array([[7, -1]]), np.zeros(400))
    graph = graphs.undirected(400, *edges, lengths)
    tree, _ = graphs.grow(graph, *source, nowhere, np.zeros(400), limit, 1.0, 0.0)
    assert 20 < np.isfinite(tree.cost).sum() < 400
    np.testing.assert_allclose(tree.cost, csgraph.dijkstra(matrix, False, 7, limit=limit))
    labels, expected = graphs.parts(400, *edges), csgraph.connected_components(matrix, False)[1]
    assert np.array_equal(labels[:, None] == labels, expected[:, None] == expected)


@pytest.mark.parametrize("seed", range(5))
def test_a_beam_bends_as_little_as_a_general_solver_finds(seed):
    random, time = np.random.default_rng(seed), np.linspace(0, 1, 24)
    early, late = np.minimum.outer(time, time), np.maximum.outer(time, time)
    green = early**2 * (1 - late) ** 2 * (3 * late - early - 2 * early * late) / 6
    point, normal = random.integers(1, 23, 40), random.normal(size=(40, 3))
    some_bend = green @ random.normal(size=(24, 3)) * 50
    bound = (normal * some_bend[point]).sum(axis=1) - random.uniform(0, 0.05, 40)
    effort = bend(np.c_[bound, normal, point, point], 1e-10, rows := np.empty((3, 24)))
    shift = rows.T
    assert ((normal * shift[point]).sum(axis=1) >= bound - 1e-9).all()
    values, vectors = np.linalg.eigh(green)
    rows = (vectors * np.sqrt(values.clip(0)))[point, :, None] * normal[:, None]
    # Lawson and Hanson's reduction of a least-distance problem.
    residual = nnls(np.c_[rows.reshape(40, -1), bound].T, np.eye(73)[-1])[1]
    assert effort == pytest.approx(1 / residual**2 - 1, rel=1e-6)


def test_a_beam_cannot_pass_both_sides_of_a_gap_that_is_too_narrow():
    planes = np.array([[0.1, 0, 1, 0, 0, 5], [0.1, 0, -1, 0, 0, 5]])
    assert bend(planes, 1e-9, np.empty((3, 11))) == np.inf
