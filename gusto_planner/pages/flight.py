"""The page of `gusto report`: one flight, from its log."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from gusto_planner.arrays import Array, ProblemError, norms
from gusto_planner.flight.parameters import OPTIONS
from gusto_planner.flight.reports import Code, Event
from gusto_planner.logs.flight_log import FlightLog, Notice
from gusto_planner.pages.html import TONES, Html, cards, picture, table, tag, write_page
from gusto_planner.plot import flights, style
from gusto_planner.plot.view import ABOVE, SIDES, View, region
from gusto_planner.rotations import yaw_of
from gusto_planner.verify.clearance import room
from gusto_planner.world import World

_BINS = 1500  # of a chart, each of which keeps its least and its greatest sample
_MOST_PATH_POINTS = 20_000
_GAP = 0.5  # seconds without a sample at which a line is broken
_FIRST_DATE = 1e9  # seconds: an earlier clock is a simulated one
_COLOURS = style.GOAL, "#d97706", style.ALARM


def write_flight_page(log: FlightLog, path: str | os.PathLike[str], judge: bool = False) -> None:
    """Write the report. With `judge`, the clearance is that to the setup's scene, not the log's."""
    gaps = _clearance(log, judge)
    odom = log.tables["odom"]
    errors = np.column_stack([odom[:, 0], norms(odom[:, 1:4] - log.planned)])
    parts = [
        tag("p", tag("small", _about(log))),
        *(tag("p", words, tone="bad") for words in log.damage),
        *(tag("p", words, tone="warning") for words in log.notes),
        _headline(log, errors, gaps),
    ]
    if len(odom) or log.plans:
        parts += [tag("h2", "Plan against flight"), _map(log)]
    parts += [tag("h2", "Time line"), _charts(log, errors, gaps), tag("h2", "Statuses and alarms")]
    parts.append(table(("time, s", "goal", "what", "message"), map(_row, log.notices)))
    if log.parameters:
        rows = [
            (name, tag("b", value) if name in OPTIONS and value != OPTIONS[name].default else value)
            for name, value in log.parameters.items()
        ]
        summary = tag("summary", "Parameters at the start; those in bold are not the defaults")
        parts.append(tag("p", tag("details", summary, table(("name", "value"), rows))))
    write_page(path, f"Flight report: {log.paths[0].stem}", parts)


def level_of(notice: Notice) -> int:
    """How grave a notice is, as a diagnostic level. An unknown status is a warning."""
    if notice.level is not None:
        return notice.level
    try:
        return int(Event(0.0, Code(notice.name), "").level)
    except ValueError:
        return 1


def _about(log: FlightLog) -> str:
    words = [f"{log.duration:.1f} s", f"namespace {log.namespace or '/'}"]
    if _FIRST_DATE < log.began < 4 * _FIRST_DATE:
        words[0] += time.strftime(" from %Y-%m-%d %H:%M:%S UTC", time.gmtime(log.began))
    if log.setup is not None:
        words += filter(None, (log.setup.robot.model.name, log.parameters.get("scene")))
    return " · ".join([*map(str, words), ", ".join(path.name for path in log.paths)])


def _clearance(log: FlightLog, judge: bool) -> Array:
    odom = log.tables["odom"]
    if not judge or log.setup is None or not len(odom) or not log.setup.scene.world.dimension:
        return log.tables["clearance"]
    scene = log.setup.scene
    states = np.zeros((len(odom), scene.model.state_size))
    if scene.model.dimension == 3:
        states[:, :3], states[:, 6:10] = odom[:, 1:4], odom[:, 4:8]
    else:
        states[:, :2], states[:, 4] = odom[:, 1:3], [yaw_of(turn) for turn in odom[:, 4:8]]
    return np.column_stack([odom[:, 0], room(scene.model, scene.world, states, odom[:, 0])])


def _headline(log: FlightLog, errors: Array, gaps: Array) -> Html:
    statuses = [notice for notice in log.notices if notice.level is None]
    # A node that starts again, within one bag, counts its goals from 1 again.
    accepted = sum(notice.name == Code.ACCEPTED for notice in statuses)
    goals = max(len({notice.goal_id for notice in statuses} - {0}), accepted)
    arrived = sum(notice.name == Code.ARRIVED for notice in statuses)
    levels = [level for notice in log.notices if (level := level_of(notice))]
    remark = f"errors: {levels.count(2)}, warnings: {levels.count(1)}"
    figures = [
        ("Goals arrived", f"{arrived} of {goals}", f"{len(log.plans)} trajectories", ""),
        ("Alarms", str(len(levels)), remark, TONES[max(levels, default=0)]),
    ]
    if np.isfinite(errors[:, 1]).any():
        when, worst = errors[np.nanargmax(errors[:, 1])]
        figures.append(("Largest error", f"{1e3 * worst:.1f} mm", f"at {when:.1f} s", ""))
    if len(gaps):
        when, least = gaps[gaps[:, 1].argmin()]
        tone = "bad" if least <= 0 else ""
        figures.append(("Least clearance", f"{least:.3f} m", f"at {when:.1f} s", tone))
    else:
        hint = "nothing was known to be near" if log.setup else "name the scene with --scene"
        figures.append(("Least clearance", "unknown", hint, ""))
    if len(log.gas):
        source = "of the thrusters" if len(log.tables["thrust"]) else "of the commanded force"
        figures.append(("Gas", f"{log.gas[-1, 1]:.3g} N·s", source, ""))
    return cards(*figures)


def _row(notice: Notice) -> tuple[Any, ...]:
    name = tag("span", notice.name[:40], tone=TONES[level_of(notice)])
    return f"{notice.time:.2f}", notice.goal_id or "", name, notice.message


def _planned_paths(log: FlightLog) -> Iterator[Array]:
    """The part of each plan that was in force, and all of the last."""
    until = np.inf
    for plan in reversed(log.plans):
        if plan.times[0] < until:
            yield plan.poses[: np.searchsorted(plan.times, until) + 1, :3]
            until = plan.times[0]


def _map(log: FlightLog) -> Html:
    odom, plans = log.tables["odom"], list(_planned_paths(log))
    flown = odom[:: len(odom) // _MOST_PATH_POINTS + 1, 1:4]
    marks, goals = np.concatenate([flown, *plans]), log.tables["goal_pose"][:, 1:4]
    zones, obstacles, seen = log.surroundings(log.duration)
    is_flat = log.setup.scene.model.dimension == 2 if log.setup else np.ptp(marks[:, 2]) < 1e-6
    try:
        world = World(obstacles, zones.keep_in, 2 if is_flat else 3)
    except ProblemError:  # a scene that is not the log's own
        world = zones
    shown = region(world, marks, 0.3)
    screens = [ABOVE] if is_flat else [ABOVE, SIDES[int(np.ptp(marks[:, :2], axis=0).argmax())]]
    alarms = [notice.time for notice in log.notices if level_of(notice)] if len(odom) else []
    with style.sheet(11, 5.2) as figure:
        for axes, screen in zip(np.ravel(figure.subplots(1, len(screens))), screens, strict=True):
            view = View(axes, screen, world, shown)
            flights.draw_moving(view, 0.0)
            if len(seen):
                flights.draw_seen(view, seen)
            looks = {"colors": style.PLAN, "lw": 3.5, "alpha": 0.45, "zorder": 4, "label": "plan"}
            view.segments([view.project(path) for path in plans], **looks)
            view.line(flown, color=style.FLOWN, lw=1.2, zorder=5, label="flown")
            rows = np.searchsorted(odom[:, 0], alarms).clip(max=len(odom) - 1)
            for name, points, marker, colour in (
                ("start", flown[:1], "o", style.INK),
                ("goal", goals, "*", style.GOAL),
                ("alarm", odom[rows, 1:4], "x", style.ALARM),
            ):
                if len(points):
                    view.line(
                        points, ls="", marker=marker, ms=8, color=colour, zorder=6, label=name
                    )
            axes.set_title("From above" if screen is ABOVE else "From the side")
        figure.axes[0].legend(loc="upper left", ncols=2, frameon=True)
        return picture(figure, "The planned and the flown path, in the map as it was at the end")


def _charts(log: FlightLog, errors: Array, gaps: Array) -> Html:
    wrench, odom = log.tables["wrench"], log.tables["odom"]
    scene = log.setup.scene if log.setup else None
    charts = [
        ("Distance from the plan (mm)", errors * [1, 1e3], None),
        ("Clearance (m)", gaps, scene.clearance if scene else None),
        ("Speed (m/s)", np.column_stack([odom[:, 0], norms(odom[:, 8:11])]), None),
        ("Force in the body frame (N)", wrench[:, :4], None),
        ("Torque in the body frame (N·m)", wrench[:, [0, 4, 5, 6]], None),
        ("Gas (N·s)", log.gas, None),
    ]
    names = list(dict.fromkeys(notice.name[:24] for notice in log.notices))[:30]
    heights = [0.4 + 0.17 * len(names), *[1.15] * len(charts)]
    with style.sheet(11, sum(heights) + 0.35 * len(heights)) as figure:
        top, *panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        shown = sorted((each for each in log.notices if each.name[:24] in names), key=level_of)
        colours = [_COLOURS[level_of(notice)] for notice in shown]
        rows = [names.index(notice.name[:24]) for notice in shown]
        top.scatter([notice.time for notice in shown], rows, 22, colours or None, zorder=3)
        top.set_yticks(range(len(names)), [style.literal(name) for name in names])
        top.set(title="Statuses and alarms", ylim=(len(names) - 0.3, -0.8))
        top.grid(axis="y", color=style.WALL)
        alarms = [notice for notice in log.notices if level_of(notice)]
        for axes, (title, samples, limit) in zip(panels, charts, strict=True):
            _chart(axes, title, samples, limit)
            axes.vlines(
                [notice.time for notice in alarms], 0, 1, lw=0.6, alpha=0.4, zorder=0,
                colors=[_COLOURS[level_of(notice)] for notice in alarms] or None,
                transform=axes.get_xaxis_transform(),
            )  # fmt: skip
        panels[-1].set(xlabel="time (s)", xlim=(0, max(log.duration, 1.0) * 1.005))
        return picture(figure, "Statuses, error, clearance, speed, wrench and gas over time")


def _chart(axes: Any, title: str, samples: Array, limit: float | None) -> None:
    axes.set_title(title)
    samples = samples[np.isfinite(samples).all(axis=1)]
    if not len(samples):
        axes.text(0.5, 0.5, "not in the log", color=style.MUTED, transform=axes.transAxes)
        return
    colours = style.AXES if samples.shape[1] == 4 else [style.PLAN]
    for column, (name, colour) in enumerate(zip("xyz", colours, strict=False), 1):
        axes.plot(*_envelope(samples[:, 0], samples[:, column]), color=colour, lw=0.9, label=name)
    if len(colours) > 1:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.95), ncols=3, borderpad=0)
    if limit is not None:
        axes.axhline(limit, color=style.ALARM, lw=0.8, ls="--")


def _envelope(times: Array, values: Array) -> tuple[Array, Array]:
    """Few samples that keep every peak, with NaN where the log has a gap."""
    gaps = times[np.flatnonzero(np.diff(times) > _GAP)]
    if (size := len(times) // _BINS) > 1:
        firsts = np.arange(0, len(times), size)
        ends = np.minimum.reduceat(values, firsts), np.maximum.reduceat(values, firsts)
        times, values = times[firsts].repeat(2), np.column_stack(ends).ravel()
    breaks = np.searchsorted(times, gaps, side="right")
    return np.insert(times, breaks, gaps), np.insert(values, breaks, np.nan)
