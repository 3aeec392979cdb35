"""Charts over time and over the iterations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from gusto_planner.arrays import Array, norms
from gusto_planner.models import Limit, Model
from gusto_planner.optimize.clearance import room
from gusto_planner.plot import style
from gusto_planner.problem import Scene
from gusto_planner.result import Iteration

_TITLES = {
    "velocity": "Speed (m/s)",
    "speed": "Speed (m/s)",
    "angular_velocity": "Turn rate (rad/s)",
    "force": "Force (N)",
    "torque": "Torque (N·m)",
    "acceleration": "Acceleration (m/s²)",
    "path_angle": "Path angle (rad)",
    "roll": "Roll (rad)",
    "attack": "Attack (rad)",
    "roll_rate": "Roll rate (rad/s)",
    "attack_rate": "Attack rate (rad/s)",
}
_FLOOR = 1e-8


class Series(NamedTuple):
    """A planned or a flown flight. `control` may be unknown."""

    time: Array
    state: Array
    control: Array | None
    colour: str


def chart_limit(axes: Any, model: Model, limit: Limit, flights: Sequence[Series]) -> None:
    """A limited part over time: its norm, or the number itself if it is only one."""
    is_state = limit.part in model.states
    where = (model.states if is_state else model.controls)[limit.part]
    signed = limit.minimum is not None or where.stop - where.start == 1
    for flight in flights:
        if (values := flight.state if is_state else flight.control) is not None:
            part = values[:, where]
            axes.plot(flight.time, part if signed else norms(part), color=flight.colour, lw=1.6)
    low = limit.minimum if limit.minimum is not None else -limit.maximum if signed else 0.0
    margin = 0.18 * (limit.maximum - low)
    least, most = axes.dataLim.intervaly
    axes.set_ylim(min(low - margin * signed, least), max(limit.maximum + margin, most))
    _forbid(axes, limit.maximum, axes.get_ylim()[1])
    if signed:
        _forbid(axes, low, axes.get_ylim()[0])
    over_time(axes, _TITLES.get(limit.part, limit.part.replace("_", " ").capitalize()))


def chart_clearance(axes: Any, scene: Scene, flights: Sequence[Series]) -> None:
    """The room between the robot's surface and the nearest thing."""
    for flight in flights:
        gap = room(scene.model, scene.world, flight.state, flight.time)
        axes.plot(flight.time, gap, color=flight.colour, lw=1.6)
    least, most = axes.dataLim.intervaly
    axes.set_ylim(min(least, 0.0), 1.1 * max(most, 1.5 * scene.clearance, 1e-3))
    _forbid(axes, scene.clearance, axes.get_ylim()[0])
    over_time(axes, "Clearance (m)")


def _forbid(axes: Any, limit: float, edge: float) -> None:
    axes.axhspan(limit, edge, color=style.ALARM, alpha=0.08, lw=0)
    axes.axhline(limit, color=style.ALARM, lw=0.9, ls="--", zorder=1)


def over_time(axes: Any, title: str) -> None:
    """Dress a chart whose horizontal axis is time."""
    axes.set(title=title, xlabel="time (s)")
    axes.margins(x=0)
    axes.locator_params(nbins=4)


def chart_convergence(axes: Any, history: Sequence[Iteration]) -> None:
    """Each subproblem's violation, and how far its cost is from the last one of its block."""
    number = np.arange(1, len(history) + 1)
    runs: dict[tuple[int, str], list[int]] = {}
    for i, step in enumerate(history):
        runs.setdefault((step.attempt, step.block), []).append(i)
    for k, run in enumerate(runs.values()):
        cost = np.array([history[i].cost for i in run])
        known = cost[np.isfinite(cost)]
        last = known[-1] if len(known) else np.nan
        gap = np.abs(cost - last) / max(abs(last), 1e-300)
        violation = np.array([history[i].violation for i in run])
        for values, colour, label in (
            (violation, style.ALARM, "violation"),
            (gap, style.ITERATE, "cost gap"),
        ):
            shown = np.clip(values, _FLOOR, 1 / _FLOOR)
            axes.plot(
                number[run], shown, "o-", color=colour, lw=1.2, ms=3.5, label=None if k else label
            )
    axes.set(title="SCP convergence", xlabel="iteration", yscale="log")
    axes.set_xlim(0.5, len(history) + 0.5)
    top = max(10.0, 3 * np.nan_to_num(axes.dataLim.y1, neginf=0.0))
    axes.set_ylim(_FLOOR / 4, 30 * top)
    axes.set_yticks([_FLOOR, 1e-4, 1.0], ["0", "$10^{-4}$", "1"])
    axes.minorticks_off()
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    tight = {"handlelength": 0.8, "handletextpad": 0.4, "columnspacing": 0.7, "borderaxespad": 0}
    axes.legend(loc="upper right", ncol=2, fontsize=7.5, borderpad=0.1, **tight)
