"""Paths of poses on which an axis of the body points along the route, or at a target.

The robot turns on the spot before it sets off, and again where an attitude is asked of it.
"""

from __future__ import annotations

import math

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.compiled import Flags, Matrix, Vector, kernel
from gusto_planner.models.rules import FaceForward, Pointing
from gusto_planner.problem import Problem
from gusto_planner.rotations import lifted
from gusto_planner.search.guess.attitude import attitude_name, nearest_attitude, pose_of
from gusto_planner.search.guess.braking import stopping_time
from gusto_planner.search.guess.legs import at_goal, leg_targets, start_size
from gusto_planner.search.guess.quaternions import (
    attitude_of,
    between,
    from_turn,
    multiply,
    rotate,
    set_attitude,
)
from gusto_planner.targets import Target
from gusto_planner.world.triples import cross, dot, scaled, triple_at

_STATIONS = 64
_SLACK = 0.6
"""The share of a rule's angle that the guess uses."""
_SMOOTHINGS = 4
_LOOK = 2
"""The direction of a route is that of the chord from this many stations back to as many ahead."""


def aiming_rule(problem: Problem) -> FaceForward | Pointing | None:
    """The rule, if any, that makes the attitude follow from where the robot is and goes."""
    for rule in problem.constraints:
        if isinstance(rule, FaceForward):
            return rule
    for rule in problem.constraints:
        if isinstance(rule, Pointing) and rule.target is not None and not rule.away:
            return rule
    return None


def aimed_paths(problem: Problem, routes: list[Array], rule: FaceForward | Pointing) -> list[Array]:
    """A path of poses along each leg's route, which keeps to the rule."""
    model, name = problem.model, attitude_name(problem.model)
    axis = lifted(np.array(rule.axis or np.eye(model.dimension)[0]))
    axis = axis / norms(axis)
    paths: list[Array] = []
    here = pose_of(model, problem.start)
    for route, targets in zip(routes, leg_targets(problem), strict=True):
        along = np.append(0.0, np.cumsum(norms(route[1:] - route[:-1])))
        marks, poses = np.linspace(0.0, along[-1], _STATIONS), np.zeros((_STATIONS, 7))
        for column, values in enumerate(route.T):
            poses[:, column] = np.interp(marks, along, values)
        last = _aim_leg(poses, _aims(poses[:, :3], rule), axis, _slack(rule), here, targets, name)
        poses = poses[_turning_on_the_spot(problem, marks, rule, len(paths), len(routes))]
        paths.append(np.vstack([here, poses, last]))
        here = last
    return paths


def _slack(rule: FaceForward | Pointing) -> float:
    return _SLACK * min(rule.angle if isinstance(rule, Pointing) else rule.max_angle, 1.0)


def _aim_leg(
    poses: Array,
    aims: Array,
    axis: Array,
    slack: float,
    here: Array,
    targets: dict[str, Target],
    name: str,
) -> Array:
    """Write the attitudes of a leg that begins at the pose `here`, and give the pose that ends it.

    They stray from the aims by up to `slack`, to turn less. The roll about the axis that the end
    needs is spread over the whole leg.
    """
    forward = poses.copy()
    _aim(forward, aims, axis, here[3:], slack)
    last = forward[-1].copy()
    if name in targets:
        last[3:] = nearest_attitude(name, targets[name], last[3:])
    backward = poses.copy()
    _aim(backward, aims[::-1].copy(), axis, last[3:], slack)
    _fade(forward, backward, poses)
    return last


def _aims(points: Array, rule: FaceForward | Pointing) -> Array:
    if isinstance(rule, Pointing):
        return np.asarray(lifted(np.array(rule.target)) - points)
    stations = np.arange(len(points))
    return np.asarray(
        points.take(stations + _LOOK, 0, mode="clip")
        - points.take(stations - _LOOK, 0, mode="clip")
    )


def _turning_on_the_spot(
    problem: Problem, marks: Array, rule: FaceForward | Pointing, leg: int, legs: int
) -> Flags:
    """Which stations to keep. Where some are left out, the robot turns as it goes."""
    before = after = marks[-1] / 4 if isinstance(rule, Pointing) else 0.0
    if leg == 0:
        before = max(before, start_size(problem, "velocity") * stopping_time(problem) / 2)
    if leg == legs - 1 and at_goal(problem, "velocity").any():
        after = marks[-1] / 4
    return np.asarray((marks >= min(before, marks[-1] / 3)) & (marks <= marks[-1] - after))


@kernel
def _aim(poses: Matrix, aims: Matrix, axis: Vector, first: Vector, slack: float) -> None:
    """Write attitudes with `axis` within `slack` of each aim, each the least turn from the last."""
    attitude = attitude_of(first)
    for k in range(len(poses)):
        nose, aim = rotate(attitude, triple_at(axis, 0)), triple_at(aims[k], 0)
        across = cross(nose, aim)
        sine, cosine = math.sqrt(dot(across, across)), dot(nose, aim)
        if sine < -1e-6 * cosine:
            # Dead astern, any way round will do; about z suits a planar robot too.
            across = cross(
                nose, cross((0.0, 0.0, 1.0) if abs(nose[2]) < 0.9 else (1.0, 0.0, 0.0), nose)
            )
        size, angle = math.sqrt(dot(across, across)), math.atan2(sine, cosine) - slack
        if size > 0 and angle > 0:
            attitude = multiply(from_turn(scaled(across, angle / size)), attitude)
        set_attitude(poses[k], attitude)


@kernel
def _fade(forward: Matrix, backward: Matrix, poses: Matrix) -> None:
    """Write smooth attitudes that pass from those of `forward` to those of `backward`, reversed."""
    last, before = len(poses) - 1, (0.0, 0.0, 0.0)
    for k in range(last + 1):
        attitude = attitude_of(forward[k])
        turn = between(attitude, attitude_of(backward[last - k]))
        angle = math.sqrt(dot(turn, turn))
        if angle > math.pi / 2 and dot(turn, before) < 0:
            turn = scaled(turn, 1 - 2 * math.pi / angle)  # A half roll must not change its sense.
        set_attitude(poses[k], multiply(attitude, from_turn(scaled(turn, k / last))))
        before = turn
    for _ in range(_SMOOTHINGS):
        for k in range(1, last):
            attitude = attitude_of(poses[k - 1])
            turn = between(attitude, attitude_of(poses[k + 1]))
            set_attitude(poses[k], multiply(attitude, from_turn(scaled(turn, 0.5))))
