"""Where the nodes lie in time, and a flight given by its values there."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from gusto_planner.arrays import Array, Indices
from gusto_planner.models.base import Model
from gusto_planner.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Grid:
    """Intervals that each take a fixed `share` of the duration of their `leg`.

    A leg runs from the start or a waypoint to the next waypoint or the goal. With `free`, the
    durations are unknowns of the problem. Unless it is 0, `halt` is a node at which a tumbling
    robot has stopped spinning. On a `steady` grid, thrusters keep to the torques of the guess.
    """

    leg: Indices
    share: Array
    durations: Array
    free: bool
    halt: int = 0
    steady: bool = False

    @cached_property
    def time(self) -> Array:
        """The time of each node."""
        return np.array([0.0, *accumulate((self.share * self.durations[self.leg]).tolist())])

    @cached_property
    def ends(self) -> Indices:
        """The last interval of each leg."""
        return self.leg.searchsorted(np.arange(1, len(self.durations) + 1)) - 1

    @cached_property
    def timing(self) -> Array:
        """For each interval: its start, its length, and 1 unless a new leg begins at its end."""
        timing = np.ones((len(self.leg), 3))
        timing[:, 0], timing[:, 1] = self.time[:-1], self.time[1:] - self.time[:-1]
        timing[:-1, 2] = self.leg[1:] == self.leg[:-1]
        return timing

    def split(self, pieces: Indices) -> Grid:
        """The grid with each interval cut into its number of equal `pieces`."""
        share = np.repeat(self.share / pieces, pieces)
        halt = int(pieces[: self.halt].sum())
        return replace(self, leg=np.repeat(self.leg, pieces), share=share, halt=halt)


@dataclass(frozen=True, eq=False)
class InitialGuess:
    """States and controls at the nodes of a grid. They need not obey the dynamics."""

    grid: Grid
    state: Array
    control: Array

    def trajectory(self, model: Model) -> Trajectory:
        """The guess's states and controls as a trajectory."""
        return Trajectory(model, self.grid.time, self.state, self.control)

    def split(self, model: Model, pieces: Indices) -> InitialGuess:
        """The guess on a finer grid."""
        grid = self.grid.split(pieces)
        return InitialGuess(grid, *self.trajectory(model).sample(grid.time))
