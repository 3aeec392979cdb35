"""`rotations`, for compiled code: on tuples, so that nothing is allocated."""

from __future__ import annotations

import math

from gusto_planner.compiled import Vector, leaf
from gusto_planner.world.triples import Triple, dot, scaled

Quaternion = tuple[float, float, float, float]


@leaf
def attitude_of(row: Vector) -> Quaternion:
    """The last four numbers of a row: a quaternion, or the attitude of a pose."""
    return row[-4], row[-3], row[-2], row[-1]


@leaf
def set_attitude(row: Vector, q: Quaternion) -> None:
    """Write the last four numbers of a row."""
    row[-4], row[-3], row[-2], row[-1] = q


@leaf
def multiply(q: Quaternion, p: Quaternion) -> Quaternion:
    """`q ⊗ p`: turn by `p`, then by `q`."""
    return (
        q[3] * p[0] + q[0] * p[3] + q[1] * p[2] - q[2] * p[1],
        q[3] * p[1] + q[1] * p[3] + q[2] * p[0] - q[0] * p[2],
        q[3] * p[2] + q[2] * p[3] + q[0] * p[1] - q[1] * p[0],
        q[3] * p[3] - q[0] * p[0] - q[1] * p[1] - q[2] * p[2],
    )


@leaf
def inverse(q: Quaternion) -> Quaternion:
    """The unit quaternion of the opposite turn."""
    return -q[0], -q[1], -q[2], q[3]


@leaf
def rotate(q: Quaternion, v: Triple) -> Triple:
    """A vector of the body frame, in the world frame."""
    x, y, z, _ = multiply(multiply(q, (v[0], v[1], v[2], 0.0)), inverse(q))
    return x, y, z


@leaf
def from_turn(turn: Triple) -> Quaternion:
    """The quaternion of a turn by `|turn|` radians about `turn`."""
    angle = math.sqrt(dot(turn, turn))
    sine = math.sin(angle / 2) / angle if angle > 0 else 0.5
    return sine * turn[0], sine * turn[1], sine * turn[2], math.cos(angle / 2)


@leaf
def between(first: Quaternion, second: Quaternion) -> Triple:
    """The short turn from attitude `first` to `second`, in the body frame of `first`."""
    x, y, z, w = multiply(inverse(first), second)
    sine = math.sqrt(x * x + y * y + z * z)
    return scaled((x, y, z), math.copysign(2 * math.atan2(sine, abs(w)), w) / max(sine, 1e-300))


@leaf
def beside(first: Quaternion, q: Quaternion) -> Quaternion:
    """Of `q` and `-q`, which are the same attitude, the nearer to `first`."""
    sign = (
        -1.0 if first[0] * q[0] + first[1] * q[1] + first[2] * q[2] + first[3] * q[3] < 0 else 1.0
    )
    return sign * q[0], sign * q[1], sign * q[2], sign * q[3]


@leaf
def halfway(first: Quaternion, second: Quaternion) -> Quaternion:
    """The attitude in the middle of the short turn from one to another."""
    x, y, z, w = beside(first, second)
    x, y, z, w = x + first[0], y + first[1], z + first[2], w + first[3]
    scale = 1 / math.sqrt(x * x + y * y + z * z + w * w)
    return scale * x, scale * y, scale * z, scale * w


@leaf
def blend(first: Vector, second: Vector, share: float, pose: Vector) -> None:
    """Write the pose that lies a `share` of the way from one to another."""
    turn = between(attitude_of(first), attitude_of(second))
    set_attitude(pose, multiply(attitude_of(first), from_turn(scaled(turn, share))))
    for axis in range(3):
        pose[axis] = first[axis] + share * (second[axis] - first[axis])
