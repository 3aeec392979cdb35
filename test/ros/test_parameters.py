"""Parameters: described, checked at the start, and checked when set."""

import math
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from rcl_interfaces.srv import DescribeParameters

from gusto_planner.arrays import ProblemError
from gusto_planner.files.shipped import config_folder
from gusto_planner.flight.parameters import OPTIONS
from gusto_planner.ros import simulator


def test_parameters_are_described_and_checked_and_the_mode_changes_in_flight(rig, fly):
    robot = fly(margin=0, sceen="typo")
    assert "there is no parameter sceen; did you mean scene?" in robot.process.log()
    described = rig.call(DescribeParameters, "planner/describe_parameters", names=list(OPTIONS))
    by_name = {item.name: item for item in described.descriptors}
    assert by_name.keys() == OPTIONS.keys() and all(item.description for item in by_name.values())
    assert by_name["authority"].floating_point_range[0].to_value == 1.0

    assert rig.set("authority", 1).successful and rig.set("authority", 0.7).successful
    for name, value, reason in [
        ("authority", 2, "from 0.1 to 1"),
        ("authority", 1.5, "range"),
        ("authority", math.nan, ""),
        ("authority", "much", "expected a number"),
        ("shooting", 1, "true or false"),
        ("twist_frame", "sideways", "body, world"),
        ("mode", "warp", "quick, slow"),
        ("min_height", 1000, "below max_height"),
        ("scene", "granite_table", "read-only"),
    ]:
        answer = rig.set(name, value)
        assert not answer.successful and reason in answer.reason, name

    robot.cruise((2.5, 0, 0))
    assert rig.set("mode", "slow").successful
    robot.hear("replanned")
    rig.until(lambda: robot.speed < 0.2)
    slowed = len(robot.track)
    robot.hear("arrived")
    assert np.linalg.norm(np.array(robot.track)[slowed:, 3:6], axis=1).max() < 0.21


@pytest.mark.parametrize(
    ("command", "parameters", "reason"),
    [
        ("node", {"scene": "statoin"}, "station"),
        ("node", {"authority": 3.0}, "parameter authority"),
        ("sim", {"drive": "thrusters", "robot": "paper_astrobee"}, "no thrusters"),
    ],
)
def test_a_bad_parameter_at_the_start_is_named(rig, command, parameters, reason):
    process = rig.start(command, **parameters)
    assert process.wait(90) == 2
    assert reason in process.log() and "Traceback" not in process.log()


@pytest.mark.parametrize("words", [["--scene", "x"], ["--ros-args", "-p", "scene"]])
def test_a_bad_command_line_is_explained(rig, words):
    process = rig.run(sys.executable, "-m", "gusto_planner", "node", *words)
    assert process.wait(90) == 2
    assert "gusto node: " in process.log() and "Traceback" not in process.log()


def test_a_list_of_integers_is_accepted_for_reals():
    tilt = simulator.OPTIONS["tilt"]
    assert tilt.checked("tilt", [0, 1]) == [0.0, 1.0]
    with pytest.raises(ProblemError, match="parameter tilt"):
        tilt.checked("tilt", "steep")


def test_the_example_file_and_the_manual_match_the_nodes():
    example = yaml.safe_load((config_folder() / "params.yaml").read_text())
    manual = (Path(__file__).parents[2] / "docs" / "ros.md").read_text()
    for node, options in (("planner", OPTIONS), ("simulator", simulator.OPTIONS)):
        for name, value in example[f"/**/{node}"]["ros__parameters"].items():
            assert options[name].checked(name, value) == options[name].default, name
        assert [name for name in options if f"`{name}`" not in manual] == []
