"""A result or some robots' logs under a time slider."""

from __future__ import annotations

import threading
import time
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array, norms
from gusto_planner.logs.flight_log import FlightLog
from gusto_planner.pages.flight import level_of
from gusto_planner.pages.html import TONES, Html, tag
from gusto_planner.plot.flights import landmarks, positions, sample_times
from gusto_planner.plot.geometry import body_axes
from gusto_planner.problem import Problem
from gusto_planner.result import Result
from gusto_planner.rotations import lifted
from gusto_planner.verify.clearance import spheres
from gusto_planner.view import figures
from gusto_planner.view.canvas import Canvas, Figure, polyline

_FRAME_SECONDS = 0.05
_MOST_PATH_POINTS = 5000
_NOTICES = 5  # the latest, in the panel
_UNKNOWN_RADIUS = 0.15  # of a robot in a bag that has no scene
_SPEEDS = "1", "4", "16", "64"


class Story(Protocol):
    """What can be shown at any time from 0 to `duration`. `marks` are points to keep in sight."""

    duration: float
    marks: Array

    def draw(self, canvas: Canvas, now: float, width: float) -> list[Html]:
        """Draw one instant, with lines of some width, and return the panel's text."""


class PlanStory:
    """A result of `gusto plan`, solved or not."""

    def __init__(self, problem: Problem, result: Result) -> None:
        self._problem, self._result, flight = problem, result, result.trajectory
        self.duration = flight.duration if flight else 0.0
        states = flight.sample(sample_times(flight))[0] if flight else problem.start[None]
        self._path = lifted(positions(problem.model, states))
        self._goals = lifted(landmarks(problem))[1:]
        self.marks = np.concatenate([self._path, self._goals, _corners(problem.world.keep_in)])

    def draw(self, canvas: Canvas, now: float, width: float) -> list[Html]:
        """Draw the playback at one instant."""
        model, world, flight = self._problem.model, self._problem.world, self._result.trajectory
        state = flight.sample(now)[0] if flight else self._problem.start
        place, axes = lifted(positions(model, state)), body_axes(model, state)
        turn = rotations.from_matrix(axes.T) if len(axes) == 3 else rotations.IDENTITY
        if len(axes) == 1:
            turn = rotations.as_quaternion(np.arctan2(axes[:, 1], axes[:, 0]))
        centers, radii = spheres(model, state[None])
        canvas.show("zones", [figures.zones(world.keep_in, width / 2)])
        canvas.show("obstacles", map(figures.obstacle, world.advanced(now).obstacles))
        goals = [Figure("sphere", figures.GOAL, [5 * width] * 3, at) for at in self._goals]
        canvas.show("plan", [polyline(self._path, figures.PLAN, width), *goals])
        canvas.show("robot", figures.robot(centers[0], np.maximum(radii, 3 * width), place, turn))
        status = tag("b", self._result.status.value, tone="good" if flight else "bad")
        return [tag("p", status, " ", self._result.message), _place(place[: model.dimension])]


class LogStory:
    """The logs of one robot or more, on one clock. The world is as the first robot knew it."""

    def __init__(self, logs: Sequence[FlightLog]) -> None:
        first = min(log.began for log in logs)
        self._logs = [(log, log.began - first) for log in logs]
        self.duration = max(log.duration + late for log, late in self._logs)
        tracks = [log.tables["odom"][:, 1:4] for log in logs]
        self._tracks = [track[:: len(track) // _MOST_PATH_POINTS + 1] for track in tracks]
        keep_in = logs[0].surroundings(0.0)[0].keep_in
        self.marks = np.concatenate([*self._tracks, _corners(keep_in)])

    def draw(self, canvas: Canvas, now: float, width: float) -> list[Html]:
        """Draw the playback at one instant."""
        log, late = self._logs[0]
        world, obstacles, seen = log.surroundings(now - late)
        canvas.show("zones", [figures.zones(world.keep_in, width / 2)])
        canvas.show("obstacles", map(figures.obstacle, obstacles))
        canvas.show("seen", [figures.seen(seen)])
        lines = []
        for number, (log, late) in enumerate(self._logs):
            plan, goals = log.plan_at(now - late), log.tables["goal_pose"]
            shapes = [polyline(self._tracks[number], figures.FLOWN, width / 2)]
            shapes += [polyline(plan.poses[:, :3], figures.PLAN, width)] if plan else []
            for goal in goals[goals[:, 0] <= now - late][-1:]:
                shapes.append(Figure("sphere", figures.GOAL, [5 * width] * 3, goal[1:4]))
            canvas.show(("paths", number), shapes)
            lines += self._draw_robot(canvas, number, now - late)
        return lines

    def _draw_robot(self, canvas: Canvas, number: int, now: float) -> list[Html]:
        log = self._logs[number][0]
        name, odom = log.parameters.get("robot_name") or log.paths[0].stem, log.tables["odom"]
        lines = [tag("b", name), *(tag("p", words, tone="bad") for words in log.damage)]
        if len(odom):
            row = odom[max(int(np.searchsorted(odom[:, 0], now, side="right")) - 1, 0)]
            model = log.setup.robot.model if log.setup else None
            body = (model and model.body) or [((0, 0), model.radius if model else _UNKNOWN_RADIUS)]
            centers, radii = map(np.array, zip(*body, strict=True))
            centers = row[1:4] + lifted(centers) @ rotations.to_matrix(row[4:8]).T
            label = [Figure("text", figures.PLAN, 1, row[1:4], content=str(name))]
            shapes = figures.robot(centers, radii, row[1:4], row[4:8])
            canvas.show(("robot", number), shapes + label * (len(self._logs) > 1))
            lines.append(_place(row[1:4], f", at {norms(row[8:11]):.3f} m/s"))
        past = [notice for notice in log.notices if notice.time <= now]
        for notice in past[: -1 - max(_NOTICES // len(self._logs), 1) : -1]:
            what = tag("b", notice.name, tone=TONES[level_of(notice)])
            lines.append(tag("p", f"{notice.time:.1f} s ", what, " ", notice.message))
        return lines


def play(server: Any, story: Story, stop: threading.Event) -> None:
    """Serve a story with its slider, until `stop` is set."""
    canvas, end = Canvas(server), max(round(story.duration + 0.005, 2), 0.01)
    slider = server.gui.add_slider("time (s)", 0.0, end, 0.01, 0.0)
    playing = server.gui.add_checkbox("play", False)
    speed = server.gui.add_dropdown("speed", _SPEEDS)
    marks = story.marks if len(story.marks) else np.zeros((1, 3))
    canvas.frame(marks)
    width, shown = max(float(np.ptp(marks, axis=0).max()), 2.0) / 300, None
    before, was_playing = time.monotonic(), False
    while not stop.wait(_FRAME_SECONDS):
        wall, now = time.monotonic(), slider.value
        if playing.value:
            now = 0.0 if now >= end and not was_playing else now
            slider.value = now = min(round(now + float(speed.value) * (wall - before), 2), end)
            playing.value = now < end
        before, was_playing = wall, playing.value
        if now != shown:
            shown = now
            canvas.say(*story.draw(canvas, now, width))


def _corners(keep_in: Array) -> Array:
    return lifted(keep_in).reshape(-1, 3) if len(keep_in) else np.empty((0, 3))


def _place(position: Array, more: str = "") -> Html:
    return tag("p", f"position {', '.join(f'{x:.3f}' for x in position)} m{more}")
