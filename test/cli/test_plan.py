import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from gusto_planner.cli import main, planning

BLOCKED = {"goal": {"position": [1, 2]}}
CHECKOUT = str(Path(__file__).parents[2])


def results(folder="out"):
    return {path.stem: json.loads(path.read_text()) for path in sorted(Path(folder).iterdir())}


def test_a_solved_result_has_the_closed_form_cost(problem, capsys):
    assert main(["plan", problem("a.yaml"), "--out", "out", "-v"]) == 0
    result = results()["a"]
    assert (result["status"], result["message"], result["format_version"]) == ("solved", "", 1)
    assert result["cost"] == pytest.approx(12 * 16.72**2 / 30**3, rel=1e-3)
    assert len(result["time"]) == len(result["state"]) == len(result["control"])
    assert result["iterations"] == len(result["history"]) and result["solve_seconds"] > 0
    header, *table, line = capsys.readouterr().out.splitlines()
    assert "omega" in header and len(table) == result["iterations"]
    assert line.startswith("a.yaml  solved  flight 30.0 s")


def test_every_file_gets_a_result_and_the_worst_sets_the_exit_code(problem, capsys):
    names = [problem("good.json"), problem("blocked.json", **BLOCKED)]
    assert main(["plan", *names, "--out", "out"]) == 1
    assert (
        main(["plan", problem("typo.json", clearence=1), "gone.yaml", "--out", "out", *names]) == 2
    )
    found = results()
    assert {name: result["status"] for name, result in found.items()} == {
        "blocked": "goal_in_collision",
        "gone": "invalid_problem",
        "good": "solved",
        "typo": "invalid_problem",
    }
    assert (
        found["typo"]["message"] == "typo.json: clearence: unknown key; did you mean 'clearance'?"
    )
    assert "time" not in found["blocked"]
    assert "1 of 4 solved" in capsys.readouterr().out


def test_inputs_with_one_stem_get_a_result_each(problem):
    names = ["x/a.yaml", "y/a.json", "a-2.yaml"]
    for seconds, name in enumerate(names, 30):
        problem(name, final_time=seconds)
    assert main(["plan", *names, "--out", "out"]) == 0
    times = {name: result["time"][-1] for name, result in results().items()}
    assert times == pytest.approx({"a": 30, "a-3": 31, "a-2": 32})


def test_no_input_is_overwritten(problem):
    Path("b.json").write_text('{"sequence": [[-1, -1, 0, 2, 1, 1]], "safe": true}')
    Path("c.json").write_text("{ half a problem")
    names = [problem("a.json"), problem("b.yaml", world={"zones": "b.json"}), "c.json"]
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for _ in range(2):
        assert main(["plan", *names, "--out", "."]) == 2
    assert all(path.read_bytes() == content for path, content in before.items())
    assert sorted(p.name for p in {*Path().iterdir()} - {*before}) == [f"{s}-2.json" for s in "abc"]


def test_a_stale_result_is_replaced(problem):
    main(["plan", problem("a.json"), "--out", "out"])
    main(["plan", problem("a.json", final_time=-1), "--out", "out"])
    assert [result["status"] for result in results().values()] == ["invalid_problem"]


def test_a_result_that_cannot_be_written_does_not_stop_the_batch(problem, capsys):
    Path("out/a.json").mkdir(parents=True)
    assert main(["plan", problem("a.yaml"), problem("b.yaml"), "--out", "out"]) == 2
    assert "a.json: cannot be written" in capsys.readouterr().err
    assert sorted(os.listdir("out")) == ["a.json", "b.json"]
    assert main(["plan", "a.yaml", "--out", "b.yaml"]) == 2
    assert "cannot be made a folder" in capsys.readouterr().err


def test_a_crash_in_one_plan_is_its_result(problem, monkeypatch):
    def plan(problem, **options):
        return 1 / 0 if problem.final_time[0] == 31 else real(problem, **options)

    real = planning.plan
    monkeypatch.setattr(planning, "plan", plan)
    assert main(["plan", problem("a.yaml", final_time=31), problem("b.yaml"), "--out", "out"]) == 1
    first, second = results().values()
    assert (first["status"], second["status"]) == ("not_converged", "solved")
    assert "ZeroDivisionError" in first["message"]


def test_options_reach_the_planner_and_a_scene_is_prepared_once(problem, monkeypatch):
    def plan(problem, **options):
        calls.append((problem, options))
        return real(problem, **options)

    calls, prepared, real = [], [], planning.plan
    monkeypatch.setattr(planning, "plan", plan)
    monkeypatch.setattr(planning, "prepare", prepared.append)
    names = [problem("a.yaml"), problem("b.yaml", world={}), problem("c.yaml", final_time=40)]
    flags = "--no-shooting --guess straight --solver clarabel --nodes 61 --time-limit 99"
    assert main(["plan", *names, "--out", "out", *flags.split(), "--discretization=trapezoid"]) == 0
    (a, options), (b, _), (c, _) = calls
    assert a.world is c.world and a.model is b.model and prepared == [a, b]
    assert options | {"cancel": None} == {
        "guess": "straight",
        "shooting": False,
        "solver": "clarabel",
        "discretization": "trapezoid",
        "nodes": 61,
        "time_limit": 99,
        "cancel": None,
    }


def test_a_result_as_the_guess(problem, capsys):
    main(["plan", problem("a.yaml"), problem("blocked.yaml", **BLOCKED), "--out", "first"])
    moved = problem("b.yaml", goal={"position": [1.1, 0]})
    assert main(["plan", moved, "--out", "out", "--guess", "first/a.json"]) == 0
    assert results()["b"]["state"][-1][0] == pytest.approx(1.1, abs=1e-3)
    assert main(["plan", "station", "--out", "out", "--guess", "first/a.json"]) == 2
    assert "a.json: state: expected shape" in results()["station"]["message"]
    assert main(["plan", moved, "--out", "out", "--guess", "first/blocked.json"]) == 2
    assert "no trajectory to use as a guess" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--nodes 1000000000", "whole number from"),
        ("--nodes 2.5", "whole number from"),
        ("--time-limit nan", "finite"),
        ("--time-limit 0,5", "decimal comma"),
        ("--guess strait", "did you mean 'straight'?"),
        ("--solver none", "invalid choice"),
    ],
)
def test_a_bad_option_is_refused_at_once(problem, capsys, flags, cause):
    assert main(["plan", problem("a.yaml"), "--out", "out", *flags.split()]) == 2
    assert cause in capsys.readouterr().err
    assert not Path("out").exists()


def test_a_batch_has_a_progress_bar_only_on_a_terminal(problem, capsys, monkeypatch):
    words = ["plan", problem("a.yaml"), problem("b.yaml"), "--out", "out"]
    main(words)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    main(words)
    assert "1/2" in capsys.readouterr().err


def test_the_time_limit(problem):
    assert main(["plan", problem("a.yaml"), "--out", "out", "--time-limit", "1e-9"]) == 1
    assert results()["a"]["status"] == "timeout"


def start(*words):
    command = [sys.executable, "-m", "gusto_planner", *words]
    paths = os.pathsep.join([CHECKOUT, *filter(None, [os.environ.get("PYTHONPATH")])])
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, env=os.environ | {"PYTHONPATH": paths}, **pipes)


def test_ctrl_c_cancels_the_rest_of_a_batch(problem):
    names = [problem("a.yaml"), *(shutil.copy("a.yaml", f"b{i}.yaml") for i in range(300))]
    with start("plan", *names, "--out", "out") as process:
        assert "solved" in process.stdout.readline()
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=120)
    found = results()
    assert (process.returncode, len(found)) == (1, len(names))
    assert (found["a"]["status"], found["b299"]["status"]) == ("solved", "cancelled")
    assert "Traceback" not in errors


def test_a_closed_pipe_loses_no_result(problem):
    with start("plan", problem("a.yaml"), problem("b.yaml"), "--out", "out") as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 0)
    assert list(results()) == ["a", "b"]
