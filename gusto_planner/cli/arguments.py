"""Checks on arguments that several subcommands share."""

from __future__ import annotations

import argparse
import os
from pathlib import Path

from gusto_planner.arrays import ProblemError, positive
from gusto_planner.files import FileError
from gusto_planner.files.fields import Field


def above_zero(text: str) -> float:
    """An argparse type: a finite number above zero."""
    try:
        return positive("", Field(text).number())
    except ProblemError as error:
        raise argparse.ArgumentTypeError(error.cause) from None


def output_path(given: Path | None, result: Path, suffix: str) -> Path:
    """Where to write what is made of a result: by default beside it, and never over it."""
    path = given or result.with_suffix(suffix)
    if path.is_dir():
        path = path / result.with_suffix(suffix).name
    if os.path.realpath(path) == os.path.realpath(result):
        raise FileError(path, "", "is the result itself; choose another name to write")
    return path
