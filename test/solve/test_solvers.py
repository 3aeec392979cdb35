"""Every solver gives one subproblem the same step and the same duals."""

import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gusto_planner import ProblemError, Sphere, Status, World, plan
from gusto_planner.compiled.lanes import LANES
from gusto_planner.options import Stopped
from gusto_planner.solve import banded, trust
from gusto_planner.solve.convex import NOTHING, Region, Subproblem
from gusto_planner.solve.quadratic import solve_unpenalised
from gusto_planner.solve.solvers import solve_convex


def solve(subproblem, solver="riccati"):
    if solver != "riccati":
        pytest.importorskip("ecos" if solver == "cvxpy" else solver)
    return solve_convex(subproblem, solver, lambda: None)


@pytest.mark.parametrize("confined", [False, True])
@pytest.mark.parametrize("solver", ["qoco", "clarabel", "cvxpy"])
def test_every_solver_answers_one_subproblem_alike(busy, solver, confined):
    here = busy.linearise(busy.first_nodes)
    region = Region(radius=0.01, penalty=10.0, virtual_price=100.0)
    trusted = busy.defect_columns if confined else NOTHING
    virtual = np.arange(busy.count) if confined else busy.guess.grid.ends
    subproblem = Subproblem(here, here.rows, here.balls, region, trusted, virtual, 13)
    ours, theirs = solve(subproblem), solve(subproblem, solver)
    assert here.measure(ours.change).distance > 0.05
    assert here.measure(ours.change - theirs.change).distance < 2e-3
    size = np.abs(ours.multipliers.costate).max()
    for mine, other in zip(ours.multipliers, theirs.multipliers, strict=True):
        assert other == pytest.approx(mine, abs=0.01 * size)


@pytest.mark.parametrize("solver", ["riccati", "qoco", "clarabel"])
def test_virtual_control_keeps_an_impossible_subproblem_solvable(trip, transcribe, solver):
    finite = transcribe(trip([5, 0], 10))
    here = finite.linearise(finite.first_nodes)
    bare = Subproblem(here, here.rows, here.balls, trust.FIRST_REGION, NOTHING, np.array([11]), 6)
    assert np.abs(finite.moved(here, solve(bare, solver).change).defect[-1]).sum() > 0.5
    assert solve(bare._replace(virtual=NOTHING), solver) is None


def test_the_active_set_answers_only_a_subproblem_that_pays_no_penalty(trip, transcribe):
    finite = transcribe(trip([4, 0], 60, world=World([Sphere([2, 0.4], 0.3)])))
    here, ends = finite.linearise(finite.first_nodes), finite.guess.grid.ends
    whole = Subproblem(here, here.rows, here.balls, trust.FIRST_REGION, NOTHING, ends, 6)
    quick, full = solve_unpenalised(whole), solve(whole)
    assert here.measure(full.change).distance > 0.01
    assert here.measure(quick.change - full.change).distance < 1e-4
    assert quick.multipliers.costate == pytest.approx(full.multipliers.costate, abs=1e-3)
    push = full.multipliers.rows.max()
    assert solve_unpenalised(whole._replace(region=Region(16.0, push / 2, 1000.0))) is None
    assert solve_unpenalised(whole._replace(region=Region(16.0, 100.0, 1e-3))) is None


def test_a_large_subproblem_can_be_cancelled_part_way(trip, transcribe):
    finite = transcribe(trip([5, 0, 0], 40), nodes=2000)
    here, looks = finite.linearise(finite.first_nodes), []
    whole = Subproblem(here, here.rows, here.balls, trust.FIRST_REGION, NOTHING, NOTHING, 13)

    def check():
        looks.append(True)
        if len(looks) == 3:
            raise Stopped(Status.CANCELLED, "cancelled")

    with pytest.raises(Stopped):
        solve_convex(whole, "riccati", check)


@settings(max_examples=25)
@given(st.integers(2, 5), st.integers(1, 11), st.integers(0, 1000))
def test_the_banded_factorisation_solves_and_finds_saddles(nodes, width, seed):
    random, size = np.random.default_rng(seed), nodes * width
    matrix = np.eye(size)
    for k in range(0, size - width, width):
        root = random.normal(size=(2 * width, 2 * width))
        matrix[k : k + 2 * width, k : k + 2 * width] += root @ root.T

    def factorised(dense):
        factor, front = banded.blank_factor(nodes, width)
        banded.clear(front.square, 0, len(front.square))
        for node, k in enumerate(range(0, size, width)):
            block = np.pad(dense, (0, width))[None, k : k + 2 * width, k : k + 2 * width].copy()
            block[0, width:, width:] = 0
            banded.add_block(front, block, 0, 1.0)
            if not banded.eliminate(front, factor, node, 0.0):
                return None
        return factor

    factor, right = factorised(matrix), random.normal(size=size)
    given, half, found = (banded.blank_vector(factor) for _ in range(3))
    given[:size] = right
    banded.solve_lower(factor, given, half)
    many = np.zeros((len(half), LANES))
    many[:size, 3] = right
    banded.solve_lower_lanes(factor, many, 0)
    assert many[:size, 3] == pytest.approx(half[:size])
    banded.solve_upper(factor, half, found)
    assert matrix @ found[:size] == pytest.approx(right)
    assert factorised(matrix - 1.001 * np.linalg.eigvalsh(matrix)[0] * np.eye(size)) is None


def test_a_solver_that_is_not_installed_is_named(trip, monkeypatch):
    monkeypatch.setitem(sys.modules, "qoco", None)
    assert plan(trip([1, 0])).solved
    with pytest.raises(ProblemError, match="solver: qoco needs `pip install qoco`"):
        plan(trip([1, 0]), solver="qoco")
