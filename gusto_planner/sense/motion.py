"""The velocity of a thing whose successive places are reported, and the doubt about it.

A line is fitted to the longest run of recent places that lies on one. It counts as motion only if
the scatter about it cannot explain its slope, so neither a jump nor jitter does.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace
from functools import cache
from statistics import median
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from gusto_planner.arrays import Array, norms
from gusto_planner.world import Box, Cylinder, Obstacle, Sphere

LONGEST_GAP = 2.5
"""Seconds between two places beyond which they are not taken for one motion."""

_MEMORY, _FEWEST_KEPT, _MOST_KEPT = 2.5, 6, 100  # seconds of places, and bounds on their number
_SHORTEST_STEP = 0.02  # seconds; places that come quicker only use up the memory
_EXACT = 5e-4  # metres: noise that even an exact source is granted, for the rounding of its stamps
_ON_LINE = 3.0  # noises by which a place may miss its line
_LEAST_TRAVEL, _PLAIN_TRAVEL = 0.03, 0.1  # metres: more than a pose wanders; more than it jitters
_BY_CHANCE, _BY_CHANCE_IF_PLAIN = 1e-4, 1e-2  # that jitter gives a slope at which motion begins
_GOING_ON = 3.0  # standard errors of speed at which a motion that has begun goes on
_HORIZON = 4.0  # seconds of the velocity's doubt in the margin; later estimates do the rest
_UNSTEADY = 0.02  # of its speed, by which even a steady thing strays
_LARGEST_MARGIN = 0.25  # metres; more would shut a corridor on a guess
_MISSED, _SILENCE = 3.5, 0.5  # periods, and at least seconds, without a new place: it has stopped


class Estimate(NamedTuple):
    """A motion. `shift` takes the place reported at `stamp` to the line. `margin` is in metres."""

    stamp: float
    shift: Array
    velocity: Array
    margin: float

    def applied(self, obstacle: Obstacle, epoch: float) -> Obstacle:
        """The obstacle as last reported, set moving and grown, with its time zero at `epoch`.

        One that cannot move, such as a mesh, gives way to its bounding box.
        """
        if not isinstance(obstacle, Sphere | Box | Cylinder):
            if (bounds := obstacle.bounds) is None:
                return obstacle
            low, high = bounds
            obstacle = Box((low + high) / 2, np.maximum(high - low, _EXACT), name=obstacle.name)
        if isinstance(obstacle, Box):
            grown = {"size": obstacle.size + 2 * self.margin}
        else:
            grown = {"radius": obstacle.radius + self.margin}
        if isinstance(obstacle, Cylinder):
            grown["height"] = obstacle.height + 2 * self.margin
        center = obstacle.center + self.shift + (epoch - self.stamp) * self.velocity
        return replace(obstacle, center=center, velocity=self.velocity, **grown)


class Track:
    """One thing's places. `estimate` is its motion, or None while it is taken to stand still."""

    def __init__(self) -> None:
        self.estimate: Estimate | None = None
        self.seen = -np.inf
        """When the thing was last reported."""
        self._rows: deque[list[float]] = deque(maxlen=_MOST_KEPT)
        self._heard, self._lapses = -np.inf, np.inf

    def observe(self, stamp: float, place: Array, now: float | None = None) -> None:
        """Take a place that was measured at `stamp` and is heard of `now`, by default at once.

        One that is merely repeated is no new measurement.
        """
        rows, row, self.seen = self._rows, [stamp, *place.tolist()], stamp
        if rows and row[1:] == rows[-1][1:]:
            return
        self._heard = stamp if now is None else now
        if rows and not 0 <= stamp - rows[-1][0] <= LONGEST_GAP:
            rows.clear()
            self.estimate = None
        elif len(rows) > 1 and rows[-1][0] - rows[-2][0] < _SHORTEST_STEP:
            rows.pop()
        if rows and stamp == rows[-1][0]:
            rows.pop()
        rows.append(row)
        while len(rows) > _FEWEST_KEPT and stamp - rows[0][0] > _MEMORY:
            rows.popleft()
        if len(rows) < 3:
            self.estimate = None
            return
        # Most things only jitter, and a thousand fits would hold up the map.
        farthest = max(math.dist(row[1:], old[1:]) for old in rows)
        if self.estimate is None and farthest < _LEAST_TRAVEL / 2:
            return
        table = np.array(rows)[::-1]
        times, places = table[:, 0] - stamp, table[:, 1:] - place
        self._lapses = max(_MISSED * median((times[:-1] - times[1:]).tolist()), _SILENCE)
        count = _straight_run(times, places)
        if count >= 3:
            self.estimate = _motion(stamp, times[:count], places[:count], self.estimate is not None)
        elif self.estimate is not None:  # a glitch or a sharp turn: the next places will tell
            self.estimate = Estimate(stamp, 0 * place, self.estimate.velocity, _LARGEST_MARGIN)

    def lapse(self, now: float) -> bool:
        """Take the thing to stand still if no new place has come for long. True if that is new."""
        if self.estimate is None or now - self._heard <= self._lapses:
            return False
        self.estimate = None
        return True


def _straight_run(times: Array, places: Array) -> int:
    """How many of the places, newest first, lie on one line as nearly as their noise allows."""
    # How far each place is from the line through its neighbours shows the noise, at any speed.
    share = ((times[1:-1] - times[:-2]) / (times[2:] - times[:-2]))[:, None]
    bends = norms(places[1:-1] - (1 - share) * places[:-2] - share * places[2:])
    allowed = _ON_LINE * (median(bends.tolist()) / np.sqrt(1.5) + _EXACT)

    # The line through each run, from running sums, and its worst miss within the run.
    counts = np.arange(1, len(times) + 1)[2:, None]
    mean_time, mean_place = np.cumsum(times)[2:, None] / counts, places.cumsum(axis=0)[2:] / counts
    spread = np.cumsum(times**2)[2:, None] - counts * mean_time**2
    slopes = (
        (times[:, None] * places).cumsum(axis=0)[2:] - counts * mean_time * mean_place
    ) / spread
    lines = mean_place[:, None] + (times - mean_time)[..., None] * slopes[:, None]
    worst = (norms(lines - places) * (np.arange(len(times)) < counts)).max(axis=1)
    return int(counts[worst <= allowed].max(initial=0))


def _motion(stamp: float, times: Array, places: Array, was_moving: bool) -> Estimate | None:
    """The line through the places, whose newest is at time and place zero, if it is a motion."""
    since, count = times - times.mean(), len(times)
    velocity = since @ places / (since @ since)
    line = places.mean(axis=0) + since[:, None] * velocity
    error = np.sqrt(((places - line) ** 2).sum() / (count - 2) / (since @ since))
    speed = float(norms(velocity))
    travel = speed * -times[-1]
    plain = travel > _PLAIN_TRAVEL and count < _FEWEST_KEPT
    chance = _BY_CHANCE_IF_PLAIN if plain else _BY_CHANCE
    ratio = _GOING_ON if was_moving else _critical(count - 2, chance)
    if travel < _LEAST_TRAVEL / (1 + was_moving) or speed <= ratio * error:
        return None
    doubt = _HORIZON * (2 * error + _UNSTEADY * speed) + float(norms(line[0]))
    return Estimate(stamp, line[0], velocity, min(float(doubt), _LARGEST_MARGIN))


@cache
def _critical(freedom: int, chance: float) -> float:
    """The ratio of a slope to its standard error that noise passes with a chance: Student's t."""
    return float(stdtrit(freedom, 1 - chance / 2))
