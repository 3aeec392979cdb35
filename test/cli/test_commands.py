import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from gusto_planner.cli import main
from gusto_planner.files import load_problem
from gusto_planner.files.shipped import KINDS, shipped

MANUAL = Path(__file__).parents[2] / "docs" / "command.md"


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_version_and_help(capsys):
    assert main(["--version"]) == 0
    assert re.fullmatch(r"gusto \d+\.\d+\.\d+\n", capsys.readouterr().out)
    assert (main([]), main(["paln"]), main(["--help"])) == (2, 2, 0)
    assert "export" in capsys.readouterr().out


@pytest.mark.parametrize("command", ["node", "sim", "demo"])
def test_without_ros_the_command_says_what_is_missing(command, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    assert main([command, "--ros-args"]) == 2
    errors = capsys.readouterr().err
    assert "rclpy" in errors and "[ros]" in errors


def test_a_missing_dependency_is_named(monkeypatch, capsys):
    monkeypatch.delitem(sys.modules, "gusto_planner.cli.planning", raising=False)
    monkeypatch.delitem(sys.modules, "gusto_planner.cli.report", raising=False)
    monkeypatch.setitem(sys.modules, "numpy", None)
    assert main(["plan", "station", "--out", "out"]) == 2
    assert "needs numpy" in capsys.readouterr().err


def test_list(capsys):
    assert main(["list"]) == 0
    listed = re.findall(r"(?m)^  (\w+) +\w", capsys.readouterr().out)
    assert listed == list(shipped(*KINDS))
    assert main(["list", "scenes"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 1 + len(shipped("scenes"))


@pytest.mark.parametrize("name", shipped("scenes", "examples"))
def test_a_copy_brings_the_files_that_it_needs(name):
    assert main(["copy", name, "mine/renamed.yaml"]) == 0
    copied, original = load_problem("mine/renamed.yaml"), load_problem(name)
    assert len(copied.world.obstacles) == len(original.world.obstacles)
    assert copied.world.obstacles or name.startswith("empty")


def test_copy_keeps_an_edited_file(capsys):
    assert (main(["copy", "astrobee"]), main(["copy", "astrobee"])) == (0, 0)
    Path("astrobee.yaml").write_text("edited")
    assert (main(["copy", "astrobee"]), main(["copy", "astrobe"])) == (2, 2)
    assert Path("astrobee.yaml").read_text() == "edited"
    assert "did you mean 'astrobee'?" in capsys.readouterr().err


def test_export_at_a_rate(problem, capsys):
    main(["plan", problem("a.yaml"), "--out", "out"])
    assert main(["export", "out/a.json", "--rate", "4"]) == 0
    rows = table("out/a.csv")
    assert ",".join(rows.dtype.names) == (
        "time,position_x,position_y,velocity_x,velocity_y,yaw,angular_velocity,force_x,force_y,torque"
    )
    assert rows["time"] == pytest.approx(np.arange(121) / 4)
    assert rows["velocity_x"][60] == pytest.approx(1.5 / 30, rel=1e-3)
    assert main(["export", "out/a.json", "--rate", "1e9"]) == 2
    assert main(["export", "out/a.json", "-o", "out/a.json"]) == 2
    assert "is an input" in capsys.readouterr().err


def test_astrobee_setpoints_are_slowed_unless_an_obstacle_moves(problem, capsys):
    hurried = {"robot": "astrobee", "goal": {"position": [1, 0, 0]}, "final_time": 20}
    ball = {"type": "sphere", "center": [0, 5, 0], "radius": 1, "velocity": [0.1, 0, 0]}
    names = [problem("a.yaml", world={}, **hurried)]
    names.append(problem("b.yaml", world={"obstacles": [ball]}, **hurried))
    main(["plan", *names, "--out", "out"])
    assert main(["export", "out/a.json", "--format", "astrobee"]) == 0
    assert "slowed" in capsys.readouterr().out
    rows = table("out/a.setpoints.csv")
    assert len(rows.dtype.names) == 20
    assert np.abs(rows["acceleration_x"]).max() <= 0.0175 / 2
    assert rows["position_x"][-1] == pytest.approx(1, abs=1e-3)
    assert rows["velocity_x"][-1] == rows["acceleration_x"][-1] == 0
    assert main(["export", "out/b.json", "--format", "astrobee"]) == 2
    assert "cannot be slowed" in capsys.readouterr().err


def test_a_result_is_drawn_without_its_problem_file(problem):
    main(["plan", problem("a.yaml"), "--out", "out"])
    Path("a.yaml").unlink()
    assert main(["plot", "out/a.json", "-o", "pictures/"]) == 0
    assert Image.open("pictures/a.png").width > 1000


def test_what_cannot_be_drawn_or_exported_is_explained(problem, capsys):
    names = [problem("bad.yaml", mas=1), problem("blocked.yaml", goal={"position": [1, 2]})]
    main(["plan", *names, "--out", "out"])
    for words, cause in [
        ("plot out/bad.json", "mas: unknown key"),
        ("plot bad.yaml", "this is no result"),
        ("plot gone.json", "cannot be read"),
        ("plot .", "cannot be read"),
        ("plot out/blocked.json -o a.doc", "must end in .png"),
        ("plot out/blocked.json --animate", "no flight to animate"),
        ("export out/blocked.json", "no trajectory to export"),
    ]:
        assert main(words.split()) == 2
        assert cause in capsys.readouterr().err


def test_the_manuals_commands_run():
    blocks = re.findall(r"```sh\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    lines = [shlex.split(line, comments=True) for block in blocks for line in block.splitlines()]
    assert len(lines) >= 8
    for words in lines:
        assert words[0] == "gusto" and main(words[1:]) == 0, words
    with Image.open("out/station.gif") as animation:
        first = np.array(animation.convert("RGB"))
        animation.seek(animation.n_frames // 2)
        assert animation.n_frames > 30 and (np.array(animation.convert("RGB")) != first).any()
