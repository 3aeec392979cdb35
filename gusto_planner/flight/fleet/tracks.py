"""Tracks: rows of a time and a position, joined by straight lines and held at both ends."""

from __future__ import annotations

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.control.body import Motion, length
from gusto_planner.control.timeline import Timeline
from gusto_planner.world import Sphere, World

TOLERANCE = 0.003
"""Metres by which a track may stray from the flight that it stands for."""
_SAMPLE_SECONDS, _MOST_SAMPLES = 0.05, 5000
_DECIMALS = 4
_VISIT_STEPS = 16
_NO_DEEPER = 2 * TOLERANCE  # metres forgiven to two robots that are too close from the start
_COAST_METRES, _COAST_LOOKS = 20.0, 400


def standing(time: float, position: Array) -> Array:
    """The track of something at rest."""
    return np.array([[time, *position]])


def track_of(timeline: Timeline, since: float) -> Array:
    """A timeline from `since` on, in as few rows as the tolerance allows (Douglas and Peucker)."""
    if (seconds := timeline.last.end - since) < _SAMPLE_SECONDS:
        return standing(since, timeline.last.rest.position).round(_DECIMALS)
    count = min(int(seconds / _SAMPLE_SECONDS), _MOST_SAMPLES) + 2
    times = np.linspace(since, since + seconds, count)
    rows = np.c_[times, Motion.of(timeline.states(times)).position]
    kept = np.array([0, count - 1])
    while True:
        errors = norms(positions(rows[kept], times) - rows[:, 1:])
        worst = np.maximum.reduceat(errors, kept[:-1])
        if worst.max() <= TOLERANCE:
            return rows[kept].round(_DECIMALS)
        split = (errors[:-1] == np.repeat(worst, np.diff(kept))) & (errors[:-1] > TOLERANCE)
        kept = np.union1d(kept, split.nonzero()[0])


def coasting(time: float, position: Array, velocity: Array, world: World) -> Array:
    """The track of a body that nothing controls, until its centre meets something still."""
    times = np.linspace(0.0, _COAST_METRES / length(velocity), _COAST_LOOKS + 1)
    if world.dimension is not None:
        room = world.still().distance(position + times[:, None] * velocity)
        if len(met := (room[1:] < _COAST_METRES / _COAST_LOOKS).nonzero()[0]):
            times = times[: met[0] + 2]
    return np.array([[time, *position], [time + times[-1], *(position + times[-1] * velocity)]])


def positions(track: Array, times: Array | float) -> Array:
    """The position at one time, or a row for each of many."""
    return np.array([np.interp(times, track[:, 0], axis) for axis in track.T[1:]]).T


def after(track: Array, time: float) -> Array:
    """What is left of a track, with a first row at `time`."""
    return np.vstack([standing(time, positions(track, time)), track[track[:, 0] > time + 1e-6]])


def delayed(track: Array, seconds: float) -> Array:
    """A track that is flown later by some seconds."""
    return np.c_[track[:, 0] + seconds, track[:, 1:]]


def segment_distances(firsts: Array, seconds: Array, points: Array | float = 0.0) -> Array:
    """From points to the segments between `firsts` and `seconds`. All three broadcast."""
    along, offsets = seconds - firsts, points - firsts
    shares = (offsets * along).sum(-1) / np.maximum((along * along).sum(-1), 1e-18)
    return norms(offsets - shares.clip(0, 1)[..., None] * along)


def route_distances(route: Array, points: Array) -> Array:
    """From each point to a polyline."""
    firsts, seconds = (route[:-1], route[1:]) if len(route) > 1 else (route, route)
    return np.asarray(segment_distances(firsts, seconds, points[:, None]).min(axis=1))


def meet(mine: Array, theirs: Array, distance: float, since: float) -> bool:
    """Whether two tracks ever come within `distance` from `since` on, as `first_meeting` judges."""
    return first_meeting(mine, theirs, distance, since) is not None


def first_meeting(mine: Array, theirs: Array, distance: float, since: float) -> float | None:
    """The end of the first straight stretch in which two tracks come within `distance`.

    Two that begin closer than that may come no closer, and must keep it once they have it.
    """
    times = np.concatenate([[since, since], mine[:, 0], theirs[:, 0]])
    times = np.sort(times[times >= since])
    offsets = positions(mine, times) - positions(theirs, times)
    least = segment_distances(offsets[:-1], offsets[1:])
    if least.min() >= distance:
        return None
    apart = norms(offsets[:-1])
    parted = np.maximum.accumulate(apart >= distance)
    meeting = np.flatnonzero(least < np.where(parted, distance, apart[0] - _NO_DEEPER))
    return float(times[meeting[0] + 1]) if len(meeting) else None


def last_visit(track: Array, point: Array, distance: float) -> float:
    """A time from which the track stays `distance` away from a point, if it ends that far."""
    near = (segment_distances(track[:-1, 1:], track[1:, 1:], point) < distance).nonzero()[0]
    if not len(near):
        return -np.inf
    times = np.linspace(track[near[-1], 0], track[near[-1] + 1, 0], _VISIT_STEPS + 1)
    places = positions(track, times)
    return float(times[1:][segment_distances(places[:-1], places[1:], point) < distance + 1e-9][-1])


def ball(track: Array, radius: float, name: str, epoch: float) -> Sphere:
    """The obstacle that follows a track, in a world whose time zero is `epoch`."""
    rows = delayed(after(track, epoch), -epoch)
    return Sphere(rows[0, 1:], radius, name=name, path=rows[1:])
