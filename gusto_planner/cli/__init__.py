"""The `gusto` command. A subcommand's module is imported only when it is run."""

from __future__ import annotations

import argparse
import gc
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from importlib import import_module
from pathlib import Path

_COMMANDS = {
    "plan": ("planning", "plan problem files, and write a result for each"),
    "plot": ("plotting", "draw a result, or animate it"),
    "export": ("exporting", "write a result as CSV or as Astrobee setpoints"),
    "simulate": ("simulating", "rehearse a flight many times, and write a report"),
    "report": ("reporting", "write a flight log as one HTML page"),
    "replay": ("replaying", "feed a log through the autopilot again, and compare"),
    "view": ("viewing", "show a result, a log or a running planner in a browser"),
    "list": ("listing", "list the shipped robots, scenes and examples"),
    "copy": ("copying", "copy a shipped robot, scene or example, to edit it"),
}
_ROS_COMMANDS = {
    "node": ("planner_node", "run the ROS 2 planner node"),
    "sim": ("simulator_node", "run the ROS 2 simulated robot"),
    "relay": ("relays", "connect the planner node to a real robot"),
    "demo": ("demo", "fly a goal with the planner and the simulator"),
}
_THREADS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
_COLLECT_AFTER = 50_000
"""New objects between two collections. Imports make several times as many, and none is garbage."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    words = [str(word) for word in (sys.argv[1:] if argv is None else argv)]
    # The matrices are small, so more threads only wait for each other. NumPy reads this on import.
    if not any(name in os.environ for name in _THREADS):
        os.environ.update(dict.fromkeys(_THREADS, "1"))
    try:
        if words and words[0] in _ROS_COMMANDS:
            return _run_ros(words[0], words[1:])
        if words and words[0] in _COMMANDS:
            with _seldom_collecting() if argv is None else nullcontext():
                return _run(words[0], words[1:])
        return _run_bare(words)
    except SystemExit as stop:
        if isinstance(stop.code, str):
            raise
        return stop.code or 0
    except ModuleNotFoundError as error:
        if (package := (error.name or __name__).partition(".")[0]) == "gusto_planner":
            raise
        print(
            f"gusto: needs {package}, which {sys.executable} cannot import; see the README",
            file=sys.stderr,
        )
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        silence_stdout()
        return 1


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Spare a process that is only this command most walks through its modules, and the last."""
    gc.set_threshold(_COLLECT_AFTER)
    yield
    gc.freeze()


def silence_stdout() -> None:
    """Drop all further output, since its reader has gone, as `head` does."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _run_bare(words: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="gusto",
        description="Plan and fly trajectories for free-flying robots.",
        epilog="Try: gusto plan station --out out && gusto plot out/station.json",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(metavar="COMMAND")
    for name, (_, summary) in (_COMMANDS | _ROS_COMMANDS).items():
        commands.add_parser(name, help=summary)
    if parser.parse_args(words).version:
        print(f"gusto {_version()}")
        return 0
    parser.print_help(sys.stderr)
    return 2


def _version() -> str:
    from configparser import ConfigParser
    from importlib.metadata import PackageNotFoundError, version

    try:
        return version("gusto_planner")
    except PackageNotFoundError:
        checkout = ConfigParser()
        checkout.read(Path(__file__).resolve().parents[2] / "setup.cfg", encoding="utf-8")
        return checkout.get("metadata", "version", fallback="(not installed)")


def _run(name: str, words: list[str]) -> int:
    from gusto_planner.arrays import ProblemError

    # A name with an accent must not end a run whose terminal cannot show it.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    module, summary = _COMMANDS[name]
    command = import_module(f"{__name__}.{module}")
    description = f"{summary[0].upper()}{summary[1:]}."
    parser = argparse.ArgumentParser(f"gusto {name}", description=description, allow_abbrev=False)
    command.add_arguments(parser)
    try:
        return int(command.run(parser.parse_intermixed_args(words)))
    except ProblemError as error:
        print(f"gusto {name}: {error}", file=sys.stderr)
        return 2


def _run_ros(name: str, words: list[str]) -> int:
    try:
        import_module("rclpy")
        return int(import_module(f"gusto_planner.ros.{_ROS_COMMANDS[name][0]}").main(words))
    except ImportError as error:
        package = (error.name or "").partition(".")[0]
        ros = package.startswith(("rcl", "_rcl", "rosidl", "rmw", "rpyutils", "ament"))
        if not ros and not package.endswith(("_msgs", "_srvs", "_interfaces")):
            raise
        print(
            f"gusto {name}: needs ROS 2, but {package} cannot be imported ({error}).\n"
            "Source your ROS 2 installation, or install the `ros` extra: in the checkout, run\n"
            '    pip install ".[ros]"',
            file=sys.stderr,
        )
        return 2
