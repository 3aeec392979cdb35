"""`gusto plan`: a result file for every problem, whatever happens to the others."""

from __future__ import annotations

import argparse
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from gusto_planner.arrays import ProblemError
from gusto_planner.cli import silence_stdout
from gusto_planner.cli.arguments import above_zero
from gusto_planner.cli.report import iteration_table, summary, tally
from gusto_planner.compiled import kernels_on_demand
from gusto_planner.files import FileError, save_result
from gusto_planner.files.errors import suggest
from gusto_planner.files.fields import Field
from gusto_planner.files.problems import Reader, Recent, open_problem
from gusto_planner.files.resources import is_file
from gusto_planner.files.results import open_result, read_trajectory
from gusto_planner.files.syntax import read_document
from gusto_planner.options import (
    DEFAULT_SOLVER,
    DISCRETIZATIONS,
    GUESSES,
    MAX_NODES,
    MIN_NODES,
    SOLVERS,
)
from gusto_planner.planning import plan, prepare
from gusto_planner.problem import Problem
from gusto_planner.result import Result, Status

_INPUT_KEYS = {"model", "robot", "world", "scene", "mass", "sequence", "zones", "image"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `gusto plan` to its parser."""
    add = parser.add_argument
    add("problems", nargs="+", metavar="PROBLEM", help="a YAML or JSON file, or a shipped name")
    add("--out", default="out", type=Path, metavar="DIR", help="for the results (default: out)")
    add("--no-shooting", action="store_true", help="run SCP alone, without the shooting method")
    add("--guess", default="auto", help=f"{', '.join(GUESSES)}, or a result file (default: auto)")
    add("--solver", choices=list(SOLVERS), default=DEFAULT_SOLVER, help="default: %(default)s")
    add("--discretization", choices=list(DISCRETIZATIONS), default="foh", help="default: foh")
    add("--nodes", type=_nodes, metavar="N", help="default: chosen from the problem")
    add("--time-limit", type=above_zero, default=30.0, metavar="S", help="for each (default: 30)")
    add("-v", "--verbose", action="store_true", help="print a table of the iterations")


def _nodes(text: str) -> int:
    if not text.isdecimal() or not MIN_NODES <= float(text) <= MAX_NODES:
        raise argparse.ArgumentTypeError(f"expected a whole number from {MIN_NODES} to {MAX_NODES}")
    return int(text)


def run(options: argparse.Namespace) -> int:
    """0 if all are solved, 1 if one is not, 2 if one is invalid or a result cannot be written."""
    batch = _Batch(options)
    try:
        options.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(options.out, "", f"cannot be made a folder: {error.strerror}") from None
    inputs = [*options.problems, *([] if options.guess in GUESSES else [options.guess])]
    targets = result_paths(options.problems, options.out, inputs)
    width = min(max(len(name) for name in options.problems), 40)
    results, lost = [], False
    with (
        _progress(len(targets)) as advance,
        kernels_on_demand(),
        _cancelled_by_signals(batch.cancel),
    ):
        for name, target in zip(options.problems, targets, strict=True):
            result, document = batch.answer(name)
            results.append((result.status, result.solve_seconds))
            moved = f"  -> {target}" if target.stem != _stem(name) or len(targets) == 1 else ""
            try:
                save_result(
                    target, result, *((document.value, document.folder) if document else ())
                )
            except FileError as error:
                lost, moved = True, ""
                _write(f"gusto plan: {error}", file=sys.stderr)
            if options.verbose and result.history:
                _say(iteration_table(result))
            _say(summary(name, result, width) + moved)
            if result.solved and result.message:
                _write(f"{name}: warning: {result.message}", file=sys.stderr)
            advance()
    if len(results) > 1:
        _say(f"{tally(results)}; results are in {options.out}")
    statuses = {status for status, _ in results}
    return 2 if lost or Status.INVALID_PROBLEM in statuses else int(statuses != {Status.SOLVED})


class _Batch:
    """Plans problems one by one, and builds and prepares what they share only once."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        self.cancel = threading.Event()
        self.reader = Reader()
        self.prepared = Recent()
        self.guess = None if options.guess in GUESSES else _open_guess(options.guess)

    def answer(self, name: str) -> tuple[Result, Field | None]:
        """The result for one file, and its document if that is valid."""
        if self.cancel.is_set():
            return Result(status=Status.CANCELLED, message="cancelled before its turn"), None
        valid = None
        try:
            document = open_problem(name)
            problem = self.reader.problem(document)
            valid = document
            return document.build(self._plan, problem), valid
        except ProblemError as error:
            return Result(status=Status.INVALID_PROBLEM, message=str(error)), valid
        except Exception as error:
            if self.options.verbose:
                _write(traceback.format_exc(), file=sys.stderr)
            status = Status.NOT_CONVERGED if valid else Status.INVALID_PROBLEM
            message = f"{name}: internal error ({type(error).__name__}: {error}); -v shows where"
            return Result(status=status, message=message), valid

    def _plan(self, problem: Problem) -> Result:
        def ready() -> Problem:
            prepare(problem)
            return problem  # Holding it keeps the id of its world from being used again.

        options = self.options
        shared = (problem.model, problem.clearance, problem.constraints, problem.cost)
        legs = (len(problem.waypoints), problem.approach is None, len(set(problem.final_time)))
        self.prepared.get((id(problem.world), shared, legs), ready)
        return plan(
            problem,
            guess=read_trajectory(self.guess, problem.model) if self.guess else options.guess,
            shooting=not options.no_shooting,
            solver=options.solver,
            discretization=options.discretization,
            nodes=options.nodes,
            time_limit=options.time_limit,
            cancel=self.cancel,
        )


def _open_guess(name: str) -> Field:
    if not is_file(Path(name)):
        hint = suggest(name, GUESSES)
        raise ProblemError("--guess", f"{name!r} is no result file and no kind of guess; {hint}")
    file, entries = open_result(name)
    if (status := entries["status"].text()) != Status.SOLVED:
        raise entries["status"].error(f"is {status}, so there is no trajectory to use as a guess")
    return file


def _stem(name: str) -> str:
    return Path(name).stem or "problem"


def result_paths(names: list[str], out: Path, inputs: list[str]) -> list[Path]:
    """`out/<stem>.json` for each name, numbered where that is another result or an input."""
    kept = {os.path.realpath(name) for name in inputs}
    stems = {_stem(name) for name in names}
    taken: set[str] = set()
    paths = []
    for name in names:
        stem, number = _stem(name), 1
        while (
            stem in taken
            or (number > 1 and stem in stems)
            or os.path.realpath(out / f"{stem}.json") in kept
            or _is_input(out / f"{stem}.json")
        ):
            number += 1
            stem = f"{_stem(name)}-{number}"
        taken.add(stem)
        paths.append(out / f"{stem}.json")
    return paths


def _is_input(path: Path) -> bool:
    """Whether a file is a problem, or a scene, preset, zone or map file that one may name."""
    try:
        content = read_document(path, jsoncpp=True) if os.path.isfile(path) else None
    except FileError:
        return False
    return isinstance(content, dict) and "status" not in content and bool(_INPUT_KEYS & {*content})


def _shows_bars() -> bool:
    """Whether there is a terminal for tqdm, whose import is a fiftieth of a whole command."""
    return bool(sys.stderr and sys.stderr.isatty())


@contextmanager
def _progress(count: int) -> Iterator[Callable[[], object]]:
    """A bar for a batch, and what advances it."""
    if count < 2 or not _shows_bars():
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(total=count, unit="plan", leave=False) as bar:
        yield bar.update


def _write(text: str, file: TextIO) -> None:
    """Print a line, above the bar if there may be one."""
    if _shows_bars() and "tqdm" in sys.modules:
        sys.modules["tqdm"].tqdm.write(text, file)
    else:
        print(text, file=file)


def _say(text: str) -> None:
    try:
        _write(text, sys.stdout)
        sys.stdout.flush()
    except BrokenPipeError:
        silence_stdout()


@contextmanager
def _cancelled_by_signals(cancel: threading.Event) -> Iterator[None]:
    """The first Ctrl-C or SIGTERM sets `cancel`, and a second one acts as it did before."""
    before: dict[int, Any] = {}

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def on_signal(number: int, frame: object) -> None:
        restore()
        cancel.set()

    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            before[number] = signal.signal(number, on_signal) or signal.SIG_DFL
    try:
        yield
    finally:
        restore()
