"""A target that drifts and turns, motion relative to it, and a filter for its measurements."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array, ProblemError, unit, vector
from gusto_planner.control.body import Motion, length, turn_between, turned
from gusto_planner.world.limits import MAX_COORDINATE

_LONG_MEMORY, _SHORT_MEMORY = 20.0, 0.5  # seconds, for a free body and for one that manoeuvres
_BIAS_MEMORY = 1.5  # seconds over which the surprises are averaged
_NOISE_WEIGHT = 0.02  # of one measurement, in the running size of the noise
_SIGNIFICANT = 2.2  # times the length that the noise alone gives that average
_JUMPS = 0.05, 0.03, 0.1, 0.05  # m, m/s, rad and rad/s off the prediction: no longer noise
_SILENCE = 2.0  # seconds, or so many of its usual periods, after which a stream has stopped


def rotated(attitude: Array, vectors: Array) -> Array:
    """Vectors of the body frame, in the outer frame. Like all here, it broadcasts."""
    if attitude.shape[-1] == 4:
        return np.asarray((rotations.to_matrix(attitude) @ vectors[..., None])[..., 0])
    return np.asarray(np.cos(attitude) * vectors + np.sin(attitude) * _swept(np.ones(1), vectors))


def unrotated(attitude: Array, vectors: Array) -> Array:
    """Vectors of the outer frame, in the body frame."""
    return rotated(_inverse(attitude), vectors)


def origin(dimension: int) -> Motion:
    """A frame's own origin and axes, at rest."""
    attitude = rotations.IDENTITY if dimension == 3 else np.zeros(1)
    return Motion(np.zeros(dimension), np.zeros(dimension), attitude, np.zeros(2 * dimension - 3))


def carried(frame: Motion, local: Motion) -> Motion:
    """A motion within a moving frame, as one in the world: `v = V + R (ω x r + dr/dt)`."""
    sweep = _swept(frame.spin, local.position) + local.velocity
    return Motion(
        frame.position + rotated(frame.attitude, local.position),
        frame.velocity + rotated(frame.attitude, sweep),
        _composed(frame.attitude, local.attitude),
        _spin_in(local.attitude, frame.spin) + local.spin,
    )


def relative(frame: Motion, motion: Motion) -> Motion:
    """A motion in the world, as one within a moving frame: the inverse of `carried`."""
    position = unrotated(frame.attitude, motion.position - frame.position)
    velocity = unrotated(frame.attitude, motion.velocity - frame.velocity)
    attitude = _composed(_inverse(frame.attitude), motion.attitude)
    spin = motion.spin - _spin_in(attitude, frame.spin)
    return Motion(position, velocity - _swept(frame.spin, position), attitude, spin)


def _swept(spin: Array, vectors: Array) -> Array:
    if spin.shape[-1] == 3:
        return np.asarray(np.cross(spin, vectors))
    return np.asarray(spin * vectors[..., ::-1] * (-1.0, 1.0))


def _inverse(attitude: Array) -> Array:
    return rotations.inverse(attitude) if attitude.shape[-1] == 4 else -attitude


def _composed(outer: Array, inner: Array) -> Array:
    return rotations.multiply(outer, inner) if outer.shape[-1] == 4 else outer + inner


def _spin_in(attitude: Array, spin: Array) -> Array:
    return unrotated(attitude, spin) if spin.shape[-1] == 3 else spin


@dataclass(frozen=True, eq=False)
class Target:
    """A frame that has `motion` at the time `stamp`. It drifts in a line, and spins steadily."""

    motion: Motion
    stamp: float = 0.0

    @classmethod
    def of(cls, dimension: int, state: Any, stamp: float) -> Target:
        """From a state that is laid out as a robot's. Raises `ProblemError` if it is none."""
        motion = Motion.of(vector("target", state, 13 if dimension == 3 else 6))
        if not np.abs(motion.state).max() <= MAX_COORDINATE or not math.isfinite(stamp):
            raise ProblemError("target", "is out of all range")
        if dimension == 3:
            motion = motion._replace(attitude=unit("target.orientation", motion.attitude, 4))
        return cls(motion, stamp)

    @property
    def moves(self) -> bool:
        """Whether the target drifts or spins."""
        return bool(self.motion.velocity.any() or self.motion.spin.any())

    def at(self, times: Any) -> Motion:
        """The target's motion at one time, or at each of many."""
        since, (position, velocity, attitude, spin) = np.asarray(times) - self.stamp, self.motion
        since = since[..., None]
        attitude = turned(attitude, since * spin)
        return Motion(position + since * velocity, velocity + 0 * since, attitude, spin + 0 * since)


@dataclass(frozen=True)
class _Channel:
    """A Kalman filter's covariance of a value and its rate, in units of the measurements' own.

    Its memory grows, so that the forecast of a free body gets ever better. While the surprises
    lean one way by more than their noise explains, the target is manoeuvring, and it forgets.
    """

    covariance: Array = field(default_factory=lambda: np.eye(2))
    bias: Any = 0.0
    last: Any = 0.0
    noise: float = 0.0
    count: int = 0

    def after(self, step: float, shift: Array) -> _Channel:
        """After a measurement whose value was `shift` off the forecast."""
        weight, count = -math.expm1(-step / _BIAS_MEMORY), self.count + 1
        bias = self.bias + weight * (shift - self.bias)
        jitter = length(shift - self.last) ** 2 / 2
        noise = self.noise + max(1 / count, _NOISE_WEIGHT) * (jitter - self.noise)
        is_manoeuvring = length(bias) ** 2 > _SIGNIFICANT**2 * noise * weight / (2 - weight)
        fading = math.exp(min(step / (_SHORT_MEMORY if is_manoeuvring else _LONG_MEMORY), 10.0))
        ahead = np.array([[1.0, step], [0.0, 1.0]])
        prior = fading * ahead @ self.covariance @ ahead.T
        return _Channel(np.linalg.solve(prior + np.eye(2), prior), bias, shift, noise, count)


class TargetFilter:
    """Smooths the measurements of one target.

    One that is far from the forecast starts the estimate afresh. If the next fits the old one
    again, it was a wild one, and the old estimate is taken up.
    """

    def __init__(self, measured: Target) -> None:
        self.estimate, self._filters, self._period = measured, (_Channel(), _Channel()), math.inf
        self._former: tuple[Target, tuple[_Channel, _Channel]] | None = None

    def observe(self, measured: Target) -> bool:
        """Take a measurement. False if the target has jumped."""
        step, former, self._former = measured.stamp - self.estimate.stamp, self._former, None
        if -_SILENCE < step <= 0 and _fits(self.estimate, measured):
            return True
        if former is not None and step > 0 and _fits(former[0], measured):
            self.estimate, self._filters = former
        if step <= 0 or not _fits(self.estimate, measured):
            self._former = self.estimate, self._filters
            self.estimate, self._filters = measured, (_Channel(), _Channel())
            return False
        self._period = min(step, 2 * self._period)
        self._blend(measured)
        return True

    def is_silent(self, now: float) -> bool:
        """Whether measurements came at a rate, and no longer do."""
        return now - self.estimate.stamp > _SILENCE * max(1.0, self._period)

    def has_paused(self, now: float) -> bool:
        """Whether a measurement that comes now begins a new stream."""
        period = self._period if math.isfinite(self._period) else 1.0
        return abs(now - self.estimate.stamp) > _SILENCE * max(1.0, period)

    def _blend(self, measured: Target) -> None:
        """Blend in a measurement. With unit noise on value and rate, the gain is the covariance."""
        step, old = measured.stamp - self.estimate.stamp, self.estimate.at(measured.stamp)
        shift, slip, turn, swirl = _surprises(old, measured.motion)
        linear, angular = self._filters[0].after(step, shift), self._filters[1].after(step, turn)
        shift, slip = linear.covariance @ [shift, slip]
        turn, swirl = angular.covariance @ [turn, swirl]
        motion = Motion(
            old.position + shift, old.velocity + slip, turned(old.attitude, turn), old.spin + swirl
        )
        self.estimate, self._filters = Target(motion, measured.stamp), (linear, angular)


def _surprises(old: Motion, new: Motion) -> tuple[Array, Array, Array, Array]:
    turn = turn_between(old.attitude, new.attitude)
    return new.position - old.position, new.velocity - old.velocity, turn, new.spin - old.spin


def _fits(estimate: Target, measured: Target) -> bool:
    surprises = _surprises(estimate.at(measured.stamp), measured.motion)
    return all(length(part) <= jump for part, jump in zip(surprises, _JUMPS, strict=True))
