"""The paper's experiments: the batch comparison, the airplane's guesses, and the shooting table.

python -m benchmarks.paper [SUITE or FILE ...] [--cases N] [--only batch airplane shooting]
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from functools import partial

import numpy as np

from benchmarks.cases import SUITES, load_suites
from benchmarks.records import (
    SUMMARY,
    TIME_LIMIT,
    Method,
    asker,
    best_costs,
    figure,
    milliseconds,
    ours,
    percentile,
    print_table,
    summary,
    take_turns,
    use_processor_time,
)
from benchmarks.scp_baselines import SCVX, SCVX_BUFFERED, TRAJOPT, from_one_guess
from gusto_planner import Airplane, Problem
from gusto_planner.models import FreeFlyer

_NODES = 40
_GUESSES = ("straight", "tracked_line", "tracked_route")


def _contenders(guess: str, nodes: int | None, time_limit: float) -> dict[str, Method]:
    method = partial(from_one_guess, guess=guess, nodes=nodes, time_limit=time_limit)
    return {
        "GuSTO with shooting": method(None, shooting=True),
        "GuSTO": method(None),
        "TrajOpt": method(TRAJOPT),
        "SCvx": method(SCVX),
        "SCvx with buffers": method(SCVX_BUFFERED),
    }


def _compare(title: str, methods: dict[str, Method], problems: Sequence[Problem]) -> None:
    # An airplane's plans take too long for a first call to matter.
    warm_up = not isinstance(problems[0].model, Airplane)
    askers = [asker(method, problems, warm_up) for method in methods.values()]
    runs = dict(zip(methods, take_turns(askers, len(problems)), strict=True))
    best = best_costs(runs.values())
    rows = [
        [
            name,
            *summary(records, best),
            figure(percentile(record.iterations for record in records if record), ".0f"),
            figure(percentile(record.error for record in records if record), ".0e"),
        ]
        for name, records in runs.items()
    ]
    print_table(title, ["method", *SUMMARY, "subproblems", "dynamics error"], rows)


def batch(name: str, problems: Sequence[Problem], time_limit: float) -> None:
    """GuSTO and its rivals, all from the straight line."""
    title = f"{name}: from a straight line, {_NODES} nodes"
    _compare(title, _contenders("straight", _NODES, time_limit), problems)


def airplane(name: str, problems: Sequence[Problem], time_limit: float) -> None:
    """Each method from each of the three guesses."""
    methods = {
        f"{guess}: {label}": method
        for guess in _GUESSES
        for label, method in _contenders(guess, None, time_limit).items()
    }
    _compare(f"{name}: the airplane's three guesses", methods, problems)


def shooting(name: str, problems: Sequence[Problem], time_limit: float) -> None:
    """SCP alone against SCP with shooting, on the problems that both solve."""
    rows = []
    for guess in ("auto", "straight"):
        methods = (ours(guess=guess, shooting=on, time_limit=time_limit) for on in (False, True))
        askers = [asker(method, problems) for method in methods]
        runs = [list(filter(None, records)) for records in take_turns(askers, len(problems), 3)]
        both = [pair for pair in zip(*runs, strict=True) if all(r.solved for r in pair)]
        for k, label in enumerate(("SCP only", "SCP + shooting")):
            mine = [pair[k] for pair in both]
            costs = [pair[k].cost / pair[0].cost for pair in both if pair[0].cost > 0]
            seconds = [np.sum([pair[side].seconds for pair in both]) for side in (k, 0)]
            rows.append([
                f"{guess}: {label}",
                f"{sum(record.solved for record in runs[k])}/{len(problems)}",
                f"{sum(record.shot for record in mine)}/{len(mine)}",
                figure(float(np.mean([record.iterations for record in mine] or np.nan)), ".1f"),
                figure(milliseconds(mine), ".1f"),
                figure(seconds[0] / seconds[1] if both else np.nan, ".2f"),
                *(figure(percentile(costs, share), ".4f") for share in (50, 100)),
            ])  # fmt: skip
    headings = ["guess and method", "solved", "finished by shooting", "mean subproblems"]
    headings += ["median ms", "total time / SCP's", "cost / SCP's, median", "worst"]
    print_table(f"{name}: shooting", headings, rows)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run on each suite the experiments that suit its vehicle."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "sources",
        nargs="*",
        default=["station_70s", "forest", "dubins"],
        help=f"problem files, which are grouped by folder, or of: {', '.join(SUITES)}",
    )
    parser.add_argument("--cases", type=int, default=30, help="the most problems in a suite")
    parser.add_argument("--flights", type=int, default=3, help="the same, for the airplane")
    parser.add_argument("--time-limit", type=float, default=TIME_LIMIT, help="seconds a plan")
    names = ["batch", "airplane", "shooting"]
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--cpu-time", action="store_true", help="count processor, not wall time")
    options = parser.parse_args(arguments)
    if options.cpu_time:
        use_processor_time()
    for name, problems in load_suites(options.sources, options.cases).items():
        planes = [p for p in problems if isinstance(p.model, Airplane)]
        for experiment, suited in (
            (batch, [p for p in problems if isinstance(p.model, FreeFlyer)]),
            (airplane, planes[: options.flights]),
            (shooting, [p for p in problems if p not in planes]),
        ):
            if suited and experiment.__name__ in options.only:
                experiment(name, suited, options.time_limit)


if __name__ == "__main__":
    main()
