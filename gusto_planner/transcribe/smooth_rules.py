"""The smooth rules of a model and a scene as constraints, linearised at samples along the path."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gusto_planner.compiled import Flags, IndexVector, Matrix, Tensor3, Vector, inline, kernel, leaf
from gusto_planner.models.batch import Batch
from gusto_planner.models.rules import Rule
from gusto_planner.transcribe.curves import (
    SAMPLES,
    Curves,
    add_derivative,
    add_load,
    add_outer,
    evaluate,
    hermite,
    locate,
)
from gusto_planner.transcribe.linearization import Rows

MARGIN = 5e-4
"""Rules are held by this much at the samples, to cover what they may do in between."""
_GRACE = 2
"""Intervals in which to come inside a tightened rule that the start is outside."""
Waivers = list[tuple[list[int], int]]
"""Some of the rules, by their places, and the sample from which on they need not hold."""


class Sampled(NamedTuple):
    """The rules at each sample, with their gradients by the curves. `on_state` is the rules'."""

    value: Matrix
    gradient: Tensor3
    on_state: Flags


NO_RULES = Sampled(np.zeros((0, 0)), np.zeros((0, 0, 0)), np.zeros(0, bool))


class SmoothRules(NamedTuple):
    """Functions of the first `columns` of the curves, which are `(x, u)`.

    `first` gives the rules and their Jacobian; `second`, a weighted sum's gradient and Hessian.
    `on_state` tells, for each rule, that it reads no control, and so is given at the start.
    `sources` holds the `Rule` that each comes from, or the name of the model's own limit.
    """

    first: Batch
    second: Batch
    on_state: Flags
    columns: int
    sources: list[Rule | str]

    def row_count(self, stages: int) -> int:
        """One row for each rule at each sample."""
        return len(self.on_state) * (stages * SAMPLES + 1)

    def at_samples(self, curves: Curves, waivers: Waivers) -> Sampled:
        """The rules at each sample."""
        value, gradient = self.first(_samples(curves.value, self.columns))
        for rows, sample in waivers:
            value[sample:, rows], gradient[sample:, rows] = -1.0, 0.0
        return Sampled(value, gradient, self.on_state)

    def add_curvature(
        self, curves: Curves, multipliers: Vector, hessian: Tensor3, loads: Tensor3
    ) -> None:
        """Add the rules' part of each stage's Hessian, and their pull on the curves."""
        active, samples, weights = _pressed(curves.value, self.columns, multipliers)
        if len(active):
            pull, bend = self.second(samples, weights)
            _add_curvature(curves, active, pull, bend, hessian, loads)


@kernel
def _pressed(
    curves: Tensor3, columns: int, multipliers: Vector
) -> tuple[IndexVector, Matrix, Matrix]:
    """The samples at which some rule pushes: their numbers, their values and their multipliers."""
    total = len(curves) * SAMPLES + 1
    rules, count = len(multipliers) // total, 0
    active, values = np.empty(total, np.intp), np.empty((total, columns))
    weights = np.empty((total, rules))
    for sample in range(total):
        pushes = False
        for rule in range(rules):
            weights[count, rule] = multipliers[sample * rules + rule]
            pushes |= weights[count, rule] != 0
        if pushes:
            _write_sample(curves, sample, values, count)
            active[count], count = sample, count + 1
    return active[:count], values[:count], weights[:count]


@inline
def _write_sample(curves: Tensor3, sample: int, values: Matrix, row: int) -> None:
    stage, fraction = locate(sample / SAMPLES, len(curves))
    weights = hermite(fraction)[0]
    for column in range(values.shape[1]):
        values[np.uintp(row), column] = evaluate(curves, stage, column, weights)


@kernel
def _samples(curves: Tensor3, columns: int) -> Matrix:
    samples = np.empty((len(curves) * SAMPLES + 1, columns))
    for sample in range(len(samples)):
        _write_sample(curves, sample, samples, sample)
    return samples


@leaf
def write_rule_rows(curves: Curves, sampled: Sampled, far: float, rows: Rows, row: int) -> None:
    """Fill `rows` from `row` on. A rule that is kept by more than `far` gets no gradient."""
    value, gradient, on_state = sampled
    samples, rules, columns = gradient.shape
    for sample in range(samples):
        stage, fraction = locate(sample / SAMPLES, len(curves.value))
        weights, margin = hermite(fraction)[0], MARGIN if 0 < sample < samples - 1 else 0.0
        grace = max(1 - sample / (SAMPLES * _GRACE), 0.0)
        for rule in range(rules):
            own, breach = np.uintp(row + sample * rules + rule), value[sample, rule] + margin
            if grace and on_state[rule] and value[0, rule] > 0:
                breach -= value[0, rule] * grace
            rows.stage[own], rows.value[own] = stage, breach
            for column in range(0 if breach < -far else columns):
                factor = gradient[sample, rule, column]
                add_derivative(curves, stage, column, weights, factor, rows.gradient[own])


@kernel
def _add_curvature(
    curves: Curves,
    active: IndexVector,
    pull: Matrix,
    bend: Tensor3,
    hessian: Tensor3,
    loads: Tensor3,
) -> None:
    work = np.empty((pull.shape[1] + 1, hessian.shape[1]))
    for i in range(len(active)):
        _add_sample_curvature(curves, active[i], pull[i], bend[i], work, hessian, loads)


@leaf
def _add_sample_curvature(
    curves: Curves,
    sample: int,
    pull: Vector,
    bend: Matrix,
    work: Matrix,
    hessian: Tensor3,
    loads: Tensor3,
) -> None:
    """`work` takes each column's derivative, and in its last row a mix of them."""
    (stage, fraction), mixed = locate(sample / SAMPLES, len(hessian)), work[-1]
    weights = hermite(fraction)[0]
    work.fill(0.0)
    for column in range(len(pull)):
        add_load(loads, stage, column, weights, pull[column])
        add_derivative(curves, stage, column, weights, 1.0, work[column])
    for column in range(len(pull)):
        mixed.fill(0.0)
        curved = False
        for other in range(len(pull)):
            if bend[column, other] != 0:
                curved = True
                for j in range(len(mixed)):
                    mixed[j] += bend[column, other] * work[other, j]
        add_outer(hessian[stage], work[column], mixed, 1.0 * curved)
