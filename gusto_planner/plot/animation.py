"""A plan as an animated GIF."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from PIL import Image

from gusto_planner.arrays import ProblemError
from gusto_planner.files.disk import replacing
from gusto_planner.plot import flights, style
from gusto_planner.plot.sheets import main_view, series, time_charts
from gusto_planner.problem import Problem
from gusto_planner.result import Result

_FRAMES = 72
_FRAME_MS = 80
_PAUSE_MS = 900
# The names of these two differ between the versions of Pillow.
_NO_DITHER: Any = 0
_MAX_COVERAGE = 1


def animate_result(
    problem: Problem, result: Result, path: str | os.PathLike[str], title: str = "Plan"
) -> None:
    """Save a GIF in which the robot flies a solved plan in about six seconds."""
    style.file_format(path, ("gif",))
    if (trajectory := result.trajectory) is None:
        raise ProblemError("status", f"is {result.status}, so there is no flight to animate")
    model, planned = problem.model, series(trajectory)
    points = flights.positions(model, planned.state)
    panels = time_charts(problem, [planned])[-5:]
    speed = trajectory.duration / (_FRAMES * _FRAME_MS / 1e3)
    with style.sheet(10, 7, dpi=90) as figure:
        body = style.heading(figure, title, f"Shown at {speed:.3g} times its speed.")
        top, below = body.subfigures(2, 1, height_ratios=[3, 1])
        marks = np.concatenate([flights.landmarks(problem), points])
        view = main_view(top.subplots(), problem, marks, problem.start)
        flights.draw_targets(view, problem)
        flights.draw_path(view, points)
        cursors = []
        for panel, axes in zip(
            panels, below.subplots(1, len(panels), squeeze=False)[0], strict=True
        ):
            panel(axes)
            cursors.append(axes.axvline(0, color=style.INK, lw=1, animated=True))
        clock = view.axes.text(0.02, 0.93, "", transform=view.axes.transAxes, size=13)
        figure.canvas.draw()
        backdrop = figure.canvas.copy_from_bbox(figure.bbox)
        frames: list[Image.Image] = []
        for time in np.linspace(0, trajectory.duration, _FRAMES):
            figure.canvas.restore_region(backdrop)
            clock.set_text(f"{time:.1f} s")
            for cursor in cursors:
                cursor.set_xdata([time, time])
            actors = [flights.draw_moving(view, time)]
            actors += flights.draw_robot(view, model, trajectory.sample(time)[0])
            for artist in (*actors, *cursors, clock):
                figure.draw_artist(artist)
            for artist in actors:
                artist.remove()
            frames.append(Image.fromarray(np.array(figure.canvas.buffer_rgba())[..., :3]))
    # One palette for all frames keeps the still parts from flickering, and the file small.
    strip = Image.fromarray(np.vstack([np.asarray(frame) for frame in frames[:: _FRAMES // 3]]))
    palette = strip.quantize(256, _MAX_COVERAGE)
    frames = [frame.quantize(palette=palette, dither=_NO_DITHER) for frame in frames]
    delays = [_PAUSE_MS, *[_FRAME_MS] * (_FRAMES - 2), _PAUSE_MS]
    with replacing(path) as scratch:
        frames[0].save(
            scratch, "GIF", save_all=True, append_images=frames[1:], duration=delays, loop=0
        )
