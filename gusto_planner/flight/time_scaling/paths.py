"""Between trajectories and the arrays of time scaling. A planar robot flies at z = 0."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.control.body import Motion, capabilities, gyroscopic, joint_limits
from gusto_planner.control.timeline import Flight, Timeline
from gusto_planner.flight.time_scaling import gaze, kernel
from gusto_planner.flight.time_scaling.kernel import Aim, PaceLimits, SampledPath
from gusto_planner.models import FreeFlyer
from gusto_planner.rotations import as_quaternion, lifted
from gusto_planner.trajectory import Trajectory

HALT = Aim(
    -1, np.zeros(3), np.zeros(3), np.zeros(3), math.inf, np.zeros(4), math.inf,
    np.zeros((0, gaze.CONE_COLUMNS)),
)  # fmt: skip
"""The aim of stopping on the path as soon as possible, without turning."""

_SPACING = 0.025  # metres between a path's rows, at most
_LEAST_ROWS = 40
_HEADING = 0.1  # metres over which the way that a path runs is taken
_AHEAD = 3.5  # radii of the robot: from there on, its whole width is well inside a camera's view
_LEAST_AHEAD = 0.7  # metres
_SPIN = 0.85  # of the limit, so that a plan can join a brake, and feedback has some to spare
_SWIRL = 0.3  # of the torque, which the gyroscopic term may take
_STEPS = 0.05, 0.25  # seconds
_USUAL_ROWS, _MOST_ROWS = 300, 2000


def look_distance(model: FreeFlyer) -> float:
    """How far ahead on its path the robot looks."""
    return max(_AHEAD * capabilities(model).bounding_radius, _LEAST_AHEAD)


def sampled_path(
    model: FreeFlyer, states: Callable[[Array], Array], duration: float
) -> SampledPath:
    """The path of a flight that ends at rest, given its states at times from zero."""
    rows = max(math.ceil(duration * model.max_speed / _SPACING), _LEAST_ROWS)
    motion = Motion.of(states(np.linspace(0, duration, rows + 1)))
    position = lifted(motion.position)
    arc_length = np.append(0.0, norms(np.diff(position, axis=0)).cumsum())

    def towards(distance: float) -> Array:
        chords = (
            position[np.minimum(arc_length.searchsorted(arc_length + distance), rows)] - position
        )
        telling = np.maximum.accumulate(np.arange(rows + 1) * (norms(chords) > 1e-3))
        return chords[telling]  # at the very end, the last that has a direction

    ways = towards(_HEADING), towards(look_distance(model))
    return SampledPath(duration / rows, position, lifted(motion.velocity), arc_length, *ways)


def pace_limits(model: FreeFlyer, share: float) -> PaceLimits:
    """What a robot can do in every direction and attitude, with a share of its force and torque."""
    force, torque = joint_limits(model, share)
    moments = np.linalg.eigvalsh(capabilities(model).inertia)
    uneven = (moments[-1] - moments[0]) / 2 + 1e-12
    spin = min(_SPIN * model.max_angular_speed, math.sqrt(_SWIRL * torque / uneven))
    rate = force / model.mass
    step = min(max(model.max_speed / rate / 20, _STEPS[0]), _STEPS[1])
    return PaceLimits(model.max_speed, rate, spin, (torque - uneven * spin**2) / moments[-1], step)


def half_turn_seconds(model: FreeFlyer, share: float) -> float:
    """About how long the robot takes to turn round, from rest to rest."""
    limits = pace_limits(model, share)
    return math.pi / limits.spin + 2 * limits.spin / limits.angular_acceleration


def time_scaled(
    path: SampledPath, limits: PaceLimits, aim: Aim, place: float, pace: float, start: Motion
) -> Array:
    """The rows of a flight from `place` seconds into a path, with the attitude of `start`."""
    span = (len(path.arc_length) if aim.stop < 0 else aim.stop) * path.step - place
    limits = limits._replace(step=max(limits.step, span / _USUAL_ROWS * (aim.stop >= 0)))
    rows = np.empty((_MOST_ROWS, kernel.COLUMNS))
    rows[0] = 0.0
    rows[0, [kernel.PLACE, kernel.PACE]] = place, pace
    rows[0, kernel.ATTITUDE : kernel.SPIN] = as_quaternion(start.attitude)
    rows[0, -len(start.spin) :] = start.spin
    return rows[: kernel.scale_time(path, limits, aim, np.empty(len(path.arc_length)), rows)].copy()


def trajectory_of(model: FreeFlyer, rows: Array, start: Motion) -> Trajectory:
    """Paced rows as a trajectory, whose control is constant over each step."""
    time, state = rows[:, kernel.TIME], rows[:, kernel.POSITION :]
    if model.dimension == 2:
        yaw = np.unwrap(2 * np.arctan2(state[:, 8], state[:, 9]))
        yaw += start.attitude[0] - yaw[0]
        state = np.column_stack([state[:, :2], state[:, 3:5], yaw, state[:, 12]])
    change = Motion.of(np.diff(state, axis=0) / np.diff(time)[:, None])
    state, inertia = state.repeat(2, axis=0)[1:-1], capabilities(model).inertia
    torque = (change.spin @ inertia).repeat(2, axis=0) + gyroscopic(inertia, Motion.of(state).spin)
    control = np.hstack([model.mass * change.velocity.repeat(2, axis=0), torque])
    return Trajectory(model, time.repeat(2)[1:-1], state, control)


def brake_along(timeline: Timeline, start: float, limits: FreeFlyer, share: float) -> Flight:
    """A brake that keeps to the timeline's path, and so to space that has been seen."""
    duration = max(timeline.last.end - start, _STEPS[0])
    path = sampled_path(limits, lambda times: timeline.states(start + times), duration)
    motion = timeline.motion(start)
    rows = time_scaled(path, pace_limits(limits, share), HALT, 0.0, 1.0, motion)
    return Flight(start, trajectory_of(limits, rows, motion), limits, braking=True)
