"""What is drawn into a view: the path, the robot along it, the goal and the iterates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.patheffects import withStroke

from gusto_planner.arrays import Array, norms
from gusto_planner.models import Model
from gusto_planner.plot import style
from gusto_planner.plot.geometry import CIRCLE, body_axes, silhouette
from gusto_planner.plot.view import View
from gusto_planner.problem import Problem, stops
from gusto_planner.result import Result
from gusto_planner.rotations import lifted
from gusto_planner.targets import Near, middle
from gusto_planner.trajectory import Trajectory
from gusto_planner.verify.clearance import spheres
from gusto_planner.world import Box

_MOST_SEEN = 20_000
_OFF_SURFACE = 0.08  # metres towards the viewer, since noise puts some returns inside a solid
_HALO = [withStroke(linewidth=3, foreground="white")]


def positions(model: Model, states: Array) -> Array:
    """The position in each state."""
    return states[..., model.states["position"]]


def sample_times(trajectory: Trajectory) -> Array:
    """Times that show a flight smoothly, with both sides of every jump in the control."""
    even = np.linspace(0, trajectory.duration, 400)
    return np.unique(np.concatenate([even, trajectory.time, np.nextafter(trajectory.time, 0)]))


def reach(model: Model, state: Array) -> float:
    """The radius of a ball that holds the robot."""
    centers, radii = spheres(model, state[None])
    return float((norms(centers[0] - positions(model, state)) + radii).max())


def draw_robot(view: View, model: Model, state: Array, alpha: float = 1.0) -> list[Any]:
    """The body with its axes: x red, y green and z blue."""
    centers, radii = spheres(model, state[None])
    discs = [at + r * CIRCLE for at, r in zip(view.project(centers[0]), radii, strict=True)]
    at, axes = lifted(positions(model, state)), body_axes(model, state)
    length = max(float(radii.max()) * (1.0 if model.dimension == 2 else 0.95), 0.025 * view.span)
    ends = [view.project(np.array([at, at + length * axis])) for axis in axes]
    fill, edge = to_rgba("#9cc4f5", 0.5 * alpha), to_rgba(style.PLAN, alpha)
    return [
        view.polygons(discs, facecolors=fill, edgecolors=edge, lw=0.9, zorder=4),
        view.segments(ends, colors=style.AXES[: len(ends)] or "none", lw=1.7, zorder=6),
    ]


def draw_moving(view: View, time: float, alpha: float = 1.0) -> Any:
    """The moving obstacles, where they are at `time`."""
    moved = [shape.advanced(time) for shape in view.shapes if shape.moving]
    return view.solids(moved, style.MOVING, alpha)


def draw_path(view: View, path: Array) -> None:
    """The path. In a 3D view it has a shadow on the floor, and is dotted behind a solid."""
    if not view.is_flat:
        visited = [z for z in view.zones if ((path >= z[0]) & (path <= z[1])).all(axis=1).any()]
        floor = min((zone[0, 2] for zone in visited), default=view.shown[0, 2])
        shadow = np.column_stack([path[:, :2], np.full(len(path), floor)])
        view.line(shadow, color="#b4bdc9", lw=1.6, zorder=1)
        drops = np.stack([view.project(path[[0, -1]]), view.project(shadow[[0, -1]])], axis=1)
        view.segments(drops, colors=style.MUTED, lw=0.7, linestyles=":", zorder=3)
    view.line(path, color=style.PLAN, lw=1.2, ls=":", zorder=5)
    seen = np.where(view.hidden(path)[:, None], np.nan, path)
    view.line(seen, color=style.PLAN, lw=2.2, zorder=5, label="plan")


def draw_seen(view: View, points: Array) -> None:
    """What a sensor has found, over the true obstacles. It is faint where a solid hides it."""
    points = lifted(points[:: len(points) // _MOST_SEEN + 1])
    behind = view.hidden(points + _OFF_SURFACE * view.toward)
    looks = {"ls": "", "marker": "o", "ms": 2.0 - view.is_flat / 2, "mew": 0, "zorder": 2.5}
    view.line(points[behind], color=style.SEEN, alpha=0.25, **looks)
    view.line(points[~behind], color=style.SEEN, label="seen", **looks)


def draw_snapshots(view: View, trajectory: Trajectory) -> None:
    """The robot at even distances along its path, with the time at each."""
    model, times = trajectory.model, sample_times(trajectory)
    states = trajectory.sample(times)[0]
    path, size = positions(model, states), reach(model, states[0])
    gone = np.concatenate([[0], np.cumsum(norms(np.diff(path, axis=0)))])
    spacing = max(2.2 * size, view.span / 12)
    count = int(np.clip(gone[-1] / spacing + 1, 2, 10))
    between = np.searchsorted(gone, np.linspace(0, gone[-1], count)[1:-1]).tolist()
    for pick in (0, *between, -1):
        draw_robot(view, model, states[pick], 0.55 if pick > 0 else 1.0)
        if pick or gone[-1] > spacing / 2:
            label(view, path[pick], _clock(times[pick], trajectory), style.INK, size)


def draw_encounters(view: View, trajectory: Trajectory) -> None:
    """Each moving obstacle's track, and the obstacle at the start and when nearest the robot."""
    times = sample_times(trajectory)
    path = positions(trajectory.model, trajectory.sample(times)[0])
    moving = [shape for shape in view.shapes if shape.moving]
    draw_moving(view, 0.0, 0.35)
    met, tracks = [], []
    for shape in moving:
        track = shape.center_at(times)
        when = float(times[norms(track - path).argmin()])
        met.append(shape.advanced(when))
        tracks.append(view.project(track))
        if len(moving) <= 5:
            label(view, met[-1].center, _clock(when, trajectory), style.ALARM, 0.0)
    if moving:
        view.solids(met, style.MOVING, 0.8)
        view.segments(tracks, colors=style.MOVING, lw=1, linestyles="--", label="moving obstacle")


def _clock(time: float, trajectory: Trajectory) -> str:
    return f"{time:.{int(trajectory.duration < 20)}f} s"


def label(view: View, at: Array, text: str, colour: str, above: float) -> None:
    """Write `text` some metres `above` a place."""
    where = view.project(at) + np.array([0.0, above])
    looks = {"ha": "center", "va": "bottom", "size": 8.5, "color": colour, "zorder": 9}
    view.axes.annotate(text, where, (0, 3), "data", "offset points", path_effects=_HALO, **looks)


def landmarks(problem: Problem) -> Array:
    """The start, and the middle of each position that must be reached."""
    places = [middle(stop["position"]) for stop in stops(problem) if "position" in stop]
    return np.array([positions(problem.model, problem.start), *places])


def draw_targets(view: View, problem: Problem) -> None:
    """The start, the waypoints, the goal set and the approach cone."""
    dot = {"ls": "", "mec": "white", "mew": 0.8, "zorder": 8}
    region = {"facecolors": to_rgba(style.GOAL, 0.12), "edgecolors": style.GOAL, "zorder": 3}
    view.line(landmarks(problem)[:1], marker="o", ms=7, color=style.INK, label="start", **dot)
    for i, stop in enumerate(stops(problem)):
        if (target := stop.get("position")) is None:
            continue
        last = i == len(problem.waypoints)
        marker, size, name = ("*", 14, "goal") if last else ("D", 6, "waypoint")
        view.line(middle(target)[None], marker=marker, ms=size, color=style.GOAL, label=name, **dot)
        if isinstance(target, Near):
            outline = view.project(target.center) + target.radius * CIRCLE
        else:
            box = Box(middle(target), np.maximum(target.max - target.min, 1e-6))
            outline = silhouette(box, view.screen)
        view.polygons([outline], linestyles="--", lw=0.9, **region)
    if (cone := problem.approach) is not None:
        tip, along = lifted(landmarks(problem)[-1]), lifted(np.array(cone.direction))
        across = np.cross(along, view.toward)
        across = across / norms(across) if norms(across) > 1e-6 else view.screen[0]
        angles = np.linspace(-cone.half_angle, cone.half_angle, 9)[:, None]
        rim = tip + cone.length * (np.cos(angles) * along + np.sin(angles) * across)
        view.polygons([view.project(np.vstack([tip, rim]))], lw=0.6, **region)


def draw_visits(view: View, problem: Problem, result: Result) -> None:
    """Each waypoint's number, where it is reached, and the line of sight of each `look_at`."""
    places = [middle(stop["position"]) if "position" in stop else None for stop in stops(problem)]
    if (flight := result.trajectory) is not None and len(result.waypoint_times) == len(
        problem.waypoints
    ):
        states = flight.sample([*result.waypoint_times, flight.duration])[0]
        places = list(positions(problem.model, states))
    for i, (stop, place) in enumerate(zip((*problem.waypoints, problem.goal), places, strict=True)):
        if (target := stop.get("look_at")) is not None:
            ends = np.array([target if place is None else place, target])
            looks = {"lw": 0.8, "ls": "--", "marker": "x", "ms": 4, "markevery": [1], "zorder": 7}
            view.line(ends, color=style.MUTED, label="line of sight", **looks)
        if i < len(problem.waypoints) and (at := target if place is None else place) is not None:
            disc = {"boxstyle": "circle,pad=0.15", "fc": style.GOAL, "ec": "white", "lw": 0.6}
            text = {"ha": "center", "va": "center", "size": 7, "color": "white", "zorder": 9.5}
            view.axes.annotate(str(i), view.project(at), bbox=disc, **text)


def draw_iterates(view: View, paths: Sequence[Array]) -> None:
    """The paths of the SCP iterations, from faint to strong."""
    for i, path in enumerate(paths, 1):
        looks: dict[str, Any] = {"color": style.ITERATE, "lw": 1.0, "zorder": 3.5}
        looks["label"] = "SCP iterates" if i == len(paths) else None
        view.line(path, alpha=0.3 + 0.6 * i / len(paths), **looks)


def draw_trouble(view: View, at: Array) -> None:
    """Where a failed plan went wrong."""
    looks = {"ls": "", "color": style.ALARM, "zorder": 10}
    view.line(at[None], marker="o", ms=26, mfc="none", mew=1.6, **looks)
    view.line(at[None], marker="X", ms=11, mec="white", label="trouble", **looks)


def draw_legend(axes: Any, views: Sequence[View]) -> None:
    """One key, above `axes`, for all that the views hold."""
    key: dict[str, Any] = {}
    for view in views:
        handles, labels = view.axes.get_legend_handles_labels()
        key.update(zip(labels, handles, strict=True))
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1}
    axes.legend(key.values(), key.keys(), ncol=len(key), columnspacing=1.2, **place)
