"""The planner against general solvers, on the same problems and under the same verifier.

python -m benchmarks.speed [SUITE or FILE ...] [--cases N] [--methods NAME ...] [--only PART ...]
"""

from __future__ import annotations

import argparse
import json
import os
import platform
import resource
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path
from typing import NamedTuple

from benchmarks import scaling
from benchmarks.cases import SUITES, load_suites
from benchmarks.records import (
    SUMMARY,
    Method,
    Record,
    best_costs,
    figure,
    milliseconds,
    ours,
    print_table,
    run,
    summary,
    use_processor_time,
)

_OURS: dict[str, dict[str, object]] = {
    "ours": {},
    "no-shooting": {"shooting": False},
    "cvxpy": {"solver": "cvxpy"},
}
_PEERS = ("fatrop", "ipopt", "openscvx")
_PARTS = ("methods", "ratios", "breakdown")
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class Run(NamedTuple):
    """What one process measured, and its peak memory in MB."""

    records: list[Record | None]
    peak: float


def _method(name: str) -> Method:
    """Each method imports its own libraries, so that they count for its memory alone."""
    if name in _OURS:
        return ours(**_OURS[name])
    if name.isdigit():
        return ours(nodes=int(name))
    if name == "openscvx":
        from benchmarks.openscvx_peer import method

        return method
    from benchmarks.nlp import nlp

    return nlp(name)


def _peak_memory() -> float:
    # On Linux, getrusage counts what the parent held when it started this process.
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def work(job: str) -> None:
    """In a process of its own, run the job in a file, and write the answer over it."""
    name, sources, suite, count = json.loads(Path(job).read_text())
    records = run(_method(name), load_suites(sources, count)[suite])
    Path(job).write_text(json.dumps([[r and astuple(r) for r in records], _peak_memory()]))


def _apart(name: str, options: argparse.Namespace, suite: str, count: int) -> Run | str:
    """A method's run in a new process, or why there is none."""
    python = options.openscvx_python if name == "openscvx" else sys.executable
    paths = [str(Path(__file__).resolve().parents[1]), *filter(None, [os.getenv("PYTHONPATH")])]
    environment = os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(paths)}
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "job.json")
        job.write_text(json.dumps([name, options.sources, suite, count]))
        code = "import sys; from benchmarks.speed import work; work(sys.argv[1])"
        done = subprocess.run(
            [python, "-c", code, job], env=environment, capture_output=True, text=True, check=False
        )
        if done.returncode:
            return (done.stderr.strip().splitlines() or [f"exit code {done.returncode}"])[-1]
        records, peak = json.loads(job.read_text())
    return Run([fields and Record(*fields) for fields in records], peak)


def compare(options: argparse.Namespace, suite: str, count: int) -> None:
    """Print one row a method. Its time against ours is taken on the problems that it ran."""
    runs, notes = {}, []
    for name in options.methods:
        share = min(count, options.openscvx_cases) if name == "openscvx" else count
        if isinstance(found := _apart(name, options, suite, share), str):
            notes.append(f"{name} did not run: {found}\n")
        else:
            runs[name] = Run(found.records + [None] * (count - share), found.peak)
    best, rows = best_costs(found.records for found in runs.values()), []
    for name, (records, peak) in runs.items():
        default = runs["ours"].records if "ours" in runs else []
        same = [mine for mine, theirs in zip(default, records, strict=False) if theirs]
        slower = (milliseconds(records, share) / milliseconds(same, share) for share in (50, 95))
        rows.append(
            [name, *summary(records, best), *(figure(x, ".2f") for x in slower), f"{peak:.0f}"]
        )
    headings = ["method", *SUMMARY, "median / ours", "p95 / ours", "peak MB"]
    print_table(f"{suite}: methods", headings, rows)
    print(*notes, sep="\n", end="\n" * bool(notes))


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.machine()


def main(arguments: Sequence[str] | None = None) -> None:
    """Print the tables of each suite."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "sources",
        nargs="*",
        default=["station_70s", "table_90s"],
        help=f"problem files, which are grouped by folder, or of: {', '.join(SUITES)}",
    )
    parser.add_argument("--cases", type=int, default=40, help="the most problems in a suite")
    parser.add_argument("--ratio-cases", type=int, default=10, help="the same, for the ratios")
    parser.add_argument("--openscvx-cases", type=int, default=10, help="the same, for OpenSCvx")
    parser.add_argument(
        "--methods", nargs="+", choices=[*_OURS, *_PEERS], default=[*_OURS, *_PEERS]
    )
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=_PARTS)
    parser.add_argument("--openscvx-python", default=sys.executable, help="a Python that has it")
    parser.add_argument("--cpu-time", action="store_true", help="count processor, not wall time")
    options = parser.parse_args(arguments)
    if options.cpu_time:
        use_processor_time()
    print(f"{_processor()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    for suite, problems in load_suites(options.sources, options.cases).items():
        few = problems[: options.ratio_cases]

        def peak_memory(nodes: int, suite: str = suite, count: int = min(len(few), 3)) -> float:
            if isinstance(found := _apart(str(nodes), options, suite, count), str):
                raise RuntimeError(found)
            return found.peak

        if "methods" in options.only:
            compare(options, suite, len(problems))
        if "ratios" in options.only:
            scaling.ratios(suite, few, peak_memory)
        if "breakdown" in options.only:
            scaling.breakdown(suite, problems)


if __name__ == "__main__":
    main()
