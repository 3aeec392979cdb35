"""The experiment that tells thrust that is wired wrongly from a robot that is being pushed.

Watching cannot tell them apart, since feedback opposes a push too. So the force or the torque is
held, and turned down and up: whatever pushes a sound robot, its acceleration changes as the thrust
does. Accelerations are in the body frame, in shares of the robot's limit.
"""

from __future__ import annotations

import math

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.control.body import length
from gusto_planner.control.response import Response, ResponseFit, cosine

WEAKEST_GAIN = 0.3
"""The least gain of thrust that works: that of a robot over three times as heavy as told."""
BEYOND_THRUSTERS = 3.0
"""An acceleration or a gain that only a push can give."""
ALIGNED = math.cos(math.radians(40))
"""The cosine of the angle off its direction beyond which thrust leaves the loops hardly stable."""
LONGEST_FIT = 4.0
"""Seconds after which a response that is still not precise is given up."""

_LOW = 0.2  # of the thrust, while it is turned down
_SECONDS, _ERROR = 0.3, 0.04  # the least time and the most error of a response
_SETTLING = 0.3  # seconds left to delays after each change of thrust
_LEVELS = _LOW, 1, _LOW, _LOW, 1, 1, _LOW, 1, _LOW  # with which no rhythm of pushes keeps in step
_LEAST_STEP = 0.25  # a smaller one, of thrust that had already eased, is lost among other forces
_MOST_COUPLING = 0.4  # of a force into torque or back; a centre of mass 3 cm off gives less
_ALIKE = 0.15  # the share by which a fault's effect may differ from one step to the next
_NAMES = "force", "torque"

Rates = tuple[Array, Array]
"""A rate as it is measured, and as the commands would make it."""


class ThrustProbe:
    """Low and full thrust in an uneven order, for as long as each answer is wrong alike.

    `channel` is 0 for the force and 1 for the torque. Feedback keeps the other, unless this one
    is probed `alone`. `proven` says that it has been seen to work, so that it takes more to fail.
    """

    def __init__(self, now: float, channel: int, *, proven: bool, alone: bool) -> None:
        self.over = False
        self.fault = ""
        """What is wrong and what to check, if it is over and something is."""
        self._channel, self._proven, self._alone = channel, proven, alone
        self._held: Array | None = None
        self._own: list[Response] = []
        self._other: list[Response] = []
        self._fits = [ResponseFit(now + _SETTLING) for _ in _NAMES]

    def applied(self, wrench: Array, dimension: int) -> Array:
        """The wrench to apply in place of the one that feedback asks for."""
        part = slice(dimension, None) if self._channel else slice(dimension)
        self._held = wrench[part] if self._held is None else self._held
        changed = np.zeros_like(wrench) if self._alone else wrench.copy()
        changed[part] = self._held * _LEVELS[len(self._own)]
        return changed

    def observe(self, now: float, stamp: float, rates: list[Rates]) -> None:
        """Take the linear and the angular rates."""
        for fit, pair in zip(self._fits, rates, strict=True):
            fit.add(stamp, *pair)
        fit = self._fits[self._channel]
        if (own := fit.response(_SECONDS)) is None or own.error > _ERROR:
            self.over = stamp - fit.start > LONGEST_FIT
            return
        self._own.append(own)
        self._other.append(self._fits[1 - self._channel].response(_SECONDS) or own)
        if len(self._own) > 1 and not self._looks_wrong():
            self.over = True
        elif len(self._own) == len(_LEVELS) or self._is_plain():
            self.over, self.fault = True, self._misdirection() or self._coupling()
        else:
            self._fits = [ResponseFit(now + _SETTLING) for _ in _NAMES]

    def _looks_wrong(self) -> bool:
        telling = length(_steps(self._own)[0].commanded) >= _LEAST_STEP
        return telling and bool(self._misdirection() or self._coupling())

    def _misdirection(self) -> str:
        """What is wrong, if no step gave an acceleration in the direction of the thrust."""
        name, steps = _NAMES[self._channel], _steps(self._own)
        if not all(map(_is_astray, steps)) or not _are_alike(steps):
            return ""
        got, asked, _ = steps[0]
        if length(got) > WEAKEST_GAIN * length(asked):
            angle = math.degrees(math.acos(min(max(cosine(got, asked), -1.0), 1.0)))
            return (
                f"the {name} acts {angle:.0f}° from where it is commanded; check its signs, that"
                " the wrench is applied in the odometry's body frame, the order of the thrusters,"
                " and twist_frame"
            )
        if min(length(r.measured) - 2 * r.error for r in self._own) < WEAKEST_GAIN * length(asked):
            return ""  # it is held fast, or has no gas, and thrust does no harm
        return (
            f"the robot speeds up whatever {name} is commanded; check for stuck thrusters, and for"
            " another controller that drives them"
        )

    def _coupling(self) -> str:
        """What is wrong, if each step gave a large acceleration of the other kind."""
        steps, asked = _steps(self._other), length(_steps(self._own)[0].commanded)
        least = min(length(step.measured - step.commanded) - 2 * step.error for step in steps)
        if not (self._alone and least / asked > _MOST_COUPLING and _are_alike(steps)):
            return ""
        return (
            f"a {_NAMES[self._channel]} also gives a large {_NAMES[1 - self._channel]}; check the"
            " order of the thrusters, and that none is stuck"
        )

    def _is_plain(self) -> bool:
        """Whether one round will do: thrust that never worked moves the robot, and all alone."""
        if self._proven or len(self._own) != 3 or not self._misdirection():
            return False
        before, full, after = self._own
        return (
            all(
                length(low.measured - _LOW * full.measured) < _LOW / 2 + 2 * low.error
                for low in (before, after)
            )
            and abs(length(full.measured) / length(full.commanded) - 1) < WEAKEST_GAIN
        )


def _steps(responses: list[Response]) -> list[Response]:
    """For each response after the first, the latest to full thrust less the latest to low."""
    latest, steps = {_LEVELS[0]: responses[0]}, []
    for level, response in zip(_LEVELS[1:], responses[1:], strict=False):
        latest[level] = response
        low, full = latest[_LOW], latest[1]
        change = full.measured - low.measured, full.commanded - low.commanded
        steps.append(Response(*change, math.hypot(low.error, full.error)))
    return steps


def _is_astray(step: Response) -> bool:
    got, asked = length(step.measured), length(step.commanded)
    along = got * cosine(step.measured, step.commanded)
    least = max(WEAKEST_GAIN * asked, ALIGNED * got)
    return got < BEYOND_THRUSTERS * asked and along + 2 * step.error < least


def _are_alike(steps: list[Response]) -> bool:
    first = steps[0].measured
    allowed = _ALIKE * max(length(first), WEAKEST_GAIN)
    return all(length(step.measured - first) < allowed + 3 * step.error for step in steps)
