"""Backups: ways from a timeline to rest, along its path, in a line, or after a swerve."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.control.body import Motion, capabilities, length
from gusto_planner.control.timeline import Flight, Timeline
from gusto_planner.flight.checks import first_violation, rules, seen
from gusto_planner.flight.manoeuvres import Manoeuvres, fan, free_drift, stop
from gusto_planner.flight.snapshot import Snapshot
from gusto_planner.flight.time_scaling.paths import brake_along
from gusto_planner.models import FreeFlyer

PATIENCE = 1.0
"""Seconds for which a blocked path is flown on, if that is safe, while a new plan is made."""
_HARD = 0.85  # the share of the limits that is used when the usual one will not do
_LOOKS = 48
_TIE = 1e-3
_HITS_A_WALL = 1e3  # off a score: more than any depth in metres, or speed in m/s
_UNSEEN = 0.25  # of the room that is wanted: what a way through unseen space is taken to have


def straight_brake(start: float, motion: Motion, limits: FreeFlyer, share: float) -> Flight:
    """A brake in a line from some motion, with a share of the limits."""
    return Flight(start, stop(limits, motion, share), limits, braking=True)


def brake(snapshot: Snapshot, timeline: Timeline, start: float, share: float) -> Flight:
    """A brake from a timeline: along its path if only that has been seen, or else in a line."""
    limits = timeline.limits(start, snapshot.model)
    if snapshot.seen is not None and not capabilities(limits).must_turn:
        return brake_along(timeline, start, limits, share)
    return straight_brake(start, timeline.motion(start), limits, share)


def safe_drift(snapshot: Snapshot, timeline: Timeline, start: float) -> Flight | None:
    """In orbit, the free drift from a timeline, if `passive_safety` holds there to vouch for it.

    A blind brake would leave that drift for one that nothing has checked.
    """
    model, motion, safety = snapshot.model, timeline.motion(start), rules.passive_safety(snapshot)
    if not (model.drifts and safety) or rules.drift_depth(snapshot, motion.state) > rules.TOLERANCE:
        return None
    horizon = min(rule.horizon for rule in safety)
    return Flight(start, free_drift(model, motion, horizon), model, braking=True)


def best_backup(
    snapshot: Snapshot, timeline: Timeline, join: float, patient: bool
) -> tuple[Flight | None, bool]:
    """The best way to rest from `join` on, and whether it passes every check.

    None means that the timeline is best left as it is. If `patient`, the backup may begin later.
    """
    return _Search(snapshot, timeline, join).best(patient)


class _Search:
    """Tries ways to stop from the gentlest on, and takes the first that leaves room to spare.

    Failing that it takes the one with the most room, and if all touch, the softest touch.
    """

    def __init__(self, snapshot: Snapshot, timeline: Timeline, join: float) -> None:
        self._snapshot, self._timeline, self._join = snapshot, timeline, join
        self._limits = timeline.limits(join, snapshot.model)
        self._start = timeline.motion(join)
        self._share = snapshot.settings.authority
        here = snapshot.room(self._start.state[None], np.array([join]))[0]
        self._wanted = min(
            snapshot.scene.clearance + snapshot.settings.margin / 2, here - _TIE / 10
        )

    def best(self, patient: bool) -> tuple[Flight | None, bool]:
        """The flight, or None to leave the timeline as it is, and whether that is safe."""
        tried = []
        for rank, (score, flight) in enumerate(self._options(patient)):
            if score >= self._wanted and self._wanted > 0 and self._is_safe(flight):
                return flight, True
            tried.append((-round(min(score, self._wanted) / _TIE), rank, flight))
        ranked = [flight for *_, flight in sorted(tried)]
        for flight in ranked[:3]:
            if self._is_safe(flight):
                return flight, True
        return ranked[0], False

    def _is_safe(self, flight: Flight | None) -> bool:
        timeline = self._timeline if flight is None else self._timeline.spliced(self._join, flight)
        states = timeline.states(self._times(max(timeline.last.end, self._join + _TIE)))
        return self._is_seen(states) and not first_violation(timeline, self._join, self._snapshot)

    def _is_seen(self, states: Array) -> bool:
        space, path = self._snapshot.seen, Motion.of(states).position
        return space is None or space.sweep(path, seen.FORGIVEN)[0] == len(path)

    def _options(self, patient: bool) -> Iterator[tuple[float, Flight | None]]:
        timeline, join, start = self._timeline, self._join, self._start
        last = timeline.last
        braking = (last.braking and last.start <= join) or last.end <= join
        if braking:
            yield self._following(None)
        elif patient:
            yield from (self._brake(share * PATIENCE, self._share) for share in (1, 0.5, 0.25))
        hard = max(self._share, _HARD)
        yield self._brake(0.0, self._share)
        yield self._brake(0.0, hard)
        rate = hard * capabilities(self._limits).acceleration
        stopping = length(start.velocity) / rate
        # On a bend, the line of a brake may only be clear from further along the path.
        for delay in np.linspace(0, min(last.end - join, 2 * stopping), 7)[1:]:
            if delay > 0:
                yield self._brake(delay, self._share)
        longest = max(stopping, self._snapshot.horizon / 2 if self._snapshot.is_dynamic else 0.0)
        directions, speed = fan(start.velocity), 0.95 * self._limits.max_speed
        can_swerve = longest > _TIE and not capabilities(self._limits).must_turn
        for seconds in longest * np.geomspace(0.1, 1.5, 9) if can_swerve else ():
            swerves = Manoeuvres(self._limits, start, hard, directions, seconds, speed)
            times = self._times(join + swerves.duration)
            scores = self._scores(swerves.states(times - join), times)
            which = int(np.minimum(scores, self._wanted + 0.1).argmax())
            yield scores[which], Flight(join, swerves.trajectory(which), self._limits, braking=True)
        yield self._brake(0.0, 1.0)
        if not braking:
            yield self._following(None)

    def _brake(self, delay: float, share: float) -> tuple[float, Flight | None]:
        return self._following(brake(self._snapshot, self._timeline, self._join + delay, share))

    def _following(self, flight: Flight | None) -> tuple[float, Flight | None]:
        timeline = self._timeline if flight is None else self._timeline.spliced(self._join, flight)
        times = self._times(max(timeline.last.end, self._join + _TIE))
        return self._scores(timeline.states(times)[None], times)[0], flight

    def _times(self, rest: float) -> Array:
        snapshot, times = self._snapshot, np.linspace(self._join, rest, _LOOKS)
        if not snapshot.is_dynamic:
            return times
        # Looking well past the horizon tells stepping aside from merely running ahead.
        until = max(self._join + 2 * snapshot.horizon, rest + snapshot.horizon / 2)
        return np.union1d(times, snapshot.times(self._join, until))

    def _scores(self, states: Array, times: Array) -> Array:
        """The merit of each flight. One that hits what stands still comes after all others.

        Where a moving thing will be is only a forecast, and a wall is certain.
        """
        scores, snapshot = self._rooms_or_impacts(states, times), self._snapshot
        if not snapshot.is_dynamic or scores.min() >= self._wanted > 0:
            return scores
        fixed = replace(snapshot.without_peers(), world=snapshot.world.still()).room(states, times)
        least = np.minimum(fixed[:, 0] - _TIE, snapshot.scene.clearance / 2)
        return np.asarray(scores - _HITS_A_WALL * (fixed.min(axis=1) < least))

    def _rooms_or_impacts(self, states: Array, times: Array) -> Array:
        """For each flight its least room or, if it comes to touch, minus the speed at which."""
        room = np.minimum(self._snapshot.room(states, times), 1e6)  # infinite in empty space
        least = room.min(axis=1)
        if self._wanted <= 0:
            return least
        for row in (least > _UNSEEN * self._wanted).nonzero()[0]:
            if not self._is_seen(states[row]):
                least[row] = _UNSEEN * self._wanted
        rows, first = np.arange(len(room)), np.maximum((room <= 0).argmax(axis=1), 1)
        before, after = room[rows, first - 1], room[rows, first]
        if self._snapshot.is_dynamic:
            speed = (before - after) / (times[first] - times[first - 1])
        else:
            squares = (Motion.of(states).velocity ** 2).sum(axis=2)
            share = before / np.maximum(before - after, 1e-12)
            mixed = (1 - share) * squares[rows, first - 1] + share * squares[rows, first]
            speed = np.sqrt(np.abs(mixed))
        return np.where(least > 0, least, -speed)
