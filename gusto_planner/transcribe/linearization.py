"""A problem to first order about one iterate: what the subproblem and the shooting method read.

Everything is scaled to be of order one. A step `δ` has one row a node, and every constraint belongs
to one interval, its `stage`, and reads the steps of that interval's two nodes.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gusto_planner.compiled import (
    Flags,
    IndexVector,
    Matrix,
    Tensor3,
    Vector,
    inline,
    inner,
    kernel,
    leaf,
)
from gusto_planner.compiled.lanes import LANES, item, load, load_first, splat, total

if TYPE_CHECKING:
    from gusto_planner.transcribe.contacts import Contacts
    from gusto_planner.transcribe.curves import Curves

LIMIT_TOLERANCE = 5e-5
"""The share by which an iterate may pass a limit. Control limits are planned this much lower."""
LEAST_COST = 1e-2
"""Tolerances are relative to the scaled cost, but to no less than this: a coast costs nothing."""
_SLOPE_SHARE = 0.005
"""The share of a linear cost's change in a step's squared size: iterates meet 0.2% apart."""


class Rows(NamedTuple):
    """Numbers `value + gradient · δ`, held at zero or below it. A `soft` one is penalised."""

    stage: IndexVector
    value: Vector
    gradient: Matrix
    soft: Flags

    def pick(self, chosen: Flags) -> Rows:
        """Some of the rows."""
        return Rows(*[part.compress(chosen, axis=0) for part in self])

    def after(self, step: Matrix) -> Vector:
        """The linear prediction of each value after a step."""
        return _predict(self.stage, self.value, self.gradient, step)


class Balls(NamedTuple):
    """Vectors `value + gradient @ δ`, whose first number is a radius that the rest stay within."""

    stage: IndexVector
    value: Matrix
    gradient: Tensor3
    soft: Flags

    def pick(self, chosen: Flags) -> Balls:
        """Some of the balls."""
        return Balls(*[part.compress(chosen, axis=0) for part in self])

    def after(self, step: Matrix) -> Matrix:
        """The linear prediction of each vector after a step."""
        return _predict_vectors(self.stage, self.value, self.gradient, step)

    def excess_after(self, step: Matrix) -> Vector:
        """How far outside its ball each of those predictions lies."""
        return excess_after(self, step)


def stack(*parts: Rows) -> Rows:
    """Several sets of rows as one."""
    return Rows(*map(np.concatenate, zip(*parts, strict=True)))


class Multipliers(NamedTuple):
    """Duals of `L = cost + Σ multiplier · constraint`. `costate[k]` belongs to interval k's defect.

    `rows` and `balls` cover all inequalities of a `Linearization`, with zero for those left out.
    """

    costate: Matrix
    equalities: Vector
    rows: Vector
    balls: Vector

    @staticmethod
    def none(iterate: Linearization) -> Multipliers:
        """Zero for every constraint."""
        ends, rows = np.zeros(len(iterate.equalities.stage)), np.zeros(len(iterate.rows.stage))
        balls = np.zeros(len(iterate.balls.stage))
        return Multipliers(np.zeros(iterate.defect.shape), ends, rows, balls)


class Size(NamedTuple):
    """How large a step between two iterates is, by several measures.

    Its `distance` is in the cost's own metric, which weighs each part by what it costs.
    Its `closeness` is relative to the cost, which moves by about the square of that share. `cost`
    is the quadratic prediction of the cost after it. Among the states and clocks, it has a
    `largest` and a `mean` entry, and its `extent` is the largest square of a node's norm.
    """

    distance: float
    closeness: float
    cost: float
    largest: float
    mean: float
    extent: float


@dataclass(eq=False, slots=True)
class Linearization:
    """The cost and the constraints at the scaled `nodes`, with their first derivatives.

    `hessian` is the convex part of the cost's curvature. From `first_contact` on, `rows` belong to
    `contacts`, which change from one iterate to the next; all rows before them keep their places.
    """

    nodes: Matrix
    cost: float
    gradient: Matrix
    hessian: Tensor3
    defect: Matrix
    jacobian: Tensor3
    equalities: Rows
    rows: Rows
    balls: Balls
    ball_excess: Vector
    """How far each ball's value lies outside it."""
    share: Vector
    """For each of a node's variables, the part of the cost that its mechanism stands for."""
    defect_columns: IndexVector
    """Which of a node's variables are states or clocks."""
    curves: Curves
    contacts: Contacts
    first_contact: int
    sliding: bool
    far: float
    """A soft row with more than this to spare is left out: its gradient may be zero."""
    violation: float
    """The sum over the intervals of each one's worst breach of an inequality: `∫ g₂ dt`."""
    collision: float
    """The violation of the contacts alone."""
    drift: float
    """The total breach of the dynamics and of the boundary values."""
    gaps: float
    """The part of `drift` that lies in the dynamics: the sum of the defects' sizes."""
    feasible: bool
    """Whether every true constraint holds."""
    finite: bool
    """Whether the model gave numbers here, as it may not far from where it is meant for."""
    sloped: bool = False
    """Whether the cost is all but linear, as propellant is, so that its curvature tells little."""

    def measure(self, step: Matrix) -> Size:
        """How large a step is."""
        return _size(self.hessian, self.gradient, self.cost, self.sloped, self.defect_columns, step)

    def defect_after(self, step: Matrix) -> Matrix:
        """The linear prediction of each defect after a step."""
        return _predict_vectors(np.arange(len(self.defect)), self.defect, self.jacobian, step)


@leaf
def dot(first: Vector, second: Vector) -> float:
    """The dot product of `first` with as many numbers from the start of `second`."""
    product = 0.0
    for i in range(len(first)):
        product += first[i] * second[i]
    return product


@inline
def long_dot(first: Vector, second: Vector) -> float:
    """`dot`, for more than a few numbers."""
    sums, whole = splat(0.0), len(first) & -LANES
    for i in range(0, whole, LANES):
        sums += load(first, (i,)) * load(second, (i,))
    rest = len(first) - whole
    return total(sums + load_first(first, (whole,), rest) * load_first(second, (whole,), rest))


@kernel
def _predict(stage: IndexVector, value: Vector, gradient: Matrix, step: Matrix) -> Vector:
    after, flat, size = np.empty(len(stage)), step.reshape(step.size), step.shape[1]
    for i in range(len(stage)):
        after[i] = value[i] + long_dot(gradient[i], flat[stage[i] * size :])
    return after


@kernel
def _predict_vectors(stage: IndexVector, value: Matrix, gradient: Tensor3, step: Matrix) -> Matrix:
    """`value + gradient @ δ` for each vector."""
    after, flat, size = np.empty(value.shape), step.reshape(step.size), step.shape[1]
    for i in range(len(stage)):
        for j in range(value.shape[1]):
            after[i, j] = value[i, j] + long_dot(gradient[i, j], flat[stage[i] * size :])
    return after


@kernel
def excess_after(balls: Balls, step: Matrix) -> Vector:
    """`Balls.excess_after`, which compiled code can call too."""
    stage, value, gradient, _ = balls
    after, excess = _predict_vectors(stage, value, gradient, step), np.empty(len(stage))
    for i in range(len(stage)):
        excess[i] = np.sqrt(dot(after[i, 1:], after[i, 1:])) - after[i, 0]
    return excess


@kernel
def _size(
    hessian: Tensor3,
    gradient: Matrix,
    cost: float,
    sloped: bool,
    columns: IndexVector,
    step: Matrix,
) -> Size:
    largest = mean = extent = 0.0
    for node in range(len(step)):
        own = 0.0
        for column in columns:
            entry = abs(item(step, (node, column)))
            largest, mean, own = max(largest, entry), mean + entry, own + entry * entry
        extent = max(extent, own)
    square, slope = _quadratic_form(hessian, gradient, step)
    weighed = max(square, _SLOPE_SHARE * abs(slope)) if sloped else square
    closeness, mean = np.sqrt(weighed / max(abs(cost), LEAST_COST)), mean / len(step) / len(columns)
    return Size(np.sqrt(square), closeness, cost + slope + square / 2, largest, mean, extent)


@inner
def _quadratic_form(hessian: Tensor3, gradient: Matrix, step: Matrix) -> tuple[float, float]:
    """`|δᵀ H δ|` and `gradient · δ`."""
    flat, (size, squares, slope) = step.reshape(step.size), (gradient.shape[1], splat(0.0), 0.0)
    for stage in range(len(hessian)):
        first = stage * step.shape[1]
        slope += long_dot(gradient[stage], flat[first:])
        for j in range(0, size, LANES):
            sums = splat(0.0)
            for i in range(size):
                sums += item(flat, (first + i,)) * load_first(hessian, (stage, i, j), size - j)
            squares += sums * load_first(flat, (first + j,), size - j)
    return abs(total(squares)), slope
