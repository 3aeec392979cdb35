"""Colours, type and saving, shared by every picture."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from gusto_planner.files import FileError
from gusto_planner.files.disk import replacing

INK = "#1f2a37"
MUTED = "#667385"
WALL = "#dfe4eb"
PLAN = "#1560bd"
FLOWN = "#e8590c"
GOAL = "#0c9268"
ALARM = "#d6243a"
ITERATE = "#8a4fd0"
SOLID = "#c9a66b"
SOLID_EDGE = "#7d6435"
SEEN = "#7048b8"
MOVING = "#e07b8c"
AXES = ("#e03131", "#2f9e44", "#1c9be0")

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")

_STYLE: Any = {
    "font.size": 10,
    "text.color": INK,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.titlepad": 5,
    "axes.labelsize": 9,
    "axes.labelcolor": MUTED,
    "axes.labelpad": 1,
    "axes.edgecolor": "#aab3c0",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.solid_capstyle": "round",
}


@contextmanager
def sheet(width: float, height: float, dpi: int = 120) -> Iterator[Any]:
    """A figure, in inches, to fill and save inside the block."""
    with matplotlib.rc_context(_STYLE):
        figure = Figure((width, height), dpi, facecolor="white", constrained_layout=True)
        FigureCanvasAgg(figure)
        yield figure


def heading(figure: Any, title: str, detail: str, colour: str = MUTED) -> Any:
    """Write a title and a line or two of detail, and return the rest of the figure."""
    width, height = figure.get_size_inches()
    lines = textwrap.wrap(detail, int(width * 11.5), max_lines=3, placeholder=" ...")
    used = 0.42 + 0.2 * len(lines)
    top, rest = figure.subfigures(2, 1, height_ratios=[used, height - used])
    left = 0.14 / width
    top.text(left, 1 - 0.12 / used, literal(title), size=14, weight="bold", va="top")
    top.text(left, 1 - 0.40 / used, literal("\n".join(lines)), size=10.5, color=colour, va="top")
    return rest


def literal(text: str) -> str:
    """Text from outside, which Matplotlib must not take for a formula."""
    return text.encode(errors="replace").decode().replace("$", r"\$")


def file_format(path: str | os.PathLike[str], formats: tuple[str, ...] = FORMATS) -> str:
    """The format that a path's suffix names, which must be one of `formats`."""
    if (kind := Path(path).suffix.lower().removeprefix(".")) not in formats:
        raise FileError(path, "", f"the name must end in .{', .'.join(formats)}")
    return kind


def save(figure: Any, path: str | os.PathLike[str]) -> None:
    """Write a figure atomically."""
    kind = file_format(path)
    with replacing(path) as scratch:
        figure.savefig(scratch, format=kind, dpi=figure.dpi)
