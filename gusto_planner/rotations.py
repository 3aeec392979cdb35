"""Quaternions `[x, y, z, w]`, body to world. Functions broadcast over leading axes.

The control loop calls them with one quaternion, for which plain floats are several times as quick.
"""

from __future__ import annotations

import math

import numpy as np
from transforms3d import euler, quaternions

from gusto_planner.arrays import Array, norms

IDENTITY = np.array([0.0, 0.0, 0.0, 1.0])

_CONJUGATE = np.array([-1.0, -1.0, -1.0, 1.0])
_LEFT_INDEX = np.array([[3, 2, 1, 0], [2, 3, 0, 1], [1, 0, 3, 2], [0, 1, 2, 3]])
_LEFT_SIGN = np.array([[1.0, -1, 1, 1], [1, 1, -1, 1], [-1, 1, 1, 1], [-1, -1, -1, 1]])


def left_matrix(q: Array) -> Array:
    """The matrix L with `L @ p = q ⊗ p`."""
    return q[..., _LEFT_INDEX] * _LEFT_SIGN


def multiply(q: Array, p: Array) -> Array:
    """`q ⊗ p`: turn by `p`, then by `q`."""
    if q.ndim == p.ndim == 1:
        (x, y, z, w), (a, b, c, d) = q.tolist(), p.tolist()
        return np.array([
            w * a + x * d + y * c - z * b, w * b + y * d + z * a - x * c,
            w * c + z * d + x * b - y * a, w * d - x * a - y * b - z * c,
        ])  # fmt: skip
    return (left_matrix(q) @ p[..., None])[..., 0]


def inverse(q: Array) -> Array:
    """The opposite turn of a unit quaternion."""
    return q * _CONJUGATE


def to_matrix(q: Array) -> Array:
    """The body-to-world matrix of a unit quaternion."""
    if q.ndim == 1:
        x, y, z, w = q.tolist()
        return np.array([
            w * w + x * x - y * y - z * z, 2 * (x * y - w * z), 2 * (x * z + w * y),
            2 * (x * y + w * z), w * w - x * x + y * y - z * z, 2 * (y * z - w * x),
            2 * (x * z - w * y), 2 * (y * z + w * x), w * w - x * x - y * y + z * z,
        ]).reshape(3, 3)  # fmt: skip
    left = left_matrix(q)
    cross = left[..., :3, :3]
    return cross @ cross + q[..., :3, None] * q[..., None, :3]


def from_rotation_vector(turn: Array) -> Array:
    """The quaternion of a turn by `|turn|` radians about `turn`."""
    if turn.ndim == 1 and 0 < (angle := math.hypot(*(vector := turn.tolist()))) < math.inf:
        scale = math.sin(angle / 2) / angle
        return np.array([*(scale * part for part in vector), math.cos(angle / 2)])
    half = norms(turn)[..., None] / 2
    return np.concatenate([turn * np.sinc(half / np.pi) / 2, np.cos(half)], axis=-1)


def to_rotation_vector(q: Array) -> Array:
    """The turn of `q` as axis times angle, the short way round."""
    if q.ndim == 1:
        x, y, z, w = q.tolist()
        size = math.hypot(x, y, z)
        scale = (-2 if w < 0 else 2) * math.atan2(size, abs(w)) / max(size, 1e-300)
        return np.array([scale * x, scale * y, scale * z])
    q = np.where(q[..., 3:] < 0, -q, q)
    sine = norms(q[..., :3])[..., None]
    return q[..., :3] * 2 * np.arctan2(sine, q[..., 3:]) / np.maximum(sine, 1e-300)


def between(first: Array, second: Array) -> Array:
    """The rotation vector from attitude `first` to `second`, in the body frame of `first`."""
    return to_rotation_vector(multiply(inverse(first), second))


def from_matrix(body_to_world: Array) -> Array:
    """The quaternion of one rotation matrix."""
    return np.roll(quaternions.mat2quat(body_to_world), -1)


def from_euler(first: float, second: float, third: float, axes: str = "sxyz") -> Array:
    """The quaternion of three Euler angles: by default roll, pitch and yaw about fixed axes.

    `axes` is as in transforms3d: `s` for fixed axes or `r` for the body's, and then their order.
    """
    return np.roll(euler.euler2quat(first, second, third, axes), -1)


def yaw_of(q: Array) -> float:
    """The heading of the body's x axis, for one quaternion of any length."""
    x, y, z, w = q.tolist()
    return float(euler.quat2euler((w, x, y, z))[2])


def lifted(vectors: Array) -> Array:
    """Vectors in 3D: a pair lies in the plane z = 0, and a single number is about z."""
    vectors = np.asarray(vectors, float)
    size = vectors.shape[-1]
    if size == 3:
        return vectors
    full = np.zeros((*vectors.shape[:-1], 3))
    full[..., slice(0, 2) if size == 2 else slice(2, 3)] = vectors
    return full


def as_quaternion(attitude: Array) -> Array:
    """Attitudes as quaternions, given as those or as yaws."""
    return attitude if attitude.shape[-1] == 4 else from_rotation_vector(lifted(attitude))


def wrap(angle: Array) -> Array:
    """The same angle in [-π, π)."""
    return (angle + np.pi) % (2 * np.pi) - np.pi
