"""Flights in a target's frame that have a closed form: along a corridor, and keeping station."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.control.body import (
    Motion,
    capabilities,
    gyroscopic,
    length,
    turn_between,
    turned,
)
from gusto_planner.flight.docking.berth import Berth
from gusto_planner.flight.docking.target import carried, relative
from gusto_planner.models import FreeFlyer
from gusto_planner.trajectory import Trajectory, hermite_weights

# Shares of the planned acceleration. The rest is for the frame's own, as it turns, and any drift.
_ALONG, _LATE_BRAKE, _ASIDE = 0.45, 0.75, 0.3
_SPEED_ASIDE = 0.3  # of the speed along
_QUICKEST_TRIM = 3.0  # seconds, so that the noise of a tracked target is not chased
_TRIM = 0.005  # metres along the axis that are taken out like an error aside
_SPACING = 1.0  # seconds between samples, at most
_INSTANT = 1e-5


def relative_flight(
    model: FreeFlyer,
    berth: Berth,
    start: Motion,
    time: float,
    out: float,
    speed: float,
    stay: float = 0.0,
) -> Trajectory:
    """From `start` at `time` to `out` metres from the port, and `stay` there for some seconds.

    Along the axis the relative speed is a trapezoid of height `speed`. The offset aside, and that
    of the attitude, which must be small, die away as cubics. A free attitude stops turning.
    """
    able, axis = capabilities(model), berth.axis
    local, end = relative(berth.target.at(time), start), berth.position + out * axis
    offset = local.position - end
    along, pace = float(offset @ axis), float(local.velocity @ axis)
    if abs(along) + abs(pace) * _QUICKEST_TRIM < 2 * _TRIM:
        along = pace = 0.0
    aside, drift = offset - along * axis, local.velocity - pace * axis
    if berth.attitude is None:
        attitude, turn, spin = start.attitude, 0 * start.spin, start.spin
    else:
        attitude, spin = berth.attitude, local.spin
        turn = turn_between(attitude, local.attitude)
    trim = max(
        _QUICKEST_TRIM,
        _cubic_seconds(aside, drift, _ASIDE * able.acceleration, _SPEED_ASIDE * speed),
        _cubic_seconds(
            turn, spin, _ASIDE * able.angular_acceleration, _ASIDE * model.max_angular_speed
        ),
    )
    lined_up_first = max(abs(along) / trim, abs(pace))
    changes, jumps = _trapezoid(along, pace, min(speed, lined_up_first), able.acceleration)

    def motion(times: Array) -> Motion:
        since = np.maximum(times[:, None] - changes, 0.0)
        ahead, rate = along + pace * times + since**2 / 2 @ jumps, pace + since @ jumps
        weights = hermite_weights(np.minimum(times / trim, 1.0))[:, :2, :2]
        weights = weights * [[1, trim], [1 / trim, 1]]
        shifted, rolled = weights @ [aside, drift], weights @ [turn, spin]
        own = Motion(
            end + shifted[:, 0] + ahead[:, None] * axis,
            shifted[:, 1] + rate[:, None] * axis,
            turned(attitude, rolled[:, 0]),
            rolled[:, 1],
        )
        flown = carried(berth.target.at(time + times), own)
        free = berth.attitude is None
        return flown._replace(attitude=own.attitude, spin=own.spin) if free else flown

    return _sampled(model, motion, [0.0, *changes, trim, max(changes[-1], trim) + stay])


def _cubic_seconds(offset: Array, rate: Array, acceleration: float, speed: float) -> float:
    """The least T with `6 |offset| / T² + 4 |rate| / T <= acceleration`, at about `speed`."""
    far, fast = length(offset), length(rate)
    pushed = (2 * fast + math.sqrt(4 * fast**2 + 6 * acceleration * far)) / acceleration
    return max(pushed, 1.5 * far / speed)


def _trapezoid(offset: float, rate: float, speed: float, able: float) -> tuple[Array, Array]:
    """When the acceleration changes, and by how much, to bring an offset and its rate to zero."""
    if offset == rate == 0:
        return np.zeros(1), np.zeros(1)
    push = _ALONG * able
    if offset * rate < 0:  # better to brake harder than to pass the port
        push = min(max(push, rate**2 / (2 * abs(offset))), _LATE_BRAKE * able)
    way = 1.0 if offset + rate * abs(rate) / (2 * push) < -1e-12 * rate else -1.0
    far, fast = -way * offset, way * rate
    peak = max(min(speed, math.sqrt(max(push * far + fast**2 / 2, 0.0))), 1e-9)
    rise, fall = abs(peak - fast) / push, peak / push
    cruise = max(far - (peak + fast) / 2 * rise - peak / 2 * fall, 0.0) / peak
    first = math.copysign(push, peak - fast)
    return np.cumsum([0.0, rise, cruise, fall]), way * np.array([first, -first, -push, push])


def _sampled(
    model: FreeFlyer, motion: Callable[[Array], Motion], breaks: Sequence[float]
) -> Trajectory:
    """A motion that is smooth between `breaks`, with the control that flies it."""
    ends = np.unique(breaks)
    ends = ends[np.append(True, np.diff(ends) > 10 * _INSTANT)]
    stretches = [np.linspace(a, b, math.ceil((b - a) / _SPACING) + 1) for a, b in pairwise(ends)]
    times = np.concatenate(stretches)
    inward = np.concatenate([np.where(s < s[-1], _INSTANT, -_INSTANT) for s in stretches])
    now, soon, inertia = motion(times), motion(times + inward), capabilities(model).inertia
    force = model.mass * (soon.velocity - now.velocity) / inward[:, None]
    force -= model.drift_force(now.state)
    torque = (soon.spin - now.spin) / inward[:, None] @ inertia + gyroscopic(inertia, now.spin)
    return Trajectory(model, times, now.state, np.hstack([force, torque]))
