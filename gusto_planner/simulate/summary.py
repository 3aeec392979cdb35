"""The counts, bounds and spreads of a rehearsal's runs, as in `summary.json`."""

from __future__ import annotations

import heapq
import math
from array import array
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from gusto_planner.simulate.trial import ARRIVED, CONTACT, Run

CONFIDENCE = 0.95
_OF_ARRIVALS = "seconds", "gas", "distance", "angle", "approach_speed"
_PERCENTILES = {"min": 0, "p5": 5, "median": 50, "p95": 95, "max": 100}
_WORST = 10


def upper_bound(count: int, runs: int) -> float:
    """The one-sided Clopper-Pearson bound on a chance, of which `count` in `runs` were seen."""
    from scipy.special import betaincinv

    return 1.0 if count == runs else float(betaincinv(count + 1, runs - count, CONFIDENCE))


def summarise(runs: Iterable[Run], required: float) -> tuple[dict[str, Any], dict[str, Any]]:
    """The summary, whatever the runs' order, and the values behind each spread."""
    values = {name: array("d") for name in ("clearance", *_OF_ARRIVALS)}
    outcomes, alarms, totals = Counter[str](), Counter[str](), Counter[str]()
    worst: list[Run] = []
    for run in runs:
        outcomes[run["outcome"]] += 1
        alarms.update(run["alarms"].keys())
        totals.update(replans=run.get("replans", 0), robots=len(run["paths"]))
        for name, kept in values.items():
            if run.get(name) is not None and (name == "clearance" or run["outcome"] == ARRIVED):
                kept.append(run[name])
        brief = {key: value for key, value in run.items() if key != "paths"}
        worst = heapq.nsmallest(_WORST, [*worst, brief], key=_merit)
    count, arrived, contacts = sum(outcomes.values()), outcomes[ARRIVED], outcomes[CONTACT]
    spreads = {
        name: {key: float(np.percentile(kept, share)) for key, share in _PERCENTILES.items()}
        for name, kept in values.items()
        if len(kept)
    }
    summary = {
        "runs": count,
        "arrived": arrived,
        "contacts": contacts,
        "passed": not contacts and arrived >= required * count - 1e-9,
        "required_arrivals": required,
        "confidence": CONFIDENCE,
        "arrival_rate_at_least": 1 - upper_bound(count - arrived, count),
        "contact_rate_at_most": upper_bound(contacts, count),
        "outcomes": dict(sorted(outcomes.items())),
        "runs_with_alarm": dict(sorted(alarms.items())),
        **totals,
        **spreads,
        "worst": worst,
    }
    return summary, values


def _merit(run: Run) -> tuple[Any, ...]:
    clearance = math.inf if run["clearance"] is None else run["clearance"]
    return run["outcome"] != CONTACT, run["outcome"] == ARRIVED, clearance, run["seed"]
