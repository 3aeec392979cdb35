"""Where to point the sensor, and how to turn there. Vectors are triples, and planar ones too."""

from __future__ import annotations

import math

import numpy as np

from gusto_planner.compiled import Matrix, leaf
from gusto_planner.search.guess.quaternions import (
    Quaternion,
    between,
    from_turn,
    inverse,
    multiply,
    rotate,
)
from gusto_planner.world.triples import Triple, cross, dot, scaled, triple_at

# A rule on the attitude is a row: a body axis, what it is held against, and the cone's half angle.
AXIS, KIND, VECTOR, ANGLE, AWAY, CONE_COLUMNS = 0, 3, 4, 7, 8, 9
VELOCITY, DIRECTION, TARGET = 0, 1, 2

_CONE_MARGIN, _CONE_SHARE = 0.12, 0.35  # radians inside a cone's edge, and at most of its angle
_CONE_STRIDE = 0.3  # radians ahead at which a turn is held against the cones, so as to skirt them
_BRAKING = 0.7  # of the angular acceleration, on which a turn counts to end; the rest corrects it
_LAG = 0.4  # of the time to reach the top spin: small errors fade so slowly, or the torque chatters


@leaf
def size(a: Triple) -> float:
    """The length of a vector."""
    return math.sqrt(dot(a, a))


@leaf
def mix(p: float, a: Triple, q: float, b: Triple) -> Triple:
    """The linear combination `p a + q b` of two vectors."""
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]


@leaf
def turned(q: Quaternion, turn: Triple) -> Quaternion:
    """An attitude after a turn, given as a rotation vector in its own frame."""
    return multiply(q, from_turn(turn))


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
    return rotate(from_turn(scaled(turn, share)), direction)


@leaf
def within_cones(
    q: Quaternion, turn: Triple, cones: Matrix, position: Triple, heading: Triple, moving: bool
) -> Triple:
    """The next stride of a turn from attitude `q`, bent so that it keeps every rule in `cones`."""
    if not len(cones):
        return turn
    goal = turned(q, scaled(turn, min(_CONE_STRIDE / (size(turn) + 1e-300), 1.0)))
    for _ in range(3):  # alternating projections
        for cone in cones:
            if cone[KIND] == VELOCITY and not moving:
                continue
            center = heading if cone[KIND] == VELOCITY else triple_at(cone, VECTOR)
            if cone[KIND] == TARGET:
                center = mix(1.0, center, -1.0, position)
            back = swing(triple_at(cone, AXIS), rotate(inverse(goal), center))
            angle, margin = size(back) + 1e-300, min(_CONE_MARGIN, _CONE_SHARE * cone[ANGLE])
            if cone[AWAY]:
                excess = min(angle - cone[ANGLE] - _CONE_MARGIN, 0.0)
            else:
                excess = max(angle - cone[ANGLE] + margin, 0.0)
            goal = turned(goal, scaled(back, excess / angle))
    return between(q, goal)


@leaf
def is_facing_forward(q: Quaternion, cones: Matrix, heading: Triple) -> bool:
    """Whether an attitude keeps every rule in `cones` that holds an axis to the velocity."""
    for cone in cones:
        if cone[KIND] == VELOCITY:
            allowed = cone[ANGLE] - min(_CONE_MARGIN, _CONE_SHARE * cone[ANGLE]) / 2
            if size(swing(rotate(q, triple_at(cone, AXIS)), heading)) > allowed:
                return False
    return True


@leaf
def next_spin(spin: Triple, error: Triple, top: float, rate: float, step: float) -> Triple:
    """The spin `step` seconds on, to undo `error` as fast as a `top` speed and a `rate` allow."""
    left = mix(1.0, error, -step / 2, spin)
    angle = size(left) + 1e-300
    lag = max(_LAG * top / rate, 1.5 * step)
    speed = min(top, np.sqrt(2 * _BRAKING * rate * angle), angle / lag)
    change = mix(speed / angle, left, -1.0, spin)
    return mix(1.0, spin, min(rate * step / (size(change) + 1e-300), 1.0), change)
