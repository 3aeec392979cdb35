import numpy as np
import pytest

from gusto_planner import (
    Box,
    FreeFlyer3D,
    Problem,
    ProblemError,
    Sphere,
    World,
    load_result,
    plan,
    rotations,
    save_result,
)

ROBOT = FreeFlyer3D(
    mass=8,
    inertia=[0.1] * 3,
    radius=0.2,
    max_speed=0.4,
    max_angular_speed=0.5,
    max_force=1,
    max_torque=0.05,
)
TANK = World([Sphere([0, 0, 0], 1.0)])


def tour(waypoints, world=TANK, **more):
    home = {"position": [2.5, 0, 0]}
    terms = {"clearance": 0.05, "final_time": (1, 3000), "time_weight": 0.3} | more
    return Problem(model=ROBOT, world=world, start=home, goal=home, waypoints=waypoints, **terms)


def ring(count):
    angles = 2 * np.pi * (np.arange(count) + 0.5) / count
    places = np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    return [{"look_at": at, "distance": (0.4, 0.7), "dwell": 2} for at in places]


def test_a_shuffled_ring_is_flown_as_quickly_as_in_order_and_each_view_is_held(tmp_path):
    views = [ring(12)[index] for index in np.random.default_rng(0).permutation(12)]
    result = plan(problem := tour(views, waypoint_order="best"))
    assert result.trajectory.duration < 1.05 * plan(tour(ring(12))).trajectory.duration
    for view, time in zip(views, result.waypoint_times, strict=True):
        for state in result.trajectory.sample(time + np.array([0, 1, 2]))[0]:
            sight = view["look_at"] - state[:3]
            assert 0.399 < np.linalg.norm(sight) < 0.701
            nose = rotations.to_matrix(state[6:10])[:, 0]
            assert nose == pytest.approx(sight / np.linalg.norm(sight), abs=3e-3)
    assert list(result.waypoint_order) == np.argsort(result.waypoint_times).tolist()
    save_result(tmp_path / "tour.json", result)
    assert (
        load_result(tmp_path / "tour.json", problem).result.waypoint_order == result.waypoint_order
    )


def test_the_order_counts_the_way_round_a_wall():
    world = World([Box([0, 0, 0], [0.1, 8, 8])])
    places = [[0.5, 0, 0], [-0.5, 0, 0], [0.5, 1.5, 0], [-0.5, 1.5, 0]]
    order = plan(
        tour([{"position": at, "dwell": 1} for at in places], world, waypoint_order="best")
    )
    assert np.count_nonzero(np.diff(np.array(order.waypoint_order) % 2)) <= 2
    assert abs(order.waypoint_order.index(1) - order.waypoint_order.index(3)) == 1


def test_a_view_that_cannot_be_had_is_named():
    result = plan(tour([*ring(2), {"look_at": [0, 0, 0], "distance": (0.3, 0.8)}]))
    assert result.message.startswith("waypoints[2] has no viewpoint")


@pytest.mark.parametrize(
    ("waypoint", "key"),
    [
        ({"position": [2, 0, 0], "dwell": -1}, "dwell"),
        ({"look_at": [1, 0, 0]}, "look_at"),
        ({"look_at": [1, 0, 0], "distance": (2, 1)}, "distance"),
        ({"position": [2, 0, 0], "dwell": 1, "velocity": [1, 0, 0]}, "velocity"),
    ],
)
def test_a_visit_that_makes_no_sense_is_refused(waypoint, key):
    with pytest.raises(ProblemError, match=rf"waypoints\[0\]\.{key}"):
        tour([waypoint])
