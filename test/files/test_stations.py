import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gusto_planner import plan
from gusto_planner.files import load_problem

TOUR = {"robot": "astrobee", "waypoints": "tour.fplan", "final_time": 200}


def station(x, y, angles=(0, 0, 0), commands=(), **more):
    pose = dict(zip(("x", "y", "z", "roll", "pitch", "yaw"), (x, y, 4, *angles), strict=True))
    return {"type": "ModuleBayStation", "coordinate": pose | more, "sequence": list(commands)}


@pytest.fixture(autouse=True)
def tour(write):
    stop, go_on = ({"type": "Segment", "stopAtEnd": flag} for flag in (True, False))
    turned = station(1, 0, (20, 30, 40), [{"type": "setCamera"}])
    passed = station(1, 1, (0, 0, 90), ignoreOrientation=True)
    sequence = [station(0, 0), stop, turned, stop, turned, go_on, passed, stop, station(0, 1)]
    write(f'{{"name": "a", "name": "b", "sequence": {json.dumps(sequence)}}}', "tour.fplan")


def test_stations_give_the_start_the_waypoints_and_the_goal(write, caplog):
    problem = load_problem(write(TOUR))
    turned, passed = problem.waypoints
    assert problem.start[:3].tolist() == [0, 0, 4] and passed.keys() == {"position"}
    expected = Rotation.from_euler("ZYX", [40, 30, 20], degrees=True).as_quat()
    assert turned["orientation"].center == pytest.approx(expected)
    assert not np.any(turned["velocity"].center)
    assert "commands are not carried out: setCamera" in caplog.text
    assert plan(problem).trajectory.state[-1, :3] == pytest.approx([0, 1, 4], abs=1e-3)


def test_a_start_or_a_goal_of_ones_own_keeps_every_other_station(write):
    ends = {"start": {"position": [-1, 0]}, "goal": {"position": [0, 1], "yaw": [0]}}
    problem = load_problem(write(TOUR | ends | {"robot": "astrobee_granite"}))
    assert [w["position"].center.tolist() for w in problem.waypoints] == [[0, 0], [1, 0], [1, 1]]
    assert problem.waypoints[1]["yaw"].center == pytest.approx([np.radians(40)])


def test_a_fault_names_the_plan_and_the_station(write, refusal):
    path = write({"sequence": [station(0, "far")]}, "tour.fplan")
    error = refusal(TOUR)
    assert (error.file, error.key) == (str(path), "sequence[0].coordinate.y")


@pytest.mark.parametrize("axes", ["XYZ", "xyz"])
def test_old_and_new_plans_have_the_attitudes_of_their_setpoints(write, caplog, axes):
    angles = [(90, 0, 90), (180, 30, -120)]
    turns = Rotation.from_euler(axes, angles, degrees=True)
    rows = [[x, x, 0, 4, *[0] * 6, *q, *[0] * 6] for x, q in enumerate(turns.as_quat().tolist())]
    segment = {"type": "Segment", "waypoints": rows}
    sequence = [station(0, 0, angles[0]), segment, station(1, 0, angles[1])]
    write({"sequence": sequence}, "tour.fplan")
    problem = load_problem(write(TOUR))
    read = Rotation.from_quat([problem.start[6:10], problem.goal["orientation"].center])
    assert (read * turns.inv()).magnitude() == pytest.approx([0, 0], abs=1e-9)
    assert not caplog.text

    sequence[2]["coordinate"]["x"] = 2  # moved by hand, so the setpoints say nothing of it
    write({"sequence": sequence}, "tour.fplan")
    load_problem(write(TOUR))
    assert "sequence[2].coordinate: no setpoint is at this station" in caplog.text


def test_a_stations_waits_become_its_dwell(write, caplog):
    waits = [{"type": "wait", "duration": 2}, {"type": "Wait", "duration": 1.5}]
    write({"sequence": [station(0, 0), station(1, 0, commands=waits), station(2, 0)]}, "tour.fplan")
    assert [stop["dwell"] for stop in load_problem(write(TOUR)).waypoints] == [3.5]
    assert not caplog.text
