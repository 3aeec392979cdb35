"""`gusto replay`."""

from __future__ import annotations

import argparse

from gusto_planner.cli import arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `gusto replay` to its parser."""
    arguments.add_log_arguments(parser)
    arguments.add_parameter_arguments(parser)
    parser.add_argument(
        "--tolerance",
        type=arguments.above_zero,
        metavar="SHARE",
        help="of its limit, by which a wrench may differ (default: 1e-9; 0.05 for a node's log)",
    )


def run(options: argparse.Namespace) -> int:
    """Say where the outputs first differ. The exit code is 1 if they do."""
    from gusto_planner.simulate.replay import replay

    changes = arguments.read_parameters(options)
    found = replay(arguments.newest_recording(options), options.tolerance, **changes)
    arguments.tell_of("replay", *found.damage, *found.notes)
    if found.difference:
        print(f"The outputs first differ at {found.time:.2f} s: {found.difference}")
    else:
        print(
            f"The outputs are the same for {found.time:.1f} s: {found.calls:,} calls gave"
            f" {found.statuses:,} statuses and {found.wrenches:,} wrenches, within"
            f" {found.largest:.2g} of the limits."
        )
    return 1 if found.difference or found.damage else 0
