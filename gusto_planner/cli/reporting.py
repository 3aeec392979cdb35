"""`gusto report`."""

from __future__ import annotations

import argparse
import os

from gusto_planner.cli.arguments import add_log_arguments, newest_recording, tell_of
from gusto_planner.files import FileError, load_setup


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `gusto report` to its parser."""
    add_log_arguments(parser)
    add = parser.add_argument
    add("-o", "--out", metavar="PAGE.html", help="the page (default: beside the log)")
    add("--scene", help="the scene to draw and to measure the clearance in, for a plain bag")
    add("--robot", help="a preset, in place of that scene's robot")
    add("--namespace", help="the robot's, in a bag of several")


def run(options: argparse.Namespace) -> int:
    """Write the page. The exit code is 1 if a part of the log is damaged."""
    from gusto_planner.logs.flight_log import read_log
    from gusto_planner.pages.flight import write_flight_page

    paths = newest_recording(options)
    page = options.out or paths[0].with_suffix(".html")
    if os.path.isdir(page):
        page = os.path.join(page, paths[0].with_suffix(".html").name)
    if str(page).endswith(".mcap") or os.path.realpath(page) in map(os.path.realpath, paths):
        raise FileError(page, "", "is a log's name; choose another to write")
    setup = load_setup(options.scene, options.robot) if options.scene else None
    log = read_log(paths, options.namespace, setup)
    write_flight_page(log, page, judge=setup is not None)
    tell_of("report", *log.damage, *log.notes)
    print(page)
    return 1 if log.damage else 0
