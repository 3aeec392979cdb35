"""Where the body was a moment ago, from its odometry."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import deque
from typing import NamedTuple

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array, norms

_REMEMBERED = 3.0  # seconds: longer than any frame is under way
_WIDEST_GAP = 0.5  # seconds between two poses across which the body's way is guessed
_SAME_TIME = 2e-3  # seconds; at 1 rad/s that is less than a centimetre at 4 m


class Frame(NamedTuple):
    """Where a frame of reference is in the world: `world = position + matrix @ inner`."""

    position: Array
    matrix: Array

    def carrying(self, inner: Frame) -> Frame:
        """Where in the world a frame is that is given in this one."""
        return Frame(self.position + self.matrix @ inner.position, self.matrix @ inner.matrix)

    def gap_to(self, other: Frame) -> tuple[float, float]:
        """The distance and the angle to another frame."""
        cosine = ((self.matrix * other.matrix).sum() - 1) / 2
        return float(norms(other.position - self.position)), math.acos(min(max(cosine, -1), 1))


class PoseHistory:
    """One thread adds poses, and another asks."""

    def __init__(self) -> None:
        self._poses: deque[tuple[float, Array, Array]] = deque()

    def add(self, stamp: float, position: Array, attitude: Array) -> None:
        """Note a pose. One that is out of order is dropped, unless time has jumped back."""
        if stamp < self.newest - _WIDEST_GAP:
            self._poses.clear()
        if stamp > self.newest:
            self._poses.append((stamp, position, attitude))
            while self._poses[0][0] < stamp - _REMEMBERED:
                self._poses.popleft()

    @property
    def newest(self) -> float:
        """The stamp of the newest pose."""
        try:
            return self._poses[-1][0]
        except IndexError:
            return -np.inf

    def at(self, stamp: float) -> Frame | None:
        """The pose at a time, between the two nearest, or None if the odometry does not tell."""
        poses = list(self._poses)
        after = bisect_left(poses, stamp - _SAME_TIME, key=lambda pose: pose[0])
        if after == len(poses):
            return None
        late, position, attitude = poses[after]
        if late > stamp + _SAME_TIME:
            early, before, turned = poses[after - 1]
            if after == 0 or late - early > _WIDEST_GAP:
                return None
            share = (stamp - early) / (late - early)
            position = before + share * (position - before)
            turn = rotations.from_rotation_vector(share * rotations.between(turned, attitude))
            attitude = rotations.multiply(turned, turn)
        return Frame(position, rotations.to_matrix(attitude))


def deskewed(directions: Array, shares: Array, first: Frame, last: Frame) -> tuple[Array, Array]:
    """The origins and directions, in the world, of a moving sensor's beams [n, 3].

    Each was cast at its share of the way from the `first` pose to the `last`.
    """
    turn = rotations.to_rotation_vector(rotations.from_matrix(first.matrix.T @ last.matrix))
    turns = rotations.to_matrix(rotations.from_rotation_vector(shares[:, None] * turn))
    origins = first.position + shares[:, None] * (last.position - first.position)
    return origins, np.einsum("nij,nj->ni", turns, directions) @ first.matrix.T
