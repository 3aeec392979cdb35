"""A beam search over time steps, which ends with a cubic to the goal."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.search.route.polyline import arc_lengths
from gusto_planner.search.route.probe import FITS, Probe
from gusto_planner.search.timed.heuristic import Task, chord_ahead, cost_to_go, guide_along
from gusto_planner.search.timed.layer import (
    COLUMNS,
    PARENT,
    PLACE,
    TIME_LEFT,
    VELOCITY,
    Beam,
    finish,
    next_layer,
)
from gusto_planner.world import World
from gusto_planner.world.triples import place_of

_STEPS, _QUICK_STEPS, _WINDING_STEPS = 20, 80, 200
"""In the time that the flight would take if nothing moved: the fewest; the most for the sake of
quick obstacles; the most for that of a long route."""
_STRIDE, _DRIFT = 1.5, 3.0
"""The radii that the ball should move in a step, and the quickest obstacle."""
_CELL, _MOST_CELLS = 1.8, 60
"""The finest cell, in radii, and the most of them along the route."""
_USUAL_WIDTH, _FINENESS = 120, 0.25
"""All those hold at this width. Steps and cells shrink by this power of a greater one."""
_STEP_GROWTH = 1 / 40
"""During a long wait, a step is this share of the time by which the flight is overdue."""
_SHRINK = 0.85
"""Where the cells are too few to fill a layer, a wide search makes them this much finer."""
_MOST_LAYERS = 1000
_KICKS = 1021


class TimedPath(NamedTuple):
    """Positions and velocities at rising times, between which the flight is a cubic."""

    time: Array
    position: Array
    velocity: Array
    cost: float


def search_flight(
    world: World,
    task: Task,
    route: Array,
    width: int,
    bound: float = np.inf,
    check: Callable[[], None] = lambda: None,
) -> TimedPath | None:
    """The cheapest flight found with `width` states at a time, if it costs less than `bound`.

    `route` leads to the goal through the still world. The same input gives the same answer.
    """
    guide = guide_along(Probe.of(world.still(), task.radius / 2, check), route)
    start, velocity = place_of(task.ends, 0), place_of(task.ends, 1)
    chord = chord_ahead(guide, 0, start)[0]
    cost, time_left = cost_to_go(task, chord, velocity, task.since, _time_to_dodge(task) / _STEPS)
    if not cost < bound:
        return None
    length, scale = float(arc_lengths(route)[-1]), (_USUAL_WIDTH / width) ** _FINENESS
    clock = _Clock.of(world, task, length, max(time_left, _time_to_dodge(task)))
    cell = coarsest = scale * max(_CELL * task.radius, length / _MOST_CELLS)
    rooms, random = _end_rooms(world, task), np.random.default_rng(width)
    layers, times, best = [np.zeros((1, COLUMNS))], [task.since], None
    layers[0][0, [*range(PLACE, VELOCITY + 3), TIME_LEFT]] = *start, *velocity, time_left
    while len(layers[-1]) and len(layers) < _MOST_LAYERS:
        check()
        states, time = layers[-1], times[-1]
        step = scale * clock.step(time - task.since)
        beam = Beam(width, cell, *_kicks(task, coarsest, step, random), *rooms)
        last, rest, bound = finish(world.geometry, task, beam, states, time, step, bound)
        if last >= 0:
            best = _traced(task, layers, [*times, time + rest], last, bound)
        layers.append(next_layer(world.geometry, task, beam, guide, states, time, step, bound))
        times.append(time + step)
        cell *= _SHRINK if len(layers[-1]) < width / 2 else 1 / _SHRINK
        cell = min(max(cell, coarsest * scale**2), coarsest)
    return best


class _Clock(NamedTuple):
    """The `first` and the `usual` step of a flight that would take `duration` if nothing moved."""

    first: float
    usual: float
    duration: float

    @staticmethod
    def of(world: World, task: Task, length: float, duration: float) -> _Clock:
        """Steps in which the ball can wind along its route, and keep up with the obstacles."""
        drifting = _DRIFT * task.radius / max(world.top_speed, 1e-12)
        winding = min(length / (_STRIDE * task.radius), _WINDING_STEPS)
        usual = duration / max(_STEPS, winding, min(duration / drifting, _QUICK_STEPS))
        return _Clock(min(usual, max(drifting, _time_to_dodge(task) / 4)), usual, duration)

    def step(self, elapsed: float) -> float:
        """Even a very slow flight begins with short steps, since its start is not free to wait."""
        rising = min(max(self.first, elapsed / _STEPS), self.usual)
        return max(rising, _STEP_GROWTH * (elapsed - self.duration))


def _time_to_dodge(task: Task) -> float:
    """Seconds in which the ball can get well out of the way, and back."""
    return min(8 * math.sqrt(task.radius / task.max_acceleration), task.latest - task.since)


def _kicks(
    task: Task, cell: float, step: float, random: np.random.Generator
) -> tuple[float, Array]:
    """A time of coasting, and accelerations that shift its end by part of a cell up to many."""
    coast = max(3 * step, cell / (2 * task.max_acceleration * step))
    weakest, hardest = cell / (6 * step * coast), min(4 * task.max_acceleration, 7 * cell / step**2)
    kicks = random.normal(size=(_KICKS, task.ends.shape[1]))
    sizes = weakest * (hardest / weakest) ** random.random(_KICKS)
    return coast, kicks * (sizes / norms(kicks))[:, None]


def _end_rooms(world: World, task: Task) -> tuple[float, float]:
    """The distances at the start and at the goal, a little understated."""
    start = world.distance(task.ends[0], task.since)[0]
    arrival = world if task.earliest == task.latest else world.still()
    goal = max(arrival.distance(task.ends[2], task.latest)[0], 0.0)
    return FITS * float(start), FITS * float(goal)


def _traced(
    task: Task, layers: list[Array], times: list[float], last: int, cost: float
) -> TimedPath:
    size, rows = task.ends.shape[1], []
    for layer in reversed(layers):
        rows.append(layer[last])
        last = int(layer[last, PARENT])
    states = np.array(rows[::-1])
    position = np.vstack([states[:, PLACE : PLACE + size], task.ends[2]])
    velocity = np.vstack([states[:, VELOCITY : VELOCITY + size], task.ends[3]])
    return TimedPath(np.array(times), position, velocity, cost)
