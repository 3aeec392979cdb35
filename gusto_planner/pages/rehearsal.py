"""The page of `gusto simulate`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from gusto_planner.control.body import capabilities
from gusto_planner.pages.html import Html, cards, picture, table, tag, write_page
from gusto_planner.plot import flights, style
from gusto_planner.plot.view import ABOVE, SIDES, View, region
from gusto_planner.problem import Scene

Runs = Callable[[], Iterable[Mapping[str, Any]]]
"""Reads the runs afresh, one at a time, so that no more than one is ever held."""
_FAILED = "#d97706"
_SPREADS = {  # the title of each, and the factor to its unit
    "clearance": ("Least clearance (m)", 1.0),
    "seconds": ("Time (s)", 1.0),
    "gas": ("Gas (N·s)", 1.0),
    "distance": ("Distance from the goal (mm)", 1e3),
    "angle": ("Angle from the goal (°)", 180 / math.pi),
    "approach_speed": ("Top speed in an approach (mm/s)", 1e3),
}


def write_rehearsal_page(
    path: Path,
    summary: Mapping[str, Any],
    values: Mapping[str, Any],
    scene: Scene,
    runs: Runs,
    settings: Sequence[tuple[str, str]],
) -> None:
    """Write the report. `values` are those behind each spread of the summary."""
    count, first = summary["runs"], summary["seed"]
    about = f"{count:,} runs, of the seeds {first} to {first + count - 1} · {scene.model.name}"
    needs = f"no contact, and {100 * summary['required_arrivals']:g}% of the runs arrived"
    verdict = "Passed" if summary["passed"] else "Failed"
    spreads = [
        (title, *(f"{factor * value:.3g}" for value in summary[name].values()))
        for name, (title, factor) in _SPREADS.items()
        if any(summary.get(name, {}).values())
    ]
    counts = [("outcome", *each) for each in summary["outcomes"].items()]
    counts += [("alarm", *each) for each in summary["runs_with_alarm"].items()]
    parts = [
        tag("p", tag("small", about)),
        _headline(summary, (verdict, f"needs {needs}", "good" if summary["passed"] else "bad")),
        tag("h2", "Every path"),
        _paths(scene, runs, count),
        tag("h2", "Spread"),
        _histograms(values, scene.clearance),
        table(("", "least", "5%", "median", "95%", "greatest"), spreads),
        tag("p", tag("small", "Clearance is that of all runs; the rest, of those that arrived.")),
        tag("h2", "The worst runs"),
        table(("seed", "outcome", "clearance", "what happened"), map(_row, summary["worst"])),
        tag("h2", "Outcomes and alarms"),
        table(("", "name", "runs"), counts),
        tag("h2", "Dispersions"),
        table(("key", "value"), settings),
    ]
    write_page(path, f"Rehearsal: {Path(summary['scene']).stem}", parts)


def _headline(summary: Mapping[str, Any], verdict: tuple[str, str, str]) -> Html:
    runs, sure = summary["runs"], f"with {summary['confidence']:.0%} confidence"
    # Bounds are rounded outwards, so that they stay true.
    least = math.floor(1e4 * summary["arrival_rate_at_least"]) / 100
    most = math.ceil(1e4 * summary["contact_rate_at_most"]) / 100
    return cards(
        ("Verdict", *verdict),
        ("Arrived", f"{summary['arrived']:,} of {runs:,}", f"at least {least:g}%, {sure}", ""),
        (
            "Contacts",
            f"{summary['contacts']:,} of {runs:,}",
            f"at most {most:g}%, {sure}",
            "bad" if summary["contacts"] else "",
        ),
    )


def _row(run: Mapping[str, Any]) -> tuple[Any, ...]:
    tone = {"arrived": "good", "contact": "bad"}.get(run["outcome"], "warning")
    drawn = run.get("drawn", {})
    story = [
        run["cause"] or (run.get("nearest") and f"nearest to {run['nearest']}"),
        *run["faults"],
    ]
    story += [f"mass × {drawn['robot.mass_factor']:.2f}"] if drawn else []
    story += [f"{drawn['robots']} robots"] if drawn.get("robots", 1) > 1 else []
    words = tag("div", tag("div", "; ".join(filter(None, story))), tag("code", run["command"]))
    clearance = "" if run["clearance"] is None else f"{run['clearance']:.3f} m"
    return run["seed"], tag("span", run["outcome"], tone=tone), clearance, words


def _paths(scene: Scene, runs: Runs, count: int) -> Html:
    """Each path goes straight into the pixels, with the runs that failed on top."""
    marks = np.zeros((0, scene.model.dimension))
    for run in runs():
        if run["paths"]:
            marks = np.concatenate([marks, *run["paths"]])
            marks = np.array([marks.min(axis=0), marks.max(axis=0)])
    if not len(marks):
        return tag("p", "No run was flown.")
    shown = region(scene.world, marks, capabilities(scene.model).bounding_radius)
    screens = [ABOVE]
    screens += [SIDES[int(np.ptp(shown[:, :2], axis=0).argmax())]] * (scene.model.dimension == 3)
    colours = {"arrived": style.PLAN, "did not arrive": _FAILED, "contact": style.ALARM}
    with style.sheet(11, 5.2) as figure:
        panels = np.ravel(figure.subplots(1, len(screens)))
        views = [View(a, s, scene.world, shown) for a, s in zip(panels, screens, strict=True)]
        for view in views:
            flights.draw_moving(view, 0.0)
            view.axes.set_title("From above" if view.screen is ABOVE else "From the side")
        keys = [Line2D([], [], color=colour, label=name) for name, colour in colours.items()]
        figure.legend(handles=keys, loc="upper right", ncols=3, borderaxespad=0)
        lines = [view.line(marks[:0], marker="o", ms=3, mew=0, markevery=[-1]) for view in views]
        for line in lines:
            line.set_visible(False)
        figure.canvas.draw()
        faint = max(min(3 / math.sqrt(count), 0.9), 0.04)
        for is_good in (True, False):
            for run in (run for run in runs() if (run["outcome"] == "arrived") == is_good):
                looks = {"color": colours.get(run["outcome"], _FAILED), "visible": True}
                looks |= {"alpha": faint, "lw": 0.9} if is_good else {"alpha": 0.9, "lw": 1.3}
                for view, line in zip(views, lines, strict=True):
                    for path in run["paths"]:
                        line.set(data=view.project(path).T, **looks)
                        view.axes.draw_artist(line)
        return picture(figure, "The true path of every run, with a dot at its end", is_drawn=True)


def _histograms(values: Mapping[str, Any], clearance: float) -> Html:
    with style.sheet(11, 2.5) as figure:
        for axes, name in zip(figure.subplots(1, 3), _SPREADS, strict=False):
            axes.set(title=_SPREADS[name][0], ylabel="runs")
            axes.yaxis.get_major_locator().set_params(integer=True)
            if len(kept := np.asarray(values[name])):
                pad = 0.02 * max(np.ptp(kept), 0.05 * abs(kept[0]), 1e-3)
                axes.hist(kept, 25, range=(kept.min() - pad, kept.max() + pad), color=style.PLAN)
        figure.axes[0].axvline(clearance, color=style.ALARM, lw=1, ls="--", label="the scene's")
        figure.axes[0].legend()
        return picture(figure, "Histograms of the least clearance, the time and the gas")
