"""Notices when a simulated robot touches the true world."""

from __future__ import annotations

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.control.body import Motion, length
from gusto_planner.models import Model
from gusto_planner.verify.clearance import room
from gusto_planner.world import World

_APART = 0.005  # metres by which the robot must have come away before it can touch anew


class ContactDetector:
    """Each contact is reported once, as it begins. It exerts no force."""

    def __init__(self, model: Model, world: World) -> None:
        self._model, self._world, self._touching = model, world, False

    def report(self, state: Array, time: float) -> str:
        """Words on a contact that begins in this state, at the world's `time`, or nothing."""
        if self._world.dimension is None:
            return ""
        gap = room(self._model, self._world, state[None], np.array([time]))[0]
        touched, self._touching = self._touching, gap <= _APART * self._touching
        if touched or not self._touching:
            return ""
        position, velocity = Motion.of(state)[:2]
        thing, place = self._world.describe(position, time), position.round(3).tolist()
        return f"contact with {thing} at {place}, at {length(velocity):.3f} m/s"
