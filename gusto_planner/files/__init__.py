"""Problem, scene, robot and result files."""

from gusto_planner.files.errors import FileError
from gusto_planner.files.problems import Setup, load_problem, load_scene, load_setup, parse_problem
from gusto_planner.files.results import SavedResult, load_result, save_result
from gusto_planner.files.robots import Robot, load_robot

__all__ = [
    "FileError",
    "Robot",
    "SavedResult",
    "Setup",
    "load_problem",
    "load_result",
    "load_robot",
    "load_scene",
    "load_setup",
    "parse_problem",
    "save_result",
]
