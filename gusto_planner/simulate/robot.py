"""A free-flyer on pybullet, which shares no dynamics with the planner. Contacts exert no force."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array, ProblemError, nonnegative, positive, unit, vector
from gusto_planner.models import FreeFlyer
from gusto_planner.models.payload import Payload
from gusto_planner.models.thrusters import ThrusterLayout

GRAVITY = 9.80665
LONGEST_STEP = 0.005


def _pybullet() -> Any:
    """The module, imported without the banner that its C code writes to standard error."""
    if "pybullet" not in sys.modules:
        terminal = os.dup(2)
        try:
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), 2)
                import pybullet  # noqa: F401
        except ImportError:
            advice = "pip install pybullet (it builds from source where it has no wheel)"
            raise ProblemError("simulator", f"needs pybullet: {advice}") from None
        finally:
            os.dup2(terminal, 2)
            os.close(terminal)
    return sys.modules["pybullet"]


class SimulatedRobot:
    """A rigid body driven by a body wrench, or by on/off thrusters and a wheel. For one thread.

    From `model` come the centre of mass, and the mass and the inertia, both times `mass_factor`.
    Its state and its wrench are those of the body frame's origin, as on a real robot. `tilt` is the
    table's downward slope along x and y, in radians. A command lapses after `command_timeout`
    seconds. Valves take their duty cycle at the start of each `pwm_period`, and stay shut for a
    pulse shorter than `min_pulse`. In orbit, the world is the Hill frame, with its tidal and
    Coriolis forces. The motion is integrated in steps of at most `longest_step` seconds.
    """

    def __init__(
        self,
        model: FreeFlyer,
        state: Any,
        *,
        mass_factor: float = 1.0,
        tilt: Any = (0.0, 0.0),
        thrusters: ThrusterLayout | None = None,
        pwm_period: float = 0.1,
        min_pulse: float = 0.002,
        command_timeout: float = 0.5,
        longest_step: float = LONGEST_STEP,
    ) -> None:
        self._planar = model.dimension == 2
        if thrusters is not None and thrusters.positions.shape[1] != model.dimension:
            raise ProblemError("thrusters", f"expected {model.dimension} numbers in each position")
        self._thrusters = thrusters
        self._period = positive("pwm_period", pwm_period)
        self._min_pulse = nonnegative("min_pulse", min_pulse)
        self._timeout = positive("command_timeout", command_timeout)
        self._longest_step = positive("longest_step", longest_step)
        factor = positive("mass_factor", mass_factor)
        slope = vector("tilt", tilt, 2)

        self._model = replace(
            model, mass=factor * model.mass, inertia=factor * np.array(model.inertia)
        )
        self._bullet = _pybullet()
        self._client: int | None = self._bullet.connect(self._bullet.DIRECT)
        self._call("setGravity", *(GRAVITY * np.sin(slope)), 0.0)
        self._body = self._call("createMultiBody", baseMass=self._model.mass)
        self._weigh(self._model)

        self.time = 0.0
        """Seconds simulated so far."""
        self.spent = 0.0
        """The propellant that the thrusters have used, in N·s."""
        self._commanded = -math.inf
        self._wrench = np.zeros(6)
        self._asked = self._pulses = np.zeros(len(thrusters or ()))  # seconds open in each period
        self._wheel_speed, self._wheel_torque = np.zeros(3), np.zeros(3)
        self.set_faults()
        self._cycle = -1
        try:
            self.state = state
        except ProblemError:
            self.close()
            raise

    @property
    def wheel_speed(self) -> Any:
        """The wheel's speed in rad/s: about the body's z on a table, and each axis in space."""
        return float(self._wheel_speed[2]) if self._planar else self._wheel_speed

    @wheel_speed.setter
    def wheel_speed(self, speed: Any) -> None:
        self._wheel_speed = self._on_axes("wheel_speed", speed)

    def set_faults(
        self, shares: Mapping[int, float] | None = None, stuck: Collection[int] = ()
    ) -> None:
        """From now on some thrusters give a share of their thrust, 0 if dead, or are stuck open."""
        if (layout := self._thrusters) is None:
            if shares or stuck:
                raise ProblemError("thrusters", "this robot is not driven by any")
            return
        thrusts = layout.weakened(dict.fromkeys(stuck, 1.0) | dict(shares or {})).thrusts
        pushes = thrusts[:, None] * rotations.lifted(layout.directions)
        self._nozzles = np.hstack([pushes, np.cross(rotations.lifted(layout.positions), pushes)]).T
        self._thrusts, self._stuck = thrusts, list(stuck)

    def carry(self, payload: Payload | None) -> None:
        """Attach a payload that moves with the robot, in place of any other; None releases it."""
        state = self.state
        self._weigh(self._model if payload is None else self._model.carrying(payload))
        self.state = state

    @property
    def state(self) -> Array:
        """The true state, laid out as the model's. Set it to move or to push the robot."""
        position, principal = self._call("getBasePositionAndOrientation", self._body)
        velocity, spin_world = self._call("getBaseVelocity", self._body)
        turn = np.reshape(self._bullet.getMatrixFromQuaternion(principal), (3, 3)) @ self._axes.T
        if self._is_offset:
            arm = turn @ self._center
            position, velocity = position - arm, velocity - np.cross(spin_world, arm)
        if self._planar:
            yaw = math.atan2(turn[1, 0], turn[0, 0])
            return np.array([*position[:2], *velocity[:2], yaw, spin_world[2]])
        return np.array([*position, *velocity, *(principal @ self._to_body), *(spin_world @ turn)])

    @state.setter
    def state(self, state: Any) -> None:
        s = vector("state", state, 6 if self._planar else 13)
        if self._planar:
            half = s[4] / 2
            s = np.array([*s[:2], 0, *s[2:4], 0, 0, 0, math.sin(half), math.cos(half), 0, 0, s[5]])
        attitude = unit("state.orientation", s[6:10], 4)
        turn = np.reshape(self._bullet.getMatrixFromQuaternion(attitude), (3, 3))
        principal = rotations.multiply(attitude, self._to_principal)
        arm, spin = turn @ self._center, turn @ s[10:]
        self._call("resetBasePositionAndOrientation", self._body, s[:3] + arm, principal)
        self._call("resetBaseVelocity", self._body, s[3:6] + np.cross(spin, arm), spin)

    def apply_wrench(self, wrench: Any) -> None:
        """Hold a body wrench: force then torque, 6 numbers or 3 on a table."""
        w = vector("wrench", wrench, 3 if self._planar else 6)
        self._wrench = np.array([w[0], w[1], 0, 0, 0, w[2]]) if self._planar else w
        self._asked, self._wheel_torque, self._commanded = 0 * self._asked, np.zeros(3), self.time

    def apply_thrusters(self, duty: Any, wheel_torque: Any = 0.0) -> None:
        """Hold a duty cycle for each thruster, and the wheel's torque on the robot."""
        if self._thrusters is None:
            raise ProblemError("thrusters", "this robot has none")
        pulses = np.minimum(vector("duty", duty, len(self._thrusters)), 1.0) * self._period
        top = self._thrusters.wheel_max_torque
        self._wheel_torque = self._on_axes("wheel_torque", wheel_torque).clip(-top, top)
        self._asked = np.where(pulses < self._min_pulse, 0.0, pulses)
        self._wrench, self._commanded = np.zeros(6), self.time

    def step(self, seconds: float) -> None:
        """Move the robot on by some seconds."""
        count = math.ceil(nonnegative("seconds", seconds) / self._longest_step - 1e-9)
        if count <= 0:
            return
        step, link = seconds / count, self._bullet.LINK_FRAME
        self._call("setTimeStep", step)
        for _ in range(count):
            if self.time - self._commanded >= self._timeout:
                self._wrench, self._wheel_torque = np.zeros(6), np.zeros(3)
                self._asked = self._pulses = 0 * self._asked
            wrench = self._wrench if self._thrusters is None else self._actuate(step)
            force, torque = (wrench.reshape(2, 3) @ self._axes).tolist()
            self._call("applyExternalForce", self._body, -1, force, self._origin, link)
            self._call("applyExternalTorque", self._body, -1, torque, link)
            if self._model.mean_motion:
                self._pull_as_in_orbit()
            self._call("stepSimulation")
            self.time += step

    def close(self) -> None:
        """Free the physics engine."""
        if self._client is not None:
            self._call("disconnect")
            self._client = None

    def _pull_as_in_orbit(self) -> None:
        """Set gravity to the acceleration that Hill's equations give the centre of mass."""
        x, _, z = self._call("getBasePositionAndOrientation", self._body)[0]
        (vx, vy, _), n = self._call("getBaseVelocity", self._body)[0], self._model.mean_motion
        self._call("setGravity", n * (3 * n * x + 2 * vy), -2 * n * vx, -n * n * z)

    def _actuate(self, step: float) -> Array:
        """The mean wrench of the valves and the wheel over the next step, plus any held wrench."""
        layout = self._thrusters
        assert layout is not None
        cycle = int(self.time / self._period + 1e-6)
        into = self.time - cycle * self._period
        if cycle != self._cycle:
            self._cycle, self._pulses = cycle, self._asked
        opened = np.minimum(np.maximum(self._pulses - into, 0.0), step)
        if (spill := into + step - self._period) > 1e-12:
            opened += np.minimum(self._asked, spill)
        opened[self._stuck] = step
        self.spent += float(opened @ self._thrusts)
        wrench = self._wrench + self._nozzles @ opened / step
        if layout.has_wheel:
            speed = self._wheel_speed - self._wheel_torque * step / layout.wheel_inertia
            speed = speed.clip(-layout.wheel_max_speed, layout.wheel_max_speed)
            wrench[3:] -= (speed - self._wheel_speed) * layout.wheel_inertia / step
            self._wheel_speed = speed
        return np.asarray(wrench)

    def _on_axes(self, key: str, value: Any) -> Array:
        """A figure of the wheels for each axis. A planar robot's is one number, about z."""
        if self._planar:
            return np.array([0.0, 0.0, *vector(key, value, 1)])
        return vector(key, value if np.ndim(value) else [value] * 3, 3)

    def _weigh(self, model: FreeFlyer) -> None:
        """Give the body a model's mass properties. Set the state afterwards."""
        # Bullet's body has its frame on the principal axes, at the centre of mass.
        inertia = np.eye(3) * model.inertia if self._planar else np.array(model.inertia)
        moments, self._axes = np.linalg.eigh(inertia)
        self._axes[:, 2] *= np.linalg.det(self._axes)
        self._to_principal = rotations.from_matrix(self._axes)
        self._to_body = rotations.left_matrix(np.eye(4)) @ rotations.inverse(self._to_principal)
        self._center = rotations.lifted(np.array(model.center_of_mass or (0.0, 0.0)))
        self._origin, self._is_offset = (-self._center @ self._axes).tolist(), self._center.any()
        self._call(
            "changeDynamics",
            self._body,
            -1,
            mass=model.mass,
            localInertiaDiagonal=moments.tolist(),
            linearDamping=0.0,
            angularDamping=0.0,
        )

    def _call(self, name: str, *arguments: Any, **options: Any) -> Any:
        return getattr(self._bullet, name)(*arguments, **options, physicsClientId=self._client)
