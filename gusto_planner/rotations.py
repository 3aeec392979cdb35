"""Quaternions `[x, y, z, w]`, body to world. Functions broadcast over leading axes."""

from __future__ import annotations

import numpy as np

from gusto_planner.arrays import Array, norms

IDENTITY = np.array([0.0, 0.0, 0.0, 1.0])

_LEFT_INDEX = np.array([[3, 2, 1, 0], [2, 3, 0, 1], [1, 0, 3, 2], [0, 1, 2, 3]])
_LEFT_SIGN = np.array([[1.0, -1, 1, 1], [1, 1, -1, 1], [-1, 1, 1, 1], [-1, -1, -1, 1]])


def left_matrix(q: Array) -> Array:
    """The matrix L with `L @ p = q ⊗ p`."""
    return q[..., _LEFT_INDEX] * _LEFT_SIGN


def multiply(q: Array, p: Array) -> Array:
    """`q ⊗ p`: turn by `p`, then by `q`."""
    return (left_matrix(q) @ p[..., None])[..., 0]


def inverse(q: Array) -> Array:
    """The opposite turn of a unit quaternion."""
    return q * (-1.0, -1.0, -1.0, 1.0)


def to_matrix(q: Array) -> Array:
    """The body-to-world matrix of a unit quaternion."""
    left = left_matrix(q)
    cross = left[..., :3, :3]
    return cross @ cross + q[..., :3, None] * q[..., None, :3]


def from_rotation_vector(turn: Array) -> Array:
    """The quaternion of a turn by `|turn|` radians about `turn`."""
    half = norms(turn)[..., None] / 2
    return np.concatenate([turn * np.sinc(half / np.pi) / 2, np.cos(half)], axis=-1)


def to_rotation_vector(q: Array) -> Array:
    """The turn of `q` as axis times angle, the short way round."""
    q = np.where(q[..., 3:] < 0, -q, q)
    sine = norms(q[..., :3])[..., None]
    return q[..., :3] * 2 * np.arctan2(sine, q[..., 3:]) / np.maximum(sine, 1e-300)


def between(first: Array, second: Array) -> Array:
    """The rotation vector from attitude `first` to `second`, in the body frame of `first`."""
    return to_rotation_vector(multiply(inverse(first), second))


def wrap(angle: Array) -> Array:
    """The same angle in [-π, π)."""
    return (angle + np.pi) % (2 * np.pi) - np.pi
