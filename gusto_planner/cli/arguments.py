"""Checks on arguments that several subcommands share."""

from __future__ import annotations

import argparse
import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gusto_planner.arrays import ProblemError, positive, printable
from gusto_planner.files import FileError, load_problem, load_result
from gusto_planner.files.fields import Field
from gusto_planner.problem import Problem
from gusto_planner.result import Result

_NOT_FROM_FILES = (
    "scene",
    "robot",
    "record",
    "use_sim_time",
)  # the command itself sets these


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


def add_log_arguments(parser: argparse.ArgumentParser) -> None:
    """The argument of a command that reads a flight log."""
    about = "an .mcap file, the files of one recording, or a folder: its newest recording"
    parser.add_argument("logs", nargs="+", metavar="LOG", help=about)


def newest_recording(options: argparse.Namespace) -> list[Path]:
    """The files of the newest recording that the options name."""
    from gusto_planner.logs.reader import recordings

    *older, newest = recordings(options.logs)
    if older:
        print(f"Of {len(older) + 1} recordings, {newest[0]} is the newest.", file=sys.stderr)
    return newest


def tell_of(command: str, *notes: str) -> None:
    """Print what was amiss in a command's input."""
    for note in notes:
        print(f"gusto {command}: {printable(note)}", file=sys.stderr)


def add_parameter_arguments(parser: argparse.ArgumentParser) -> None:
    """The options that set parameters of the node, in the words of `--ros-args`."""
    add = parser.add_argument
    add("-p", "--param", action="append", default=[], metavar="NAME:=VALUE", help="a parameter")
    add("--params-file", type=Path, metavar="FILE", help="a ROS parameter file of the planner")


def read_parameters(options: argparse.Namespace) -> dict[str, Any]:
    """The checked parameters that the options set. Of a file, those of `planner` and of `/**`."""
    from gusto_planner.flight.parameters import OPTIONS, read_options

    values: dict[str, Any] = {}
    sections = [Field.read(options.params_file)] if options.params_file else []
    for section in sections:
        entries = section.entries()
        if "ros__parameters" not in entries:
            sections += [entry for entry in entries.values() if isinstance(entry.value, Mapping)]
        elif re.search(r"(^|[/.])(planner|\*\*?)$", section.key):
            ours = entries["ros__parameters"].entries().items()
            is_shared = section.key.endswith("*")
            values |= read_options(
                {
                    name: entry
                    for name, entry in ours
                    if name not in _NOT_FROM_FILES and (name in OPTIONS or not is_shared)
                }
            )
    if options.params_file and not values:
        raise FileError(options.params_file, "", "has no ros__parameters for the planner")
    for word in options.param:
        name, sign, text = re.split(r"(:?=|$)", word, maxsplit=1)
        if not sign:
            raise ProblemError("--param", f"expected NAME:=VALUE, got {word!r}")
        value = text.strip("[] ").split(",") if text.startswith("[") else text
        values |= read_options({name: Field(value, f"parameter {name}")})
    return values
