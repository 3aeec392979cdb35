"""Whole pictures: views of the world above, and charts below."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gusto_planner.arrays import Array, ProblemError, norms
from gusto_planner.models import FreeFlyer
from gusto_planner.plot import charts, flights, orbits, style
from gusto_planner.plot.charts import Series
from gusto_planner.plot.flights import positions
from gusto_planner.plot.view import ABOVE, IN_ORBIT, SIDES, View, oblique, region
from gusto_planner.problem import Problem, Scene
from gusto_planner.result import Result, Status
from gusto_planner.trajectory import Trajectory

Chart = Callable[[Any], None]

_WIDTH = 12.5
_VIEW_HEIGHT = 5.0
_CHART_HEIGHT = 1.85
_MOST_IN_A_ROW = 7
_MOST_LEGS_WITH_ITERATES = 4  # on a longer tour, they would hide the plan
_CLOSE_UP = 0.1  # of the main view's width, to each side of the flight's end


def plot_result(
    problem: Problem, result: Result, path: str | os.PathLike[str], title: str = "Plan"
) -> None:
    """Save a picture of a plan, or of where a failed one went wrong: PNG, SVG, PDF or JPEG."""
    model, trajectory = problem.model, result.trajectory
    iterates = [step.path for step in result.history if step.path is not None]
    iterates = [points for points in iterates if np.isfinite(points).all()]
    if len(problem.waypoints) > _MOST_LEGS_WITH_ITERATES:
        iterates = []
    marks, trouble = [flights.landmarks(problem)], _trouble(problem, result)
    panels: list[Chart] = []
    if trajectory is not None:
        planned = series(trajectory)
        marks.append(positions(model, planned.state))
        panels = time_charts(problem, [planned])
        if isinstance(model, FreeFlyer):
            panels.append(
                partial(
                    charts.chart_propellant, model=model, rules=problem.constraints, plan=planned
                )
            )
    marks += [
        stop["look_at"][None] for stop in (*problem.waypoints, problem.goal) if "look_at" in stop
    ]
    if trouble is not None:
        marks.append(trouble[None])
    if result.history:
        panels.append(partial(charts.chart_convergence, result=result))
    with style.sheet(_WIDTH, _height(panels)) as figure:
        colour = style.MUTED if result.solved else style.ALARM
        body = style.heading(figure, title, _describe(result, _in_orbit(problem)), colour)
        views = _lay_out(body, problem, np.concatenate(marks), problem.start, panels)
        for view in views:
            flights.draw_targets(view, problem)
            if trajectory is None:
                flights.draw_robot(view, model, problem.start)
                flights.draw_moving(view, 0.0)
            else:
                flights.draw_path(view, marks[1])
                flights.draw_encounters(view, trajectory)
            flights.draw_visits(view, problem, result)
            orbits.draw_rules(view, problem)
            if trajectory is not None and _in_orbit(problem):
                orbits.draw_burns(view, problem, trajectory, labelled=view is views[0])
            elif trajectory is not None and view is views[0]:
                flights.draw_snapshots(view, trajectory)
            if (view.is_flat and not _in_orbit(problem)) or trajectory is None:
                flights.draw_iterates(view, iterates)
            if trouble is not None:
                flights.draw_trouble(view, trouble)
        flights.draw_legend(views[0].axes, views)
        style.save(figure, path)


def plot_flight(
    scene: Scene,
    trajectory: Trajectory,
    flown_time: ArrayLike,
    flown_state: ArrayLike,
    path: str | os.PathLike[str],
    *,
    seen: ArrayLike | None = None,
) -> None:
    """Save a picture of a plan and of the states flown, timed from the start of the plan.

    `seen` is points that a sensor has found, one a row.
    """
    model, planned = scene.model, series(trajectory)
    time, state = np.asarray(flown_time, dtype=float), np.asarray(flown_state, dtype=float)
    if time.ndim != 1 or not len(time) or state.shape != (len(time), model.state_size):
        cause = f"expected one row of {model.state_size} numbers for each time, got {state.shape}"
        raise ProblemError("flown_state", cause)
    plan, flown = positions(model, planned.state), positions(model, state)
    error = 1e3 * norms(flown - positions(model, trajectory.sample(time)[0]))

    def chart_error(axes: Any) -> None:
        axes.plot(time, error, color=style.FLOWN, lw=1.6)
        axes.set_ylim(bottom=0)
        charts.over_time(axes, "Off the plan (mm)")

    panels = [*time_charts(scene, [planned, Series(time, state, None, style.FLOWN)]), chart_error]
    detail = f"A plan of {trajectory.duration:.1f} s, flown to within {error.max():.1f} mm."
    with style.sheet(_WIDTH, _height(panels)) as figure:
        body = style.heading(figure, "Flight", detail)
        views = _lay_out(body, scene, np.concatenate([plan, flown]), state[0], panels)
        for view in views:
            if seen is not None:
                flights.draw_seen(view, np.asarray(seen, dtype=float))
            flights.draw_path(view, plan)
            flights.draw_encounters(view, trajectory)
            view.line(flown, color=style.FLOWN, lw=1.5, dashes=(3, 2), zorder=7, label="flown")
        flights.draw_snapshots(views[0], trajectory)
        flights.draw_legend(views[0].axes, views)
        style.save(figure, path)


def series(trajectory: Trajectory) -> Series:
    """A plan, sampled for drawing."""
    times = flights.sample_times(trajectory)
    return Series(times, *trajectory.sample(times), style.PLAN)


def time_charts(scene: Scene, flown: Sequence[Series]) -> list[Chart]:
    """A chart for each limit, and one for the clearance if there is anything to hit."""
    model = scene.model
    panels: list[Chart] = [
        partial(charts.chart_limit, model=model, limit=limit, flights=flown)
        for limit in model.limits()
    ]
    if scene.world.obstacles or len(scene.world.keep_in):
        panels.append(partial(charts.chart_clearance, scene=scene, flights=flown))
    return panels


def main_view(axes: Any, scene: Scene, marks: Array, state: Array) -> View:
    """The world around the positions `marks`: from above if planar, and else at an angle."""
    shown = region(scene.world, marks, flights.reach(scene.model, state))
    screen = ABOVE
    if _in_orbit(scene):
        screen = IN_ORBIT[0]
    elif scene.model.dimension == 3:
        size = shown[1] - shown[0]
        screen = oblique(-68 if size[0] >= 0.8 * size[1] else -22, 40)
    view = View(axes, screen, scene.world, shown)
    view.include(marks)
    return view


def _in_orbit(scene: Scene) -> bool:
    return isinstance(scene.model, FreeFlyer) and scene.model.mean_motion > 0


def _rows(panels: Sequence[Chart]) -> int:
    return -(-len(panels) // _MOST_IN_A_ROW)


def _height(panels: Sequence[Chart]) -> float:
    return 0.65 + _VIEW_HEIGHT + _CHART_HEIGHT * _rows(panels)


def _lay_out(
    body: Any, scene: Scene, marks: Array, state: Array, panels: Sequence[Chart]
) -> list[View]:
    """Draw the charts and the world, and return the views with the main one first."""
    top, rows = body, _rows(panels)
    if scene.model.dimension == 2 and 0 < len(panels) <= _MOST_IN_A_ROW:
        top, side = body.subfigures(1, 2, width_ratios=[2, 1] if len(panels) > 3 else [3, 1])
        _fill(side, panels, 3 + (len(panels) > 6), 1 + (len(panels) > 3))
    elif panels:
        top, below = body.subfigures(2, 1, height_ratios=[_VIEW_HEIGHT, _CHART_HEIGHT * rows])
        _fill(below, panels, rows, max(-(-len(panels) // rows), 3))
    if scene.model.dimension == 2:
        return [main_view(top.subplots(), scene, marks, state)]
    left, right = top.subfigures(1, 2, width_ratios=[2, 1])
    views = [main_view(left.subplots(), scene, marks, state)]
    if _in_orbit(scene):
        return [*views, *_lay_out_orbit(views[0], right, scene, marks)]
    size = np.ptp(marks, axis=0)
    screens = {"From above": ABOVE, "From the side": SIDES[int(size[1] > size[0])]}
    pair = right.subplots(2, 1, gridspec_kw={"height_ratios": [2, 1]})
    for axes, (title, screen) in zip(pair, screens.items(), strict=True):
        axes.set_title(title)
        views.append(View(axes, screen, scene.world, views[0].shown))
        views[-1].include(marks)
    return views


def _lay_out_orbit(plane: View, figure: Any, scene: Scene, marks: Array) -> list[View]:
    """Name the axes of the orbit's plane, and add views of the flight's end and from above."""
    close, across = figure.subplots(2, 1, gridspec_kw={"height_ratios": [2, 1]})
    end = marks[-1] + np.array([[-1], [1]]) * _CLOSE_UP * plane.span
    views = [
        View(close, IN_ORBIT[0], scene.world, end),
        View(across, IN_ORBIT[1], scene.world, plane.shown),
    ]
    for view, shown, title in zip(views, (end, marks), ("At the end", "Out of plane"), strict=True):
        view.include(shown)
        view.axes.set_title(title)
    plane.axes.set(xlabel="y, along the track (m)", ylabel="x, away from the planet (m)")
    return views


def _fill(figure: Any, panels: Sequence[Chart], rows: int, columns: int) -> None:
    grid = figure.add_gridspec(rows, columns)
    for i, panel in enumerate(panels):
        panel(figure.add_subplot(grid[i]))


def _trouble(problem: Problem, result: Result) -> Array | None:
    if result.trouble is not None and np.isfinite(result.trouble).all():
        return result.trouble
    end = {Status.START_IN_COLLISION: 0, Status.GOAL_IN_COLLISION: -1}.get(result.status)
    return None if end is None else flights.landmarks(problem)[end]


def _describe(result: Result, in_orbit: bool) -> str:
    if result.trajectory is None:
        return f"{result.status}: {result.message}"
    cost = "" if result.cost is None else f" at a cost of {result.cost:.4g}"
    cost += "" if result.propellant is None else f", on {result.propellant:.4g} N·s"
    cost += f" ({result.delta_v:.3g} m/s of delta-v)" if in_orbit and result.delta_v else ""
    steps = f"{result.iterations} convex subproblem{'s' * (result.iterations != 1)}"
    return (
        f"A verified flight of {result.trajectory.duration:.1f} s{cost}, planned in "
        f"{1e3 * result.solve_seconds:.0f} ms with {steps}{' and shooting' * result.shooting}."
    )
