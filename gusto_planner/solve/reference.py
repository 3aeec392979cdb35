"""The convex subproblem written in cvxpy and solved by ECOS, as a check on the direct assembly."""

from __future__ import annotations

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from gusto_planner.arrays import Array, Indices
from gusto_planner.solve.convex import Answer, Subproblem
from gusto_planner.transcribe.linearization import Multipliers


def solve_with_cvxpy(subproblem: Subproblem) -> Answer | None:
    """Solve the problem that the docstring of `Subproblem` states."""
    iterate, rows, balls, region = (
        subproblem.iterate,
        subproblem.rows,
        subproblem.balls,
        subproblem.region,
    )
    (count, defects), (nodes, size) = iterate.defect.shape, iterate.nodes.shape
    step = cp.Variable(nodes * size)
    slack = cp.Variable(count, nonneg=True)
    virtual = cp.Variable(len(subproblem.virtual) * subproblem.states)

    def linear(stage: Indices, gradient: Array) -> Any:
        """`gradient @ (δₖ, δₖ₊₁)` for each row, or each group of rows, with its stage k."""
        flat = gradient.reshape(-1, 2 * size)
        columns = np.repeat(stage, len(flat) // len(stage))[:, None] * size + np.arange(2 * size)
        row, column = np.nonzero(flat)
        entries = flat[row, column], (row, columns[row, column])
        return sparse.csr_matrix(entries, (len(flat), step.size)) @ step

    stages = np.arange(count)
    values, vectors = np.linalg.eigh(iterate.hessian)
    root = (vectors * np.sqrt(np.maximum(values, 0.0))[:, None]).transpose(0, 2, 1)
    curved = values > 1e-14 * values.max()
    cost = cp.sum(linear(stages, iterate.gradient))
    cost += cp.sum_squares(linear(np.nonzero(curved)[0], root[curved])) / 2
    cost += region.penalty * cp.sum(slack) + region.virtual_price * cp.norm1(virtual)
    if len(subproblem.trusted):
        moved = cp.reshape(step, (nodes, size), order="C")[:, subproblem.trusted]
        cost += region.penalty * cp.sum(cp.pos(cp.norm(moved, axis=1) ** 2 / region.radius - 1))

    push = sparse.identity(iterate.defect.size, format="csc")[:, subproblem.pushed()] @ virtual
    ends = iterate.equalities
    constraints = {
        "dynamics": iterate.defect.ravel() + linear(stages, iterate.jacobian) + push == 0,
        "equalities": ends.value + linear(ends.stage, ends.gradient) == 0,
    }
    if len(rows.stage):
        allowed = cp.multiply(rows.soft.astype(float), slack[rows.stage])
        constraints["rows"] = rows.value + linear(rows.stage, rows.gradient) <= allowed
    if len(balls.stage):
        moved = cp.reshape(linear(balls.stage, balls.gradient), balls.value.shape, order="C")
        allowed = cp.multiply(balls.soft.astype(float), slack[balls.stage])
        moved += balls.value
        constraints["balls"] = cp.norm(moved[:, 1:], axis=1) <= moved[:, 0] + allowed

    program = cp.Problem(cp.Minimize(cost), list(constraints.values()))
    try:
        with warnings.catch_warnings():
            # An inaccurate answer is still a step: the true constraints judge it.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            program.solve(solver=cp.ECOS)
    except cp.SolverError:
        return None
    if step.value is None:
        return None
    costate, equalities, row_duals, ball_duals = (
        np.ravel(constraints[name].dual_value) if name in constraints else np.zeros(0)
        for name in ("dynamics", "equalities", "rows", "balls")
    )
    duals = Multipliers(costate.reshape(count, defects), equalities, row_duals, ball_duals)
    return Answer(step.value.reshape(nodes, size), duals)
