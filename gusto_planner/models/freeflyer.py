"""Rigid bodies driven by a force and a torque, in space and on a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from gusto_planner.arrays import ProblemError, finite, nonnegative, positive, settle, vector
from gusto_planner.models.base import Limit, Model, Parts, Symbol


def body_to_world(x: Parts) -> Symbol:
    """The rotation matrix of a state that has an `orientation` or a `yaw`."""
    if "orientation" in x:
        q = x["orientation"]
        cross = ca.skew(q[:3])
        return ca.SX.eye(3) + 2 * (q[3] * cross + ca.mtimes(cross, cross)) / ca.sumsqr(q)
    cos, sin = ca.cos(x["yaw"]), ca.sin(x["yaw"])
    return ca.blockcat([[cos, -sin], [sin, cos]])


@dataclass(frozen=True, kw_only=True)
class FreeFlyer(Model):
    """What the two free-flyers share. Force and velocity are in the world frame; limits are norms.

    `body` replaces the ball of `radius` by spheres `(centre in the body frame, radius)`.
    `max_axis_force` and `max_axis_torque` add a limit along each axis of the body.
    """

    mass: float
    inertia: Any
    max_speed: float
    max_angular_speed: float
    max_force: float
    max_torque: float
    radius: float = 0.0
    body: Sequence[tuple[Sequence[float], float]] = ()
    max_axis_force: Sequence[float] | None = None
    max_axis_torque: Sequence[float] | None = None

    def __post_init__(self) -> None:
        for key in ("mass", "max_speed", "max_angular_speed", "max_force", "max_torque"):
            settle(self, **{key: positive(key, getattr(self, key))})
        body = tuple(
            (
                tuple(vector(f"body[{i}].center", center, self.dimension).tolist()),
                nonnegative(f"body[{i}].radius", radius),
            )
            for i, (center, radius) in enumerate(self.body)
        )
        settle(self, radius=nonnegative("radius", self.radius), body=body)
        for part, size in self.control_parts.items():
            key = f"max_axis_{part}"
            if (bounds := getattr(self, key)) is not None:
                settle(self, **{key: tuple(positive(key, b) for b in vector(key, bounds, size))})

    def limits(self) -> Sequence[Limit]:
        """Norm limits on both speeds, the force and the torque."""
        return [
            Limit("velocity", self.max_speed),
            Limit("angular_velocity", self.max_angular_speed),
            Limit("force", self.max_force),
            Limit("torque", self.max_torque),
        ]

    def spheres(self, x: Parts) -> Sequence[tuple[Symbol, float]]:
        """The spheres of `body`, or else the ball of `radius`."""
        if not self.body:
            return super().spheres(x)
        turn = body_to_world(x)
        return [(x["position"] + ca.mtimes(turn, ca.DM(at)), radius) for at, radius in self.body]

    def constraints(self, x: Parts, u: Parts) -> Mapping[str, Symbol]:
        """The limits along each axis of the body."""
        loads = {}
        if self.max_axis_force is not None:
            force_body = ca.mtimes(body_to_world(x).T, u["force"])
            loads["max_axis_force"] = force_body / ca.DM(self.max_axis_force)
        if self.max_axis_torque is not None:
            loads["max_axis_torque"] = u["torque"] / ca.DM(self.max_axis_torque)
        return {name: ca.vertcat(load - 1, -load - 1) for name, load in loads.items()}


@dataclass(frozen=True, kw_only=True)
class FreeFlyer3D(FreeFlyer):
    """A rigid body in space. Angular velocity and torque are in the body frame.

    `inertia` is given as a diagonal or a 3 x 3 matrix, and is kept as three rows.
    """

    name: ClassVar = "freeflyer_3d"
    state_parts: ClassVar = {"position": 3, "velocity": 3, "orientation": 4, "angular_velocity": 3}
    control_parts: ClassVar = {"force": 3, "torque": 3}

    def __post_init__(self) -> None:
        super().__post_init__()
        inertia = finite("inertia", self.inertia)
        if inertia.shape == (3,):
            inertia = np.diag(inertia)
        if inertia.shape != (3, 3):
            raise ProblemError("inertia", "expected 3 numbers or a 3 x 3 matrix")
        if np.abs(inertia - inertia.T).max() > 1e-6 * np.abs(inertia).max():
            raise ProblemError("inertia", "the matrix must be symmetric")
        if np.linalg.eigvalsh(inertia)[0] <= 0:
            raise ProblemError("inertia", "every principal moment must be above zero")
        settle(self, inertia=tuple(map(tuple, inertia.tolist())))

    def drift(self, x: Parts) -> Symbol:
        """Coasting: `dq/dt = q ⊗ (ω, 0) / 2` and `J dω/dt = -ω x Jω`."""
        q, spin = x["orientation"], x["angular_velocity"]
        turning = ca.vertcat(q[3] * spin + ca.cross(q[:3], spin), -ca.dot(q[:3], spin)) / 2
        inertia = np.array(self.inertia)
        # The part of J that is a multiple of the identity drops out of ω x Jω.
        uneven = ca.sparsify(ca.DM(inertia - inertia[0, 0] * np.eye(3)))
        gyroscopic = ca.cross(ca.densify(ca.mtimes(uneven, spin)), spin)
        spinning = ca.mtimes(ca.DM(np.linalg.inv(inertia)), gyroscopic)
        return ca.vertcat(x["velocity"], ca.DM.zeros(3), turning, spinning)

    def control_matrix(self, x: Parts) -> Symbol:
        """`1/m` on the force and `J⁻¹` on the torque."""
        matrix = np.zeros((13, 6))
        matrix[3:6, :3] = np.eye(3) / self.mass
        matrix[10:, 3:] = np.linalg.inv(self.inertia)
        return matrix


@dataclass(frozen=True, kw_only=True)
class FreeFlyer2D(FreeFlyer):
    """A rigid body on a frictionless table. `inertia` is one number."""

    name: ClassVar = "freeflyer_2d"
    state_parts: ClassVar = {"position": 2, "velocity": 2, "yaw": 1, "angular_velocity": 1}
    control_parts: ClassVar = {"force": 2, "torque": 1}

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, inertia=positive("inertia", self.inertia))

    def drift(self, x: Parts) -> Symbol:
        """Coasting at constant velocity and spin."""
        return ca.vertcat(x["velocity"], 0, 0, x["angular_velocity"], 0)

    def control_matrix(self, x: Parts) -> Symbol:
        """`1/m` on the force and `1/J` on the torque."""
        matrix = np.zeros((6, 3))
        matrix[[2, 3, 5], [0, 1, 2]] = 1 / self.mass, 1 / self.mass, 1 / self.inertia
        return matrix
