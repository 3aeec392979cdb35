"""The convex constraints: start, goal sets, limits, times and the approach cone.

Each is linear in the curves of one interval, or a ball about such a linear map. A cubic lies in the
hull of its Bézier points, so a convex limit on those points holds for the whole interval.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.compiled import Matrix
from gusto_planner.grid import InitialGuess
from gusto_planner.models.actuated import Actuated, ByNozzle
from gusto_planner.models.base import Limit
from gusto_planner.problem import Problem, stops
from gusto_planner.targets import Near, middle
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
from gusto_planner.transcribe.ends import FAR, NEAR, target_numbers, with_ends
from gusto_planner.transcribe.linearization import LIMIT_TOLERANCE
from gusto_planner.transcribe.stage import Stage

_PARABOLA_HULL = [(1.0, 1 / 2, 0.0, 0.0)]
_CUBIC_HULL = [(1.0, 1 / 3, 0.0, 0.0), (0.0, 0.0, 1.0, -1 / 3)]
_CONE_FACETS = 12
"""A pyramid of this many faces fills 97% of the width of its cone."""
_NO_BOUNDS = Table(np.zeros((0, 7), np.intp), np.zeros((0, 4)), np.zeros(0), np.zeros(0))
_END = Points(-1, 0, FAR)
"""Stages count from the end too, where a stop of 0 is the end itself, so limits suit any grid."""


def bound_table(
    problem: Problem, block: Block, stage: Stage, guess: InitialGuess, scale: Array, nodes: Matrix
) -> Table:
    """All convex constraints of a block with scaled `nodes`. Its first equalities fix the start."""
    grid, columns, numbers = guess.grid, block.columns, []
    ends, (*waypoints, goal) = grid.ends.tolist(), stops(problem)
    reached = [*zip(ends, waypoints, strict=False), (ends[-1], goal)]
    if grid.halt and (spin := columns.get("angular_velocity")):
        still = Near(np.zeros(spin.stop - spin.start), 0.0)
        reached.append((grid.halt - 1, {"angular_velocity": still}))
    for end, targets in reached:
        for name, target in targets.items():
            if name in columns:
                numbers += target_numbers(end, name, columns[name].start, target)
    more: list[Bound] = []
    if (part := columns.get("thrust")) and isinstance(model := problem.model, Actuated):
        more += _thrust_limits(model, part.start, guess, float(scale[part.start]))
    if problem.approach is not None and "position" in columns:
        first = ends[-2] + 1 if len(ends) > len(waypoints) + 1 else 0
        more += _approach(problem, block, stage, first, scale)
    limits = tabulate(_limits(block, stage) + more) if more else limit_table(block, stage)
    return with_ends(
        limits, problem.start, block.states, np.array(numbers), nodes, scale, grid.time, grid.ends,
        stage.time_column if grid.free else -1, *problem.final_time,
    )  # fmt: skip


@lru_cache(maxsize=64)
def limit_table(block: Block, stage: Stage) -> Table:
    """The model's own limits on a block, built once."""
    return tabulate(bounds) if (bounds := _limits(block, stage)) else _NO_BOUNDS


def _point(stage: int, weights: tuple[float, ...]) -> Points:
    return Points(stage, stage + 1, weights)


def _hull(block: Block, stage: Stage, name: str, first: int) -> list[Points]:
    """Points whose hull holds a part from the interval `first` on, but for its two ends."""
    if name in block.model.controls:
        return [Points(first, 0, NEAR)]
    hull = _PARABOLA_HULL if name in stage.quadratic_parts else _CUBIC_HULL
    return [Points(first, 0, weights) for weights in hull]


@lru_cache(maxsize=64)
def _limits(block: Block, stage: Stage) -> list[Bound]:
    limits = [limit for limit in block.model.limits() if limit.part in block.parts]
    return [bound for limit in limits for bound in _limit(block, stage, limit, 0)]


def _limit(block: Block, stage: Stage, limit: Limit, first: int) -> Iterator[Bound]:
    part = block.columns[limit.part]
    soft, size = limit.part in block.model.states, part.stop - part.start
    inside, matrix = 0.0 if soft else LIMIT_TOLERANCE, np.eye(size) / limit.size
    lowest = -limit.maximum if limit.minimum is None else limit.minimum
    sides = np.repeat([limit.maximum, -lowest], size) / limit.size - inside
    for at in (*_hull(block, stage, limit.part, first), _END):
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
    for at in (Points(0, 0, NEAR), _END):
        yield Bound(ROW, at, column, rows / units[:, None], sides / units)
        for matrix, radius in model.thrust_cones():
            offset = -np.eye(len(matrix))[0] * bool(radius)
            yield Bound(BALL, at, column, matrix / (radius or size), offset)
    if guess.grid.steady and isinstance(model, ByNozzle):
        torques = model.matrix[model.dimension :]
        torques = torques / (np.abs(torques).max() * size + 1e-300)
        for node, wanted in enumerate(guess.control @ torques.T):
            at = _point(node, NEAR) if node < count else _END
            yield Bound(EQUALITY, at, column, torques, wanted)


def _approach(
    problem: Problem, block: Block, stage: Stage, first: int, scale: Array
) -> Iterator[Bound]:
    """From the interval `first` on: slowly, inside a pyramid that fits the cone."""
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
    for at in _hull(block, stage, "position", first):
        yield Bound(ROW, at, column, faces, faces @ port, soft=True)
    yield from _limit(block, stage, Limit("velocity", approach.max_speed), first)
    if first:
        mouth, depth = _point(first, NEAR), (axis @ port + approach.length) * unit
        yield Bound(EQUALITY, mouth, column, axis[None] * unit, np.array([depth]))
        yield Bound(ROW, mouth, column, faces, faces @ port, soft=True)
        speed, rest = np.eye(len(axis)) / approach.max_speed, np.zeros(len(axis))
        yield unit_ball(mouth, block.columns["velocity"].start, speed, rest, soft=True)
