"""Where the nodes lie in time, and a flight given by its values there."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from gusto_planner.arrays import Array, Indices
from gusto_planner.compiled import IndexVector, Matrix, Vector, kernel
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
    time: Array = field(init=False)
    """The time of each node."""
    ends: Indices = field(init=False)
    """The last interval of each leg."""
    timing: Array = field(init=False)
    """For each interval: its start, its length, and 1 unless a new leg begins at its end."""

    def __post_init__(self) -> None:
        time, ends, timing = _laid_out(self.leg, self.share, self.durations)
        vars(self).update(time=time, ends=ends, timing=timing)

    def lasting(self, durations: ArrayLike, free: bool) -> Grid:
        """The same grid with these durations of its legs, which are `free` or held."""
        return Grid(self.leg, self.share, np.array(durations), free, self.halt, self.steady)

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


@kernel
def _laid_out(
    leg: IndexVector, share: Vector, durations: Vector
) -> tuple[Vector, IndexVector, Matrix]:
    time, timing = np.empty(len(leg) + 1), np.empty((len(leg), 3))
    ends, time[0] = np.empty(len(durations), np.intp), 0.0
    for own in range(len(ends)):
        ends[own] = -1
        for k in range(len(leg)):
            ends[own] += leg[k] <= own
    for k in range(len(leg)):
        time[k + 1] = time[k] + share[k] * durations[leg[k]]
    for k in range(len(leg)):
        timing[k, 0], timing[k, 1] = time[k], time[k + 1] - time[k]
        timing[k, 2] = leg[min(k + 1, len(leg) - 1)] == leg[k]
    return time, ends, timing
