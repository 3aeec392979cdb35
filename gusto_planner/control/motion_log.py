"""The last seconds of what was commanded and of how the robot accelerated, for identification.

Only velocities and rates are read, so a position that wanders or jumps does no harm.
"""

from __future__ import annotations

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.control.body import Motion
from gusto_planner.control.cadence import Cadence

_BLOCK_SECONDS = 0.25  # longer than a valve's period, and short against a stop
_FEWEST_SAMPLES = 4  # in a block, to tell its noise
_LONGEST_GAP = 0.5  # seconds without odometry, across which nothing is compared
_MOST_ROWS = 32
_MOST_COMMANDS = 200  # that are kept for odometry that comes late


class Rows(NamedTuple):
    """Means over the time from one block of odometry to the next, which is `seconds` long.

    `acceleration` is linear in the world frame and then angular in the body's. `variance` is that
    of a block's mean velocity, and of its mean spin, on each axis, and `jitter` that of each input.
    """

    seconds: Array
    inputs: Array
    acceleration: Array
    state: Array
    variance: Array
    jitter: Array

    def last(self, count: int) -> Rows:
        """The newest rows of the log."""
        return Rows(*(part[-count:] for part in self))


class MotionLog:
    """Averages the odometry in blocks, and the inputs in just the same way."""

    def __init__(self, cadence: Cadence) -> None:
        self._cadence = cadence
        self.count = 0
        """How many rows there have ever been."""
        self._commands: deque[tuple[float, Array, Array]] = deque(maxlen=_MOST_COMMANDS)
        self._rows: deque[tuple[Any, ...]] = deque(maxlen=_MOST_ROWS)
        self._samples: list[tuple[float, Array, Array]] = []
        self._block: tuple[float, Array, Array] | None = None

    def rows(self) -> Rows | None:
        """The rows since the last interruption, oldest first, if there are any."""
        return Rows(*map(np.array, zip(*self._rows, strict=True))) if self._rows else None

    def interrupt(self) -> None:
        """Forget the motion so far: the odometry, or the robot, is no longer the same."""
        self._rows.clear()
        self._samples, self._block = [], None

    def command(self, now: float, inputs: Array) -> None:
        """Note the inputs that are held from `now` on."""
        then, held, total = self._commands[-1] if self._commands else (now, inputs, 0 * inputs)
        if not 0 <= now - then <= self._longest_gap or len(held) != len(inputs):
            then, held, total = now, inputs, 0 * inputs
            self._commands.clear()
            self.interrupt()
        self._commands.append((now, inputs, total + (now - then) * held))

    def observe(self, stamp: float, robot: Motion) -> None:
        """Take odometry. A state that stays the same, though it moves or is driven, is frozen."""
        command = next((each for each in reversed(self._commands) if each[0] <= stamp), None)
        if command is None:
            return
        state, total = robot.state, command[2] + (stamp - command[0]) * command[1]
        if self._samples:
            then, before, given = self._samples[-1]
            is_frozen = (state == before).all() and (
                robot.velocity.any() or robot.spin.any() or np.abs(total - given).max() > 1e-9
            )
            if is_frozen or not 0 < stamp - then <= self._longest_gap:
                self.interrupt()
            elif len(self._samples) >= _FEWEST_SAMPLES and (
                stamp - self._samples[0][0] >= _BLOCK_SECONDS
            ):
                self._close_block()
        self._samples.append((stamp, state, total))

    @property
    def _longest_gap(self) -> float:
        return self._cadence.at_least(_LONGEST_GAP)

    def _close_block(self) -> None:
        stamps, states, totals = map(np.array, zip(*self._samples, strict=True))
        motion, before, self._samples = Motion.of(states), self._block, []
        rates = np.hstack([motion.velocity, motion.spin])
        self._block = time, rate, total = stamps.mean(), rates.mean(axis=0), totals.mean(axis=0)
        if before is not None:
            bends, n = np.diff(rates, 2, axis=0) ** 2, motion.velocity.shape[1]
            variance = np.array([bends[:, :n].mean(), bends[:, n:].mean()]) / (6 * len(stamps))
            seconds, middle = time - before[0], (rate + before[1]) / 2
            state = Motion.of(states[0])._replace(velocity=middle[:n], spin=middle[n:]).state
            changes = (total - before[2]) / seconds, (rate - before[1]) / seconds
            inputs = np.diff(totals, axis=0) / np.diff(stamps)[:, None]
            jitter = (np.diff(inputs, axis=0) ** 2).mean(axis=0) / 2
            self._rows.append((seconds, *changes, state, variance, jitter))
            self.count += 1
