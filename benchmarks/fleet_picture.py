"""A picture of a fleet's mission from above: where the true robots were, at four times."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.patches import Circle, Rectangle

from gusto_planner.plot import style
from gusto_planner.simulate.fleet import PERIOD, FleetRig

_COLOURS = ("#1560bd", "#e8590c", "#0c9268", "#8a4fd0", "#d6243a", "#b08900", "#1c9be0", "#667385")
_SHARES = (0.0, 0.35, 0.65, 1.0)  # of the mission's time
_WIDTH, _WALL = 8.0, 0.15


def save_picture(rig: FleetRig, path: Path) -> None:
    """Each panel has the robots at one time, and their ways since the panel before."""
    low, high = (corner[:2] for corner in rig.scene.world.bounds)
    width, height = high - low + 2 * _WALL
    steps = [round(share * (len(rig.robots[0].states) - 1)) for share in _SHARES]
    with style.sheet(_WIDTH, _WIDTH * height / width + 1.1, dpi=100) as figure:
        detail = (
            f"Messages up to {1e3 * rig.radio.delay[1]:.0f} ms late and {rig.radio.loss:.0%} lost;"
            f" least gap {100 * rig.least_gap():.1f} cm. Rings are goals."
        )
        panels = style.heading(figure, f"{len(rig.robots)} robots, no central node", detail)
        for axes, since, step in zip(panels.subplots(2, 2).flat, [0, *steps], steps, strict=False):
            _draw(axes, rig, since, step)
            axes.set(xlim=(low[0] - _WALL, high[0] + _WALL), ylim=(low[1] - _WALL, high[1] + _WALL))
        style.save(figure, path)


def _draw(axes: Any, rig: FleetRig, since: int, step: int) -> None:
    axes.set(aspect="equal", xticks=[], yticks=[], facecolor=style.WALL)
    axes.set_title(f"{step * PERIOD:.0f} s")
    axes.spines[:].set_visible(False)
    for low, high in rig.scene.world.keep_in[..., :2]:
        axes.add_patch(Rectangle(low, *(high - low), color="white", linewidth=0.5))
    radius = rig.scene.model.radius
    for number, robot in enumerate(rig.robots):
        way, colour = np.array(robot.states)[:, :2], _COLOURS[number % len(_COLOURS)]
        axes.plot(*way[since : step + 1].T, color=colour, linewidth=1.5)
        axes.add_patch(Circle(way[-1], radius / 3, fill=False, color=colour, linewidth=1.2))
        axes.add_patch(Circle(way[step], radius, color=colour, linewidth=0, zorder=3))
        axes.text(*way[step], robot.name, color="white", ha="center", va="center", weight="bold")
