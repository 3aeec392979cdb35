"""What a flight in orbit adds to a view: its burns, its keep-out balls and its drifts."""

from __future__ import annotations

import numpy as np
from matplotlib.colors import to_rgba

from gusto_planner.arrays import norms
from gusto_planner.models import FreeFlyer
from gusto_planner.models.proximity import PassiveSafety
from gusto_planner.plot import style
from gusto_planner.plot.flights import label, sample_times
from gusto_planner.plot.geometry import CIRCLE
from gusto_planner.plot.view import View
from gusto_planner.problem import Problem
from gusto_planner.trajectory import Trajectory

_BURNING = 0.02
"""The share of the flight's largest force above which the robot counts as burning."""
_LONGEST_BURN = 0.1
"""The share of the flight in one arrow; a longer burn gets several."""
_LEAST_BURN = 0.05
"""The share of the largest burn below which one has no arrow."""


def draw_rules(view: View, problem: Problem) -> None:
    """The ball of each rule of passive safety."""
    for rule in problem.constraints:
        if isinstance(rule, PassiveSafety):
            rim = view.project(np.array(rule.center)) + rule.radius * CIRCLE
            view.polygons([rim], facecolors=to_rgba(style.ALARM, 0.08), lw=0, zorder=1)
            looks = {"color": style.ALARM, "lw": 0.9, "ls": "--", "label": "keep-out ball"}
            view.axes.plot(*np.vstack([rim, rim[:1]]).T, scalex=False, scaley=False, **looks)


def draw_burns(view: View, problem: Problem, trajectory: Trajectory, labelled: bool) -> None:
    """An arrow for each burn's change of velocity, and the drift if that burn were missed."""
    model, times = trajectory.model, sample_times(trajectory)
    assert isinstance(model, FreeFlyer)
    state, control = trajectory.sample(times)
    spans = np.convolve(np.diff(times), [0.5, 0.5])
    kicks = control[:, :3] * spans[:, None] / model.mass
    burning = np.flatnonzero(norms(control[:, :3]) > _BURNING * norms(control[:, :3]).max())
    burns = []
    for run in np.split(burning, np.flatnonzero(np.diff(burning) > 1) + 1) if len(burning) else ():
        part = (times[run] - times[run[0]]) // (_LONGEST_BURN * trajectory.duration)
        burns += np.split(run, np.flatnonzero(np.diff(part)) + 1)
    sizes = [float(norms(kicks[burn]).sum()) for burn in burns]
    horizons = [rule.horizon for rule in problem.constraints if isinstance(rule, PassiveSafety)]
    for burn, size in zip(burns, sizes, strict=True):
        if size < _LEAST_BURN * max(sizes):
            continue
        at = np.average(state[burn, :3], axis=0, weights=norms(kicks[burn]))
        tip = at + kicks[burn].sum(axis=0) * 0.12 * view.span / max(sizes)
        arrow = {"arrowstyle": "-|>", "color": style.FLOWN, "lw": 1.6, "shrinkA": 0, "shrinkB": 0}
        view.axes.annotate("", view.project(tip), view.project(at), arrowprops=arrow, zorder=8)
        view.line(at[None], color=style.FLOWN, lw=1.6, label="burn")
        if labelled:
            text = f"{1e3 * size:.3g} mm/s\nat {times[burn[0]]:.0f} s"
            label(
                view,
                tip,
                text,
                style.FLOWN,
                view.span * (0.04 if tip[0] > at[0] - 0.02 * view.span else -0.06),
            )
        for horizon in horizons:
            drift = model.free_drift(state[burn[0]], np.linspace(0, horizon, 400))[0]
            view.line(drift, color=style.MUTED, lw=0.8, ls=":", label="drift if a burn is missed")
