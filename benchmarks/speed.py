"""The planner against general solvers, on the same problems and under the same verifier.

python -m benchmarks.speed [SUITE or FILE ...] [--cases N] [--methods NAME ...] [--only PART ...]
"""

from __future__ import annotations

import argparse
import os
import platform
import sys
from collections.abc import Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from benchmarks import scaling
from benchmarks.apart import COMPILED, OURS, PEERS, Apart
from benchmarks.cases import SUITES, load_suites
from benchmarks.records import (
    SUMMARY,
    best_costs,
    figure,
    milliseconds,
    print_table,
    summary,
    take_turns,
    use_processor_time,
)

_PARTS = ("methods", "ratios", "breakdown")


def compare(options: argparse.Namespace, suite: str, count: int) -> None:
    """Print one row a method. Its time against ours is taken on the problems that it ran."""
    with ExitStack() as stack:
        workers = {}
        for name in options.methods:
            share, python = count, sys.executable
            if name == "openscvx":
                share, python = min(count, options.openscvx_cases), options.openscvx_python
            worker = Apart(name, options.sources, suite, share, python)
            workers[name] = stack.enter_context(closing(worker))
        found = take_turns([worker.ask for worker in workers.values()], count, options.rounds)
    named = zip(workers, found, strict=True)
    runs = {name: run for name, run in named if any(run) and not workers[name].failure}
    best, rows = best_costs(runs.values()), []
    for name, records in runs.items():
        same = [mine for mine, theirs in zip(runs.get("ours", []), records, strict=False) if theirs]
        slower = (milliseconds(records, share) / milliseconds(same, share) for share in (50, 95))
        cells = [*summary(records, best), *(figure(x, ".2f") for x in slower)]
        rows.append([name, *cells, f"{workers[name].peak:.0f}"])
    headings = ["method", *SUMMARY, "median / ours", "p95 / ours", "peak MB"]
    print_table(f"{suite}: methods", headings, rows)
    for name, worker in workers.items():
        if name not in runs:
            print(f"{name} is left out: {worker.failure or 'it cannot express these problems'}\n")


def _peak_memory(sources: Sequence[str], suite: str, count: int, nodes: int) -> float:
    with closing(Apart(str(nodes), sources, suite, count, sys.executable)) as worker:
        take_turns([worker.ask], count)
    if worker.failure:
        raise RuntimeError(worker.failure)
    return worker.peak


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
        default=["station_70s", "table_90s", "cargo", "forward"],
        help=f"problem files, which are grouped by folder, or of: {', '.join(SUITES)}",
    )
    parser.add_argument("--cases", type=int, default=40, help="the most problems in a suite")
    parser.add_argument("--ratio-cases", type=int, default=10, help="the same, for the ratios")
    parser.add_argument("--openscvx-cases", type=int, default=10, help="the same, for OpenSCvx")
    parser.add_argument("--rounds", type=int, default=3, help="a problem's quickest one counts")
    usual = [*OURS, *PEERS]
    parser.add_argument("--methods", nargs="+", choices=[*usual, COMPILED], default=usual)
    parser.add_argument("--jit", action="store_true", help=f"add {COMPILED}; it needs a C compiler")
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=_PARTS)
    parser.add_argument("--openscvx-python", default=sys.executable, help="a Python that has it")
    parser.add_argument("--cpu-time", action="store_true", help="count processor, not wall time")
    options = parser.parse_args(arguments)
    if options.jit and COMPILED not in options.methods:
        options.methods.append(COMPILED)
    if options.cpu_time:
        use_processor_time()
    print(f"{_processor()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    for suite, problems in load_suites(options.sources, options.cases).items():
        few = problems[: options.ratio_cases]
        if "methods" in options.only:
            compare(options, suite, len(problems))
        if "ratios" in options.only:
            peak_memory = partial(_peak_memory, options.sources, suite, min(len(few), 3))
            scaling.ratios(suite, few, peak_memory)
        if "breakdown" in options.only:
            scaling.breakdown(suite, problems)


if __name__ == "__main__":
    main()
