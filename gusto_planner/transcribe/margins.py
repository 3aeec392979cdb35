"""The room that the optimiser asks for along a path: the clearance, and a little more."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gusto_planner.compiled import Matrix, Vector, inner
from gusto_planner.models.base import Model

_TAPER = 0.05
"""The slope at which the margin grows away from a fixed end that has no room for it."""
_SHARE_OF_TOLERANCE = 0.4
"""The share of the verifier's tolerance on distance that the solver uses up."""
NO_BERTH = 2**62


def base_margin(model: Model) -> float:
    """Metres added to the clearance, to cover the errors of the solver and the integrator."""
    return _SHARE_OF_TOLERANCE * model.tolerance[0]


class Margins(NamedTuple):
    """What `needed_room` depends on.

    `start_room` and `goal_room` are the room at the two fixed ends, where no margin can be added.
    A path that starts inside the clearance must hold it from `patience` samples after it is first
    out: without that slack, the instant of leaving could never move later from one iterate to the
    next. `berth` is the first sample of the final approach.
    """

    clearance: float
    extra: float
    start_room: float
    goal_room: float
    patience: int
    berth: int = NO_BERTH
    berth_clearance: float = 0.0


@inner
def needed_room(margins: Margins, room: Vector, path: Matrix, least: float) -> Vector:
    """The room needed at each point of `path`, given the `room` that it has.

    The margin is at least `least`, but near a fixed end.
    """
    count, leaving = len(room), 0
    if margins.start_room < margins.clearance:
        while leaving < count and room[leaving] < margins.clearance:
            leaving += 1
        leaving += margins.patience
    needed, extra = np.empty(count), max(margins.extra, least)
    for i in range(count):
        needed[i] = margins.start_room if i < leaving else margins.clearance
        if i >= margins.berth:
            needed[i] = min(needed[i], margins.berth_clearance)
    ends = (0, margins.start_room - needed[0]), (count - 1, margins.goal_room - needed[-1])
    for i in range(count):
        margin = extra
        for end, spare in ends:
            if spare < extra:
                square = 0.0
                for axis in range(path.shape[1]):
                    square += (path[i, axis] - path[end, axis]) ** 2
                margin = min(margin, max(spare, 0.0) + _TAPER * np.sqrt(square))
        needed[i] += margin
    return needed
