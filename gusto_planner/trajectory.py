"""A planned flight, which can be sampled at any time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gusto_planner.arrays import Array, ProblemError, finite, norms, settle
from gusto_planner.models.base import Model

_HERMITE = np.array([[1.0, 0, 0, 0], [0, 1, 0, 0], [-3, -2, 3, -1], [2, 1, -2, 1]])
_DERIVATIVES = np.hstack(
    [np.linalg.matrix_power(np.diag([1.0, 2, 3], 1), n) @ _HERMITE for n in range(3)]
)


def hermite_weights(fraction: Array) -> Array:
    """Weights on (value, slope, next value, next slope) of a cubic on [0, 1].

    The three rows give the cubic at `fraction`, and its first and second derivatives there.
    """
    powers = np.empty((*fraction.shape, 4))
    powers[..., 0], powers[..., 1] = 1.0, fraction
    powers[..., 2] = square = fraction * fraction
    powers[..., 3] = square * fraction
    return np.asarray((powers @ _DERIVATIVES).reshape(*fraction.shape, 3, 4))


@dataclass(frozen=True, eq=False)
class Trajectory:
    """States and controls at rising times from zero, one row a sample.

    The control is linear between samples, and a repeated time is a jump. The state between samples
    is the cubic that matches the dynamics at both ends: exact for a free-flyer's position.
    """

    model: Model
    time: Array
    state: Array
    control: Array

    def __post_init__(self) -> None:
        time = finite("time", self.time)
        if time.ndim != 1 or len(time) < 2 or time[0] != 0 or (time[1:] < time[:-1]).any():
            raise ProblemError("time", "must hold two samples or more, and rise from 0")
        settle(self, time=time)
        for key, size in (("state", self.model.state_size), ("control", self.model.control_size)):
            values = finite(key, getattr(self, key))
            if values.shape != (len(time), size):
                raise ProblemError(key, f"expected shape {(len(time), size)}, got {values.shape}")
            settle(self, **{key: values})

    @property
    def duration(self) -> float:
        """The final time, in seconds."""
        return float(self.time[-1])

    def sample(self, time: ArrayLike) -> tuple[Array, Array]:
        """The state and the control at one time or at many. Outside the flight, its nearest end."""
        when = np.minimum(np.maximum(time, 0.0), self.duration)
        k = self.time[1:-1].searchsorted(when, side="right")
        late = self.time[k + 1]
        fraction = 1 - (late - when) / (late - self.time[k] + 1e-300)
        state = (hermite_weights(fraction)[..., :1, :] @ self._cubics[k])[..., 0, :]
        if where := self.model.states.get("orientation"):
            state[..., where] /= norms(state[..., where])[..., None]
        control = self.control[k] + fraction[..., None] * (self.control[k + 1] - self.control[k])
        return state, control

    def after(self, time: float) -> Trajectory:
        """The rest of the flight from `time` on, with its clock restarted."""
        later = self.time[self.time > time + 1e-9]
        times = np.concatenate([[time], later if len(later) else [time]])
        state, control = self.sample(times)
        if len(later):
            state[1:], control[1:] = self.state[-len(later) :], self.control[-len(later) :]
        return Trajectory(self.model, times - time, state, control)

    @cached_property
    def _cubics(self) -> Array:
        rate = self.model.rates(self.state, self.control)
        step = (self.time[1:] - self.time[:-1])[:, None]
        ends = [self.state[:-1], step * rate[:-1], self.state[1:], step * rate[1:]]
        return np.concatenate(ends, axis=1).reshape(len(step), 4, -1)
