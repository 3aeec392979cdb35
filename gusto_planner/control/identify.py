"""Finds a failed thruster, or other mass properties, from how the robot has answered its inputs.

Each explanation of the unexplained acceleration is a regression: a thruster is weak or stuck from
some time on, two are, the body is another, something pushes, something has knocked, or nothing
has any effect. They are ranked by their evidence, as in a generalised likelihood ratio test. One is
believed only if it fits, and is far ahead of all the others.

Accelerations are in shares of the robot's limits, and a cost is -2 log of the evidence.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array, norms
from gusto_planner.control.body import Motion, capabilities, cross
from gusto_planner.control.hardware import Hardware
from gusto_planner.control.motion_log import Rows
from gusto_planner.models import FreeFlyer

_WINDOWS = 32, 12  # rows; the shorter one sees past a push that the longer one still holds
_FEWEST_ROWS, _LEAST_ROWS_SINCE = 5, 2  # in all, and since a thruster has failed
_CALM, _TILT = 0.08, 0.3  # a second's miss that needs no explanation, beside a steady one
# Standard deviations of what is wrong with any sound robot.
_ROW_ERROR, _THRUST_ERROR, _TIMING_ERROR = 0.015, 0.02, 0.2  # the last is of a change of thrust
_PULSES_IN_A_ROW = 4.0  # valves take only some of the duty cycles, which jitter with the noise
_BIAS, _BIAS_WALK, _LAG_ROWS = (0.15, 0.06), 0.004, 0.6  # a tilt gives a force, but no torque
# Standard deviations of the log of the mass, the log of the inertia per mass, the centre of mass
# in radii, and the shape of the inertia: of a robot as its file says, and of one with a load.
_AS_TOLD, _LOADED = (0.06, 0.06, 0.02, 0.02), (0.8, 0.5, 0.3, 0.15)
_PUSH, _KNOCK = 1.0, 5.0  # standard deviations
_MARGIN = 12.0  # odds of 400 to 1 against each rival
_WEAK_MARGIN = 40.0  # of misfit that a weak thruster must explain: noise and pulses can mimic one
_SECOND_FAULT = 6.0  # the cost of two thrusters failing at once
_MISFIT = 1.3  # the most squared error of a number that fits, in the mean
_LEAST_LOSS, _DEAD, _LOSS_ERROR = 0.25, 0.75, 0.1  # shares of a thrust
_STUCK_THRUST = 0.85, 1.15
_MOST_MASS_RATIO, _MASS_ERROR = 8.0, 0.1  # beyond these, an estimate is not believed
_PLAIN = 0.2, 0.3, 0.07  # changes of the log of the mass, of the inertia's, of the centre in radii
_NEWTON_STEPS = 6


class Finding(NamedTuple):
    """Thrusters that give a `share` of what was believed, or are `stuck`; or another `body`."""

    thrusters: tuple[int, ...] = ()
    share: float = 1.0
    stuck: bool = False
    body: FreeFlyer | None = None


DOUBT = Finding()
"""The robot is at fault, but in one of several ways: a load can look like a weak thruster."""


class _Explanation(NamedTuple):
    """`misfit` is the cost without the price of its freedom. Only a plain finding is news.

    One with no finding leaves the robot blameless.
    """

    cost: float
    misfit: float
    finding: Finding | None = None
    is_plain: bool = False

    def rivals(self, best: _Explanation) -> bool:
        """Whether this keeps the best from being believed.

        To blame the same thruster and one more does not. Another body does if only it fits as
        well: loads are far more common than failures, whatever the price of their many parameters.
        """
        mine, theirs = self.finding or Finding(), best.finding or Finding()
        if set() < set(theirs.thrusters) < set(mine.thrusters):
            return False
        is_body = self.finding is DOUBT or mine.body is not None
        return self.cost < best.cost + _MARGIN or (is_body and self.misfit < best.misfit)


def identify(hardware: Hardware, rows: Rows) -> Finding | None:
    """What is plainly other than `hardware` says, if anything. `DOUBT` if it is not plain what."""
    verdict = None
    for count in _WINDOWS:
        if len(rows.seconds) < _FEWEST_ROWS or (fit := _Fit(hardware, rows.last(count))).is_calm():
            break
        best, *others = sorted(fit.explanations(), key=lambda each: each.cost)
        if best.is_plain and best.misfit <= _MISFIT * fit.miss.size:
            rivals = [other.finding for other in others if other.rivals(best)]
            if not rivals:
                return best.finding
            verdict = verdict if None in rivals else DOUBT
        if len(rows.seconds) <= _WINDOWS[-1]:
            break
    return verdict


class _Fit:
    """Some rows, and how far they are from what the hardware should have done."""

    def __init__(self, hardware: Hardware, rows: Rows) -> None:
        model, able = hardware.model, capabilities(hardware.model)
        self._hardware, self._rows, self._n = hardware, rows, model.dimension
        self._radius = capabilities(hardware.flown).bounding_radius or float(
            np.sqrt(able.inertia.max() / model.mass)
        )
        self._channel = (np.arange(model.control_size) >= self._n).astype(int)
        self._limits = np.array([able.acceleration, able.angular_acceleration])
        motion = Motion.of(rows.state)
        turns = rotations.to_matrix(rotations.as_quaternion(motion.attitude))
        self._turns, self._spin = turns[:, : self._n, : self._n], motion.spin
        self._wrench = rows.inputs @ hardware.inputs.T
        # Which of the four standard deviations each parameter of the body has.
        self._kinds = np.repeat(np.arange(4), [1, 1, self._n, 6 * (self._n == 3)])
        self._as_told = np.zeros((1, len(self._kinds)))
        measured = rows.acceleration.copy()
        measured[:, : self._n] -= model.drift_force(rows.state) / model.mass
        self._measured = measured / self._limits[self._channel]
        self._expected = self._predict(self._as_told, self._wrench)[0]
        self.miss = self._measured - self._expected
        self._noise = rows.variance.mean(axis=0) / (self._limits * rows.seconds.mean()) ** 2

    def is_calm(self) -> bool:
        """Whether the miss is all along what a slight tilt and the noise would give."""
        steady = np.median(self.miss, axis=0).clip(-_TILT, _TILT) * (self._channel == 0)
        total = np.cumsum(self.miss - steady, axis=0)
        seconds = np.abs(total[4:] - total[:-4]) / 4
        return bool((seconds < _CALM + np.sqrt(self._noise[self._channel])).all())

    def explanations(self) -> list[_Explanation]:
        """Every explanation, each at the onset that suits it best."""
        count, size = self.miss.shape
        self._whiteners = np.array([self._whitener(channel) for channel in (0, 1)])[self._channel]
        self._lag = self._white(_LAG_ROWS * np.gradient(self._expected, axis=0))[None]
        usual = np.vstack([self._slopes(self._as_told[0], _AS_TOLD)[1], self._lag])
        # What is usual is marginalised: `_unusual` whitens for the errors of a sound robot too.
        _, sizes, self._usual = np.linalg.svd(usual, full_matrices=False)
        self._shrink = 1 - 1 / np.sqrt(1 + sizes**2)
        self._left = self._unusual(self.miss)
        self._misfit = float(self._left @ self._left)
        self._price = float(np.log1p(sizes**2).sum())
        found = [_Explanation(self._misfit + self._price, self._misfit)]
        if self._misfit < _MARGIN:
            return found
        after = np.triu(np.ones((count, count)))  # [onset, row]
        axes = np.eye(size)[:, None]
        knocks = np.stack([np.eye(count), np.eye(count, k=1)], axis=1)[:, :, None, :, None] * axes
        knocks = self._unusual(_KNOCK * knocks.reshape(count, -1, count, size))
        found += [
            self._pushed(self._unusual(_PUSH * after[:, None, :, None] * axes)),
            self._free(knocks @ knocks.swapaxes(1, 2), knocks @ self._left),
            self._no_effect(after),
            self._other_body(),
        ]
        return found + self._failed_thrusters(after[:-_LEAST_ROWS_SINCE])

    # The model, and its errors

    def _bodies(self, changes: Array) -> tuple[Array, Array, Array]:
        """The mass, the inertia and the centre of mass for each row of parameters."""
        model, n = self._hardware.model, self._n
        inertia = capabilities(model).inertia * np.exp(changes[:, :2].sum(axis=1))[:, None, None]
        if n == 3:
            stretch = np.eye(3) + changes[:, 5:][:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
            inertia = stretch @ inertia @ stretch
        center = self._hardware.center + self._radius * changes[:, 2 : 2 + n]
        return model.mass * np.exp(changes[:, 0]), inertia, center

    def _predict(self, changes: Array, wrench: Array) -> Array:
        """The Newton-Euler equations of the body's origin: [parameters or wrench, row, axis]."""
        (mass, inertia, center), spin = self._bodies(changes), self._spin
        force, center = wrench[..., : self._n], center[:, None]
        torque = wrench[..., self._n :] - cross(center, force)
        if self._n == 3:
            torque = torque - cross(spin, spin @ inertia)
        twist = torque @ np.linalg.inv(inertia)
        push = force / mass[:, None, None] - cross(twist, center) - cross(spin, cross(spin, center))
        push = (self._turns @ push[..., None])[..., 0]
        return np.asarray(np.concatenate([push, twist], axis=-1) / self._limits[self._channel])

    def _whitener(self, channel: int) -> Array:
        """The matrix that makes the errors of one axis independent from row to row."""
        expected, rows = self._expected[:, self._channel == channel], np.arange(len(self.miss))
        own = _ROW_ERROR**2 + (_THRUST_ERROR * norms(expected)) ** 2
        own += (_TIMING_ERROR * norms(np.gradient(expected, axis=0))) ** 2
        if self._hardware.model.thrusters is not None:
            own += self._rows.jitter @ self._strengths(channel) ** 2 / _PULSES_IN_A_ROW
        # A fault or a push begins at any time within a row.
        turns = norms(np.gradient(self.miss[:, self._channel == channel], axis=0))
        own += (_TIMING_ERROR * np.maximum(turns - 3 * np.sqrt(self._noise[channel]), 0.0)) ** 2
        # Two rows in a row share the noise of the block between them.
        shared = self._noise[channel] * np.interp(abs(rows - rows[:, None]), [0, 1, 2], [2, -1, 0])
        bias = _BIAS[channel] ** 2 + _BIAS_WALK**2 * np.minimum.outer(rows, rows)
        return np.linalg.inv(np.linalg.cholesky(np.diag(own) + shared + bias))

    def _strengths(self, channel: int) -> Array:
        """The size of the linear or the angular acceleration that a unit of each input gives."""
        model, (force, torque) = self._hardware.model, np.split(self._hardware.inputs, [self._n])
        effect = capabilities(model).inverse_inertia @ torque if channel else force / model.mass
        return np.asarray(norms(effect.T) / self._limits[channel])

    def _white(self, values: Array) -> Array:
        """Values [..., row, axis] as vectors whose noise is white and of unit size."""
        by_axis = values.reshape(-1, *self.miss.shape).T
        return np.asarray((self._whiteners @ by_axis).T.reshape(*values.shape[:-2], -1))

    def _unusual(self, values: Array) -> Array:
        white = self._white(values)
        return np.asarray(white - (white @ self._usual.T * self._shrink) @ self._usual)

    def _slopes(self, changes: Array, deviations: tuple[float, ...]) -> tuple[Array, Array]:
        """The white miss of a body, and what a deviation of each parameter adds to its motion."""
        nudge = 1e-4
        steps = np.vstack([0 * changes, nudge * np.diag(np.array(deviations)[self._kinds])])
        motion = self._predict(changes + steps, self._wrench)
        return self._white(self._measured - motion[0]), self._white(motion[1:] - motion[0]) / nudge

    # The explanations

    def _pushed(self, steps: Array) -> _Explanation:
        """A steady push between two rows, from the effects [onset, axis] of lasting ones."""
        steps = np.concatenate([steps, 0 * steps[:1]])
        flat, (begin, end) = steps.reshape(-1, steps.shape[-1]), np.triu_indices(len(steps), 1)
        gram = (flat @ flat.T).reshape(2 * steps.shape[:2]).swapaxes(1, 2)
        gram = gram[begin, begin] - gram[begin, end] - gram[end, begin] + gram[end, end]
        along = steps @ self._left
        return self._free(gram, along[begin] - along[end])

    def _free(self, gram: Array, along: Array) -> _Explanation:
        """The best mix of any one set of effects, from their products and those with the miss."""
        gram = gram + np.eye(gram.shape[1])
        gains = (along * np.linalg.solve(gram, along[..., None])[..., 0]).sum(axis=1)
        costs = self._misfit - gains + np.linalg.slogdet(gram)[1]
        return _Explanation(self._price + costs.min(), self._misfit - gains[costs.argmin()])

    def _no_effect(self, after: Array) -> _Explanation:
        """From some time on the robot is held fast, has no gas, or its odometry stands still."""
        left = self._white(self.miss + after[:, :, None] * self._expected)
        misfit = float((left**2).sum(axis=1).min())
        return _Explanation(misfit, misfit)

    def _failed_thrusters(self, after: Array) -> list[_Explanation]:
        hardware, found = self._hardware, []
        if (layout := hardware.model.thrusters) is None:
            return []
        sound = [i for i, thrust in enumerate(layout.thrusts) if thrust and i not in hardware.stuck]
        wrenches = np.vstack([hardware.inputs.T[sound], 0 * self._wrench[0]])[:, None]
        motion = self._predict(self._as_told, wrenches + 0 * self._wrench)
        full = (motion[:-1] - motion[-1])[:, None] * after[:, :, None]  # [thruster, onset, ...]
        lost = -full * self._rows.inputs.T[sound][:, None, :, None]
        for effects, is_stuck in ((lost, False), (full + lost, True)):
            columns = self._unusual(effects).swapaxes(0, 1)
            along, gram = columns @ self._left, columns @ columns.swapaxes(1, 2)
            for k, index in enumerate(sound):
                found.append(self._one_thruster(index, along[:, k], gram[:, k, k], is_stuck))
            alone = gram.diagonal(axis1=1, axis2=2) - 2 * along
            misfits = self._misfit + alone[:, None] + alone[:, :, None] + 2 * gram
            onsets, misfits = misfits.argmin(axis=0), misfits.min(axis=0)
            for j, k in combinations(range(len(sound)), 2):
                both = Finding((sound[j], sound[k]), float(is_stuck), is_stuck)
                cost = self._price + _SECOND_FAULT + misfits[j, k]
                is_plain = gram[onsets[j, k], [j, k], [j, k]].min() > _LOSS_ERROR**-2
                found.append(_Explanation(cost, misfits[j, k], both, is_plain))
        return found

    def _one_thruster(self, index: int, along: Array, power: Array, is_stuck: bool) -> _Explanation:
        """A share of one thruster's effect, from its products with the miss and with itself."""
        low, high = _STUCK_THRUST if is_stuck else (0.0, 1.0)
        shares = np.clip(along / (power + 1e-12), low, high)
        misfits = self._misfit - shares * (2 * along - shares * power)
        costs = self._price + misfits + np.log1p(power * (high - low) ** 2 / 4)
        onset = costs.argmin()
        loss = 0.0 if is_stuck else float(shares[onset])
        is_plain = is_stuck or (loss > _LEAST_LOSS and power[onset] > _LOSS_ERROR**-2)
        if not is_stuck and loss <= _DEAD:
            is_plain = is_plain and self._misfit - misfits[onset] > _WEAK_MARGIN
        finding = Finding((index,), 0.0 if loss > _DEAD else 1 - loss, is_stuck)
        return _Explanation(costs[onset], misfits[onset], finding, is_plain)

    def _other_body(self) -> _Explanation:
        """Other mass properties, by the Gauss-Newton method. Parameters are in deviations."""
        deviations = np.array(_LOADED)[self._kinds]
        place = np.zeros(len(deviations) + 1)  # the lag comes last
        for _ in range(_NEWTON_STEPS):
            miss, slopes = self._slopes(place[:-1] * deviations, _LOADED)
            slopes, miss = np.vstack([slopes, self._lag]), miss - place[-1] * self._lag[0]
            gram = slopes @ slopes.T + np.eye(len(place))
            misfit = miss @ miss + place @ place
            step = np.linalg.solve(gram, slopes @ miss - place)
            if (largest := np.abs(step).max()) < 0.01:
                break
            place = place + step / max(largest, 1.0)
        changes, spread = place[:-1] * deviations, np.sqrt(np.diag(np.linalg.inv(gram)))
        errors = spread[:-1] * deviations
        # A centre or a shape that the motion hardly shows stays as it was.
        changes[2:] *= np.abs(changes[2:]) > 2 * errors[2:]
        (mass,), (inertia,), (center,) = self._bodies(changes[None])
        sizes = abs(changes[0]), abs(changes[:2].sum()), norms(changes[self._kinds == 2])
        is_plain = any(size > least for size, least in zip(sizes, _PLAIN, strict=True))
        model, cost = self._hardware.model, misfit + np.linalg.slogdet(gram)[1]
        is_known = errors[0] < _MASS_ERROR and abs(changes[0]) < np.log(_MOST_MASS_RATIO)
        if not (is_plain and is_known and np.linalg.eigvalsh(inertia)[0] > 0):
            return _Explanation(cost, misfit, DOUBT if is_plain else None)
        inertia = (inertia + inertia.T) / 2 if self._n == 3 else inertia.item()
        body = replace(model, mass=mass, inertia=inertia, center_of_mass=center.tolist())
        return _Explanation(cost, misfit, Finding(body=body), True)
