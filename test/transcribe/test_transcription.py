"""The derivatives of a transcribed problem, and its blocks."""

import numpy as np
import pytest

from gusto_planner import Near, Pointing
from gusto_planner.system import System
from gusto_planner.transcribe.blocks import independent_blocks
from gusto_planner.transcribe.linearization import Multipliers


def pairs(nodes):
    return np.hstack([nodes[:-1], nodes[1:]])


def test_first_derivatives_match_differences(busy):
    here = busy.linearise(busy.first_nodes)
    step = 1e-6 * np.random.default_rng(0).normal(size=here.nodes.shape)
    moved = busy.moved(here, step)
    assert moved.cost - here.cost == pytest.approx(np.vdot(here.gradient, pairs(step)), rel=1e-4)
    assert moved.defect == pytest.approx(here.defect_after(step), abs=1e-9)
    assert moved.equalities.value == pytest.approx(here.equalities.after(step), abs=1e-9)
    assert moved.balls.value == pytest.approx(here.balls.after(step), abs=1e-9)
    assert here.contacts["touch"].any()
    fixed = np.append(np.ones(here.first_contact, bool), here.contacts["gap"] < 1)
    assert moved.rows.value[fixed] == pytest.approx(here.rows.after(step)[fixed], abs=5e-8)


def test_the_hessian_of_the_lagrangian_matches_differences(busy):
    here, random = busy.linearise(busy.first_nodes), np.random.default_rng(1)
    none, smooth = Multipliers.none(here), here.first_contact
    duals = none._replace(costate=random.normal(size=none.costate.shape))
    duals.rows[:smooth] = random.uniform(size=smooth)
    step = 1e-3 * random.normal(size=here.nodes.shape)

    def lagrangian(at):
        return (
            at.cost
            + np.vdot(duals.costate, at.defect)
            + duals.rows[:smooth] @ at.rows.value[:smooth]
        )

    bend = (
        lagrangian(busy.moved(here, step))
        + lagrangian(busy.moved(here, -step))
        - 2 * lagrangian(here)
    )
    both = pairs(step)
    foreseen = np.einsum("ki,kij,kj", both, busy.exact_hessian(here, duals), both)
    assert foreseen == pytest.approx(bend, rel=1e-4)


def test_a_node_does_not_grow_with_the_number_of_legs(trip, transcribe):
    def width(stops):
        waypoints = [{"position": Near([x, x % 2], 0.1)} for x in range(1, stops + 1)]
        problem = trip([stops + 1, 0], (1, 2000), waypoints=waypoints, time_weight=0.01)
        return transcribe(problem, nodes=130).first_nodes.shape[1]

    assert [width(stops) for stops in (0, 1, 30)] == [10, 11, 11]


def test_translation_and_attitude_are_apart_only_for_a_ball(trip, robot):
    def names(**changes):
        return [b.name for b in independent_blocks(System.of(trip([1, 0, 0], **changes)))]

    assert names() == ["position", "orientation"]
    assert names(model=robot(body=[([0.1, 0, 0], 0.2)])) == ["all"]
    assert names(model=robot(max_axis_force=[0.1] * 3)) == ["all"]
    assert names(constraints=[Pointing(direction=[1, 0, 0], angle=1)]) == names()
