"""The smooth rules of a model and a scene as constraints, linearised at samples along the path."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gusto_planner.compiled import Flags, IndexVector, Matrix, Tensor3, Vector, inner, kernel, leaf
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

    def at_samples(self, curves: Curves, waivers: Waivers) -> tuple[Matrix, Tensor3, Flags]:
        """The rules at each sample, in the form that `write_rule_rows` takes."""
        value, gradient = self.first(_samples(curves.value, self.columns))
        for rows, sample in waivers:
            value[sample:, rows], gradient[sample:, rows] = -1.0, 0.0
        return value, gradient, self.on_state

    def add_curvature(
        self, curves: Curves, multipliers: Vector, hessian: Tensor3, loads: Tensor3
    ) -> None:
        """Add the rules' part of each stage's Hessian, and their pull on the curves."""
        weights = multipliers.reshape(-1, len(self.on_state))
        if len(active := np.flatnonzero(weights.any(axis=1))):
            samples = _samples(curves.value, self.columns)[active]
            pull, bend = self.second(samples, weights[active])
            _add_curvature(curves, active, pull, bend, hessian, loads)


@kernel
def _samples(curves: Tensor3, columns: int) -> Matrix:
    samples = np.empty((len(curves) * SAMPLES + 1, columns))
    for sample in range(len(samples)):
        stage, fraction = locate(sample / SAMPLES, len(curves))
        weights = hermite(fraction)[0]
        for column in range(columns):
            samples[sample, column] = evaluate(curves, stage, column, weights)
    return samples


@inner
def write_rule_rows(
    curves: Curves, value: Matrix, gradient: Tensor3, on_state: Flags, rows: Rows, row: int
) -> None:
    """Fill `rows` from `row` on."""
    samples, rules, columns = gradient.shape
    sizes, read, count = np.zeros(columns), np.empty(columns, np.intp), 0
    for sample in range(samples):
        for rule in range(rules):
            for column in range(columns):
                sizes[column] += abs(gradient[sample, rule, column])
    for column in range(columns):
        if sizes[column] != 0:
            read[count], count = column, count + 1
    _write_rows(curves, value, gradient, on_state, read[:count], rows, row)


@leaf
def _write_rows(
    curves: Curves,
    value: Matrix,
    gradient: Tensor3,
    on_state: Flags,
    read: IndexVector,
    rows: Rows,
    row: int,
) -> None:
    """`read` lists the columns that some rule depends on."""
    samples, rules = value.shape
    for sample in range(samples):
        stage, fraction = locate(sample / SAMPLES, len(curves.value))
        weights, margin = hermite(fraction)[0], MARGIN if 0 < sample < samples - 1 else 0.0
        for rule in range(rules):
            rows.stage[row + rule], rows.value[row + rule] = stage, value[sample, rule] + margin
            if on_state[rule] and value[0, rule] > 0:
                rows.value[row + rule] -= value[0, rule] * max(1 - sample / (SAMPLES * _GRACE), 0.0)
        own, slopes = rows.gradient[row : row + rules], curves.slope[stage]
        for column in read:
            for e in range(curves.first[column], curves.first[column + 1]):
                move, variable = (
                    weights[curves.entry[e, 0]] * slopes[e],
                    np.uintp(curves.entry[e, 1]),
                )
                for rule in range(rules):
                    own[rule, variable] += move * gradient[sample, rule, np.uintp(column)]
        row += rules


@kernel
def _add_curvature(
    curves: Curves,
    active: IndexVector,
    pull: Matrix,
    bend: Tensor3,
    hessian: Tensor3,
    loads: Tensor3,
) -> None:
    columns, work = pull.shape[1], np.empty((2, hessian.shape[1]))
    for i in range(len(active)):
        stage, fraction = locate(active[i] / SAMPLES, len(hessian))
        weights = hermite(fraction)[0]
        for column in range(columns):
            add_load(loads, stage, column, weights, pull[i, column])
            work.fill(0.0)
            for other in range(columns):
                factor = bend[i, column, other]
                if factor != 0:
                    add_derivative(curves, stage, other, weights, factor, work[0])
            add_derivative(curves, stage, column, weights, 1.0, work[1])
            add_outer(hessian[stage], work[1], work[0], 1.0)
