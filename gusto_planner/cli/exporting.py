"""`gusto export`."""

from __future__ import annotations

import argparse

from gusto_planner.cli.arguments import above_zero, add_result_arguments, output_path, read_result
from gusto_planner.control.setpoints import astrobee_setpoints
from gusto_planner.files import tables
from gusto_planner.files.fields import Field
from gusto_planner.models.rules import FaceForward, Rule


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `gusto export` to its parser."""
    add_result_arguments(parser, "the CSV file")
    add = parser.add_argument
    add("--format", choices=("csv", "astrobee"), default="csv", help="samples, or setpoints")
    add("--rate", type=above_zero, metavar="HZ", help="rows a second (default: 10; astrobee: 2)")
    add("--height", type=float, metavar="Z", help="of planar setpoints (default: the problem's)")


def run(options: argparse.Namespace) -> int:
    """Write the table."""
    problem, result = read_result(options)
    source = Field(None, file=options.result)
    if (trajectory := result.trajectory) is None:
        raise source.error(f"is {result.status}, so there is no trajectory to export", "status")
    astrobee = options.format == "astrobee"
    rate = options.rate or (2.0 if astrobee else 10.0)
    tables.check_rate(trajectory, rate)
    note = ""
    if astrobee:
        points = source.build(
            astrobee_setpoints,
            trajectory,
            face_forward=any(map(_keeps_nose_forward, problem.constraints)),
            period=1 / rate,
            retime=not problem.world.moving,
            height=problem.height if options.height is None else options.height,
        )
        columns = tables.setpoint_columns(points)
        if points.slowdown > 1.005:
            note = f", slowed to {points.time[-1]:.1f} s for Astrobee's acceleration limits"
    else:
        columns = tables.sample_columns(trajectory, rate)
    path = output_path(options, ".setpoints.csv" if astrobee else ".csv")
    tables.write_csv(path, columns)
    print(f"{path}: {len(columns['time'])} rows{note}")
    return 0


def _keeps_nose_forward(rule: Rule) -> bool:
    if not isinstance(rule, FaceForward):
        return False
    return rule.axis is None or (rule.axis[0] > 0 and not any(rule.axis[1:]))
