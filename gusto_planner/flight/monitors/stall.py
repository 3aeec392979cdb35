"""Whether a localiser has stalled: it goes on publishing, and its pose no longer moves."""

from __future__ import annotations

import math

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.control.body import Motion, length

# A pose that repeats to the last bit is believed up to these speeds, in m/s or rad/s.
_AT_REST, _AT_REST_IF_NOISY = 1e-4, 0.02
LONGEST_GAP = 2.0
"""Seconds between two messages from which the motion between them is not judged."""
_IGNORED_THRUST = 0.01  # m/s: the commanded change of speed that a repeated pose may ignore
_THRUST_MEMORY = 20.0  # seconds, so that a simulator's rounding never adds up to that
_LEAST_TRAVEL = 0.03  # metres that the twist must claim before a position can be found stuck
_SIGMAS = 6.0  # of the position's uncertainty, which come on top
_STUCK = 0.4  # of the travel that is claimed: a position that has moved less has not moved


class StallMonitor:
    """Holds the position against the twist and the thrust, both of which say that it must move."""

    def __init__(self) -> None:
        self._first: Motion | None = None  # the first message with the present pose
        self._anchor: Array | None = None
        self._claimed = self._commanded = np.zeros(1)
        self._stamp, self._speed = -math.inf, 0.0
        self._is_deaf = self._is_stuck = False

    def is_stalled(self, robot: Motion, stamp: float, thrust: Array, sigma: float) -> bool:
        """Note a message, and say whether it is no measurement.

        `thrust` is the commanded acceleration, and `sigma` the position's uncertainty in metres.
        """
        step = stamp - self._stamp if 0 <= stamp - self._stamp < LONGEST_GAP else 0.0
        self._stamp = stamp
        return self._repeats(robot, step, thrust) | self._sticks(robot, step, sigma)

    def _repeats(self, robot: Motion, step: float, thrust: Array) -> bool:
        first = self._first
        if first is None or not _same(first[::2], robot[::2]):
            self._first, self._commanded, self._is_deaf = robot, 0 * thrust, False
            # A robot under control does not halt within one message, so the speed before counts.
            self._speed = max(_speed(robot), _speed(first) if first and thrust.any() else 0.0)
            return False
        is_noisy = not _same(first[1::2], robot[1::2])
        self._commanded = self._commanded * math.exp(-step / _THRUST_MEMORY) + step * thrust
        self._is_deaf |= length(self._commanded) > _IGNORED_THRUST
        return self._is_deaf or self._speed > (_AT_REST_IF_NOISY if is_noisy else _AT_REST)

    def _sticks(self, robot: Motion, step: float, sigma: float) -> bool:
        enough = _LEAST_TRAVEL + _SIGMAS * sigma
        if self._anchor is None or length(robot.position - self._anchor) > _STUCK * enough:
            self._anchor, self._claimed, self._is_stuck = robot.position, 0 * robot.velocity, False
            return False
        # The claim fades, so that the bias of a twist at rest never adds up to a travel.
        self._claimed = self._claimed * math.exp(-step) + step * robot.velocity
        self._is_stuck |= length(self._claimed) > enough
        return self._is_stuck


def _speed(robot: Motion) -> float:
    return max(length(robot.velocity), length(robot.spin))


def _same(first: tuple[Array, ...], second: tuple[Array, ...]) -> bool:
    return all(a.tolist() == b.tolist() for a, b in zip(first, second, strict=True))
