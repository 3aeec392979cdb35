"""What `gusto plan` prints."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from gusto_planner.result import Result, Status


def summary(name: str, result: Result, width: int = 0) -> str:
    """One line on one result."""
    head = f"{name:<{width}}  {result.status}"
    if result.trajectory is None:
        return f"{head}: {' '.join(result.message.removeprefix(f'{name}: ').split())}"
    count = f"{result.iterations} iteration{'s' * (result.iterations != 1)}"
    return (
        f"{head}  flight {result.trajectory.duration:.1f} s, cost {result.cost:.4g}, "
        f"{count}{' + shooting' * result.shooting}, {1e3 * result.solve_seconds:.0f} ms"
    )


def iteration_table(result: Result) -> str:
    """One line for each convex subproblem."""
    rows = [("#", "attempt", "block", "cost", "rho", "Delta", "omega", "violation", "verdict")]
    rows += [
        (
            str(number),
            str(step.attempt),
            step.block,
            f"{step.cost:.6g}",
            f"{step.accuracy:.1e}",
            f"{step.trust_radius:.3g}",
            f"{step.penalty:.3g}",
            f"{step.violation:.1e}",
            step.verdict,
        )
        for number, step in enumerate(result.history, 1)
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    layout = "  ".join(f"{{:{side}{n}}}" for side, n in zip(">><>>>>><", widths, strict=True))
    return "\n".join(layout.format(*row).rstrip() for row in rows)


def tally(results: Sequence[tuple[Status, float]]) -> str:
    """How a batch went, from each status and planning time."""
    seconds = [spent for status, spent in results if status is Status.SOLVED]
    parts = [f"{len(seconds)} of {len(results)} solved"]
    if seconds:
        parts[0] += f" (median {1e3 * np.median(seconds):.0f} ms)"
    others = Counter(status for status, _ in results if status is not Status.SOLVED)
    return ", ".join(parts + [f"{count} {status}" for status, count in others.items()])
