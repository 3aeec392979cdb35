import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image

from gusto_planner import Box, Cylinder, Mesh, OccupancyGrid, PointCloud, Sphere, World, plan
from gusto_planner.arrays import ProblemError
from gusto_planner.files import load_problem, parse_problem
from gusto_planner.plot import plot_flight, plot_result, style
from gusto_planner.plot.geometry import body_axes, open_faces
from gusto_planner.plot.view import ABOVE, View, oblique
from gusto_planner.result import Iteration, Result, Status

SHOWN = np.array([[-4.0, -4, -4], [4, 4, 4]])
PLATE = [[[0, 0, 0], [4, 0, 0], [2, 3, 0]]]


def pixels(path, colour):
    image = np.array(Image.open(path).convert("RGB"), float) / 255
    return int((np.abs(image - to_rgb(colour)).max(axis=2) < 0.03).sum())


@pytest.mark.parametrize("screen", [ABOVE, oblique(-68, 40)], ids=["flat", "oblique"])
@pytest.mark.parametrize(
    "obstacle",
    [
        Box([2, 1, 0], [1, 2, 1], [0.1, 0.2, 0.3, 0.9]),
        Sphere([2, 1, 0], 0.5),
        Cylinder([2, 1, 0], 0.5, 2, [0.7, 0, 0, 0.7]),
        Mesh.from_triangles(PLATE),
        PointCloud([[2, 1, 0]]),
        OccupancyGrid([[False, True]], 1.0, origin=(2.5, -0.5), yaw=np.pi / 2),
    ],
    ids=lambda obstacle: type(obstacle).__name__,
)
def test_each_kind_of_obstacle_is_drawn_where_it_is(obstacle, screen):
    with style.sheet(4, 4) as figure:
        view = View(figure.subplots(), screen, World([obstacle], dimension=3), SHOWN)
        view.include(SHOWN)
        figure.canvas.draw()
    image = np.array(figure.canvas.buffer_rgba(), int)[::-1]
    z = -4 if isinstance(obstacle, OccupancyGrid) else 0
    for point, solid in (([2, 1, z], True), ([-2, 1, z], False), ([2, -2, z], False)):
        x, y = view.axes.transData.transform(view.project(np.array(point))).astype(int)
        assert (image[y, x, 0] > image[y, x, 2] + 8) == solid


def test_a_path_is_hidden_only_behind_a_solid():
    with style.sheet(4, 4) as figure:
        view = View(figure.subplots(), oblique(0, 10), World([Sphere([0, 0, 0], 1)]), SHOWN)
    assert view.hidden(np.array([[-2.0, 0, 0], [2, 0, 0], [-2, 2, 0]])).tolist() == [1, 0, 0]


def test_a_wall_has_a_hole_where_two_zones_meet():
    zones = np.array([[[0.0, 0, 0], [1, 3, 3]], [[1, 1, 1], [2, 2, 2]]])
    areas = [
        np.prod(np.ptp(face, axis=0)[1:]) for face in open_faces(zones, 0, 1) if face[0, 0] == 1
    ]
    assert sum(areas) == 8


def test_an_airplane_points_along_its_velocity_and_banks_into_its_turn():
    model = load_problem("airplane").model
    state = np.array([0, 0, 0, 0.7, 8, 0.2, 0.5, 0.1])
    nose, _, up = body_axes(model, state)
    rate = model.rates(state[None], np.zeros((1, 3)))[0]
    assert nose == pytest.approx(rate[:3] / 8)
    assert np.cross(nose, up)[2] * rate[3] > 0


@pytest.mark.parametrize("name", ["moving_obstacle", "berthing", "waypoints", "dubins"])
def test_a_plan_is_drawn(name, tmp_path):
    problem = load_problem(name)
    plot_result(problem, plan(problem), tmp_path / "a.png", "costs $5 or $6_^")
    assert pixels(tmp_path / "a.png", style.PLAN) > 1000
    assert pixels(tmp_path / "a.png", style.GOAL) > 30


def test_a_robot_that_stays_put_in_an_empty_world(tmp_path):
    problem = parse_problem({"robot": "astrobee", "start": {}, "goal": {}, "final_time": 5})
    plot_result(problem, plan(problem), tmp_path / "a.svg")
    assert "<svg" in (tmp_path / "a.svg").read_text()


def test_a_failure_shows_its_trouble_and_survives_wild_iterates(tmp_path):
    problem = load_problem("granite_table")
    wild = dict.fromkeys(("cost", "accuracy", "trust_radius", "penalty", "violation"), np.nan)
    paths = (np.array([[0.5, 0.5], [1e12, 0]]), np.full((2, 2), np.nan), None)
    history = tuple(Iteration(attempt=0, block="all", verdict="", path=p, **wild) for p in paths)
    counts = []
    for trouble in (None, np.array([2.3, 1.6])):
        result = Result(status=Status.NOT_CONVERGED, history=history, trouble=trouble)
        plot_result(problem, result, tmp_path / "a.png")
        counts.append(pixels(tmp_path / "a.png", style.ALARM))
    assert counts[1] > counts[0] + 200


def test_a_flight_is_drawn_beside_its_plan(tmp_path):
    problem = load_problem("granite_table")
    trajectory, times = plan(problem).trajectory, np.linspace(-1, 40, 50)
    states = trajectory.sample(times)[0] + [0, 0.05, 0, 0, 0, 0]
    plot_flight(problem, trajectory, list(times), list(states), tmp_path / "a.png")
    assert min(pixels(tmp_path / "a.png", c) for c in (style.FLOWN, style.PLAN)) > 500
    with pytest.raises(ProblemError, match="flown_state"):
        plot_flight(problem, trajectory, times, states[:, :2], tmp_path / "a.png")
