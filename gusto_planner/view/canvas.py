"""Draws groups of plain figures in a viser scene, and sends only what has changed."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array, printable
from gusto_planner.pages.html import Html, tag

MOST_FIGURES = 2000
_MOST_POINTS = 200_000
_TONES = "<style>.good{color:#087f5b}.warning{color:#a85b00}.bad{color:#d6243a}</style>"


class Figure(NamedTuple):
    """A `box`, `sphere`, `cylinder`, `mesh`, `lines`, `points`, `axes` or `text`, at a pose.

    `colour` is red, green, blue and opacity from 0 to 1. `size` is the three full lengths of a
    solid, and else one width. `content` is corners of triangles, ends of lines, points or words.
    """

    kind: str
    colour: Sequence[float]
    size: Any = 1.0
    position: Any = (0.0, 0.0, 0.0)
    attitude: Any = rotations.IDENTITY
    content: Any = ""


def polyline(points: Array, colour: Sequence[float], width: float) -> Figure:
    """A line through points in 3D."""
    return Figure("lines", colour, width, content=np.stack([points[:-1], points[1:]], axis=1))


class Canvas:
    """The scene, with a panel of text beside it. Any thread may call."""

    def __init__(self, server: Any) -> None:
        self.server, self._lock = server, threading.Lock()
        self._groups: dict[Any, list[tuple[Figure, Any]]] = {}
        self._panel = server.gui.add_html("", order=1e9)

    def show(self, group: Any, figures: Iterable[Figure]) -> None:
        """Replace the figures of a group. One that is empty or not finite is left out."""
        wanted = [figure for figure in figures if _is_sound(figure)][:MOST_FIGURES]
        with self._lock:
            shown = self._groups.setdefault(group, [])
            prefix = f"/group_{list(self._groups).index(group)}"
            while len(shown) > len(wanted):
                shown.pop()[1].remove()
            for number, figure in enumerate(wanted):
                if number < len(shown) and _looks_alike(shown[number][0], figure):
                    handle = shown[number][1]
                else:
                    handle = self._add(f"{prefix}_{number}", figure)
                handle.position, handle.wxyz = figure.position, np.roll(figure.attitude, 1)
                shown[number : number + 1] = [(figure, handle)]

    def say(self, *lines: Html) -> None:
        """Fill the panel. Only `tag` makes its markup, so that text from outside stays text."""
        looks = "padding:0 .8em .8em;font-size:.85em;overflow-wrap:anywhere"
        inside = tag("div", *lines)
        self._panel.content = f'{_TONES}<div id="status" style="{looks}">{inside}</div>'

    def frame(self, points: Array) -> None:
        """Aim the camera, as the page opens, at all of some points."""
        low, high = points.min(axis=0), points.max(axis=0)
        middle, far = (low + high) / 2, max(float(np.linalg.norm(high - low)), 2.0)
        cameras = [client.camera for client in self.server.get_clients().values()]
        for camera in (self.server.initial_camera, *cameras):
            camera.position, camera.look_at = middle + far * np.array([0.1, -0.45, 0.5]), middle

    def _add(self, name: str, figure: Figure) -> Any:
        scene, kind, size, content = self.server.scene, figure.kind, figure.size, figure.content
        colour = tuple(round(255 * min(max(part, 0), 1)) for part in figure.colour[:3])
        solid = {"color": colour, "opacity": figure.colour[3] if figure.colour[3] < 1 else None}
        if kind == "box":
            return scene.add_box(name, dimensions=tuple(size), **solid)
        if kind == "sphere":
            return scene.add_icosphere(name, size[0] / 2, **solid)
        if kind == "cylinder":
            return scene.add_cylinder(name, size[0] / 2, size[2], **solid)
        if kind == "axes":
            return scene.add_frame(name, axes_length=size, axes_radius=size / 25)
        if kind == "text":
            words = "\n".join(map(printable, content[:500].splitlines()))
            return scene.add_label(name, words, anchor="center-center")
        points = np.asarray(content, np.float32).reshape(-1, 3)
        if kind == "mesh":
            faces = np.arange(len(points)).reshape(-1, 3)
            return scene.add_mesh_simple(name, points, faces, side="double", **solid)
        if kind == "lines":
            return scene.add_line_segments(name, points.reshape(-1, 2, 3), colour, thickness=size)
        few = points[:: len(points) // _MOST_POINTS + 1]
        return scene.add_point_cloud(name, few, colour, point_size=size, precision="float32")


def _is_sound(figure: Figure) -> bool:
    numbers = np.hstack([figure.colour, figure.size, figure.position, figure.attitude])
    is_empty = not isinstance(figure.content, str) and not len(figure.content)
    return bool(np.isfinite(numbers).all()) and not is_empty


def _looks_alike(old: Figure, new: Figure) -> bool:
    parts: Any = zip((*old[:3], old.content), (*new[:3], new.content), strict=True)
    return all(a is b or np.array_equal(a, b) for a, b in parts)
