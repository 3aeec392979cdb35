"""Obstacle constraints: half-spaces on the path, at samples and at each closest approach.

The distance to a convex piece is convex, so its tangent plane never overstates it. Samples alone
would let the path sag into a corner between them. So the instants at which the distance has a local
minimum, the *touches*, are found on the continuous path and get a constraint of their own.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gusto_planner.arrays import Array, Indices, norms
from gusto_planner.optimize.local import Mask, Rows, by_stage, pairs
from gusto_planner.optimize.margins import Margins
from gusto_planner.optimize.stage import Stage
from gusto_planner.trajectory import hermite_weights
from gusto_planner.world import World

SAMPLES = 4
"""Samples in each interval."""
_REFINEMENTS = 4
SW = 1.0


def sample_weights(place: Array, count: int) -> tuple[Indices, Array]:
    """The stage of each `place` on the grid, and weights for the value and two derivatives there."""
    stage = np.minimum(place.astype(np.intp), count - 1)
    return stage, hermite_weights(place - stage)


@dataclass(eq=False)
class Contacts:
    """Pairs of a point of the path and a convex piece. The touches come last, from `first_touch`.

    `place` counts intervals from the start. `motion` holds the point, and its first and second
    derivatives by `place` relative to the piece. `weights` turns an interval's curves into the point
    that is constrained, and `normal` is the direction in which it is held off.
    """

    place: Array
    stage: Indices
    sphere: Indices
    piece: Indices
    gap: Array
    normal: Array
    motion: Array
    time: Array
    weights: Array
    usable: Mask
    first_touch: int


class Obstacles:
    """Finds the contacts of one block's iterates, and linearises them."""

    def __init__(
        self, world: World, stage: Stage, count: int, margins: Margins, length: float
    ) -> None:
        self.world, self.length, self._margins, self._count = world, length, margins, count
        self._radii = stage.radii
        self._centers = stage.center_columns.reshape(len(stage.radii), -1)
        self._time_column = stage.time_column
        self._columns = np.append(stage.center_columns, stage.time_column)
        self._place = np.arange(count * SAMPLES + 1) / SAMPLES
        self._stage, self._weights = sample_weights(self._place, count)
        # A path that bends away from a flat face sags towards it between samples, by an eighth of
        # its second difference. The constrained points are moved by that much.
        self._sag = -self._weights[:, 2] / (8 * SAMPLES**2)
        self.size = float(stage.radii.max() + margins.clearance)
        """The distance at which a sphere's centre passes an obstacle."""
        self._rounding = 0.1 * length / (count * SAMPLES) - self.size

    def find(self, curves: Array, sliding: bool) -> Contacts:
        """The contacts of a path.

        With `sliding`, each normal is made square to the path: the constraint then holds at whatever
        instant the robot passes, and not at a fixed time, as the junction conditions require.
        """
        count, spheres = len(self._place), len(self._radii)
        values = self._weights @ curves[:, :, self._columns][self._stage]
        clock = values[:, :, -1]
        motion = values[:, :, :-1].reshape(count, 3, spheres, -1).transpose(2, 0, 1, 3)
        motion = motion.reshape(spheres * count, 3, -1)
        stride = (
            float(norms(motion[:, 1]).max() + self.world.top_speed * clock[:, 1].max()) / SAMPLES
        )
        reach = self.size + self._margins.extra + max(0.12 * self.length, self.size, 1.5 * stride)
        times = np.tile(clock[:, 0], spheres)
        near = self.world.near(motion[:, 0], times, reach)
        point, piece, distance, normal = near.point, near.piece, near.distance, near.normal
        if self.world.faceted:
            point, piece, distance, normal = self._with_neighbours(motion, times, near, stride)
        sphere, sample = np.divmod(point, count)
        room = distance - self._radii[sphere]
        # A corner has no one normal, so a point passes it as a small ball would.
        needed = self._margins.needed(sample, room, motion[:count, 0], self._rounding)
        gap, motion = room - needed[sample], motion[point]
        if self.world.moving:
            motion[:, 1] -= self.world.velocity(piece) * clock[sample, 1:2]
        slope = np.einsum("ki,ki->k", normal, motion[:, 1])
        bend = np.einsum("ki,ki->k", normal, motion[:, 2])
        bends_away = (bend > 0) & (sample > 0) & (sample < count - 1)
        sag = bend * bends_away / (8 * SAMPLES**2)
        weights = self._weights[sample, 0] + self._sag[sample] * bends_away[:, None]
        rows = [
            self._place[sample], self._stage[sample], sphere, piece, gap - sag, normal, motion,
            times[point], weights, sample > 0,
        ]  # fmt: skip

        turning = np.einsum("ki,ki->k", normal[:-1], normal[1:])
        bracket = (slope[:-1] < 0) & (slope[1:] >= 0) & (np.minimum(gap[:-1], gap[1:]) < stride)
        bracket &= (piece[:-1] == piece[1:]) & (sample[1:] == sample[:-1] + 1)
        bracket &= (turning < 1 - 1e-12) | (sample[:-1] == 0) | (sample[1:] == count - 1)
        early = np.flatnonzero(bracket)
        if len(early) and distance.min() < 0:
            early = early[~self.world.is_way_back(piece[early])]
        if len(early):
            floor = self._radii[sphere[early]] + needed[sample[early] + 1]
            found = self._touches(curves, rows, early, slope, floor)
            through = (turning[early] < -0.5) | (found[4] + floor < 0)
            rows = [np.concatenate(both) for both in zip(rows, found, strict=True)]
        contacts = Contacts(*rows, first_touch=len(point))  # type: ignore[misc]
        self._turn_normals(contacts, through if len(early) else None, sliding)
        return contacts

    def _with_neighbours(
        self, motion: Array, times: Array, near: tuple[Array, ...], stride: float
    ) -> tuple[Indices, Indices, Array, Array]:
        """Add the adjacent samples of each close pair: a field reports only its nearest pieces."""
        count, total = len(self._place), len(motion)
        keys = near.piece * total + near.point
        close = near.distance < self.size + stride
        sample = near.point % count
        keys = np.unique(
            np.concatenate(
                [keys, keys[close & (sample > 0)] - 1, keys[close & (sample < count - 1)] + 1]
            )
        )
        piece, point = np.divmod(keys, total)
        return point, piece, *self.world.measure(motion[point, 0], times[point], piece)

    def _touches(
        self, curves: Array, rows: list[Array], early: Indices, slope: Array, floor: Array
    ) -> list[Array]:
        """The closest approach after each `early` sample, by false position on the slope."""
        low, stage, sphere, piece = (column[early] for column in rows[:4])
        high, falling, rising = low + 1 / SAMPLES, slope[early], slope[early + 1]
        columns = np.column_stack([self._centers[sphere], np.full(len(early), self._time_column)])
        own = np.take_along_axis(curves[stage], columns[:, None, :], axis=2)
        for _ in range(_REFINEMENTS):
            bend = (rising - falling) / (high - low + 1e-300)
            place = low - falling / bend
            weights = hermite_weights(place - stage)
            values = weights @ own
            motion, time = values[:, :, :-1], values[:, 0, -1]
            distance, normal = self.world.measure(motion[:, 0], time, piece)
            if self.world.moving:
                motion[:, 1] -= self.world.velocity(piece) * values[:, 1, -1:]
            now = np.einsum("ki,ki->k", normal, motion[:, 1])
            if (now**2 < 1e-5 * bend).all():
                break
            before = now < 0
            low, falling = np.where(before, place, low), np.where(before, now, falling / 2)
            high, rising = np.where(before, high, place), np.where(before, rising / 2, now)
        usable = np.ones(len(early), bool)
        return [
            place,
            stage,
            sphere,
            piece,
            distance - floor,
            normal,
            motion,
            time,
            weights[:, 0],
            usable,
        ]

    def _turn_normals(self, contacts: Contacts, through: Mask | None, sliding: bool) -> None:
        speed = norms(contacts.motion[:, 1])
        heading = contacts.motion[:, 1] / np.maximum(speed, 1e-300)[:, None]
        along = np.einsum("ki,ki->k", contacts.normal, heading)
        aside = contacts.normal - along[:, None] * heading
        square = (
            (np.abs(along) < 0.7) & (contacts.place > 0.5) & (contacts.place < self._count - 0.5)
        )
        square &= speed > 0.05 * speed.max(initial=0.0)
        if not sliding:
            square[: contacts.first_touch] = False
        contacts.normal[square] = aside[square]
        if through is not None and through.any():
            # Where the path goes through a piece, the way out is sideways. The normals before and
            # behind it point along the path, and would only make the robot jump the piece.
            inside = contacts.first_touch + np.flatnonzero(through)
            contacts.usable &= ~(
                np.isin(contacts.piece, contacts.piece[inside]) & (np.abs(along) > 0.5)
            )
            contacts.usable[inside] = True
            contacts.normal[inside] = (
                aside[inside] / np.maximum(norms(aside[inside]), 1e-12)[:, None]
            )

    def _relative(
        self, contacts: Contacts, chosen: Indices | slice, weights: Array, jacobian: Array
    ) -> Array:
        """The derivative of each chosen point, relative to its piece, by its interval's variables."""
        stage = contacts.stage[chosen]
        moves = jacobian[
            stage[:, None, None],
            np.arange(4)[:, None],
            self._centers[contacts.sphere[chosen], None],
        ]
        if self.world.moving:
            drift = self.world.velocity(contacts.piece[chosen])[:, None, :, None]
            moves = moves - drift * jacobian[stage, :, self._time_column, None]
        shape = moves.shape
        flat = weights[:, None] @ moves.reshape(shape[0], 4, shape[2] * shape[3])
        return np.asarray(flat.reshape(shape[0], *shape[2:]))

    def rows(self, contacts: Contacts, jacobian: Array) -> Rows:
        """`-gap <= 0` for each contact, in units of the path's length."""
        moves = self._relative(contacts, slice(None), contacts.weights, jacobian)
        gradient = (contacts.normal[:, None] @ moves)[:, 0] / -self.length
        value = np.where(contacts.usable, contacts.gap, np.maximum(contacts.gap, self.length))
        return Rows(contacts.stage, value / -self.length, gradient, np.ones(len(value), bool))

    def carry(self, old: Contacts, multipliers: Array, new: Contacts) -> Array:
        """Move each multiplier to the contact of `new` that has taken over from its own."""
        carried = np.zeros(len(new.place))
        for i in np.flatnonzero(multipliers > 1e-4 * multipliers.max(initial=0.0)):
            apart = np.abs(new.place - old.place[i])
            apart[: new.first_touch] += 1.5
            if not self.world.faceted:
                apart[new.piece != old.piece[i]] = np.inf
            apart[(new.sphere != old.sphere[i]) | (new.normal @ old.normal[i] < 0.3)] = np.inf
            if len(apart) and np.isfinite(apart.min()):
                carried[apart.argmin()] += multipliers[i]
        return carried

    def swing(self, contacts: Contacts, active: Indices, jacobian: Array, step: Array) -> float:
        """How far a step moves any active contact across the path, over the width of a curved piece."""
        active = active[active >= contacts.first_touch]
        if not len(active):
            return 0.0
        moves = self._relative(contacts, active, contacts.weights[active], jacobian)
        shift = (moves @ pairs(step)[contacts.stage[active], :, None])[:, :, 0]
        heading = contacts.motion[active, 1]
        along = (shift * heading).sum(axis=1) / (norms(heading) + 1e-300)
        across = np.sqrt(np.maximum((shift * shift).sum(axis=1) - along**2, 0.0)).max()
        return float(across / (SW * max(self.size, 0.02 * self.length)))

    def curvature(
        self, contacts: Contacts, multipliers: Array, jacobian: Array
    ) -> tuple[Array, Array]:
        """The active contacts' part of each stage's Hessian, and their loads on the curves.

        A touch is the least distance over time, `min d(q(s))`. With `C = ∇²d`, its Hessian is
        `JᵀCJ - wwᵀ / d''`, where `w = JᵀCq' + J'ᵀn` says how the instant of the touch moves.
        """
        active = np.flatnonzero(multipliers)
        force = multipliers[active] / self.length
        stage, piece, motion = (
            contacts.stage[active],
            contacts.piece[active],
            contacts.motion[active],
        )
        dimension = motion.shape[2]
        nudge = 1e-4 * max(self.size, 1e-3 * self.length)
        probes = motion[:, :1] + nudge * np.eye(dimension + 1, dimension, -1)
        when, which = (np.repeat(a, dimension + 1) for a in (contacts.time[active], piece))
        normals = self.world.measure(probes.reshape(-1, dimension), when, which)[1].reshape(
            probes.shape
        )
        normal, bend = normals[:, 0], (normals[:, 1:] - normals[:, :1]) / nudge
        bend = (bend + bend.transpose(0, 2, 1)) / 2
        bend *= (np.abs(bend).max(axis=(1, 2)) < 0.01 / nudge)[:, None, None]

        moves = self._relative(contacts, active, contacts.weights[active], jacobian)
        slopes = hermite_weights(contacts.place[active] - stage)[:, 1]
        rates = self._relative(contacts, active, slopes, jacobian)
        swing = motion[:, 1:2] @ bend
        touch = active >= contacts.first_touch
        round_off = (swing[:, 0] * motion[:, 1]).sum(axis=1)
        sharpness = round_off + touch * (normal * motion[:, 2]).sum(axis=1)
        sharpness = np.maximum(sharpness, 0.1 * round_off + 1e-4 * self.length / self._count**2)
        shift = swing @ moves + touch[:, None, None] * (normal[:, None] @ rates)
        shift *= (contacts.place[active] < self._count)[:, None, None]
        hessian = shift.transpose(0, 2, 1) @ shift / sharpness[:, None, None]
        hessian -= moves.transpose(0, 2, 1) @ bend @ moves

        loads = np.zeros((self._count, 4, jacobian.shape[2]))
        pulls = -force[:, None, None] * contacts.weights[active, :, None] * normal[:, None]
        where = (
            stage[:, None, None],
            np.arange(4)[:, None],
            self._centers[contacts.sphere[active], None],
        )
        np.add.at(loads, where, pulls)
        return by_stage(stage, force[:, None, None] * hessian, self._count), loads
