"""A load that a free-flyer carries, and the mass properties of the two together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gusto_planner.arrays import Array, ProblemError, finite, nonnegative, positive, settle, vector

Spheres = Sequence[tuple[Any, float]]
"""A shape, as `(centre, radius)` pairs."""


def check_spheres(spheres: Spheres, dimension: int) -> Spheres:
    """The spheres of a `body`, as tuples of checked numbers."""
    return tuple(
        (
            tuple(vector(f"body[{i}].center", center, dimension).tolist()),
            nonnegative(f"body[{i}].radius", radius),
        )
        for i, (center, radius) in enumerate(spheres)
    )


def check_inertia(value: Any, dimension: int) -> Any:
    """An inertia: one number on a table, and in space three rows, from those or their diagonal."""
    if dimension == 2:
        return positive("inertia", value)
    inertia = finite("inertia", value)
    if inertia.shape == (3,):
        inertia = np.diag(inertia)
    if inertia.shape != (3, 3):
        raise ProblemError("inertia", "expected 3 numbers or a 3 x 3 matrix")
    if np.abs(inertia - inertia.T).max() > 1e-6 * np.abs(inertia).max():
        raise ProblemError("inertia", "the matrix must be symmetric")
    if np.linalg.eigvalsh(inertia)[0] <= 0:
        raise ProblemError("inertia", "every principal moment must be above zero")
    return tuple(map(tuple, inertia.tolist()))


def point_inertia(mass: float, arm: Array) -> Any:
    """The inertia of a point `mass` at `arm`: what the parallel-axis theorem adds."""
    return mass * (arm @ arm if len(arm) == 2 else arm @ arm * np.eye(3) - np.outer(arm, arm))


@dataclass(frozen=True, kw_only=True)
class Payload:
    """A rigid load whose centre of mass is at `position`, in the body frame of its carrier.

    Its shape is a ball of `radius` or, as for a robot, the spheres of `body`, whose centres are
    measured from `position`. With neither it lies inside the robot. `inertia` is about its own
    centre of mass, and by default that of its spheres if they were solid.
    """

    mass: float
    position: Sequence[float]
    radius: float = 0.0
    body: Spheres = ()
    inertia: Any = None

    def __post_init__(self) -> None:
        position = finite("position", self.position)
        if position.shape not in ((2,), (3,)):
            raise ProblemError("position", f"expected 2 or 3 numbers, got {position.tolist()}")
        settle(
            self,
            mass=positive("mass", self.mass),
            position=tuple(position.tolist()),
            radius=nonnegative("radius", self.radius),
            body=check_spheres(self.body, len(position)),
        )
        if self.inertia is not None:
            settle(self, inertia=check_inertia(self.inertia, len(position)))

    @property
    def spheres(self) -> Spheres:
        """The payload's shape, in the body frame of its carrier."""
        own = self.body or [(np.zeros(len(self.position)), self.radius)]
        return [(np.add(at, self.position).tolist(), radius) for at, radius in own if radius > 0]

    def inertia_about(self, point: Array) -> Any:
        """The payload's inertia about a point in the body frame of its carrier."""
        own = 0.0 if self.inertia is None else np.array(self.inertia)
        identity = np.eye(3) if len(point) == 3 else 1.0
        volume = sum(radius**3 for _, radius in self.spheres)
        for at, radius in self.spheres if self.inertia is None else ():
            mass = self.mass * radius**3 / volume
            own += point_inertia(mass, np.subtract(at, self.position))
            own += 2 / 5 * mass * radius**2 * identity
        return own + point_inertia(self.mass, self.position - point)
