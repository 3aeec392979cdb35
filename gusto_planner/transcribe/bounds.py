"""The convex constraints: start, goal sets, limits, times and the approach cone.

Each is linear in the curves of one interval, or a ball about such a linear map. A cubic lies in the
hull of its Bézier points, so a convex limit on those points holds for the whole interval.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array
from gusto_planner.grid import Grid, InitialGuess
from gusto_planner.models.actuated import Actuated, ByNozzle
from gusto_planner.models.base import Limit
from gusto_planner.problem import Problem, stops
from gusto_planner.targets import Aim, Near, Target, facing, middle
from gusto_planner.transcribe.affine import (
    BALL,
    EQUALITY,
    ROW,
    Bound,
    Points,
    Table,
    tabulate,
    unit_ball,
)
from gusto_planner.transcribe.blocks import Block
from gusto_planner.transcribe.linearization import LIMIT_TOLERANCE
from gusto_planner.transcribe.stage import Stage

_NEAR, _SLOPE, _FAR = (1.0, 0.0, 0.0, 0.0), (0.0, 1.0, 0.0, 0.0), (0.0, 0.0, 1.0, 0.0)
_PARABOLA_HULL = [(1.0, 1 / 2, 0.0, 0.0)]
_CUBIC_HULL = [(1.0, 1 / 3, 0.0, 0.0), (0.0, 0.0, 1.0, -1 / 3)]
_CONE_FACETS = 12
"""A pyramid of this many faces fills 97% of the width of its cone."""
_SHORTEST_LEG = 0.02
"""The share of its guessed duration to which a leg may shrink, since its grid must not collapse."""
_POINT_RADIUS = 1e-6
"""A ball this small, in scaled units, is a point: it has no inside for a solver to find."""


def bound_table(
    problem: Problem, block: Block, stage: Stage, guess: InitialGuess, scale: Array
) -> Table:
    """All convex constraints of a block. Its first equalities fix the start."""
    ends, count = guess.grid.ends.tolist(), len(guess.grid.leg)
    unit = 1 / scale[: stage.states]
    start = problem.start[block.states] * unit
    bounds = [Bound(EQUALITY, _point(0, _NEAR), 0, _identity(stage.states) * unit, start)]
    *waypoints, goal = stops(problem)
    for end, targets in [*zip(ends, waypoints, strict=False), (ends[-1], goal)]:
        for name, target in targets.items():
            if part := block.columns.get(name):
                guessed = guess.state[end + 1, problem.model.states[name]]
                at, size = _point(end, _FAR), float(scale[part.start])
                bounds += _reach(at, name, part, facing(name, target, guessed), size)
    if guess.grid.halt and (part := block.columns.get("angular_velocity")):
        still, at = Near(np.zeros(part.stop - part.start), 0.0), _point(guess.grid.halt - 1, _FAR)
        bounds += _reach(at, "angular_velocity", part, still, float(scale[part.start]))
    bounds += _limits(block, stage, count)
    if isinstance(model := problem.model, Actuated) and (part := block.columns.get("thrust")):
        bounds += _thrust_limits(model, part.start, guess, float(scale[part.start]))
    if problem.approach is not None and "position" in block.parts:
        first = ends[-2] + 1 if len(ends) > len(waypoints) + 1 else 0
        bounds += _approach(problem, block, stage, range(first, count), scale)
    if guess.grid.free:
        bounds += _times(problem, guess.grid, stage.time_column)
    return tabulate(bounds)


@lru_cache(maxsize=64)
def _identity(size: int) -> Array:
    return np.eye(size)


def _point(stage: int, weights: tuple[float, ...]) -> Points:
    return Points(stage, stage + 1, weights)


def _reach(at: Points, name: str, part: slice, target: Target, size: float) -> Iterator[Bound]:
    matrix = _identity(part.stop - part.start) / size
    if not isinstance(target, Near):
        flat = target.min == target.max
        yield Bound(EQUALITY, at, part.start, matrix[flat], matrix[flat] @ target.min)
        for sign, bound in ((1, target.max), (-1, target.min)):
            yield Bound(ROW, at, part.start, sign * matrix[~flat], sign * matrix[~flat] @ bound)
        return
    offset, radius = target.center / size, target.radius / size
    if name == "orientation":
        # The vector part of the turn from the target is linear in q, and sin(angle / 2) long.
        # A roll is the first number of that.
        first = int(isinstance(target, Aim))
        matrix = rotations.left_matrix(rotations.inverse(target.center))[first:3] / size
        offset, radius = np.zeros(3 - first), np.sin(min(target.radius, np.pi) / 2) / size
    if radius < _POINT_RADIUS:
        yield Bound(EQUALITY, at, part.start, matrix, offset)
    else:
        yield unit_ball(at, part.start, matrix / radius, offset / radius)


def _hull(block: Block, stage: Stage, name: str, stages: range) -> list[Points]:
    """Points whose hull holds a part over some intervals, but for its first and last values."""
    if name in block.model.controls:
        return [Points(stages.start, stages.stop, _NEAR)]
    hull = _PARABOLA_HULL if name in stage.quadratic_parts else _CUBIC_HULL
    return [Points(stages.start, stages.stop, weights) for weights in hull]


@lru_cache(maxsize=256)
def _limits(block: Block, stage: Stage, count: int) -> list[Bound]:
    limits = [limit for limit in block.model.limits() if limit.part in block.parts]
    return [bound for limit in limits for bound in _limit(block, stage, limit, range(count))]


def _limit(block: Block, stage: Stage, limit: Limit, stages: range) -> Iterator[Bound]:
    part = block.columns[limit.part]
    soft, size = limit.part in block.model.states, part.stop - part.start
    inside, matrix = 0.0 if soft else LIMIT_TOLERANCE, _identity(size) / limit.size
    lowest = -limit.maximum if limit.minimum is None else limit.minimum
    sides = np.repeat([limit.maximum, -lowest], size) / limit.size - inside
    for at in (*_hull(block, stage, limit.part, stages), _point(stages[-1], _FAR)):
        if limit.minimum is None and size > 1:
            yield unit_ball(at, part.start, matrix / (1 - inside), np.zeros(size), soft)
        else:
            yield Bound(ROW, at, part.start, np.vstack([matrix, -matrix]), sides, soft)


def _thrust_limits(
    model: Actuated, column: int, guess: InitialGuess, size: float
) -> Iterator[Bound]:
    """The limits on thrusts of about `size`, at every node. A steady grid fixes torques."""
    (rows, sides), count = model.thrust_rows(), len(guess.grid.leg)
    units = np.where(sides > 0, sides, size)
    for at in (Points(0, count, _NEAR), _point(count - 1, _FAR)):
        yield Bound(ROW, at, column, rows / units[:, None], sides / units)
        for matrix, radius in model.thrust_cones():
            offset = -np.eye(len(matrix))[0] * bool(radius)
            yield Bound(BALL, at, column, matrix / (radius or size), offset)
    if guess.grid.steady and isinstance(model, ByNozzle):
        torques = model.matrix[model.dimension :]
        torques = torques / (np.abs(torques).max() * size + 1e-300)
        for node, wanted in enumerate(guess.control @ torques.T):
            at = _point(node, _NEAR) if node < count else _point(count - 1, _FAR)
            yield Bound(EQUALITY, at, column, torques, wanted)


def _approach(
    problem: Problem, block: Block, stage: Stage, stages: range, scale: Array
) -> Iterator[Bound]:
    """Over the last intervals: slowly, inside a pyramid that fits the cone."""
    approach = problem.approach
    assert approach is not None
    column, axis = block.columns["position"].start, np.array(approach.direction)
    port, unit = middle(problem.goal["position"]), 1 / scale[column]
    slope = np.tan(approach.half_angle)
    offset = problem.start[problem.model.states["position"]] - port
    sides = np.linalg.qr(np.column_stack([axis, offset, np.eye(len(axis))]))[0].T[1:]
    if len(axis) == 2:
        outward = np.vstack([sides, -sides])
    else:
        # An edge of the pyramid faces the start, so a start in the cone is in the pyramid.
        angle = (np.arange(_CONE_FACETS) + 0.5) * 2 * np.pi / _CONE_FACETS
        outward = np.column_stack([np.cos(angle), np.sin(angle)]) @ sides
        slope *= np.cos(np.pi / _CONE_FACETS)
    faces = (outward - slope * axis) * unit
    for at in _hull(block, stage, "position", stages):
        yield Bound(ROW, at, column, faces, faces @ port, soft=True)
    yield from _limit(block, stage, Limit("velocity", approach.max_speed), stages)
    if stages.start:
        mouth, depth = _point(stages.start, _NEAR), (axis @ port + approach.length) * unit
        yield Bound(EQUALITY, mouth, column, axis[None] * unit, np.array([depth]))
        yield Bound(ROW, mouth, column, faces, faces @ port, soft=True)
        speed, rest = _identity(len(axis)) / approach.max_speed, np.zeros(len(axis))
        yield unit_ball(mouth, block.columns["velocity"].start, speed, rest, soft=True)


def _times(problem: Problem, grid: Grid, column: int) -> Iterator[Bound]:
    (shortest, longest), time = problem.final_time, grid.time
    end, unit = _point(len(grid.leg) - 1, _FAR), np.array([[1 / time[-1]]])
    if len(grid.durations) > 1:
        yield Bound(EQUALITY, _point(0, _NEAR), column, unit, np.zeros(1))
    if shortest == longest:
        yield Bound(EQUALITY, end, column, unit, unit[0] * longest)
    else:
        yield Bound(ROW, end, column, unit, unit[0] * longest)
        yield Bound(ROW, end, column, -unit, -unit[0] * shortest)
    for last in grid.ends.tolist():
        stretch = np.array([[1 / (time[last + 1] - time[last])]])
        yield Bound(ROW, _point(last, _SLOPE), column, -stretch, np.array([-_SHORTEST_LEG]))
