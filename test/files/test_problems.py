import copy
import weakref
from pathlib import Path

import numpy as np
import pytest

from gusto_planner.files import FileError, load_problem, load_scene, load_setup, parse_problem
from gusto_planner.files.fields import Field
from gusto_planner.files.problems import Reader
from gusto_planner.files.syntax import read_document
from gusto_planner.models.rules import FaceForward, Pointing
from gusto_planner.problem import Approach, Problem

VERSION_1 = Path(__file__).parent / "version_1"


def test_a_version_1_problem_with_every_key():
    problem = load_problem(VERSION_1 / "problem.yaml")
    model = problem.model
    assert (model.name, model.mass, model.max_speed) == ("freeflyer_3d", 12, 0.1)
    assert model.inertia[0] == (0.2, 0.01, 0)
    assert model.body == (((0, 0, 0), 0.2), ((0.3, 0, 0), 0.1))
    assert (model.max_axis_force, model.max_axis_torque) == ((0.3, 0.2, 0.2), (0.02, 0.02, 0.03))
    assert (problem.clearance, problem.time_weight, problem.final_time) == (0.05, 0.01, (10, 300))
    assert np.diag(problem.cost.control_weight).tolist() == [1, 1, 1, 50, 50, 50]
    assert problem.constraints == (
        FaceForward(max_angle=0.5, axis=(1, 0, 0)),
        Pointing(axis=(0, 0, 1), direction=(0, 0, -1), angle=0.4, away=True),
    )
    assert problem.start.tolist() == [0, 0, 0, 0.01, 0, 0, 0, 0, 0, 1, 0, 0, 0]
    assert problem.waypoints[0]["position"].radius == 0.3
    assert problem.waypoints[1]["position"].min.tolist() == [4, -1, -0.5]
    assert problem.goal["position"].center.tolist() == [6, 0, 0]
    assert problem.goal["orientation"].radius == 0.1
    assert problem.goal["angular_velocity"] == "free"
    assert problem.approach == Approach(
        direction=(-1, 0, 0), half_angle=0.3, length=0.5, max_speed=0.03, clearance=0.01
    )
    crate, ball, pipe, shelf, dust = problem.world.obstacles
    assert (crate.name, crate.size.tolist()) == ("crate", [1, 0.5, 0.5])
    assert ball.velocity.tolist() == [0, 0.01, 0]
    assert (pipe.radius, pipe.height) == (0.1, 2)
    assert (shelf.center.tolist(), shelf.size.tolist()) == ([5.5, -1.75, 0], [1, 0.5, 2])
    assert (len(dust.points), dust.resolution) == (2, 0.1)
    assert problem.world.keep_in.tolist() == [[[-1, -2, -1], [7, 2, 1]]]


def test_a_version_1_scene_with_its_preset():
    setup = load_setup(VERSION_1 / "scene.json")
    assert setup.scene.model is setup.robot.model
    assert (setup.robot.model.max_speed, setup.robot.modes["fast"].max_speed) == (0.05, 0.3)
    assert setup.robot.thrusters.matrix.tolist() == [[0.5, -0.5], [0, 0], [-0.05, -0.05]]
    assert setup.robot.thrusters.wheel_max_speed == 50
    assert setup.scene.world.obstacles[0].orientation == 0.5
    assert setup.home.tolist() == [0.5, 0.5, 0, 0, 1, 0]
    problem = setup.scene.problem(setup.home, setup.demo_goal)
    assert problem.goal["position"].center.tolist() == [2.5, 1.5]


def test_a_scene_needs_no_start_or_goal_but_a_problem_does(write, refusal):
    document = {"robot": "astrobee", "final_time": 60}
    assert not isinstance(load_scene(write(document)), Problem)
    setup = load_setup(write(document))
    assert (setup.home, setup.demo_goal) == (None, None)
    assert refusal(document).key == "start"


def test_another_robot_in_a_scene():
    assert load_scene("granite_table", robot="atmos").model.mass == 17.8
    assert load_setup("granite_table", robot="").robot.model.mass == 16.72
    with pytest.raises(FileError, match=r"model: is freeflyer_3d, but .*atmos.* is a freeflyer_2d"):
        load_scene("station", robot="atmos")
    with pytest.raises(FileError, match="did you mean 'station'"):
        load_scene("staton")
    with pytest.raises(FileError, match="only a free-flyer"):
        load_setup("dubins")


def test_a_problem_builds_on_a_scene_whose_paths_are_its_own(write, refusal, planar):
    write({"safe": True, "sequence": [[0, 0, 0, 3, 2, 1]]}, "lab/table.json")
    scene = planar(clearance=0.1, time_weight=2, world={"zones": ["table.json"]})
    write(scene | {"waypoints": [{"yaw": 1}]}, "lab/scene.yaml")
    document = {"scene": "lab/scene.yaml", "clearance": 0.2, "start": {}, "goal": {}}
    problem = load_problem(write(document))
    assert (problem.clearance, problem.time_weight, problem.waypoints) == (0.2, 2, ())
    assert problem.world.keep_in.tolist() == [[[0, 0], [3, 2]]]
    write(scene | {"time_weight": -1}, "lab/scene.yaml")
    assert refusal(document).file.endswith("scene.yaml")
    assert "names a scene itself" in refusal(document | {"scene": "problem.yaml"}).cause


@pytest.mark.parametrize(
    ("changes", "key", "cause"),
    [
        ({"format_version": 2, "later": 1}, "format_version", "reads up to version 1"),
        ({"format_version": 0.5}, "format_version", "whole number"),
        ({"model": "freeflyer2d"}, "model", "did you mean 'freeflyer_2d'?"),
        ({"robot": {"mass": 1}}, "model", "is missing"),
        ({"clearance": -1}, "clearance", "negative"),
        ({"final_time": {"min": 9, "max": 3}}, "final_time", "above max"),
        ({"final_time": {"min": 9}}, "final_time.max", "is missing"),
        ({"start": {"orientation": [0, 0, 0, 1]}}, "start.orientation", "unknown key"),
        ({"goal": {"position": {"center": [0, 0]}}}, "goal.position.radius", "is missing"),
        ({"goal": {"yaw": {"center": 0, "radius": -1}}}, "goal.yaw.radius", "negative"),
        ({"goal": {"yaw": {"center": 0, "max": 1}}}, "goal.yaw", "either"),
        ({"waypoints": [{}, {"yaw": [1, 2]}]}, "waypoints[1].yaw", "expected 1 number"),
        ({"waypoints": [{}] * 101}, "waypoints", "the limit is 100"),
        ({"world": {"obstacles": [0] * 20_001}}, "world.obstacles", "the limit is 20,000"),
        ({"cost": {"control_weight": [1, 1, -1]}}, "cost.control_weight", "positive definite"),
        ({"constraints": [{"type": "pointing", "angle": 1}]}, "constraints[0].direction", "either"),
        (
            {"constraints": [{"type": "face_forward", "axis": [0, 0]}]},
            "constraints[0].axis",
            "zero",
        ),
        (
            {"approach": {"direction": [1, 0], "half_angle": 20, "length": 1, "max_speed": 1}},
            "approach.half_angle",
            "radians",
        ),
        ({"status": "solved", "solve_seconds": 1}, "", "is a result"),
    ],
)
def test_errors_carry_the_whole_key(refusal, planar, changes, key, cause):
    error = refusal(planar(**changes))
    assert error.key == key
    assert cause in error.cause


def test_a_mapping_from_python(planar):
    document = planar(start={"position": np.array([1, 2]), "yaw": np.float32(0.5)})
    assert parse_problem(document).start.tolist() == [1, 2, 0, 0, 0.5, 0]
    with pytest.raises(FileError, match=r"^clearance: expected a number"):
        parse_problem(planar(clearance=np.True_))


def test_equal_robots_and_worlds_are_built_once_and_old_ones_are_let_go(planar):
    def read(x, folder="a"):
        world = {"obstacles": [{"type": "sphere", "center": [x, 5], "radius": 1}]}
        return reader.problem(Field(planar(world=world), folder=Path(folder)))

    reader = Reader()
    first, second, other = read(0), read(0, "b"), read(1)
    assert first.world is second.world is not other.world
    assert first.model is other.model
    world = weakref.ref(first.world)
    del first, second
    for x in range(2, 30):
        read(x)
    assert world() is None


def test_the_same_file_name_in_two_folders_is_two_worlds(write, planar):
    reader, widths = Reader(), []
    for width in (2, 3):
        write({"safe": True, "sequence": [[0, 0, 0, width, 1, 1]]}, f"{width}/zone.json")
        path = write(planar(world={"zones": "zone.json"}), f"{width}/problem.json")
        widths.append(reader.problem(Field.read(path)).world.keep_in[0, 1, 0])
    assert widths == [2, 3]


def _places(value, trail=()):
    children = enumerate(value) if isinstance(value, list) else ()
    for name, item in value.items() if isinstance(value, dict) else children:
        yield (*trail, name)
        if not isinstance(item, (int, float)) or not isinstance(name, int):
            yield from _places(item, (*trail, name))


@pytest.mark.parametrize("name", ["problem.yaml", "scene.json"])
@pytest.mark.parametrize("wrong", [None, [], {}, "x", -1, 0, True, [[1]], {"a": 1}], ids=repr)
def test_any_value_in_any_place_loads_or_is_refused_with_a_key(name, wrong):
    document, refused = read_document(VERSION_1 / name), 0
    for *trail, last in _places(document):
        holder = changed = copy.deepcopy(document)
        for step in trail:
            holder = holder[step]
        holder[last] = wrong
        try:
            parse_problem(changed, VERSION_1)
        except FileError as error:
            assert error.key, (trail, last)
            refused += 1
    assert refused > 10
