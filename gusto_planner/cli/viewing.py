"""`gusto view`."""

from __future__ import annotations

import argparse
import signal
import threading
from pathlib import Path
from typing import Any

from gusto_planner.arrays import ProblemError
from gusto_planner.cli.arguments import read_result, tell_of
from gusto_planner.files import load_setup
from gusto_planner.view.server import PORT, announce, start_server


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `gusto view` to its parser."""
    add = parser.add_argument
    about = "a result, or flight logs or their folder; with none, a running planner is shown"
    add("files", nargs="*", metavar="FILE", help=about)
    add("--namespace", help="that of the planner to command, or of the robot in a bag")
    add("--scene", help="the scene of a plain bag")
    add("--problem", help="a result's problem file, if the files that it names have moved")
    add("--port", type=int, default=PORT, help="on 127.0.0.1, or the next free one (%(default)s)")
    add("--no-browser", dest="browser", action="store_false", help="only print the address")


def run(options: argparse.Namespace) -> int:
    """Serve the view until Ctrl-C."""
    from gusto_planner.view.playback import play

    if not 0 <= options.port < 65536:
        raise ProblemError("--port", f"must be from 0 to 65535, got {options.port}")
    if options.files:
        story = _story(options)
    else:
        try:
            from gusto_planner.ros.view import watch
        except ImportError as error:
            cause = f"a running planner needs ROS 2 ({error}); or name a result or a log"
            raise ProblemError("", cause) from None
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    server = start_server(options.port, "gusto view")
    try:
        announce(server, options.browser)
        if options.files:
            play(server, story, threading.Event())
        else:
            watch(server, options.namespace or "/")
    except KeyboardInterrupt:
        pass
    finally:
        server.stop()
    return 0


def _story(options: argparse.Namespace) -> Any:
    from gusto_planner.logs.flight_log import read_log
    from gusto_planner.logs.reader import recordings
    from gusto_planner.view.playback import LogStory, PlanStory

    first, *others = map(Path, options.files)
    if first.suffix.lower() != ".mcap" and not first.is_dir():
        if others:
            raise ProblemError("", "one result is shown at a time")
        options.result = first
        return PlanStory(*read_result(options))
    setup = load_setup(options.scene) if options.scene else None
    # The newest recording of each robot, by the name with which its files begin.
    newest = {parts[0].name.partition("_")[0]: parts for parts in recordings(options.files)}
    logs = [read_log(newest[name], options.namespace, setup) for name in sorted(newest)]
    tell_of("view", *(note for log in logs for note in (*log.damage, *log.notes)))
    return LogStory(logs)
