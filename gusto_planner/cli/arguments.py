"""Checks on arguments that several subcommands share."""

from __future__ import annotations

import argparse
import os
from pathlib import Path

from gusto_planner.arrays import ProblemError, positive
from gusto_planner.files import FileError, load_problem, load_result
from gusto_planner.files.fields import Field
from gusto_planner.problem import Problem
from gusto_planner.result import Result


def above_zero(text: str) -> float:
    """An argparse type: a finite number above zero."""
    try:
        return positive("", Field(text).number())
    except ProblemError as error:
        raise argparse.ArgumentTypeError(error.cause) from None


def add_result_arguments(parser: argparse.ArgumentParser, output: str) -> None:
    """The options of a command that makes `output` of a result file."""
    add = parser.add_argument
    add("result", metavar="RESULT", help="a result file from `gusto plan`")
    add("-o", "--out", metavar="FILE", help=f"{output} (default: beside the result)")
    add("--problem", help="the problem file, if the files that the result names have moved")


def read_result(options: argparse.Namespace) -> tuple[Problem, Result]:
    """The result that the options name, with its problem."""
    saved = load_result(options.result, load_problem(options.problem) if options.problem else None)
    if saved.problem is None:
        cause = f"is {saved.result.status}, and holds no problem: {saved.result.message}"
        raise FileError(options.result, "status", cause)
    return saved.problem, saved.result


def output_path(options: argparse.Namespace, suffix: str) -> Path:
    """Where to write what is made of a result: by default beside it, and never over an input."""
    path = Path(options.result).with_suffix(suffix)
    if options.out:
        is_folder = os.path.isdir(options.out) or options.out.endswith(os.sep)
        path = Path(options.out, path.name) if is_folder else Path(options.out)
    if os.path.realpath(path) in map(
        os.path.realpath, filter(None, (options.result, options.problem))
    ):
        raise FileError(path, "", "is an input; choose another name to write")
    return path
