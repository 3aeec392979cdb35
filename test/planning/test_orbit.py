"""Flights under the Clohessy-Wiltshire equations, and the rules of proximity operations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from gusto_planner import (
    Cost,
    FreeFlyer3D,
    PassiveSafety,
    Plume,
    Problem,
    ProblemError,
    Sphere,
    ThrusterLayout,
    Trajectory,
    World,
    load_problem,
    parse_problem,
    plan,
)
from gusto_planner.plot import plot_result
from gusto_planner.verify.verdict import verify

N = 0.00113
PERIOD = 2 * np.pi / N
HILL = np.eye(6, k=3)
HILL[3:] += [[3 * N**2, 0, 0, 0, 2 * N, 0], [0, 0, 0, -2 * N, 0, 0], [0, 0, -(N**2), 0, 0, 0]]
LIMITS = {"max_speed": 2, "max_angular_speed": 0.03, "max_force": 4, "max_torque": 2}
CHASER = FreeFlyer3D(mass=500, inertia=[200, 250, 220], radius=1, mean_motion=N, **LIMITS)
SAFE = PassiveSafety(center=[0, 0, 0], radius=10, horizon=PERIOD)
PLUME = Plume(center=[0, 0, 0], range=50, half_angle=0.6)
GAS = Cost(minimize="propellant")


def hop(start, goal, final_time, velocity=(0, 0, 0), **changes):
    ends = {"start": {"position": start, "velocity": velocity}, "goal": {"position": goal}}
    return Problem(**{"model": CHASER, "cost": GAS, "final_time": final_time} | ends | changes)


def nearest_drift(states):
    drifts = np.array([expm(HILL * t)[:3] for t in np.linspace(0, PERIOD, 600)]) @ states[:, :6].T
    return np.linalg.norm(drifts, axis=1).min()


def test_the_drift_and_the_holding_control_obey_the_equations():
    state = np.array([5, -40, 3, 0.02, -0.01, 0.03, 0, 0, 0, 1, 0, 0, 0])
    assert np.hstack(CHASER.free_drift(state, 1234.0)) == pytest.approx(
        expm(HILL * 1234) @ state[:6]
    )
    assert CHASER.rates(state[None], np.zeros((1, 6)))[0, :6] == pytest.approx(HILL @ state[:6])
    state[3:6] = 0
    assert CHASER.rates(state[None], CHASER.holding_control(state)[None]) == pytest.approx(0)


def test_a_hohmann_transfer_takes_its_known_delta_v():
    result = plan(hop([-40, -30 * np.pi, 0], [0, 0, 0], PERIOD / 2 + 5, [0, 60 * N, 0]))
    assert result.delta_v == pytest.approx(N * 40 / 2, rel=0.02)


@pytest.mark.parametrize("cost", [GAS, Cost()])
def test_a_free_time_finds_the_hop_of_one_orbit(cost):
    result = plan(hop([0, -200, 0], [0, -20, 0], (100, 1.3 * PERIOD), cost=cost, time_weight=1e-6))
    assert result.trajectory.duration > 0.9 * PERIOD and result.delta_v < 0.04


def test_the_path_between_samples_is_the_true_one():
    problem = hop([30, -300, 10], [0, -20, 0], 1.5 * PERIOD)
    flight = plan(problem).trajectory
    coast = np.argmax(
        np.diff(flight.time) * (np.abs(flight.control[1:] + flight.control[:-1]).max(1) < 1e-6)
    )
    half = np.diff(flight.time)[coast] / 2
    true = expm(HILL * half) @ flight.state[coast, :6]
    assert flight.sample(flight.time[coast] + half)[0][:3] == pytest.approx(true[:3], abs=5e-4)
    assert "drift" in verify(replace(problem, model=replace(CHASER, mean_motion=0)), flight).kinds


def test_no_proof_takes_the_robot_for_a_double_integrator():
    weak = replace(CHASER, max_force=0.02)
    start = np.array([0, 0, 0, 0.2, 0, 0])
    end = expm(HILL * 3000) @ start
    ahead = World(
        [Sphere([120, 0, 0], 20)]
    )  # on the straight line, from which the drift curls away
    goal = {"position": end[:3], "velocity": end[3:]}
    problem = replace(hop(start[:3], end[:3], 3000, start[3:], model=weak, world=ahead), goal=goal)
    assert plan(problem).delta_v < 1e-3
    hit = World([Sphere((expm(HILL * 500) @ start)[:3], 20)])
    assert plan(replace(problem, world=hit)).status == "infeasible"


def test_a_safe_hop_is_safe_from_every_instant():
    problem = hop([0, -200, 0], [0, -20, 0], 0.8 * PERIOD)
    heedless, safe = (plan(replace(problem, constraints=r)).trajectory for r in ((), (SAFE,)))
    assert "passive_safety" in verify(replace(problem, constraints=[SAFE]), heedless).faults[0]
    assert (
        nearest_drift(safe.sample(np.union1d(safe.time, np.linspace(0, safe.duration, 999)))[0])
        > 11
    )


def test_a_burn_that_swings_the_drift_across_the_ball_between_two_looks_is_seen():
    free = replace(CHASER, mean_motion=0, max_force=500, max_speed=5)
    rule = PassiveSafety(center=[1e4, 3.0, 0], radius=0.5, horizon=2e4)
    states = np.zeros((2, 13))
    states[:, 3], states[:, 9], states[:, 4], states[1, 0] = 1, 1, (-1, 1), 2
    flight = Trajectory(free, [0, 2], states, [[0, 500, 0, 0, 0, 0]] * 2)
    problem = Problem(
        model=free, start=states[0], goal={"velocity": "free"}, final_time=2, constraints=[rule]
    )
    assert verify(problem, flight).kinds == {"rule"}


@pytest.mark.parametrize("cost", [GAS, Cost()])
def test_braking_keeps_the_exhaust_off_the_target(densely, cost):
    parts = densely(
        plan(hop([0, -40, 0], [0, -20, 0], 300, constraints=[PLUME], cost=cost)), 20001
    )[1]
    size, away = (np.linalg.norm(parts[part], axis=1) for part in ("force", "position"))
    towards = (parts["force"] * parts["position"]).sum(axis=1) / away
    assert (towards <= np.cos(0.599) * size)[size > 0.04].all()


def test_a_layout_turns_its_nozzles_off_the_target(trip, robot, densely):
    places = [[0.1 * x, 0.1 * y] for _ in range(2) for x in (1, -1) for y in (1, -1)]
    pushes = [[-np.sign(x), 0] for x, _ in places[:4]] + [[0, -np.sign(y)] for _, y in places[4:]]
    rule = Plume(center=[5, 0], range=4, half_angle=0.5)
    problem = trip([3, 0], model=robot(2, thrusters=ThrusterLayout(places, pushes, 0.2)), cost=GAS)
    assert (
        "plume" in verify(replace(problem, constraints=[rule]), plan(problem).trajectory).faults[0]
    )
    result = plan(replace(problem, constraints=[rule]))
    assert np.abs(densely(result)[1]["yaw"]).max() > 0.5 and result.propellant < 2


def test_failures_name_their_rule():
    unsafe = plan(hop([0, -200, 0], [0, -8, 0], PERIOD, constraints=[SAFE]))
    assert unsafe.status == "infeasible" and "at the goal, passive_safety" in unsafe.message
    assert "plume" in plan(hop([0, -40, 0], [0, -20, 0], 102, constraints=[PLUME])).message


def test_the_example_is_safe_until_its_final_approach_and_is_drawn(tmp_path):
    problem = load_problem("rendezvous")
    result = plan(problem)
    states = result.trajectory.sample(np.linspace(0, result.trajectory.duration, 2000))[0]
    assert nearest_drift(states[states[:, 1] < -20.1]) > 11
    plot_result(problem, result, tmp_path / "plane.svg")
    assert "along the track" in (tmp_path / "plane.svg").read_text()


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"orbit": {"mean_motion": 15.5}}, "orbit.mean_motion"),
        ({"robot": "atmos", "orbit": {"mean_motion": N}}, "orbit"),
        (
            {"constraints": [{"type": "plume", "center": [0, 0, 0], "range": 5}]},
            "constraints[0].half_angle",
        ),
    ],
)
def test_bad_input_is_refused_by_its_key(changes, key):
    with pytest.raises(ProblemError) as refusal:
        parse_problem({"robot": "astrobee", "start": {}, "goal": {}, "final_time": 9} | changes)
    assert refusal.value.key == key
