"""`gusto export`."""

from __future__ import annotations

import argparse
import sys

from gusto_planner.cli.arguments import above_zero, add_result_arguments, output_path, read_result
from gusto_planner.files import tables
from gusto_planner.files.fields import Field
from gusto_planner.flight.setpoints import astrobee_setpoints
from gusto_planner.models.rules import FaceForward


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's options."""
    add_result_arguments(parser, "the CSV file")
    add = parser.add_argument
    add("--format", choices=("csv", "astrobee"), default="csv", help="samples, or setpoints")
    add("--rate", type=above_zero, metavar="HZ", help="rows a second (default: 10; astrobee: 2)")


def run(options: argparse.Namespace) -> int:
    """Write the table."""
    problem, result = read_result(options)
    source = Field(None, file=options.result)
    if (trajectory := result.trajectory) is None:
        raise source.error(f"is {result.status}, so there is no trajectory to export", "status")
    astrobee = options.format == "astrobee"
    rate = options.rate or (2.0 if astrobee else 10.0)
    tables.check_rate(trajectory, rate)
    if astrobee:
        forward = any(isinstance(rule, FaceForward) for rule in problem.constraints)
        points = source.build(astrobee_setpoints, trajectory, face_forward=forward, period=1 / rate)
        columns = tables.setpoint_columns(points)
    else:
        columns = tables.sample_columns(trajectory, rate)
    path = output_path(options, ".setpoints.csv" if astrobee else ".csv")
    tables.write_csv(path, columns)
    print(f"{path}: {len(columns['time'])} rows", file=sys.stderr)
    return 0
