"""Where to point the sensor, and how to turn there. Vectors are triples, and planar ones too."""

from __future__ import annotations

import math

import numpy as np

from gusto_planner.compiled import Vector, leaf
from gusto_planner.world.triples import Triple, cross, dot, scaled

Quaternion = tuple[float, float, float, float]

_BRAKING = 0.7  # of the angular acceleration, on which a turn counts to end; the rest corrects it
_LAG = 0.4  # of the time to reach the top spin: small errors fade so slowly, or the torque chatters


@leaf
def triple(values: Vector) -> Triple:
    """The first three numbers."""
    return values[0], values[1], values[2]


@leaf
def size(a: Triple) -> float:
    """`|a|`."""
    return math.sqrt(dot(a, a))


@leaf
def mix(p: float, a: Triple, q: float, b: Triple) -> Triple:
    """`p a + q b`."""
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]


@leaf
def inverse(q: Quaternion) -> Quaternion:
    """The opposite turn."""
    return -q[0], -q[1], -q[2], q[3]


@leaf
def rotate(q: Quaternion, a: Triple) -> Triple:
    """A vector, turned by `q`."""
    part = q[0], q[1], q[2]
    return mix(1.0, a, 2.0, cross(part, mix(1.0, cross(part, a), q[3], a)))


@leaf
def _multiply(q: Quaternion, p: Quaternion) -> Quaternion:
    a, b = (q[0], q[1], q[2]), (p[0], p[1], p[2])
    x, y, z = mix(1.0, mix(q[3], b, p[3], a), 1.0, cross(a, b))
    return x, y, z, q[3] * p[3] - dot(a, b)


@leaf
def turned(q: Quaternion, turn: Triple) -> Quaternion:
    """An attitude after a turn, given as a rotation vector in its own frame."""
    angle = size(turn) + 1e-300
    scale = math.sin(angle / 2) / angle
    return _multiply(q, (scale * turn[0], scale * turn[1], scale * turn[2], math.cos(angle / 2)))


@leaf
def turn_to(q: Quaternion, goal: Quaternion) -> Triple:
    """The short turn from one attitude to another, in the frame of the first."""
    x, y, z, w = _multiply(inverse(q), goal)
    sine = size((x, y, z)) + 1e-300
    scale = math.copysign(2 * math.atan2(sine, abs(w)) / sine, w)
    return scale * x, scale * y, scale * z


@leaf
def swing(a: Triple, b: Triple) -> Triple:
    """The least turn from one direction to another. A half turn is about z, where that serves."""
    normal = cross(a, b)
    angle = math.atan2(size(normal), dot(a, b))
    if size(normal) < 1e-9 * size(a) * size(b):
        pole = (1.0, 0.0, 0.0) if abs(a[2]) > 0.9 * size(a) else (0.0, 0.0, 1.0)
        normal = cross(cross(a, pole), a)
    return scaled(normal, angle / (size(normal) + 1e-300))


@leaf
def within(direction: Triple, center: Triple, angle: float) -> Triple:
    """A direction, swung towards `center` until it is no more than `angle` from there."""
    turn = swing(direction, center)
    share = max(1 - angle / (size(turn) + 1e-300), 0.0)
    return rotate(turned((0.0, 0.0, 0.0, 1.0), scaled(turn, share)), direction)


@leaf
def next_spin(spin: Triple, error: Triple, top: float, rate: float, step: float) -> Triple:
    """The spin `step` seconds on, to undo `error` as fast as a `top` speed and a `rate` allow."""
    left = mix(1.0, error, -step / 2, spin)
    angle = size(left) + 1e-300
    lag = max(_LAG * top / rate, 1.5 * step)
    speed = min(top, np.sqrt(2 * _BRAKING * rate * angle), angle / lag)
    change = mix(speed / angle, left, -1.0, spin)
    return mix(1.0, spin, min(rate * step / (size(change) + 1e-300), 1.0), change)
