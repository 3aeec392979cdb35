"""The verifier on flights that are wrong in one way each."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import casadi as ca
import numpy as np
import pytest

from gusto_planner import (
    Approach,
    Box,
    Constraint,
    Mesh,
    Sphere,
    Trajectory,
    World,
)
from gusto_planner.models import Model
from gusto_planner.targets import Near, misses
from gusto_planner.verify.clearance import first_conflict, room
from gusto_planner.verify.stops import miss
from gusto_planner.verify.verdict import fly, verify


@pytest.fixture
def dash(trip):
    """Two metres along x in 60 s, written on its two end samples alone."""
    problem = trip([2, 0, 0])
    state, control = np.array([problem.start] * 2), np.zeros((2, 6))
    state[1, 0], control[:, 0] = 2, np.array([1, -1]) * 6 * 10 * 2 / 60**2
    return problem, Trajectory(problem.model, [0, 60], state, control)


def only_fault(problem, flight):
    (fault,) = verify(problem, flight).faults
    return fault


def test_a_right_flight_passes_with_its_cost(dash):
    verdict = verify(*dash)
    assert verdict.ok and verdict.cost == pytest.approx(12 * 400 / 60**3)


def test_controls_that_do_not_fly_the_states_fail(dash):
    problem, flight = dash
    faults = verify(problem, replace(flight, control=1.001 * flight.control)).faults
    assert faults == ("position drifts 0.002 from the plan", "position misses the goal by 0.002")


def test_a_speed_limit_is_checked_between_samples(dash, robot):
    problem, flight = dash
    fault = only_fault(replace(problem, model=robot(max_speed=0.049)), flight)
    assert fault == "velocity is 2.0% past its limit at t = 30.00 s"


def test_a_narrow_breach_of_a_rule_is_found_between_far_samples(dash):
    problem, flight = dash
    bump = Constraint("bump", lambda x: 0.01 - 100 * (x["position"][0] - 0.77) ** 2)
    assert only_fault(replace(problem, constraints=[bump]), flight).startswith("bump is broken")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"final_time": 50}, "final time"),
        ({"waypoints": [{"position": [1, 0.01, 0]}]}, "waypoints[0] is missed"),
        ({"waypoints": [{"position": [2, 0, 0]}, {"position": [1, 0, 0]}]}, "waypoints[1]"),
        ({"goal": {"position": [2, 0, 0], "orientation": [0, 0, 0.01, 1]}}, "orientation misses"),
    ],
)
def test_each_promise_is_checked(dash, change, words):
    assert words in only_fault(replace(dash[0], **change), dash[1])


def test_a_force_limit_along_a_body_axis_is_checked(dash, robot):
    model = robot(max_axis_force=[0.03, 1, 1])
    assert "max_axis_force is broken" in only_fault(replace(dash[0], model=model), dash[1])


@pytest.mark.parametrize(
    ("direction", "speed", "ok"),
    [([-1, 0, 0], 0.04, True), ([-1, 0, 0], 0.02, False), ([-1, 0.5, 0], 0.04, False)],
)
def test_an_approach_needs_its_cone_and_its_speed(dash, direction, speed, ok):
    approach = Approach(direction=direction, half_angle=0.3, length=0.3, max_speed=speed)
    host = World([Sphere([2.76, 0, 0], 0.5)])
    assert verify(replace(dash[0], approach=approach, world=host), dash[1]).ok is ok


@pytest.mark.parametrize(
    "wall",
    [
        Box([1.2345, 0, 0], [1e-4, 1, 1]),
        Mesh.from_triangles([[[1.2345, -1, -1], [1.2345, 2, -1], [1.2345, -1, 2]]]),
    ],
)
def test_a_point_cannot_slip_through_a_thin_wall(dash, robot, wall):
    problem = replace(dash[0], model=robot(radius=0), clearance=0, world=World([wall]))
    verdict = verify(problem, dash[1])
    assert "obstacles[0]" in verdict.faults[0]
    assert verdict.trouble == pytest.approx([1.2345, 0, 0], abs=1e-3)


@pytest.mark.parametrize(("gap", "ok"), [(0.0501, True), (0.0495, False)])
def test_the_clearance_is_held_to_a_fraction_of_a_millimetre(dash, gap, ok):
    world = World([Sphere([0.987, 0.25 + gap + 1e-3, 0], 1e-3)])
    assert verify(replace(dash[0], world=world), dash[1]).ok is ok


def test_a_quick_obstacle_is_met_between_samples(dash):
    bullet = World([Sphere([1, -150.35, 0], 0.01, velocity=[0, 5, 0])])
    assert first_conflict(dash[1], bullet, 0.05) == pytest.approx(30.01, abs=0.03)
    assert first_conflict(dash[1], bullet, 0.05, since=31) is None


@pytest.mark.parametrize(
    ("balls", "ok"),
    [
        ([[-0.76, 0, 0]], True),
        ([[0.2, 0.735, 0]], False),
        ([[-0.76, 0, 0], [1, 0.78, 0]], False),
    ],
)
def test_a_start_inside_the_clearance_goes_no_deeper_and_stays_out(dash, balls, ok):
    world = World([Sphere(center, 0.5) for center in balls])
    assert verify(replace(dash[0], world=world), dash[1]).ok is ok


@pytest.mark.parametrize(("nearest", "ok"), [(0.3101, True), (0.309, False)])
def test_an_obstacle_that_darts_in_and_out_between_samples_is_met(dash, nearest, ok):
    x = dash[1].sample(30.11)[0][0]
    path = [[30.1, x, 0.6, 0], [30.11, x, nearest, 0], [30.12, x, 0.6, 0]]
    conflict = first_conflict(dash[1], World([Sphere([x, 0.6, 0], 0.01, path=path)]), 0.05)
    assert conflict == (None if ok else pytest.approx(30.11, abs=1e-3))


@pytest.mark.parametrize("seed", range(20))
def test_the_proof_agrees_with_dense_samples_among_paths(dash, seed):
    random, times = np.random.default_rng(seed), np.linspace(0, 60, 60_001)
    places = random.uniform([0, 0.45, -0.3], [2, 1, 0.3], (40, 3))
    ball = Sphere([0, 5, 0], 0.1, path=np.c_[np.sort(random.choice(times[1:], 40, False)), places])
    offsets = dash[1].sample(times)[0][:, :3] - ball.center_at(times)
    least = np.linalg.norm(offsets, axis=1).min() - 0.35
    assert first_conflict(dash[1], World([ball]), least - 1e-3) is None
    assert first_conflict(dash[1], World([ball]), least + 1e-3) is not None


@pytest.mark.parametrize("seed", range(10))
def test_the_proof_agrees_with_dense_samples_for_a_spinning_body(dash, robot, seed):
    random, times = np.random.default_rng(seed), np.linspace(0, 60, 20_001)
    model = robot(body=[([-0.6, 0, 0], 0.05), ([0, 0, 0], 0.1), ([0.6, 0, 0], 0.02)])
    start = dash[0].start.copy()
    start[12] = 0.3
    flight = fly(model, start, replace(dash[1], model=model))
    places, speeds = random.uniform([0, 0.9, -1], [2, 3, 1], (6, 3)), random.normal(0, 2e-3, (6, 3))
    world = World([Sphere(at, 0.01, velocity=v) for at, v in zip(places, speeds, strict=True)])
    rooms = room(model, world, flight.sample(times)[0], times)
    assert first_conflict(flight, world, rooms.min() - 1e-3) is None
    assert rooms[0] < rooms.min() + 1e-3 or first_conflict(flight, world, rooms.min() + 1e-3)


@pytest.mark.parametrize(
    ("places", "claimed", "ok"),
    [
        ([[1, 0, 0]], [30.0], True),
        ([[1, 0, 0]], [99.0], True),
        ([[1, 0.01, 0]], [30.0], False),
        ([[2, 0, 0], [1, 0, 0]], [60.0, 30.0], False),
    ],
)
def test_claimed_times_of_waypoints_change_no_verdict(dash, places, claimed, ok):
    problem = replace(dash[0], waypoints=[{"position": place} for place in places])
    assert verify(problem, dash[1], claimed).ok is ok


def test_a_force_limit_is_checked(dash, robot):
    flight = replace(dash[1], model=(model := robot(max_force=1 / 31)))
    fault = only_fault(replace(dash[0], model=model), flight)
    assert fault == "force is 3.3% past its limit at t = 0.00 s"


@pytest.mark.parametrize(("name", "size"), [("position", 3), ("orientation", 4), ("yaw", 1)])
def test_one_value_misses_by_what_many_do(name, size):
    for center, value in np.random.default_rng(0).normal(0, 5, (50, 2, size)):
        if name == "orientation":
            center, value = center / np.linalg.norm(center), value / np.linalg.norm(value)
        target = Near(center, 0.2)
        assert miss(name, target, value.tolist()) == pytest.approx(misses(name, target, value))


def test_dynamics_with_a_rare_operation_are_flown():
    @dataclass(frozen=True)
    class Raft(Model):
        state_parts: ClassVar = {"position": 2}
        control_parts: ClassVar = {"push": 2}

        def drift(self, x):
            return ca.vertcat(ca.erf(x["position"][1]), 0)

        def control_matrix(self, x):
            return np.eye(2)

        def limits(self):
            return []

    plan = Trajectory(Raft(), np.linspace(0, 1, 30), np.zeros((30, 2)), [[0, 1]] * 30)
    swept = math.erf(1) + (math.exp(-1) - 1) / math.sqrt(math.pi)
    assert fly(Raft(), np.zeros(2), plan).state[-1] == pytest.approx([swept, 1])
