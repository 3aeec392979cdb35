"""Charts over time and over the iterations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.models import FreeFlyer, Limit, Model
from gusto_planner.models.rules import Rule
from gusto_planner.plot import style
from gusto_planner.problem import Problem, Scene
from gusto_planner.result import Result
from gusto_planner.verify.clearance import room
from gusto_planner.verify.thrust import propellant_flow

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
    if isinstance(scene, Problem) and (cone := scene.approach) is not None:
        time, path = flights[0].time, flights[0].state[:, scene.model.states["position"]]
        entry = time[norms(path - path[-1]) > cone.length].max(initial=0.0) / time[-1]
        _forbid(axes, scene.clearance, axes.get_ylim()[0], xmax=entry)
        _forbid(axes, min(cone.clearance, scene.clearance), axes.get_ylim()[0], xmin=entry)
    else:
        _forbid(axes, scene.clearance, axes.get_ylim()[0])
    over_time(axes, "Clearance (m)")


def chart_propellant(axes: Any, model: FreeFlyer, rules: Sequence[Rule], plan: Series) -> None:
    """The propellant that a plan has used so far."""
    assert plan.control is not None
    flow = propellant_flow(model, rules, plan.state, plan.control)[0]
    used = np.cumsum(np.diff(plan.time) * (flow[1:] + flow[:-1]) / 2)
    axes.plot(plan.time, np.append(0.0, used), color=plan.colour, lw=1.6)
    axes.set_ylim(bottom=0)
    if model.tank is not None and model.tank < 2 * used[-1]:
        axes.set_ylim(top=1.18 * model.tank)
        _forbid(axes, model.tank, axes.get_ylim()[1])
    over_time(axes, "Propellant (N·s)")


def _forbid(axes: Any, limit: float, edge: float, **span: float) -> None:
    axes.axhspan(limit, edge, color=style.ALARM, alpha=0.08, lw=0, **span)
    axes.axhline(limit, color=style.ALARM, lw=0.9, ls="--", zorder=1, **span)


def over_time(axes: Any, title: str) -> None:
    """Dress a chart whose horizontal axis is time."""
    axes.set(title=title, xlabel="time (s)")
    axes.margins(x=0)
    axes.locator_params(nbins=4)


def chart_convergence(axes: Any, result: Result) -> None:
    """Each subproblem's violation and its cost's distance from the final one; then the shot."""
    history, end = result.history, result.iterations + (result.residual is not None)
    runs: dict[tuple[int, str], list[int]] = {}
    for i, step in enumerate(history):
        runs.setdefault((step.attempt, step.block), []).append(i)
    for k, ((attempt, _), run) in enumerate(runs.items()):
        cost = np.array([history[i].cost for i in run])
        # Blocks that were solved apart each have only a part of the cost.
        whole = [other for other, _ in runs].count(attempt) == 1
        final = result.cost if whole and result.cost else [np.nan, *cost[np.isfinite(cost)]][-1]
        for label, colour, values in (
            ("violation", style.ALARM, [history[i].violation for i in run]),
            ("cost gap", style.ITERATE, np.abs(cost - final) / max(abs(final), 1e-300)),
        ):
            looks = {"color": colour, "lw": 1.2, "ms": 4, "label": None if k else label}
            axes.plot(np.add(run, 1), _bounded(values), "o-", **looks)
    if result.residual is not None:
        ends = _bounded([history[-1].violation, result.residual])
        axes.plot([end - 1, end], ends, ":", color=style.MUTED, lw=1)
        axes.plot(end, ends[1], "*", color=style.GOAL, ms=9)
        looks = {"size": 7.5, "color": style.GOAL, "ha": "right", "va": "center"}
        axes.annotate("residual", (end, ends[1]), (-7, 0), "data", "offset points", **looks)
    axes.set(title="Convergence", xlabel="SCP iteration", yscale="log", xlim=(0.5, end + 0.5))
    axes.set_ylim(_FLOOR / 8, 100 * max(10.0, np.nan_to_num(axes.dataLim.y1, neginf=0.0)))
    axes.set_yticks([_FLOOR, 1e-4, 1.0], ["$\\leq\\!10^{-8}$", "$10^{-4}$", "1"])
    axes.minorticks_off()
    ticks = range(end, 0, -(end // 5 + 1 + (end > 3 and result.residual is not None)))
    axes.set_xticks(ticks, [str(n) if n <= len(history) else "shot" for n in ticks])
    tight = {"handlelength": 0.8, "handletextpad": 0.4, "columnspacing": 0.7, "borderaxespad": 0}
    axes.legend(loc="upper right", ncol=2, fontsize=7.5, borderpad=0.1, **tight)


def _bounded(values: Any) -> Array:
    return np.asarray(np.clip(values, _FLOOR, 1 / _FLOOR))
