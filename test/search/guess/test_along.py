"""The quick guess is the closed-form flight where there is one."""

import numpy as np
import pytest
from numpy.linalg import norm

from gusto_planner import Near, rotations
from gusto_planner.search.guess.along import along_routes
from gusto_planner.search.guess.timing import most_effort
from gusto_planner.search.guess.ways import straight_legs


def quick(problem, nodes=None):
    return along_routes(problem, straight_legs(problem), nodes)


def test_a_move_and_a_turn_are_cubics(trip):
    guess = quick(trip([3, 0], 60, {"yaw": -2.0}))
    share = guess.grid.time / 60
    assert guess.state[:, 0] == pytest.approx(3 * share**2 * (3 - 2 * share), abs=2e-3)
    assert guess.state[:, 4] == pytest.approx(-2 * share**2 * (3 - 2 * share))
    assert guess.control[:, 0] == pytest.approx(10 * 3 * (6 - 12 * share) / 60**2, abs=1e-3)
    assert guess.control[:, 2] == pytest.approx(0.2 * -2 * (6 - 12 * share) / 60**2)


def test_a_free_time_balances_effort_against_its_weight(trip):
    guess = quick(trip([2, 0, 0], (1, 500), time_weight=0.01))
    assert guess.grid.time[-1] == pytest.approx((36 * 10**2 * 2**2 / 0.01) ** 0.25, rel=0.03)


@pytest.mark.parametrize("final_time", [60, (1, 500), (1, 30)])
def test_the_best_flights_cost_allows_just_its_own_effort(trip, final_time):
    problem = trip([2, 0, 0], final_time, time_weight=0.01)
    time = np.clip((36 * 10**2 * 2**2 / 0.01) ** 0.25, *problem.final_time)
    cost = 12 * 10**2 * 2**2 / time**3 + 0.01 * time
    assert most_effort(problem, cost) == pytest.approx(12 * 2**2)


def test_a_tumble_loses_its_momentum_along_one_line_and_ends_at_the_goal(trip, robot):
    model, goal = robot(inertia=[0.1, 0.2, 0.25], max_angular_speed=1.0), [0.6, 0, 0, 0.8]
    start = {"angular_velocity": [0.4, 0.3, -0.5]}
    guess = quick(trip([1, 0, 0], 300, {"orientation": goal}, model=model, start=start))
    tumbling = guess.state[: guess.grid.halt + 1]
    momentum_body = tumbling[:, 10:] * [0.1, 0.2, 0.25]
    momentum_world = (rotations.to_matrix(tumbling[:, 6:10]) @ momentum_body[:, :, None])[:, :, 0]
    left = 1 - guess.grid.time[: len(tumbling), None] / guess.grid.time[guess.grid.halt]
    assert momentum_world == pytest.approx(left * momentum_world[0], abs=1e-9)
    assert norm(rotations.between(guess.state[-1, 6:10], np.array(goal))) < 0.01


@pytest.mark.parametrize("spin", [0.0, 0.2])
def test_a_fixed_node_count_is_kept_with_waypoints(trip, spin):
    waypoints = [{"position": Near([0.01, 0], 0.0)}, {"position": [3, 2]}]
    problem = trip([4, 0], 400, waypoints=waypoints, start={"angular_velocity": spin})
    assert len(quick(problem, 30).state) == 30
