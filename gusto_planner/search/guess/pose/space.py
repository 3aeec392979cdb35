"""Which poses are free, and how to push one that is not. A pose is `[x, y, z, qx, qy, qz, qw]`.

A planar robot has z = 0, and turns about z alone.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple, cast

import casadi as ca

from gusto_planner.compiled import Matrix, Vector, inner, leaf
from gusto_planner.models.base import symbols
from gusto_planner.models.tape import Tape, play, record
from gusto_planner.search.guess.quaternions import (
    attitude_of,
    from_turn,
    multiply,
    rotate,
    set_attitude,
)
from gusto_planner.system import System
from gusto_planner.world.geometry import Geometry
from gusto_planner.world.queries import measure_piece, nearest_piece
from gusto_planner.world.triples import Triple, cross, dot, scaled, triple_at

_SWEEPS = 6
_SKIN = 0.02
"""The share of a stride by which a free pose may lack room, and by which a push overshoots."""
_RULE_TOLERANCE, _RULE_MARGIN = 2e-3, 0.01


class PoseSpace(NamedTuple):
    """A body's spheres, each a centre and the room that it needs, and the rules on its pose.

    A turn by one radian counts as `arm` metres, and a `stride` is too short to pass through a wall.
    `values` has room for what the tape of the `rules` gives.
    """

    spheres: Matrix
    rules: Tape
    values: Vector
    arm: float
    stride: float


@lru_cache(maxsize=64)
def pose_rules(system: System) -> tuple[Tape, int]:
    """A tape for the rules that read nothing but the pose, and how many they are.

    For each it gives the value, and the gradient by a shift and by a turn in the world frame.
    """
    model, pose, move = system.model, ca.SX.sym("pose", 7), ca.SX.sym("move", 6)
    (x, u), axes = symbols(model), model.dimension
    attitude = model.states["orientation" if axes == 3 else "yaw"]
    held = ca.vertcat(x[model.states["position"]], x[attitude])
    rates = ca.vertcat(x[model.states["velocity"]], x[model.states["angular_velocity"]], u)
    rows = [row for _, row in system.breaches(x, u) if not ca.depends_on(row, rates)]
    half, vector, scalar = move[3:] / 2, pose[3:6], pose[6]
    turned = ca.vertcat(
        vector + scalar * half + ca.cross(half, vector), scalar - ca.dot(half, vector)
    )
    moved = ca.vertcat(
        pose[:axes] + move[:axes], turned if axes == 3 else 2 * ca.atan(turned[2] / turned[3])
    )
    values = ca.substitute(ca.vertcat(ca.SX(0, 1), *rows), held, moved)
    table = ca.substitute(ca.horzcat(values, ca.jacobian(values, move)), move, ca.SX.zeros(6))
    if tape := record(ca.Function("rules", [pose], [ca.densify(ca.vec(table.T))])):
        return tape, len(rows)
    # An operation that no tape holds leaves the rules to the optimiser.
    return cast(Tape, record(ca.Function("none", [pose], []))), 0


@leaf
def separation(first: Vector, second: Vector, arm: float) -> float:
    """The distance between two poses, with a chord for the angle."""
    square, cosine = 0.0, 0.0
    for i in range(3):
        square += (first[i] - second[i]) ** 2
    for i in range(3, 7):
        cosine += first[i] * second[i]
    return math.sqrt(square + 8 * arm * arm * max(1 - abs(cosine), 0.0))


@inner
def settle(space: PoseSpace, world: Geometry, poses: Matrix, i: int, mobility: float) -> bool:
    """Push pose `i` out of whatever it breaks, and say if it is then free.

    With a `mobility` of 0 it only turns, and with 1 it shifts as well.
    """
    pose, values = poses[i], space.values
    for _ in range(_SWEEPS):
        free = _clear_spheres(space, world, pose, mobility)
        if len(values):
            values.fill(0.0)
            play(space.rules, poses[i : i + 1], values)
        for at in range(0, len(values), 7):
            if not values[at] <= _RULE_TOLERANCE:
                shift, turn = triple_at(values, at + 1), triple_at(values, at + 4)
                _push(pose, shift, turn, -values[at] - _RULE_MARGIN, mobility, space.arm)
                free = False
                break
        if free:
            return True
    return False


@leaf
def _clear_spheres(space: PoseSpace, world: Geometry, pose: Vector, mobility: float) -> bool:
    """Push each sphere that lacks room in turn. True if none did."""
    free, skin = True, _SKIN * space.stride
    for sphere in space.spheres:
        arm = rotate(attitude_of(pose), triple_at(sphere, 0))
        x, y, z = pose[0] + arm[0], pose[1] + arm[1], pose[2] + arm[2]
        distance, piece = nearest_piece(world, x, y, z, 0.0, sphere[3])
        if piece >= 0 and distance < sphere[3] - skin:
            _, nx, ny, nz = measure_piece(world, piece, x, y, z, 0.0)
            lack, free = sphere[3] - distance + skin, False
            _push(pose, (nx, ny, nz), cross(arm, (nx, ny, nz)), lack, mobility, space.arm)
    return free


@leaf
def _push(
    pose: Vector, shift: Triple, turn: Triple, rise: float, mobility: float, arm: float
) -> None:
    """The least move by which a function of these gradients would `rise`."""
    agility = 2 / arm**2  # Most of a body lies nearer to its centre than its tips do.
    size = rise / (mobility * dot(shift, shift) + agility * dot(turn, turn) + 1e-12)
    if math.isfinite(size):
        for axis in range(3):
            pose[axis] += size * mobility * shift[axis]
        set_attitude(pose, multiply(from_turn(scaled(turn, size * agility)), attitude_of(pose)))
