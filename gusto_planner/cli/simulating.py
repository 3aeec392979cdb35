"""`gusto simulate`."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from gusto_planner.arrays import printable
from gusto_planner.cli import arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `gusto simulate` to its parser."""
    add = parser.add_argument
    add("scene", metavar="SCENE", help="a scene or problem file, or a shipped one's name")
    add("--out", type=Path, default=Path("out"), metavar="DIR", help="a folder (%(default)s)")
    add("--runs", type=int, default=100, metavar="N", help="how many (%(default)s)")
    add("-d", "--dispersions", metavar="FILE", help="the goals, and what differs from run to run")
    add("--robot", help="a preset, in place of the scene's robot")
    arguments.add_parameter_arguments(parser)
    add("--seed", type=int, default=0, metavar="N", help="the first run's seed (%(default)s)")
    add("--jobs", type=int, metavar="N", help="how many processes (one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    add("--record", action="store_true", help="write each run's flight log in DIR/logs")


def run(options: argparse.Namespace) -> int:
    """Fly the runs. The exit code is 1 after a contact, or with too few arrivals."""
    from gusto_planner.simulate.rehearsal import rehearse

    names = "dispersions", "robot", "seed", "jobs", "scheduler", "record"
    try:
        summary = rehearse(
            options.scene,
            options.out,
            options.runs,
            parameters=arguments.read_parameters(options),
            progress=True,
            **{name: getattr(options, name) for name in names},
        )
    except KeyboardInterrupt:
        print("Interrupted. The same command goes on from the runs that are done.", file=sys.stderr)
        raise
    for failed in (run for run in summary["worst"] if run["outcome"] != "arrived"):
        print(f"run {failed['seed']}: {failed['outcome']}: {printable(failed['cause'])}")
        print(f"    {printable(failed['command'])}")
    least = (
        f", least clearance {summary['clearance']['min']:.3f} m" if "clearance" in summary else ""
    )
    print(
        f"{'passed' if summary['passed'] else 'FAILED'}: {summary['arrived']} of {summary['runs']}"
        f" arrived, {summary['contacts']} with contact{least}; see {options.out / 'report.html'}"
    )
    return 0 if summary["passed"] else 1
