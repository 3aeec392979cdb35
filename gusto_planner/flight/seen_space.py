"""The space that a robot may fly in by sight: what it has seen, and what it was told of."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.flight.docking.berth import Berth
from gusto_planner.flight.fleet.tracks import segment_distances
from gusto_planner.rotations import lifted
from gusto_planner.sense.sight import Sight
from gusto_planner.world import World

# A voxel is seen once a ray has crossed any of it, so a surface may lie a voxel outside the unseen
# ones. The robot is padded by its clearance and 0.4 voxels, and at least and at most by these.
_LEAST_PADDING, _BEYOND_CLEARANCE, _MOST_PADDING = 0.6, 0.4, 1.6  # voxels


@dataclass(frozen=True, eq=False)
class SeenSpace:
    """The robot counts as a ball of `radius`, which holds it in any attitude. Any thread may ask.

    Three kinds of place need not be seen: those round `start`, where the robot was set down; those
    on what is `told`, whose returns make no voxels; and the corridor of the port at `departure`,
    which a docked robot cannot turn to look at. `time` is that of the told world.
    """

    sight: Sight
    radius: float
    clearance: float
    start: Array
    told: World
    departure: Berth | None
    time: float

    def sweep(self, path: Array, forgiven: float = 0.0) -> tuple[int, Array]:
        """For how many points of a path the robot is in seen space, and what is unseen at the next.

        The places that it then overlaps by less than `forgiven` do not count.
        """
        voxel, path = self.sight.settings.resolution, lifted(path)
        least = min(_LEAST_PADDING * voxel, self.clearance)
        extra = min(self.clearance + _BEYOND_CLEARANCE * voxel, _MOST_PADDING * voxel) - least
        trusted = self.radius + self.sight.settings.start_free
        # The extra padding must not use up the room at the start, where the least is held instead.
        found = self._sweep(path, self.radius + least + extra, trusted + extra, forgiven)
        near = np.flatnonzero(norms(path - lifted(self.start)) < 2 * (trusted + extra))
        if len(near) and (end := min(near[-1] + 1, found[0])):
            sooner = self._sweep(path[:end], self.radius + least, trusted, forgiven)
            return sooner if sooner[0] < end else found
        return found

    def _sweep(
        self, path: Array, padded: float, trusted: float, forgiven: float
    ) -> tuple[int, Array]:
        reached = 0
        while reached < len(path):
            more, unseen = self.sight.sweep(
                path[reached:], padded - forgiven, lifted(self.start), trusted
            )
            reached += more
            unseen = unseen[norms(unseen - path[0]) > padded]
            if len(unseen) and len(unseen := self._unexplained(unseen, padded)):
                return reached, unseen
        return len(path), path[:0]

    def _unexplained(self, unseen: Array, padded: float) -> Array:
        size, near = len(self.start), self.sight.settings.tolerance
        if self.told.dimension is not None:
            unseen = unseen[self.told.distance(unseen[:, :size], limit=near) >= near]
        if (berth := self.departure) is not None:
            port, entrance = (berth.motion(self.time, out).position for out in (0, berth.length))
            beside = padded + self.sight.settings.resolution / 2
            unseen = unseen[segment_distances(port, entrance, unseen[:, :size]) > beside]
        return np.asarray(unseen)
