"""Flies a path more slowly than it was planned, to a stop on it, and steers the attitude anew.

The path's own time `s` runs at a pace `ρ = ds/dt` from 0 to 1. The velocity is then `ρ v(s)` and
the acceleration `ρ² a(s) + ρ' v(s)`. A backward pass finds the pace from which the robot can still
stop, as in time-optimal path parameterisation, and a forward pass keeps below it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gusto_planner.compiled import Matrix, Vector, kernel, leaf
from gusto_planner.flight.time_scaling.gaze import (
    is_facing_forward,
    mix,
    next_spin,
    size,
    swing,
    turned,
    within,
    within_cones,
)
from gusto_planner.search.guess.quaternions import Quaternion, between, inverse, rotate
from gusto_planner.world.triples import Triple, dot, moved, scaled, triple_at

# The columns of a row of the result.
TIME, PLACE, PACE, POSITION, VELOCITY, ATTITUDE, SPIN, COLUMNS = 0, 1, 2, 3, 6, 9, 13, 16

_PLANNED = 0.9  # of the acceleration; the rest makes up for the steps of the two passes
_IN_VIEW = 0.25  # radians off its axis at which any depth camera sees a thing
_WIDEST_GLANCE = math.radians(55)  # off the way that the robot is going
_FULL_SPEED, _NO_SPEED = math.radians(30), math.radians(80)  # between the sensor and that way
_SETTLED = 1e-3  # radians
_THERE = 0.01  # metres short of the stop, which are not worth another start
_CREEP = 0.07  # of the top speed: below the tenth from which a robot must face forward
_HALVINGS = 12


class SampledPath(NamedTuple):
    """A path in 3D, one row every `step` seconds of its own time, and `arc_length` metres along it.

    `heading` is the way that it runs there, and `ahead` the way to a point well ahead on it.
    """

    step: float
    position: Matrix
    velocity: Matrix
    arc_length: Vector
    heading: Matrix
    ahead: Matrix


class PaceLimits(NamedTuple):
    """The speeds and accelerations that a time scaling may use, and its time step."""

    speed: float
    acceleration: float
    spin: float
    angular_acceleration: float
    step: float


class Aim(NamedTuple):
    """Stop at row `stop`, or as soon as possible if it is negative, without turning.

    The sensor is at `eye` and looks along `axis`, on the body. From `glance_from` metres on it
    keeps the point `unseen` in view, and from `final_from` on the body turns to `attitude`.
    `cones` has a row for each rule on the attitude, laid out as in `gaze`.
    """

    stop: int
    axis: Vector
    eye: Vector
    unseen: Vector
    glance_from: float
    attitude: Vector
    final_from: float
    cones: Matrix


@kernel
def scale_time(path: SampledPath, limits: PaceLimits, aim: Aim, limit: Vector, rows: Matrix) -> int:
    """Fill `rows` on from the first, up to rest, and return how many. `limit` is for scratch."""
    end = (len(path.arc_length) - 1) * path.step
    time, place, rate = 0.0, rows[0, PLACE], rows[0, PACE]
    q = rows[0, ATTITUDE], rows[0, ATTITUDE + 1], rows[0, ATTITUDE + 2], rows[0, ATTITUDE + 3]
    spin, settled = triple_at(rows[0], SPIN), False
    _stopping_limit(path, _PLANNED * limits.acceleration, int(place / path.step), aim, limit)
    for n in range(len(rows)):
        row = min(int(place / path.step), len(path.arc_length) - 2)
        position, velocity, push = _at(path, row, place - row * path.step)
        rate = 0.0 if place >= end else rate
        rows[n, TIME], rows[n, PLACE], rows[n, PACE], rows[n, ATTITUDE + 3] = (
            time,
            place,
            rate,
            q[3],
        )
        for k in range(3):
            rows[n, POSITION + k], rows[n, VELOCITY + k] = position[k], rate * velocity[k]
            rows[n, ATTITUDE + k], rows[n, SPIN + k] = q[k], spin[k]
        if settled:
            return n + 1
        halting = aim.stop < 0 or n > len(rows) // 2
        there = rate == 0 and (halting or place >= end or _is_at_stop(path, aim, row, position))
        error, speed = (0.0, 0.0, 0.0), 0.0
        if not halting:
            error, speed = _steer(path, aim, row, position, q, there, rate > 0)
        there = there or (
            rate == 0 and speed == 0 and size(error) < _SETTLED
        )  # a rule bars the way
        wanted = 0.0 if there else min(speed * limits.speed / (size(velocity) + 1e-12), 1.0)
        after = _next_pace(path, limits, limit, place, rate, wanted, velocity, push)
        step, mean = limits.step, (rate + after) / 2
        if rate > 0 and after == 0:  # it is at rest before a whole step is over
            step = min(step, max(rate * size(velocity) / (_PLANNED * limits.acceleration), 0.02))
        if mean > 0 and place + mean * step >= end:
            step = max((end - place) / mean, 1e-6)
        time, place, rate = time + step, min(place + mean * step + 1e-12 * mean, end), after
        faster = next_spin(spin, error, limits.spin, limits.angular_acceleration, limits.step)
        faster = mix(1 - step / limits.step, spin, step / limits.step, faster)
        slow = size(spin) <= limits.angular_acceleration * step
        settled = there and slow and size(mix(1.0, error, -step / 2, spin)) < _SETTLED
        if settled or (halting and slow):
            faster, settled = (0.0, 0.0, 0.0), there
        q, spin = turned(q, mix(step / 2, spin, step / 2, faster)), faster
    return len(rows)


@leaf
def _at(path: SampledPath, row: int, into: float) -> tuple[Triple, Triple, Triple]:
    """The position, the velocity and the acceleration, `into` seconds after a row."""
    first = triple_at(path.velocity[row], 0)
    push = mix(1 / path.step, triple_at(path.velocity[row + 1], 0), -1 / path.step, first)
    position = mix(1.0, triple_at(path.position[row], 0), into, mix(1.0, first, into / 2, push))
    return position, mix(1.0, first, into, push), push


@leaf
def _is_at_stop(path: SampledPath, aim: Aim, row: int, position: Triple) -> bool:
    """Whether the robot is as good as at a stop short of the path's end."""
    if aim.stop == len(path.arc_length) - 1:
        return False
    arc_length = path.arc_length[row] + size(
        mix(1.0, position, -1.0, triple_at(path.position[row], 0))
    )
    return path.arc_length[aim.stop] - arc_length < _THERE


@leaf
def _steer(
    path: SampledPath,
    aim: Aim,
    row: int,
    position: Triple,
    q: Quaternion,
    there: bool,
    moving: bool,
) -> tuple[Triple, float]:
    """The turn that is wanted, and the share of the top speed that the attitude allows."""
    axis, heading = triple_at(aim.axis, 0), triple_at(path.heading[row], 0)
    is_final = path.arc_length[row] >= aim.final_from
    if is_final:
        error = between(q, (aim.attitude[0], aim.attitude[1], aim.attitude[2], aim.attitude[3]))
    else:
        gaze = triple_at(path.ahead[row], 0)
        if path.arc_length[row] >= aim.glance_from:
            eye = mix(1.0, position, 1.0, rotate(q, triple_at(aim.eye, 0)))
            gaze = within(gaze, mix(1.0, triple_at(aim.unseen, 0), -1.0, eye), _IN_VIEW)
        if not there:
            gaze = within(gaze, heading, _WIDEST_GLANCE)
        error = swing(axis, rotate(inverse(q), gaze))
    error = within_cones(q, error, aim.cones, position, heading, not there)
    fastest = 1.0 if is_facing_forward(q, aim.cones, heading) else _CREEP
    if is_final:
        return error, fastest
    if not moving and size(error) > _IN_VIEW:
        return error, 0.0  # look first, then go
    aside = size(swing(rotate(q, axis), heading))
    return error, min(max((_NO_SPEED - aside) / (_NO_SPEED - _FULL_SPEED), 0.0), fastest)


@leaf
def _roots(base: Triple, slope: Triple, most: float) -> tuple[float, float]:
    """The least and the greatest x with `|base + x slope| <= most`, or else the best x twice."""
    a, b = dot(slope, slope) + 1e-18, dot(base, slope)
    root = np.sqrt(max(b * b - a * (dot(base, base) - most * most), 0.0))
    return (-b - root) / a, (-b + root) / a


@leaf
def _stopping_limit(path: SampledPath, most: float, first: int, aim: Aim, limit: Vector) -> None:
    """For each row from `first` on, the greatest `ρ²` from which the robot can stop in time."""
    last = len(limit) - 1
    for row in range(last, first - 1, -1):
        if aim.stop < 0 or row >= aim.stop:
            limit[row] = 1.0 if aim.stop < 0 or aim.stop == last else 0.0
            continue
        _, velocity, push = _at(path, row, path.step / 2)
        half = 0.5 / path.step
        base = scaled(velocity, half * limit[row + 1])
        limit[row] = min(max(_roots(base, mix(1.0, push, -half, velocity), most)[1], 0.0), 1.0)


@leaf
def _next_pace(
    path: SampledPath,
    limits: PaceLimits,
    limit: Vector,
    place: float,
    rate: float,
    wanted: float,
    velocity: Triple,
    push: Triple,
) -> float:
    """The pace after a step: as near to `wanted` as the acceleration and the stop allow."""
    base, step = scaled(push, rate * rate), limits.step
    # Over a whole step the pace also scales the path's own gain in speed, which tells near rest.
    slope = moved(velocity, 1.5 * rate * step, push)
    slowest = max(rate + step * _roots(base, slope, limits.acceleration)[0], 0.0)
    fastest = rate + step * _roots(base, slope, _PLANNED * limits.acceleration)[1]
    low, high = min(slowest, 1.0), min(wanted, fastest)
    trial = high
    for _ in range(_HALVINGS if high > low else 0):
        reached = min((place + step * (rate + trial) / 2) / path.step, len(limit) - 1.0)
        row = min(int(reached), len(limit) - 2)
        if trial**2 <= limit[row] + (reached - row) * (limit[row + 1] - limit[row]):
            low = trial
        else:
            high = trial
        if low == high:
            break
        trial = (low + high) / 2
    return low
