"""Plans on a robot's own thrusters, and on the least propellant."""

from dataclasses import replace

import numpy as np
import pytest

from gusto_planner import Cost, FaceForward, Sphere, ThrusterLayout, World, plan
from gusto_planner.files import load_robot
from gusto_planner.verify.verdict import verify

GAS = Cost(minimize="propellant")


@pytest.fixture(scope="module")
def sled():
    return load_robot("freeflyer2").model


def burn_coast_burn(mass, force, distance, time):
    return 2 * mass * np.roots([mass / force, -time, distance]).min()


@pytest.mark.parametrize("shooting", [True, False])
def test_a_move_along_the_nozzles_burns_coasts_and_burns(trip, sled, shooting):
    result = plan(trip([3, 0], model=sled, cost=GAS), shooting=shooting)
    assert result.propellant == pytest.approx(burn_coast_burn(16, 0.4, 3, 60), rel=0.005)
    assert (result.cost, result.shooting) == (pytest.approx(result.propellant), shooting)


@pytest.mark.parametrize("solver", ["riccati", "clarabel", "cvxpy"])
def test_with_no_layout_the_norm_of_the_force_is_what_costs(trip, solver):
    result = plan(trip([2, 2, 1], goal={"orientation": [0, 0, 1, 1]}, cost=GAS), solver=solver)
    assert result.propellant == pytest.approx(burn_coast_burn(10, 0.2, 3, 60), rel=0.005)


def test_a_free_time_trades_propellant_for_seconds(trip):
    result = plan(trip([3, 0], (1, 1000), cost=GAS, time_weight=0.005))
    times = np.linspace(30, 300, 1000)
    best = min(burn_coast_burn(10, 0.2, 3, time) + 0.005 * time for time in times)
    assert result.cost == pytest.approx(best, rel=0.005)


def test_the_least_effort_reports_its_propellant_too(trip):
    assert plan(trip([3, 0])).propellant == pytest.approx(3 * 10 * 3 / 60, rel=1e-3)


@pytest.mark.parametrize("rules", [(), (FaceForward(),)])
def test_it_saves_gas_round_an_obstacle(trip, sled, rules):
    problem = trip([3, 0.4], model=sled, world=World([Sphere([1.5, 0.1], 0.3)]), constraints=rules)
    assert plan(replace(problem, cost=GAS)).propellant < 0.85 * plan(problem).propellant


@pytest.mark.parametrize("cost", [Cost(), GAS])
def test_a_robot_that_cannot_push_forward_turns(trip, sled, densely, cost):
    lame = replace(sled, thrusters=sled.thrusters.without([2, 5]))
    problem = trip([3, 0], model=lame, cost=cost)
    parts = densely(plan(problem))[1]
    forward = np.hstack([np.cos(parts["yaw"]), np.sin(parts["yaw"])])
    assert (parts["force"] * forward).sum(axis=1).max() < 1e-3
    assert verify(problem, plan(trip([3, 0], model=sled)).trajectory).kinds == {"thrusters"}


def test_one_engine_and_a_wheel_flip_to_brake(trip, robot, densely):
    model = robot(2, thrusters=ThrusterLayout([[-0.2, 0]], [[1, 0]], 0.2, 0.02, 0.01, 100))
    assert np.cos(densely(plan(trip([2, 0], model=model, cost=GAS)))[1]["yaw"][-1]) < -0.9


def test_a_plan_that_the_tank_cannot_pay_for_is_refused(trip, robot):
    problem = trip([3, 0], model=robot(2, tank=1.2))
    assert "take 1.5 N·s of propellant, and the tank holds 1.2" in plan(problem).message
    assert plan(replace(problem, cost=GAS)).solved
