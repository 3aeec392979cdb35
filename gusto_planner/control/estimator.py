"""Smooths odometry, makes up for its age, and finds the disturbance that acts on the robot."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.control.body import Motion, capabilities, length, turn_between, turned
from gusto_planner.control.cadence import SLOW_TICK, fastest_pole
from gusto_planner.control.tracking import bandwidths
from gusto_planner.models import FreeFlyer

_PACE = 1.5  # the filter's poles, in bandwidths of the loop that it feeds
_SLOWEST = 0.8  # rad/s
_NOISE_MEMORY = 0.05  # the weight of one measurement in the running size of the noise
_LINEAR_JUMPS = 0.01, 0.03  # the least changes in value and rate that count as a jump
_ANGULAR_JUMPS = 0.05, 0.1
_SMOOTHING = 100.0  # seconds over which a position is averaged, for each metre that it wanders
_MOST_COMMANDS = 2000  # that are kept while no odometry comes

_Held = list[tuple[float, Array]]


@dataclass
class _Channel:
    """A value, its rate and a disturbing acceleration: the position's, or the attitude's.

    All three are observed from the value, with a triple pole. The measured rate only adds damping,
    since many drivers smooth it until it lags. A measurement far from the prediction is dropped,
    but the second in a row is believed as it is: the robot was hit or its pose jumped, and neither
    is a reason to change the disturbance. A value that wanders is only averaged in, and then the
    rate and the disturbance are observed from the measured rate.
    """

    moved: Callable[[Array, Array], Array]
    between: Callable[[Array, Array], Array]
    jumps: tuple[float, float]
    value: Array
    rate: Array

    def __post_init__(self) -> None:
        self.disturbance = 0 * self.rate
        self.is_doubting = self.has_jumped = False
        self._count, self._noise = 1, list(self.jumps)

    def ahead(self, commands: _Held) -> tuple[Array, Array]:
        """The value and the rate after some accelerations, each held for some seconds."""
        if not commands:
            return self.value, self.rate
        travel, rate = 0 * self.rate, self.rate
        for seconds, command in commands:
            change = seconds * (command + self.disturbance)
            travel, rate = travel + seconds * (rate + change / 2), rate + change
        return self.moved(self.value, travel), rate

    def correct(
        self, value: Array, rate: Array, step: float, pole: float, top: float, wander: float
    ) -> None:
        """Blend in a measurement taken `step` after the last.

        `top` bounds any acceleration, and `wander` is the deviation of the value's slow error.
        """
        offset, slip = self.between(self.value, value), rate - self.rate
        jumped = self._is_jump(0, length(offset), 4 * wander)
        hit = self._is_jump(1, length(slip), 0.1 * top)
        self.has_jumped = jumped and self.is_doubting
        if jumped or hit:
            if self.is_doubting:
                hit |= step > SLOW_TICK  # in so long a step, a slight knock is enough for a jump
                self.value, self.rate, self._count = value, rate if hit else self.rate, 1
            self.is_doubting = not self.is_doubting
            return
        self.is_doubting, self._count = False, self._count + 1
        kept, mean = math.exp(-pole * step), 1 / self._count
        if wander:
            gain = 1 - math.exp(-step / (_SMOOTHING * wander))
            change, push = max(1 - kept**2, mean) * slip, (1 - kept) ** 2 / step * slip
        else:
            gain, push = 1 - kept**3, (1 - kept) ** 3 / step**2 * offset
            change = 1.5 * (1 - kept) ** 2 * (1 + kept) / step * offset + max(1 - kept, mean) * slip
        self.value = self.moved(self.value, max(gain, mean) * offset)
        self.rate, disturbance = self.rate + change, self.disturbance + push
        self.disturbance = disturbance / max(length(disturbance) / top, 1.0)

    def _is_jump(self, which: int, size: float, allowance: float) -> bool:
        gate = max(self.jumps[which] + allowance, 4 * self._noise[which])
        self._noise[which] += _NOISE_MEMORY * (min(size, gate) - self._noise[which])
        return size > gate


class Estimator:
    """Filters at the time of the odometry, and predicts from there with the commands since."""

    def __init__(self, robot: Motion, stamp: float) -> None:
        self.stamp = stamp
        """The time of the estimate: as a rule, when the newest odometry was measured."""
        self._linear = _Channel(np.add, lambda a, b: b - a, _LINEAR_JUMPS, *robot[:2])
        self._angular = _Channel(turned, turn_between, _ANGULAR_JUMPS, *robot[2:])
        self._commands = deque([(stamp, 0 * robot.velocity, 0 * robot.spin)], _MOST_COMMANDS)
        self._predicted = stamp, robot
        self.wander = 0.0
        """The deviation, in metres, of the measured position's slow error."""
        self.jumped_from: Motion | None = None
        """The motion that was expected, if the newest odometry has put the pose elsewhere."""

    @property
    def is_doubting(self) -> bool:
        """Whether the newest odometry was too far from the prediction to be believed."""
        return self._linear.is_doubting or self._angular.is_doubting

    @property
    def thrust(self) -> Array:
        """The linear acceleration of the last command and of any drift, in the world frame."""
        return self._commands[-1][1]

    @property
    def disturbance(self) -> tuple[Array, Array]:
        """Accelerations that no command explains: linear in the world, angular in the body."""
        return self._linear.disturbance, self._angular.disturbance

    def at(self, now: float) -> Motion:
        """The robot's motion, predicted for `now`."""
        if self._predicted[0] != now:
            linear, angular = self._commanded_until(now)
            motion = Motion(*self._linear.ahead(linear), *self._angular.ahead(angular))
            self._predicted = now, motion
        return self._predicted[1]

    def command(self, now: float, linear: Array, angular: Array) -> None:
        """Note the accelerations from `now` on: those of the command, with any drift."""
        while self._commands and self._commands[-1][0] >= now:
            self._commands.pop()
        self._commands.append((now, linear, angular))

    def dead_reckon(self, now: float) -> None:
        """Move the estimate on to `now` by the commands alone, for want of odometry."""
        for channel, commands in zip(
            (self._linear, self._angular), self._commanded_until(now), strict=True
        ):
            channel.value, channel.rate = channel.ahead(commands)
        self._advance(now)

    def observe(
        self, model: FreeFlyer, robot: Motion, stamp: float, period: float = 0.0
    ) -> tuple[Array, Array]:
        """Take newer odometry. Returns the changes of velocity and spin commanded meanwhile.

        `period` is that of the ticks.
        """
        step, able, asked = stamp - self.stamp, capabilities(model), []
        expected: list[Array] = []
        for channel, commands, measured, bandwidth, top, wander in zip(
            (self._linear, self._angular),
            self._commanded_until(stamp),
            (robot[:2], robot[2:]),
            bandwidths(model),
            (able.acceleration, able.angular_acceleration),
            (self.wander, 0.0),
            strict=True,
        ):
            asked.append(sum((seconds * u for seconds, u in commands), 0 * channel.rate))
            channel.value, channel.rate = channel.ahead(commands)
            expected += channel.value, channel.rate
            pole = min(max(_PACE * bandwidth, _SLOWEST), fastest_pole(period))
            channel.correct(*measured, step, pole, top, wander)
        has_jumped = self._linear.has_jumped or self._angular.has_jumped
        self.jumped_from = Motion(*expected) if has_jumped else None
        self._advance(stamp)
        return asked[0], asked[1]

    def _advance(self, stamp: float) -> None:
        self.stamp, self._predicted = stamp, (math.nan, self._predicted[1])
        while len(self._commands) > 1 and self._commands[1][0] <= stamp:
            self._commands.popleft()

    def _commanded_until(self, until: float) -> tuple[_Held, _Held]:
        """The linear and the angular commands from the newest odometry on."""
        linear, angular = [], []
        for since, push, twist in reversed(self._commands):
            if (seconds := until - max(since, self.stamp)) > 0:
                linear.append((seconds, push))
                angular.append((seconds, twist))
                until = since
        return linear[::-1], angular[::-1]
