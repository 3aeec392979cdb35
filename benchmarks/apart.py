"""A method in a process of its own, so that its memory is its own, asked one problem at a time."""

from __future__ import annotations

import json
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import astuple
from pathlib import Path
from typing import Any

from benchmarks.cases import load_suites
from benchmarks.records import Method, Record, asker, ours

OURS: dict[str, dict[str, object]] = {
    "ours": {},
    "no-shooting": {"shooting": False},
    "cvxpy": {"solver": "cvxpy"},
}
PEERS = ("fatrop", "ipopt", "openscvx")
COMPILED = "fatrop-jit"
"""A peer that runs only when it is asked for, since it takes minutes to build."""
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class Apart:
    """`name` is in `OURS` or `PEERS`, `COMPILED`, or a number of nodes for the planner.

    `peak` is the process's peak memory so far, in MB. If it dies, `failure` says why.
    """

    def __init__(
        self, name: str, sources: Sequence[str], suite: str, count: int, python: str
    ) -> None:
        self.peak, self.failure = 0.0, ""
        paths = [Path(__file__).resolve().parents[1], *filter(None, [os.getenv("PYTHONPATH")])]
        self._log = tempfile.TemporaryFile("w+")  # noqa: SIM115
        self._process = subprocess.Popen(
            [python, "-m", __name__],
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(str, paths))},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            text=True,
        )
        self._exchange([name, sources, suite, count])

    def ask(self, index: int) -> Record | None:
        """The record for one problem of the suite, if there is one."""
        fields = self._exchange(index)
        return Record(*fields) if fields else None

    def close(self) -> None:
        """End the process."""
        self._process.kill()
        self._process.communicate()
        self._log.close()

    def _exchange(self, question: object) -> Any:
        with suppress(BrokenPipeError):
            os.write(self._process.stdin.fileno(), json.dumps(question).encode() + b"\n")
        if line := self._process.stdout.readline():
            answer, self.peak = json.loads(line)
            return answer
        self._log.seek(0)
        lines = self._log.read().strip().splitlines()
        self.failure = lines[-1] if lines else f"exit code {self._process.wait()}"
        return None


def _method(name: str) -> Method:
    """Each method imports its own libraries, so that they count for its memory alone."""
    if name in OURS:
        return ours(**OURS[name])
    if name.isdigit():
        return ours(nodes=int(name))
    if name == "openscvx":
        from benchmarks.openscvx_peer import method

        return method
    from benchmarks.nlp import nlp

    return nlp("fatrop", compiled=True) if name == COMPILED else nlp(name)


def _peak_memory() -> float:
    # On Linux, getrusage counts what the parent held when it started this process.
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _serve() -> None:
    # Solvers print, so the answers get the pipe to themselves.
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    name, sources, suite, count = json.loads(input())
    problems = load_suites(sources, count)[suite]
    ask = asker(_method(name), problems)
    print(json.dumps([None, _peak_memory()]), file=answers)
    for index in map(int, sys.stdin):
        record = ask(index) if index < len(problems) else None
        print(json.dumps([record and astuple(record), _peak_memory()]), file=answers)


if __name__ == "__main__":
    _serve()
