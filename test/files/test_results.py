import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import casadi as ca
import numpy as np
import pytest

from gusto_planner import Limit, Model, Problem, plan
from gusto_planner.cli import main
from gusto_planner.files import FileError, load_result, parse_problem, save_result
from gusto_planner.files.disk import replacing
from gusto_planner.files.tables import sample_columns
from gusto_planner.result import Iteration, Result, Status
from gusto_planner.verify.verdict import verify

RESULT = Path(__file__).parent / "version_1" / "result.json"


def test_a_version_1_result_opens_and_still_flies():
    saved = load_result(RESULT)
    result = saved.result
    assert (result.solved, result.shooting, result.iterations) == (True, True, 1)
    assert (result.cost, result.residual, result.solve_seconds) == (0.0096, 1e-9, 0.02)
    assert result.costate.shape == (3, 6)
    assert result.history[0].path.tolist() == [[0, 0], [0.5, 0], [1, 0]]
    verdict = verify(saved.problem, result.trajectory)
    assert verdict.ok and verdict.cost == pytest.approx(result.cost)


def test_saving_what_was_loaded_loses_nothing(tmp_path):
    before = json.loads(RESULT.read_text())
    path = tmp_path / "copy.json"
    save_result(path, load_result(RESULT).result, before["problem"], RESULT.parent)
    after = json.loads(path.read_text())
    assert after.keys() >= before.keys()
    assert {key for key in before if after[key] != before[key]} == {"folder", "relative_folder"}
    assert load_result(path).problem.model.mass == 10


def test_a_failure_is_strict_json_without_a_trajectory(tmp_path):
    figures = {"accuracy": math.nan, "trust_radius": 1e30, "penalty": 1, "violation": np.inf}
    path = np.array([[0, np.nan]])
    step = Iteration(attempt=np.int64(0), block="all", cost=2, verdict="", path=path, **figures)
    failed = Result(status=Status.TIMEOUT, message="é", history=(step,), trouble=np.ones(2))
    save_result(tmp_path / "a.json", failed)
    content = json.loads((tmp_path / "a.json").read_text(), parse_constant=pytest.fail)
    assert (content["status"], content["cost"], content["iterations"]) == ("timeout", None, 1)
    assert not {"time", "state", "control"} & content.keys()
    saved = load_result(tmp_path / "a.json")
    assert (saved.problem, saved.result.message) == (None, "é")
    assert saved.result.trouble.tolist() == [1, 1]
    assert saved.result.history[0].trust_radius == 1e30


def test_a_result_without_its_problem_takes_one(write, planar):
    content = json.loads(RESULT.read_text())
    del content["problem"], content["format_version"]
    path = write(content, "bare.json")
    with pytest.raises(FileError, match="problem: is missing"):
        load_result(path)
    assert load_result(path, parse_problem(planar())).result.trajectory.duration == 50


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format_version": 2}, "format_version: the file is version 2"),
        ({"status": None}, "status: is missing"),
        ({"status": "solve"}, "did you mean 'solved'"),
        ({"state": [[0], [0, 1]]}, "state: expected rows"),
        ({"control": [[0, 0]] * 3}, "control: expected shape"),
        ({"time": [0, None, 50]}, "time: every number must be finite"),
        ({"trouble": [1]}, "trouble: expected"),
        ({"history": [{}]}, r"history\[0\].attempt: is missing"),
        ({"folder": "gone", "relative_folder": "gone"}, "problem.robot: there is no file"),
    ],
)
def test_a_damaged_result(write, changes, cause):
    content = json.loads(RESULT.read_text()) | {"folder": str(RESULT.parent)} | changes
    with pytest.raises(FileError, match=cause):
        load_result(write(content, "result.json"))


def test_an_interrupted_write_keeps_the_old_file(write):
    path = write("old", "result.json")
    with pytest.raises(KeyboardInterrupt), replacing(path) as scratch:
        scratch.write_text("half of the ne")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(path.parent.iterdir()) == [path]


def test_a_name_that_is_too_long_is_refused(tmp_path):
    with pytest.raises(FileError, match="cannot be written"):
        save_result(tmp_path / ("a" * 300), Result(status=Status.TIMEOUT))


@pytest.mark.parametrize(
    ("rate", "times"), [(0.06, [0, 50 / 3, 100 / 3, 50]), (0.025, [0, 40, 50])]
)
def test_samples_are_even_and_end_exactly_once(rate, times):
    columns = sample_columns(load_result(RESULT).result.trajectory, rate)
    assert columns["time"] == pytest.approx(times)
    share = np.array(times) / 50
    assert columns["position"][:, 0] == pytest.approx(3 * share**2 - 2 * share**3)


def test_the_result_of_an_own_vehicle_is_loaded_drawn_and_exported(tmp_path):
    @dataclass(frozen=True)
    class Puck(Model):
        state_parts: ClassVar = {"position": 2, "velocity": 2}
        control_parts: ClassVar = {"push": 2}

        def drift(self, x):
            return ca.vertcat(x["velocity"], -0.1 * x["velocity"])

        def control_matrix(self, x):
            return np.eye(4, 2, -2)

        def limits(self):
            return [Limit("push", 1.0)]

    result = plan(Problem(model=Puck(), start={}, goal={"position": [1, 2]}, final_time=10))
    save_result(path := tmp_path / "puck.json", result)
    loaded = load_result(path).result.trajectory
    assert loaded.sample(3.3)[0] == pytest.approx(result.trajectory.sample(3.3)[0], abs=1e-12)
    assert [main([command, str(path)]) for command in ("plot", "export")] == [0, 0]
    assert "push_x" in path.with_suffix(".csv").read_text()
