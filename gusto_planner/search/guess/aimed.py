"""Paths of poses on which an axis of the body points along the route, or at a target.

The robot turns on the spot before it sets off, and again where an attitude is asked of it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.compiled import Matrix, Vector, kernel, leaf
from gusto_planner.models.rules import FaceForward, Pointing
from gusto_planner.problem import Problem
from gusto_planner.search.guess.attitude import attitude_name, nearest_attitude, pose_of
from gusto_planner.search.guess.braking import stopping_time
from gusto_planner.search.guess.legs import at_goal, leg_targets, start_size
from gusto_planner.search.guess.quaternions import (
    Quaternion,
    attitude_of,
    between,
    from_turn,
    halfway,
    multiply,
    rotate,
    set_attitude,
)
from gusto_planner.search.route.polyline import lay_along
from gusto_planner.world.triples import cross, dot, minus, place_of, scaled, triple_at

_STATIONS = 64
_SLACK = 0.6
"""The share of a rule's angle that the guess uses."""
_SMOOTHINGS = 4
_LOOK = 2
"""The direction of a route is that of the chord from this many stations back to as many ahead."""


class _Aim(NamedTuple):
    """The axis of the body, and then the target if there is one. It may stray by `slack`."""

    vectors: Matrix
    slack: float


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
    pointing, here, paths = isinstance(rule, Pointing), pose_of(model, problem.start), []
    angle, target = (rule.angle, rule.target) if isinstance(rule, Pointing) else (rule.max_angle, 0)
    axis = rule.axis or (1.0, 0.0, 0.0)[: model.dimension]
    aim = _Aim(np.array([axis, target] if pointing else [axis], float), _SLACK * min(angle, 1.0))
    for leg, (route, targets) in enumerate(zip(routes, leg_targets(problem), strict=True)):
        forward, length = _forward(aim, route, here)
        last = forward[-1].copy()
        if name in targets:
            last[3:] = nearest_attitude(name, targets[name], last[3:])
        # Where stations are left out at an end, the robot turns as it goes.
        before = after = 0.25 * pointing
        if leg == 0 and (speed := start_size(problem, "velocity")):
            before = max(before, speed * stopping_time(problem) / 2 / (length + 1e-300))
        if leg == len(routes) - 1 and any(at_goal(problem, "velocity").tolist()):
            after = 0.25
        paths.append(_faded(aim, forward, here, last, min(before, 1 / 3), after))
        here = last
    return paths


@kernel
def _forward(aim: _Aim, route: Matrix, here: Vector) -> tuple[Matrix, float]:
    """Aimed poses at even stations of a route, each the least turn from the last; its length."""
    shares, points = np.empty(_STATIONS), np.empty((_STATIONS, route.shape[1]))
    for k in range(_STATIONS):
        shares[k] = k / (_STATIONS - 1)
    length, poses = lay_along(route, shares, points), np.empty((_STATIONS, 7))
    attitude = attitude_of(here)
    for k in range(_STATIONS):
        poses[k, 0], poses[k, 1], poses[k, 2] = place_of(points, k)
    for k in range(_STATIONS):
        attitude = _aimed(aim, poses, k, attitude)
        set_attitude(poses[k], attitude)
    return poses, length


@kernel
def _faded(
    aim: _Aim, forward: Matrix, here: Vector, last: Vector, before: float, after: float
) -> Matrix:
    """The path from the pose `here` to `last`, less the stations in these shares at its ends.

    Its attitudes pass smoothly from those of `forward` to those that are aimed back from `last`. So
    the roll about the axis that the end needs is spread over the whole leg.
    """
    end, path, attitude = _STATIONS - 1, np.empty((_STATIONS + 2, 7)), attitude_of(last)
    poses, previous = path[1:], (0.0, 0.0, 0.0)
    for k in range(end, -1, -1):
        attitude = _aimed(aim, forward, k, attitude)
        set_attitude(poses[k], attitude)
    for k in range(_STATIONS):
        poses[k, 0], poses[k, 1], poses[k, 2] = triple_at(forward[k], 0)
        attitude = attitude_of(forward[k])
        turn = between(attitude, attitude_of(poses[k]))
        angle = math.sqrt(dot(turn, turn))
        if angle > math.pi / 2 and dot(turn, previous) < 0:
            turn = scaled(turn, 1 - 2 * math.pi / angle)  # A half roll must not change its sense.
        set_attitude(poses[k], multiply(attitude, from_turn(scaled(turn, k / end))))
        previous = turn
    for _ in range(_SMOOTHINGS):
        for k in range(1, end):
            set_attitude(poses[k], halfway(attitude_of(poses[k - 1]), attitude_of(poses[k + 1])))
    first, final = math.ceil(before * end - 1e-9), math.floor((1 - after) * end) + 2
    for a in range(7):
        path[first, a], path[final, a] = here[a], last[a]
    return path[first : final + 1]


@leaf
def _aimed(aim: _Aim, poses: Matrix, k: int, attitude: Quaternion) -> Quaternion:
    """An attitude, turned just enough to bring the axis near to its aim at station `k`."""
    if len(aim.vectors) > 1:
        wanted = minus(place_of(aim.vectors, 1), triple_at(poses[k], 0))
    else:
        ahead, behind = poses[min(k + _LOOK, _STATIONS - 1)], poses[max(k - _LOOK, 0)]
        wanted = minus(triple_at(ahead, 0), triple_at(behind, 0))
    nose = rotate(attitude, place_of(aim.vectors, 0))
    nose = scaled(nose, 1 / math.sqrt(dot(nose, nose)))
    across = cross(nose, wanted)
    sine, cosine = math.sqrt(dot(across, across)), dot(nose, wanted)
    if sine < -1e-6 * cosine:
        # Dead astern, any way round will do; about z suits a planar robot too.
        across = cross(
            nose, cross((0.0, 0.0, 1.0) if abs(nose[2]) < 0.9 else (1.0, 0.0, 0.0), nose)
        )
    size, angle = math.sqrt(dot(across, across)), math.atan2(sine, cosine) - aim.slack
    if size > 0 and angle > 0:
        return multiply(from_turn(scaled(across, angle / size)), attitude)
    return attitude
