"""A planned flight, which can be sampled at any time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gusto_planner.arrays import Array, ProblemError, finite, settle
from gusto_planner.compiled import Matrix, Vector, inner, kernel, leaf
from gusto_planner.compiled.lanes import item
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


class Spline(NamedTuple):
    """A trajectory's states, for compiled code. `quaternion` is the first column of one, or -1."""

    time: Vector
    state: Matrix
    rates: Matrix
    quaternion: int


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
        if time.ndim != 1 or len(time) < 2 or time[0] != 0 or not _rises(time):
            raise ProblemError("time", "must hold two samples or more, and rise from 0")
        settle(self, time=time)
        for key, size in (("state", self.model.state_size), ("control", self.model.control_size)):
            values = finite(key, getattr(self, key))
            if values.shape != (len(time), size):
                raise ProblemError(key, f"expected shape {(len(time), size)}, got {values.shape}")
            settle(self, **{key: np.ascontiguousarray(values)})

    @property
    def duration(self) -> float:
        """The final time, in seconds."""
        return float(self.time[-1])

    def sample(self, time: ArrayLike) -> tuple[Array, Array]:
        """The state and the control at one time or at many. Outside the flight, its nearest end."""
        when = np.array(time, float)
        state, control = _sample(spline_of(self), self.control, when.ravel())
        if when.ndim == 1:
            return state, control
        return state.reshape(when.shape + state.shape[1:]), control.reshape(
            when.shape + control.shape[1:]
        )

    def after(self, time: float) -> Trajectory:
        """The rest of the flight from `time` on, with its clock restarted."""
        later = self.time[self.time > time + 1e-9]
        times = np.concatenate([[time], later if len(later) else [time]])
        state, control = self.sample(times)
        if len(later):
            state[1:], control[1:] = self.state[-len(later) :], self.control[-len(later) :]
        return Trajectory(self.model, times - time, state, control)

    @cached_property
    def rates(self) -> Array:
        """`dx/dt` at each sample."""
        return self.model.rates(self.state, self.control)


def unchecked(model: Model, time: Array, state: Array, control: Array, **more: Array) -> Trajectory:
    """A trajectory of the planner's own arrays, not checked or copied; `more` may give `rates`."""
    made = object.__new__(Trajectory)
    vars(made).update(more, model=model, time=time, state=state, control=control)
    return made


def spline_of(flight: Trajectory) -> Spline:
    """What `states_at` needs of a trajectory."""
    where = flight.model.states.get("orientation")
    return Spline(flight.time, flight.state, flight.rates, where.start if where else -1)


def _rises(time: Array) -> bool:
    return (times := time.tolist()) == sorted(times)


@kernel
def _sample(spline: Spline, control: Matrix, when: Vector) -> tuple[Matrix, Matrix]:
    controls, k = np.empty((len(when), control.shape[1])), 0
    for i in range(len(when)):
        k, late = _locate(spline.time, when[i], k)
        for j in range(control.shape[1]):
            controls[i, j] = control[k, j] + late * (control[k + 1, j] - control[k, j])
    return states_at(spline, when, 0, spline.state.shape[1]), controls


@inner
def states_at(spline: Spline, when: Vector, first: int, stop: int) -> Matrix:
    """The columns from `first` up to `stop` of the state, at each time."""
    states = np.empty((len(when), stop - first))
    _write_states(spline, when, first, states)
    return states


@leaf
def _write_states(spline: Spline, when: Vector, first: int, states: Matrix) -> None:
    time, state, rates, quaternion = spline
    k, width, turn = 0, states.shape[1], quaternion - first
    for i in range(len(when)):
        k, late = _locate(time, when[i], k)
        early, step = 1 - late, time[k + 1] - time[k]
        a, b = early * early * (1 + 2 * late), late * late * (3 - 2 * late)
        c, d = step * late * early * early, -step * late * late * early
        for j in range(width):
            near, far = (k, first + j), (k + 1, first + j)
            ends = a * item(state, near) + b * item(state, far)
            states[i, j] = ends + c * item(rates, near) + d * item(rates, far)
        if 0 <= turn < width:
            square = 0.0
            for j in range(turn, turn + 4):
                square += states[i, j] * states[i, j]
            for j in range(turn, turn + 4):
                states[i, j] /= np.sqrt(square)


@leaf
def _locate(time: Vector, when: float, k: int) -> tuple[int, float]:
    """The interval of a time, which is often the last one's, `k`; and the share of it gone by."""
    now = 0.0 if when < 0 else time[-1] if when > time[-1] else when
    if not time[k] <= now < time[k + 1]:
        k, high = 0, len(time) - 2
        while k < high:
            middle = (k + high + 1) >> 1
            k, high = (middle, high) if time[middle] <= now else (k, middle - 1)
    step = time[k + 1] - time[k]
    return k, (now - time[k]) / step if step > 0 else 1.0
