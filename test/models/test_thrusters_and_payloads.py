from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from gusto_planner import Payload, ProblemError, ThrusterLayout
from gusto_planner.files import load_robot


@pytest.mark.parametrize("name", ["astrobee", "intball2", "freeflyer2", "table_robot"])
def test_allocation_agrees_with_a_general_solver(name):
    wrenches, random = load_robot(name).model.wrenches, np.random.default_rng(0)
    wanted = random.uniform(-0.5, 1, (300, len(wrenches.flows))) @ wrenches.matrix.T
    given = wrenches.allocate(wanted)
    assert (given.shortfall > 1e-3).any() and (given.shortfall < 1e-9).any()
    for wrench, flow, shortfall in list(zip(wanted, *given[1:], strict=True))[::10]:
        best = linprog(wrenches.flows, A_eq=wrenches.matrix, b_eq=wrench, bounds=(0, 1))
        assert best.success == (shortfall < 1e-7)
        assert not best.success or flow == pytest.approx(best.fun, rel=1e-5)


def test_reach_is_the_most_that_can_be_added():
    wrenches = load_robot("freeflyer2").model.wrenches
    assert wrenches.reach(np.array([1.0, 0, 0])) == pytest.approx(0.4)
    assert wrenches.reach(np.array([0, 0, 1.0]), np.array([0.4, 0, 0])) == pytest.approx(0.04584)
    assert wrenches.force_range == pytest.approx((0.4, 0.4 * 2**0.5), rel=0.01)


def test_int_ball_gives_its_published_limits():
    model = replace(load_robot("intball2").model, center_of_mass=None)
    assert model.wrenches.reach(np.eye(6)[0]) == pytest.approx(0.181, rel=1e-3)
    assert model.wrenches.reach(np.eye(6)[5]) == pytest.approx(0.00819, rel=0.05)


def test_astrobee_pushes_every_way_without_any_one_nozzle_and_int_ball_does_not():
    for name, survives in (("astrobee", True), ("intball2", False)):
        model = load_robot(name).model
        for index in range(len(model.thrusters)):
            lame = replace(model, thrusters=model.thrusters.without([index]))
            assert (lame.wrenches.force_range[0] > 0) == survives


def test_a_weakened_layout_keeps_its_numbering_and_is_a_value():
    layout = load_robot("atmos").model.thrusters
    assert layout.weakened({1: 0.5}).without([3]).thrusts.tolist()[:4] == [1.5, 0.75, 1.5, 0]
    assert layout.without([3]) == layout.without([3]) != layout


def test_a_payload_moves_the_centre_of_mass_and_adds_its_inertia_and_shape(robot):
    laden = robot().carrying(Payload(mass=5, position=[0.3, 0, 0], radius=0.1))
    assert (laden.mass, laden.center_of_mass) == (15, pytest.approx((0.1, 0, 0)))
    assert np.diag(laden.inertia) == pytest.approx([0.17, 0.46, 0.49])
    assert [(at[0], r) for at, r in laden.balls] == [(-0.1, 0.25), (pytest.approx(0.2), 0.1)]
    hidden = robot(2).carrying(Payload(mass=10, position=[0, 0.1]))
    assert (hidden.inertia, hidden.balls[0][1]) == pytest.approx((0.25, 0.3))


def test_torques_are_about_the_centre_of_mass(robot):
    model = robot(2, thrusters=ThrusterLayout([[-0.2, 0]], [[1, 0]], 2), center_of_mass=[0, 0.1])
    assert model.wrenches.matrix[:, 0] == pytest.approx([2, 0, 0.2])


@pytest.mark.parametrize(
    ("make", "key"),
    [
        (lambda r: r(mass=1e300), "mass"),
        (lambda r: r(tank=0), "tank"),
        (lambda r: r(thrusters=ThrusterLayout([[0, 0]], [[1, 0]], 1)), "thrusters"),
        (lambda r: ThrusterLayout([[0, 0]], [[1, 0]], [1, 2]), "max_thrust"),
        (lambda r: ThrusterLayout([[0, 0]], [[1, 0]], 1).without([1]), "thrusters"),
        (lambda r: ThrusterLayout([[0, 0]], [[1, 0]], 1).without([0]), "thrusters"),
        (lambda r: ThrusterLayout([[0, 0]], [[1, 0]], 1).weakened({0: 2}), "thrusters[0]"),
        (lambda r: Payload(mass=-1, position=[0, 0]), "mass"),
        (lambda r: r().carrying(Payload(mass=1, position=[0, 0])), "payload.position"),
        (lambda r: r().carrying(Payload(mass=1, position=[15, 0, 0])), "payload.position"),
    ],
)
def test_nonsense_is_refused_by_its_key(robot, make, key):
    with pytest.raises(ProblemError) as refusal:
        make(robot)
    assert refusal.value.key == key
