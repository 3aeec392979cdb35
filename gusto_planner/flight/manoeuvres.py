"""Ways to come to rest that have a closed form: brake at once, after a swerve, or after a turn."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.control.body import (
    Motion,
    body_to_world,
    capabilities,
    cross,
    gyroscopic,
    joint_limits,
    length,
    turned,
)
from gusto_planner.models import FreeFlyer
from gusto_planner.trajectory import Trajectory

_SAMPLES = 24
_SHORTEST = 1e-3
_TURNING_SPEED = 0.85  # of the limit, so that a plan can join the turn
_CREEP = 1e-3  # of the top speed: a velocity that is not worth a turn
_LEAST_SPARE = 0.25  # of a force, which is counted on however much the drift takes
_DRIFT_SAMPLES = 200


@dataclass(frozen=True, eq=False)
class Manoeuvres:
    """From `start`, thrust along each of `directions` for `seconds`, and then brake in a line.

    The thrust is `share` of what the robot has in every direction, and ends early at `top_speed`.
    Meanwhile the spin is braked about its own axis. Any drift is cancelled, out of the same share.
    The rules of a scene are not heeded.
    """

    model: FreeFlyer
    start: Motion
    share: float
    directions: Array
    seconds: float = 0.0
    top_speed: float = 0.0

    @classmethod
    def brake(cls, model: FreeFlyer, start: Motion, share: float) -> Manoeuvres:
        """The one manoeuvre that brakes at once."""
        return cls(model, start, share, np.zeros((1, model.dimension)))

    @cached_property
    def _phases(self) -> tuple[Array, Array]:
        """When the acceleration changes, [manoeuvre, 4], and by how much, [manoeuvre, 4, axis]."""
        velocity, force = self.start.velocity, joint_limits(self.model, self.share)[0]
        fastest = max(length(velocity), self.top_speed)
        rate = spare_force(self.model, self.start, fastest, force) / self.model.mass
        along = self.directions @ velocity
        spare = max(self.top_speed**2 - length(velocity) ** 2, 0.0)
        thrust = np.minimum((np.sqrt(along**2 + spare) - along) / rate, self.seconds)
        reached = velocity + rate * thrust[:, None] * self.directions
        speed = norms(reached)
        push, pull = rate * self.directions, -rate * reached / np.maximum(speed, 1e-300)[:, None]
        times = [0 * thrust, thrust, 0 * thrust + self.seconds, self.seconds + speed / rate]
        return np.stack(times, axis=1), np.stack([push, -push, pull, -pull], axis=1)

    @cached_property
    def _spin_seconds(self) -> float:
        able, spin = capabilities(self.model), self.start.spin
        torque = joint_limits(self.model, self.share)[1]
        # The gyroscopic torque is square to the braking torque. Past the limit, feedback saturates.
        swirl = length(gyroscopic(able.inertia, spin))
        return length(able.inertia @ spin) / max(torque**2 - swirl**2, torque**2 / 4) ** 0.5

    @property
    def duration(self) -> float:
        """The time until the last of them is at rest."""
        return max(float(self._phases[0].max()), self._spin_seconds, _SHORTEST)

    def states(self, times: Array) -> Array:
        """The state of each manoeuvre at each time: [manoeuvre, time, state]."""
        (changes, jumps), start = self._phases, self.start
        moving = np.minimum(times, changes[:, 3:])[..., None]
        since = np.maximum(moving - changes[:, None], 0.0)
        position = start.position + moving * start.velocity + since**2 / 2 @ jumps
        velocity = (start.velocity + since @ jumps) * (times < changes[:, 3:])[..., None]
        spinning = np.minimum(times, self._spin_seconds)[:, None]
        spent = spinning / max(self._spin_seconds, 1e-300)
        attitude = turned(start.attitude, start.spin * spinning * (1 - spent / 2))
        angular = np.concatenate([attitude, start.spin * (1 - spent)], axis=1)
        angular = np.broadcast_to(angular, (len(changes), *angular.shape))
        return np.concatenate([position, velocity, angular], axis=2)

    def trajectory(self, which: int = 0) -> Trajectory:
        """One of the manoeuvres, with a jump in its control wherever a phase ends."""
        changes, jumps = (part[which] for part in self._phases)
        stopped, inertia = self._spin_seconds, capabilities(self.model).inertia
        end = max(changes[3], stopped, _SHORTEST)
        ends = np.unique([*changes, stopped, end])
        # The torque follows the spin, so its stretch gets samples of its own however short it is.
        spans = np.where(ends[:-1] < stopped, stopped, end)
        counts = np.ceil(_SAMPLES * np.diff(ends) / spans).astype(int) + 1
        times = np.concatenate([*map(np.linspace, ends[:-1], ends[1:], counts)])
        middles = np.repeat((ends[:-1] + ends[1:]) / 2, counts)[:, None]
        state = self.states(times)[which]
        force = self.model.mass * ((middles > changes) @ jumps) - self.model.drift_force(state)
        slowing = (middles < stopped) * (inertia @ self.start.spin) / max(stopped, 1e-300)
        torque = gyroscopic(inertia, Motion.of(state).spin) - slowing
        return Trajectory(self.model, times, state, np.hstack([force, torque]))


def spare_force(model: FreeFlyer, start: Motion, speed: float, force: float) -> float:
    """What is left of a force once the drift is cancelled, near a place and up to a speed."""
    return max(force - model.largest_drift_force(start.state, speed), _LEAST_SPARE * force)


def at_rest(model: FreeFlyer, state: Array, seconds: float) -> Trajectory:
    """Staying in a state of rest for some time, with the control that holds the robot there."""
    states = np.array([state, state])
    return Trajectory(model, np.array([0.0, seconds]), states, model.holding_control(states))


def free_drift(model: FreeFlyer, start: Motion, seconds: float) -> Trajectory:
    """The flight with no thrust at all, for some time, of a robot that does not spin."""
    times = np.linspace(0, seconds, _DRIFT_SAMPLES)
    states = np.tile(start.at_rest().state, (len(times), 1))
    motion = Motion.of(states)
    motion.position[:], motion.velocity[:] = model.free_drift(start.state, times)
    return Trajectory(model, times, states, np.zeros((len(times), model.control_size)))


def stop(model: FreeFlyer, start: Motion, share: float) -> Trajectory:
    """The robot's own way from a motion to rest, on a share of its limits and in a line."""
    if capabilities(model).must_turn and length(start.velocity) > _CREEP * model.max_speed:
        return _turn_and_burn(model, start, share)
    return Manoeuvres.brake(model, start, share).trajectory()


def _turn_and_burn(model: FreeFlyer, start: Motion, share: float) -> Trajectory:
    """Coast while the spin is stopped and nozzles are turned against the velocity, then fire."""
    able, speed, wrenches = capabilities(model), length(start.velocity), model.wrenches
    assert wrenches is not None
    rate, top = share * able.angular_acceleration, _TURNING_SPEED * model.max_angular_speed
    calming = length(start.spin) / rate
    against = -start.velocity / speed
    wanted = against @ body_to_world(turned(start.attitude, start.spin * calming / 2))
    unturned = wanted * wrenches.reach(np.append(wanted, 0 * start.spin))
    forces = np.vstack([unturned, wrenches.pure_forces])
    sizes = np.maximum(norms(forces), 1e-12)
    angles = np.arccos(np.clip(forces @ wanted / sizes, -1, 1))
    ramps = np.minimum(np.sqrt(angles / rate), top / rate)
    cruises = np.maximum(angles / top - top / rate, 0.0)
    strongest = min((model.max_force, *(model.max_axis_force or ())))
    sizes = np.minimum(sizes, strongest) if wrenches.force_range[1] else 0 * sizes + able.force
    burns = model.mass * speed / (share * sizes)
    best = int((2 * ramps + cruises + burns / 2).argmin())  # the least distance
    axis = cross(forces[best] / sizes[best], wanted)
    if length(axis) < 1e-9:
        axis = np.linalg.svd(wanted[None])[2][-1] if len(axis) == 3 else np.ones(1)
    twist, coast = rate * axis / length(axis), 0 * against
    phases = [
        (calming, coast, -start.spin / max(calming, 1e-300)),
        (ramps[best], coast, twist),
        (cruises[best], coast, 0 * twist),
        (ramps[best], coast, -twist),
        (burns[best], against * speed / burns[best], 0 * twist),
    ]
    return _flown(model, start, [phase for phase in phases if phase[0] > 1e-9])


def _flown(model: FreeFlyer, start: Motion, phases: list[tuple[float, Array, Array]]) -> Trajectory:
    """Phases of constant linear and angular acceleration. Each keeps the axis of its spin."""
    inertia, began, rows = capabilities(model).inertia, 0.0, []
    for seconds, push, twist in phases:
        time = np.linspace(0, seconds, _SAMPLES // 3)[:, None]
        motion = Motion(
            start.position + time * (start.velocity + time * push / 2),
            start.velocity + time * push,
            turned(start.attitude, time * (start.spin + time * twist / 2)),
            start.spin + time * twist,
        )
        torque = inertia @ twist + gyroscopic(inertia, motion.spin)
        control = np.hstack([model.mass * push - model.drift_force(motion.state), torque])
        rows.append((began + time[:, 0], motion.state, control))
        start, began = Motion.of(motion.state[-1]), began + seconds
    return Trajectory(model, *map(np.concatenate, zip(*rows, strict=True)))


def fan(velocity: Array) -> Array:
    """Unit vectors all round, in rings about the velocity, from sideways on to along it."""
    basis = np.linalg.svd(velocity[None])[2]
    around = np.linspace(0, 2 * np.pi, 12 if len(velocity) == 3 else 2, endpoint=False)
    sideways = np.stack([np.cos(around), np.sin(around)], axis=1)[:, : len(basis) - 1] @ basis[1:]
    tilts = np.pi / 8 * np.array([0, 1, -1, 2, -2, 3, -3])
    rings = [np.cos(tilt) * sideways + np.sin(tilt) * basis[0] for tilt in tilts]
    return np.vstack([*rings, basis[0], -basis[0]])
