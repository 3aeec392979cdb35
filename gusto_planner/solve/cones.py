"""The algebra of second-order cones `x₀ >= |x₁|`, for the interior-point method.

A cone is the entries from `tip` up to `stop` of a long vector. The Nesterov-Todd scaling W of a
pair (s, z) is the matrix with `W z = W⁻¹ s`. It is kept by its eigenvectors, (1, u), (1, -u) and
whatever is square to both, so that any function of it is as easy to apply, and as exact. A
`scaling` vector holds u where the cone has x₁.
"""

from __future__ import annotations

import numpy as np

from gusto_planner.compiled import Vector, leaf

_TINY = 1e-300


@leaf
def _minkowski(x: Vector, y: Vector, tip: int, stop: int) -> float:
    total = x[tip] * y[tip]
    for i in range(tip + 1, stop):
        total -= x[i] * y[i]
    return total


@leaf
def nesterov_todd(
    s: Vector, z: Vector, tip: int, stop: int, scaling: Vector
) -> tuple[float, float, float]:
    """Write u, and return the eigenvalues of W along (1, u), along (1, -u), and across."""
    s_norm = np.sqrt(max(_minkowski(s, s, tip, stop), _TINY))
    z_norm = np.sqrt(max(_minkowski(z, z, tip, stop), _TINY))
    product, length = s[tip] * z[tip], 0.0
    for i in range(tip + 1, stop):
        product += s[i] * z[i]
        scaling[i] = s[i] / s_norm - z[i] / z_norm
        length += scaling[i] ** 2
    length = np.sqrt(length)
    for i in range(tip + 1, stop):
        scaling[i] /= length + _TINY
    stretch = (s[tip] / s_norm + z[tip] / z_norm + length) / np.sqrt(
        2 + 2 * max(product / (s_norm * z_norm), 1.0)
    )
    size = np.sqrt(s_norm / z_norm)
    return size * stretch, size / stretch, size


@leaf
def rescale(
    x: Vector, tip: int, stop: int, scaling: Vector, eigenvalues: tuple[float, float, float]
) -> None:
    """Multiply `x` by the matrix that has W's eigenvectors and these eigenvalues."""
    along = 0.0
    for i in range(tip + 1, stop):
        along += scaling[i] * x[i]
    plus, minus = eigenvalues[0] * (x[tip] + along) / 2, eigenvalues[1] * (x[tip] - along) / 2
    x[tip] = plus + minus
    for i in range(tip + 1, stop):
        x[i] = eigenvalues[2] * (x[i] - along * scaling[i]) + (plus - minus) * scaling[i]


@leaf
def multiply(x: Vector, y: Vector, tip: int, stop: int) -> None:
    """`x = x ∘ y`, the Jordan product `(x · y, x₀ y₁ + y₀ x₁)`."""
    total = x[tip] * y[tip]
    for i in range(tip + 1, stop):
        total += x[i] * y[i]
        x[i] = x[tip] * y[i] + y[tip] * x[i]
    x[tip] = total


@leaf
def divide(x: Vector, y: Vector, tip: int, stop: int) -> None:
    """Divide in the cone's Jordan algebra, which undoes `multiply`."""
    x[tip] = _minkowski(x, y, tip, stop) / max(_minkowski(y, y, tip, stop), _TINY)
    for i in range(tip + 1, stop):
        x[i] = (x[i] - x[tip] * y[i]) / y[tip]


@leaf
def inverse_reach(x: Vector, step: Vector, tip: int, stop: int) -> float:
    """One over the multiple of `step` that takes `x` to the cone's edge; not positive if none."""
    room, slope = max(_minkowski(x, x, tip, stop), _TINY), _minkowski(x, step, tip, stop)
    discriminant = slope * slope - room * _minkowski(step, step, tip, stop)
    return (np.sqrt(max(discriminant, 0.0)) - slope) / room
