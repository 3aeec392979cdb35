"""Relax ways into least-effort flights, as a stiff band settles between pegs.

A band is the straight flight in unit time plus a few bending modes, scaled so that its effort is
the straight flight's plus the squared norm of their weights. Against linearised obstacles that is
a least-distance problem, which one non-negative least-squares fit solves.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import nnls

from gusto_planner.arrays import Array, norms
from gusto_planner.optimize.route.polyline import arc_lengths, at_shares, effort, pull_taut
from gusto_planner.optimize.route.probe import FITS, GRAZES, Probe, least_between
from gusto_planner.world import Contacts

_FEWEST_SAMPLES, _MOST_SAMPLES = 24, 160
_MOST_STEPS = 8
_SETTLED = 0.03
_RIVAL = 1.3
_STIFFNESS = 1e3


@cache
def _modes(count: int) -> tuple[Array, Array]:
    """`count` even times, and there the softest modes of a beam that is clamped at both ends."""
    time = np.linspace(0.0, 1.0, count)
    early, late = np.minimum.outer(time, time), np.maximum.outer(time, time)
    green = early**2 * (1 - late) ** 2 * (3 * late - early - 2 * early * late) / 6
    values, vectors = np.linalg.eigh(green)
    keep = min(count // 3 + 2, 24)
    return time, vectors[:, -keep:] * np.sqrt(values[-keep:])


@dataclass
class _Band:
    """`points` are relative to the start. `straight` is the flight with no obstacles."""

    way: Array
    points: Array
    straight: Array
    least: float
    effort: float = 0.0
    steps: int = 0
    steady: bool = False
    route: Array | None = None
    doubtful: Array | None = None


def relax(
    probe: Probe, ways: list[Array], room: dict[bytes, float], velocity: Array
) -> Iterator[Array]:
    """The relaxed ways, least effort first. `room` holds the distance at each way's two ends."""
    rack = _Rack(probe, ways, room, velocity)
    bands = [rack.band(way) for way in ways]
    while bands:
        best = min(bands, key=lambda band: band.effort)
        rivals = [b for b in bands if b.route is None and b.effort <= best.effort * _rival(b)]
        if rivals:
            rack.step(rivals)
            bands = rack.without_twins(bands)
        elif rack.confirm(best):
            assert best.route is not None
            yield best.route
            rack.given.append(best)
            bands = rack.without_twins([band for band in bands if band is not best])


def _rival(band: _Band) -> float:
    """How far above the best a band may be, and yet end up below it."""
    return 1 + (_RIVAL - 1) * 8 / 2**band.steps


class _Rack:
    """What the bands of one trip share."""

    def __init__(
        self, probe: Probe, ways: list[Array], room: dict[bytes, float], velocity: Array
    ) -> None:
        self.probe, self.room, self.velocity, self.start = probe, room, velocity, ways[0][0]
        self.given: list[_Band] = []
        self.length = float(arc_lengths(ways[0])[-1])
        count = np.clip(1.8 * self.length / probe.radius, _FEWEST_SAMPLES, _MOST_SAMPLES)
        self.time, self.modes = _modes(8 * int(np.ceil(count / 8)))
        # Nothing may fit between two samples, however small the ball.
        self.radius = max(probe.radius, self.length / len(self.time))
        self.reach = max(2.5 * self.radius, self.length / 8)

    def band(self, way: Array) -> _Band:
        """A band laid along the way."""
        time, trip, velocity = self.time, way[-1] - way[0], self.velocity
        share = time**2 * (3 - 2 * time)
        straight = np.outer(share, trip) + np.outer(time * (1 - time) ** 2, velocity)
        least = float(12 * trip @ (trip - velocity) + 4 * velocity @ velocity)
        return _Band(way, at_shares(way - self.start, share), straight, least)

    def step(self, bands: list[_Band]) -> None:
        """Finish the bands that have settled, and move the others, with one look at the world."""
        self.probe.check()
        count = len(self.time)
        points = np.concatenate([band.points for band in bands]) + self.start
        found = self.probe.world.near(points, None, self.reach)
        found = found.pick(np.argsort(found.point, kind="stable"))
        cuts = np.searchsorted(found.point, count * np.arange(len(bands) + 1))
        for k, band in enumerate(bands):
            self.probe.check()
            point, piece, distance, normal = (column[cuts[k] : cuts[k + 1]] for column in found)
            contacts = Contacts(point - k * count, piece, distance, normal)
            need = self._need(band)
            depth = (need[contacts.point] - distance).max(initial=0.0)
            worn = band.steps >= _MOST_STEPS
            if (band.steady or worn) and depth <= 0.02 * self.radius:
                self._finish(band, contacts)
            elif worn or not self._move(band, contacts, need):
                self._give_up(band)

    def _need(self, band: _Band) -> Array:
        """The distance to keep at each sample. It grows from what a cramped end has."""
        need = np.full(len(self.time), self.radius)
        for end in (0, -1):
            if (room := self.room[band.way[end].tobytes()]) < self.radius:
                away = norms(band.points - band.points[end])
                need = np.minimum(need, room + 0.3 * np.maximum(away - 0.5 * self.radius, 0.0))
        return need

    def _move(self, band: _Band, contacts: Contacts, need: Array) -> bool:
        point, _, distance, normal = contacts
        bent = band.points - band.straight
        bound = need[point] - distance + np.einsum("ij,ij->i", normal, bent[point])
        weights = np.zeros(self.modes.shape[1] * normal.shape[1])
        if len(point):
            rows = (self.modes[point][:, :, None] * normal[:, None]).reshape(len(point), -1)
            # Slightly less is asked than is needed, so that rounding leaves the fixed ends free.
            system = np.vstack([rows.T, (bound - 1e-3 * self.radius) / (10 * self.length)])
            try:
                multipliers = nnls(system, np.eye(1, len(system), len(weights))[0])[0]
            except RuntimeError:
                return False
            residual = system @ multipliers
            if 1 - residual[-1] < 1 / _STIFFNESS:
                return False
            weights = residual[:-1] * (10 * self.length / (1 - residual[-1]))
        move = self.modes @ weights.reshape(self.modes.shape[1], -1) - bent
        # Obstacles beyond the reach were not seen, so the band may not swing far past it.
        share = min(1.0, self.reach / max(float(norms(move).max()), 1e-300))
        before, band.effort = band.effort, band.least + float(weights @ weights)
        band.points = band.points + share * move
        band.steady = share == 1.0 and abs(before - band.effort) <= _SETTLED * band.effort
        band.steps += 1
        return True

    def _finish(self, band: _Band, contacts: Contacts) -> None:
        """Take the band as the route, and note the stretches that its samples do not vouch for."""
        point, _, distance, normal = contacts
        band.route = band.points + self.start
        band.route[0], band.route[-1] = band.way[0], band.way[-1]
        room = np.full(len(self.time), self.reach)
        np.minimum.at(room, point, distance)
        close = distance < 1.2 * self.probe.radius
        point, normal = point[close], normal[close]
        facing = (normal @ normal.T < -0.5) & (np.abs(point[:, None] - point) <= 1)
        squeezed = np.zeros(len(room), bool)
        squeezed[point[facing.any(axis=1)]] = True
        least = least_between(room[:-1], room[1:], norms(band.points[1:] - band.points[:-1]))
        doubtful = (least < GRAZES * self.probe.radius) | squeezed[:-1] | squeezed[1:]
        band.doubtful = np.stack([np.arange(len(least)), room[:-1], room[1:]])[:, doubtful]

    def _give_up(self, band: _Band) -> None:
        band.route, band.doubtful = pull_taut(self.probe, band.way), None
        band.points = at_shares(band.route - self.start, self.time**2 * (3 - 2 * self.time))
        band.effort = effort(band.route, self.velocity)

    def confirm(self, band: _Band) -> bool:
        """Check a finished band's doubtful stretches. If one is shut, fall back on its way."""
        if band.route is None or band.doubtful is None or not band.doubtful.size:
            return True
        index, at_a, at_b = band.doubtful[0].astype(np.intp), band.doubtful[1], band.doubtful[2]
        need = np.minimum(np.minimum(at_a, at_b) / FITS, self.probe.radius)
        ends = band.route[index], band.route[index + 1]
        if need.min() > 0 and self.probe.passable(ends, (at_a, at_b), need).all():
            return True
        self._give_up(band)
        return False

    def without_twins(self, bands: list[_Band]) -> list[_Band]:
        """Drop each band that has come to lie along a better one, or along one already given."""
        kept = list(self.given)
        for band in sorted(bands, key=lambda band: band.effort):
            apart = (norms(band.points - other.points).max() for other in kept)
            if band.steps == 0 or all(gap > 0.8 * self.radius for gap in apart):
                kept.append(band)
        return kept[len(self.given) :]
