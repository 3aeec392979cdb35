"""Rigid bodies driven by a force and a torque, in space and on a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import casadi as ca
import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array, ProblemError, nonnegative, norms, positive, settle, vector
from gusto_planner.models.base import Limit, Model, Parts, Symbol
from gusto_planner.models.orbit import drift_acceleration, drifted
from gusto_planner.models.payload import (
    Payload,
    Spheres,
    check_inertia,
    check_spheres,
    point_inertia,
)
from gusto_planner.models.thrusters import ThrusterLayout, WrenchSet, wrench_set

_SMALLEST, _LARGEST = 1e-15, 1e15
"""A robot's figures lie between these, so that their powers are still numbers."""
_LONGEST_TETHER = 3.0
"""A payload this many of the robot's radii from touching it has its place in the wrong unit."""
_ORBIT_SUBSTEPS = 4
"""Integration steps in a quarter of a radian of orbit; they keep hours within a millimetre."""
Flyer = TypeVar("Flyer", bound="FreeFlyer")


def body_to_world(x: Parts) -> Symbol:
    """The rotation matrix of a state that has an `orientation` or a `yaw`."""
    if "orientation" in x:
        q = x["orientation"]
        cross = ca.skew(q[:3])
        return ca.SX.eye(3) + 2 * (q[3] * cross + ca.mtimes(cross, cross)) / ca.sumsqr(q)
    cos, sin = ca.cos(x["yaw"]), ca.sin(x["yaw"])
    return ca.blockcat([[cos, -sin], [sin, cos]])


@dataclass(frozen=True, kw_only=True, eq=False)
class FreeFlyer(Model):
    """What the two free-flyers share. Force and velocity are in the world frame; limits are norms.

    `body` replaces the ball of `radius` by spheres `(centre in the body frame, radius)`.
    `max_axis_force` and `max_axis_torque` add a limit along each axis of the body.
    With `thrusters`, every wrench is one that they can give. `tank` is the propellant, in N·s.
    The state's position is that of `center_of_mass`, a point in the body frame, and torques are
    about it. With a `mean_motion`, in rad/s, the world frame is the Hill frame of a circular orbit.
    """

    mass: float
    inertia: Any
    max_speed: float
    max_angular_speed: float
    max_force: float
    max_torque: float
    radius: float = 0.0
    body: Spheres = ()
    max_axis_force: Sequence[float] | None = None
    max_axis_torque: Sequence[float] | None = None
    thrusters: ThrusterLayout | None = None
    center_of_mass: Sequence[float] | None = None
    tank: float | None = None
    mean_motion: float = 0.0

    def __post_init__(self) -> None:
        for key in ("mass", "max_speed", "max_angular_speed", "max_force", "max_torque"):
            if not _SMALLEST <= (value := positive(key, getattr(self, key))) <= _LARGEST:
                raise ProblemError(key, f"{value:g} is not between {_SMALLEST:g} and {_LARGEST:g}")
            settle(self, **{key: value})
        settle(
            self,
            inertia=check_inertia(self.inertia, self.dimension),
            radius=nonnegative("radius", self.radius),
            body=check_spheres(self.body, self.dimension),
            tank=None if self.tank is None else positive("tank", self.tank),
        )
        settle(self, mean_motion=nonnegative("mean_motion", self.mean_motion))
        if self.mean_motion and self.dimension != 3:
            raise ProblemError("mean_motion", f"only a 3D robot is in orbit, not {self.name}")
        if np.abs(self.inertia).max() > _LARGEST:
            raise ProblemError("inertia", f"is beyond the limit of {_LARGEST:g}")
        if self.center_of_mass is not None:
            center = vector("center_of_mass", self.center_of_mass, self.dimension)
            settle(self, center_of_mass=tuple(center.tolist()))
        if not isinstance(self.thrusters, ThrusterLayout | None):
            raise ProblemError("thrusters", "expected a ThrusterLayout")
        if self.thrusters is not None and self.thrusters.positions.shape[1] != self.dimension:
            raise ProblemError("thrusters", f"expected {self.dimension} numbers in each position")
        for part, size in self.control_parts.items():
            key = f"max_axis_{part}"
            if (bounds := getattr(self, key)) is not None:
                settle(self, **{key: tuple(positive(key, b) for b in vector(key, bounds, size))})

    @cached_property
    def _values(self) -> tuple[Any, ...]:
        """The class and its fields, gathered once, since every plan looks its robot up often."""
        return type(self), *(getattr(self, item.name) for item in fields(self))

    def __hash__(self) -> int:
        return hash(self._values)

    def __eq__(self, other: object) -> bool:
        return self._values == getattr(other, "_values", None)

    @property
    def _center(self) -> Array:
        return np.array(self.center_of_mass or np.zeros(self.dimension))

    @property
    def _shape(self) -> Spheres:
        return self.body or [((0.0,) * self.dimension, self.radius)]

    @cached_property
    def largest_inertia(self) -> float:
        """The moment of inertia about the axis round which the robot is hardest to turn."""
        return float(np.linalg.eigvalsh(np.atleast_2d(np.array(self.inertia, float)))[-1])

    @cached_property
    def balls(self) -> Spheres:
        """The robot's shape, as spheres whose centres are measured from the centre of mass.

        A robot of one `radius` gets the ball about that centre which holds it in every attitude.
        """
        if not self.body:
            return (((0.0,) * self.dimension, self.radius + float(norms(self._center))),)
        return tuple((tuple((at - self._center).tolist()), radius) for at, radius in self.body)

    @cached_property
    def wrenches(self) -> WrenchSet | None:
        """The wrenches that the `thrusters` can give, if those are known."""
        layout, center = self.thrusters, tuple(self._center.tolist())
        return None if layout is None else wrench_set(layout, center)

    @property
    def substeps(self) -> int:
        """One in free space, where the translation is a cubic and the grid keeps turns small."""
        return _ORBIT_SUBSTEPS if self.mean_motion else 1

    def drift_force(self, state: Array) -> Array:
        """The force that an orbit's frame seems to put on the robot in a state, or in each row."""
        if not self.mean_motion:
            return np.zeros((*state.shape[:-1], self.dimension))
        axes, columns = self.dimension, list(np.moveaxis(state, -1, 0))
        pull = drift_acceleration(self.mean_motion, columns[:axes], columns[axes : 2 * axes])
        return self.mass * np.stack(pull, axis=-1)

    @property
    def drifts(self) -> bool:
        """Whether the robot's velocity changes without thrust, as it does in orbit."""
        return self.mean_motion > 0

    def largest_drift_force(self, state: Array, speed: float) -> float:
        """A bound on `drift_force` at a state's position, for any velocity up to a `speed`."""
        return float(norms(self.holding_control(state))) + 2 * self.mass * self.mean_motion * speed

    def holding_control(self, state: Array) -> Array:
        """The control that keeps the robot at rest at a state's position; zero in free space."""
        at_rest, control = np.array(state), np.zeros((*state.shape[:-1], self.control_size))
        at_rest[..., self.states["velocity"]] = 0.0
        control[..., : self.dimension] -= self.drift_force(at_rest)
        return control

    def free_drift(self, state: Array, seconds: Any) -> tuple[Array, Array]:
        """The position and the velocity after some `seconds` with no thrust: one time, or many."""
        at, speed = ([*state[self.states[part]]] for part in ("position", "velocity"))
        position, velocity = drifted(self.mean_motion, at, speed, np.asarray(seconds))
        return np.stack(position, axis=-1), np.stack(velocity, axis=-1)

    def gap_to(self, point: Any) -> float:
        """How far a point in the body frame lies outside the robot's shape; negative inside."""
        return min(float(norms(np.subtract(point, at))) - radius for at, radius in self._shape)

    def carrying(self: Flyer, payload: Payload) -> Flyer:
        """This robot with a payload attached: their mass, centre of mass, inertia and shape."""
        place = vector("payload.position", payload.position, self.dimension)
        gap = min(self.gap_to(at) - radius for at, radius in payload.spheres or [(place, 0.0)])
        size = max(float(norms(np.array(at))) + radius for at, radius in self._shape)
        if gap > _LONGEST_TETHER * size > 0:
            cause = f"leaves {gap:.3g} m between it and the robot; give metres, in the body frame"
            raise ProblemError("payload.position", cause)
        mass = self.mass + payload.mass
        center = (self.mass * self._center + payload.mass * place) / mass
        inertia = self.inertia + point_inertia(self.mass, self._center - center)
        outside = [(at, radius) for at, radius in payload.spheres if self.gap_to(at) > -radius]
        return replace(
            self,
            mass=mass,
            center_of_mass=center.tolist(),
            inertia=inertia + payload.inertia_about(center),
            body=(*self._shape, *outside) if outside else self.body,
        )

    def in_body_frame(self, state: Array, control: Array) -> Array:
        """Each row of `control` with its force turned into the body frame of that row's state."""
        wrench = np.array(control)
        if self.dimension == 3:
            turns = rotations.to_matrix(state[:, 6:10] / norms(state[:, 6:10])[:, None])
            wrench[:, :3] = (control[:, None, :3] @ turns)[:, 0]
        else:
            force = (control[:, 0] + 1j * control[:, 1]) * np.exp(-1j * state[:, 4])
            wrench[:, 0], wrench[:, 1] = force.real, force.imag
        return wrench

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
            return [(x["position"], self.balls[0][1])]
        turn = body_to_world(x)
        return [(x["position"] + ca.mtimes(turn, ca.DM(at)), radius) for at, radius in self.balls]

    def constraints(self, x: Parts, u: Parts) -> Mapping[str, Symbol]:
        """The limits along each axis of the body."""
        loads = {}
        if self.max_axis_force is not None:
            force_body = ca.mtimes(body_to_world(x).T, u["force"])
            loads["max_axis_force"] = force_body / ca.DM(self.max_axis_force)
        if self.max_axis_torque is not None:
            loads["max_axis_torque"] = u["torque"] / ca.DM(self.max_axis_torque)
        return {name: ca.vertcat(load - 1, -load - 1) for name, load in loads.items()}


@dataclass(frozen=True, kw_only=True, eq=False)
class FreeFlyer3D(FreeFlyer):
    """A rigid body in space. Angular velocity and torque are in the body frame.

    `inertia` is given as a diagonal or a 3 x 3 matrix, and is kept as three rows.
    """

    name: ClassVar = "freeflyer_3d"
    state_parts: ClassVar = {"position": 3, "velocity": 3, "orientation": 4, "angular_velocity": 3}
    control_parts: ClassVar = {"force": 3, "torque": 3}

    def drift(self, x: Parts) -> Symbol:
        """Coasting: `dq/dt = q ⊗ (ω, 0) / 2` and `J dω/dt = -ω x Jω`; and any orbit's pull."""
        q, spin = x["orientation"], x["angular_velocity"]
        turning = ca.vertcat(q[3] * spin + ca.cross(q[:3], spin), -ca.dot(q[:3], spin)) / 2
        inertia = np.array(self.inertia)
        # The part of J that is a multiple of the identity drops out of ω x Jω.
        uneven = ca.sparsify(ca.DM(inertia - inertia[0, 0] * np.eye(3)))
        gyroscopic = ca.cross(ca.densify(ca.mtimes(uneven, spin)), spin)
        spinning = ca.mtimes(ca.DM(np.linalg.inv(inertia)), gyroscopic)
        moving = ca.vertsplit(x["position"]), ca.vertsplit(x["velocity"])
        pull = drift_acceleration(self.mean_motion, *moving)
        return ca.vertcat(x["velocity"], *pull, turning, spinning)

    def control_matrix(self, x: Parts) -> Symbol:
        """`1/m` on the force and `J⁻¹` on the torque."""
        matrix = np.zeros((13, 6))
        matrix[3:6, :3] = np.eye(3) / self.mass
        matrix[10:, 3:] = np.linalg.inv(self.inertia)
        return matrix


@dataclass(frozen=True, kw_only=True, eq=False)
class FreeFlyer2D(FreeFlyer):
    """A rigid body on a frictionless table. `inertia` is one number."""

    name: ClassVar = "freeflyer_2d"
    state_parts: ClassVar = {"position": 2, "velocity": 2, "yaw": 1, "angular_velocity": 1}
    control_parts: ClassVar = {"force": 2, "torque": 1}

    def drift(self, x: Parts) -> Symbol:
        """Coasting at constant velocity and spin."""
        return ca.vertcat(x["velocity"], 0, 0, x["angular_velocity"], 0)

    def control_matrix(self, x: Parts) -> Symbol:
        """`1/m` on the force and `1/J` on the torque."""
        matrix = np.zeros((6, 3))
        matrix[[2, 3, 5], [0, 1, 2]] = 1 / self.mass, 1 / self.mass, 1 / self.inertia
        return matrix
