"""A plan as the setpoints that Astrobee's controller follows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array, ProblemError, norms, positive, vector
from gusto_planner.control.body import Motion, capabilities, in_space, length, turned
from gusto_planner.models import FreeFlyer
from gusto_planner.trajectory import Trajectory

LONGEST_PERIOD = 1.0
"""Astrobee refuses setpoints that are further apart, in seconds."""
_STRAY = 2e-4  # metres from the plan, and a fifth of the radians
_AT_REST = 2e-3
_ROUNDING = 1.002  # a slow-down that only makes up for the planner's tolerance on the limits
_MOST_ROWS = 1_000_000


@dataclass(frozen=True, eq=False)
class Setpoints:
    """One row a setpoint, always in 3D. Linear parts are in the world frame, angular in the body's.

    `orientation` is `[x, y, z, w]`. Both accelerations are held until the next row. `slowdown` is
    the duration over that of the plan.
    """

    time: Array
    position: Array
    orientation: Array
    velocity: Array
    angular_velocity: Array
    acceleration: Array
    angular_acceleration: Array
    slowdown: float = 1.0


def astrobee_setpoints(
    trajectory: Trajectory,
    *,
    face_forward: bool = False,
    period: float = 0.5,
    retime: bool = True,
    height: float = 0.0,
) -> Setpoints:
    """Setpoints at most `period` seconds apart. Raises `ProblemError` if the plan cannot be one.

    Each lands on the next at constant acceleration, and the last is exactly at rest. The limits
    are the model's, with both accelerations halved unless `face_forward`. A plan that passes them
    is flown more slowly along the same path. That is wrong among moving obstacles: set `retime`
    to False there, to get an error instead. `height` is the z at which a planar plan is flown.
    """
    model = trajectory.model
    if not isinstance(model, FreeFlyer):
        raise ProblemError("model", f"setpoints need a free-flyer, not {model.name}")
    if (height := float(vector("height", height, 1)[0])) and model.dimension != 2:
        raise ProblemError("height", f"is for planar plans, not those of a {model.name}")
    period = min(positive("period", period), LONGEST_PERIOD)
    first, last = Motion.of(trajectory.state[0]), Motion.of(trajectory.state[-1])
    if max(length(last.velocity), length(last.spin)) > _AT_REST:
        raise ProblemError(
            "goal", "Astrobee's last setpoint must be at rest, and the plan's is not"
        )

    steps = max(int(np.ceil(trajectory.duration / period)), 2)
    while steps <= _MOST_ROWS:
        points, stray = _resampled(trajectory, steps)
        slowdown = _slowdown(model, points, face_forward)
        if stray > _STRAY:
            steps *= 2
        elif slowdown * points.time[1] > period:
            steps = max(int(np.ceil(slowdown * points.time[-1] / period)), steps + 1)
        else:
            break
    else:
        raise ProblemError("period", f"the plan needs more than {_MOST_ROWS:,} setpoints")

    moving = max(length(first.velocity), length(first.spin)) > _AT_REST
    if slowdown > _ROUNDING and (moving or not retime):
        why = "it starts in motion" if moving else "its timing matters"
        halved = "" if face_forward else ", whose accelerations are halved unless it faces forward,"
        cause = f"the plan passes Astrobee's limits{halved} and cannot be slowed down, since {why}"
        raise ProblemError("robot", f"{cause}; plan with lower limits")
    return replace(
        points,
        time=points.time * slowdown,
        position=points.position + np.array([0.0, 0.0, height]),
        velocity=points.velocity / slowdown,
        angular_velocity=points.angular_velocity / slowdown,
        acceleration=points.acceleration / slowdown**2,
        angular_acceleration=points.angular_acceleration / slowdown**2,
        slowdown=slowdown,
    )


def _resampled(trajectory: Trajectory, steps: int) -> tuple[Setpoints, float]:
    """Setpoints with the plan's velocities, and by how much they stray from its poses."""
    time = np.linspace(0.0, max(trajectory.duration, 1e-3), steps + 1)
    step = time[1]
    plan = in_space(Motion.of(trajectory.sample(time)[0]))
    velocity, spin = plan.velocity.copy(), plan.spin.copy()
    velocity[-1] = spin[-1] = 0.0
    # What is left at the end is made up by a little more velocity along the whole way.
    bump = np.sin(np.pi * time / time[-1])[:, None] ** 2
    bump[-1] = 0.0
    bump /= step * bump.sum()
    position = _positions(plan.position[0], velocity, step)
    velocity += bump * (plan.position[-1] - position[-1])
    position = _positions(plan.position[0], velocity, step)
    attitude = _attitudes(plan.attitude[0], spin, step)
    turn = rotations.multiply(plan.attitude[-1], rotations.inverse(attitude[-1]))
    spin += bump * (rotations.to_rotation_vector(turn) @ rotations.to_matrix(attitude))
    attitude = _attitudes(plan.attitude[0], spin, step)
    angles = norms(rotations.between(attitude, plan.attitude))
    stray = max(norms(position - plan.position).max(), angles.max() / 5)
    rates = (np.diff(rate, axis=0, append=0.0) / step for rate in (velocity, spin))
    return Setpoints(time, position, attitude, velocity, spin, next(rates), next(rates)), stray


def _positions(start: Array, velocity: Array, step: float) -> Array:
    return np.cumsum(np.vstack([start, step * (velocity[:-1] + velocity[1:]) / 2]), axis=0)


def _attitudes(start: Array, spin: Array, step: float) -> Array:
    """The attitudes under a spin that is linear between rows, by two terms of the Magnus series."""
    turns = step * (spin[:-1] + spin[1:]) / 2 + step**2 / 12 * np.cross(spin[:-1], spin[1:])
    attitudes = [start]
    for turn in turns:
        attitudes.append(turned(attitudes[-1], turn))
    return np.array(attitudes)


def _slowdown(model: FreeFlyer, points: Setpoints, face_forward: bool) -> float:
    share = 1.0 if face_forward else 0.5
    linear = share * model.max_force / model.mass
    angular = share * model.max_torque / np.linalg.eigvalsh(capabilities(model).inertia)[0]
    return float(
        max(
            1.0,
            norms(points.velocity).max() / model.max_speed,
            norms(points.angular_velocity).max() / model.max_angular_speed,
            np.sqrt(norms(points.acceleration).max() / linear),
            np.sqrt(norms(points.angular_acceleration).max() / angular),
        )
    )
