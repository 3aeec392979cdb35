"""The convex subproblem under general conic solvers, which know nothing of its stages."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gusto_planner.arrays import Array
from gusto_planner.solve.conic import ConicProgram
from gusto_planner.solve.convex import Answer, Subproblem
from gusto_planner.solve.sparse import SparseRows

_MOST_ITERATIONS = 60


class _StandardForm(NamedTuple):
    """A `ConicProgram` whose elastic rows have become variables: v⁺ and v⁻, at or above zero.

    These come last, and their rows last of the `linear` ones. `P` holds the upper triangle.
    """

    P: Any
    q: Array
    C: Any
    h: Array
    linear: int
    cones: list[int]


def _matrix(rows: SparseRows, count: int, columns: int) -> Any:
    start = rows.start[: count + 1].astype(np.int32)
    entries = rows.value[: start[-1]], rows.column[: start[-1]].astype(np.int32), start
    return sparse.csr_matrix(entries, (count, columns))


def _standard_form(program: ConicProgram) -> _StandardForm:
    own, added, tips = len(program.q), 2 * len(program.elastic), program.cones
    virtual, total, rows = own + np.arange(added), own + added, len(program.h)
    signs = np.tile([1.0, -1.0], added // 2)
    pushes = sparse.csr_matrix((signs, (program.elastic.repeat(2), virtual)), (rows, total))
    matrix = _matrix(program.C, rows, total) + pushes
    floors = -sparse.eye(added, total, own, format="csr")
    cost = _matrix(program.P, own, total)
    cost.resize(total, total)
    return _StandardForm(
        cost.T,
        np.append(program.q, np.full(added, program.price)),
        sparse.vstack([matrix[: tips[0]], floors, matrix[tips[0] :]], "csr"),
        np.insert(program.h, tips[0], np.zeros(added)),
        int(tips[0] - program.equalities + added),
        np.diff(tips).tolist(),
    )


def _answer(subproblem: Subproblem, program: ConicProgram, x: Any, z: Any) -> Answer | None:
    if not np.isfinite(np.sum(x) + np.sum(z)):
        return None
    floors = program.cones[0] + np.arange(2 * len(program.elastic))
    return subproblem.answer(program, np.array(x[: len(program.q)]), np.delete(z, floors))


def solve_with_qoco(subproblem: Subproblem) -> Answer | None:
    """QOCO. Clarabel, which is sturdier, takes over when it gives up."""
    import qoco

    program, solver = subproblem.program(), qoco.QOCO()
    form, equal, tolerance = _standard_form(program), program.equalities, subproblem.tolerance
    solver.setup(
        len(form.q), len(form.h) - equal, equal, form.P, form.q, form.C[:equal].tocsc(),
        form.h[:equal], form.C[equal:].tocsc(), form.h[equal:], form.linear, len(form.cones),
        form.cones, max_iters=_MOST_ITERATIONS, abstol=tolerance, reltol=tolerance,
    )  # fmt: skip
    found = solver.solve()
    if found.status != "QOCO_SOLVED":
        return solve_with_clarabel(subproblem)
    return _answer(subproblem, program, found.x, np.append(found.y, found.z))


def solve_with_clarabel(subproblem: Subproblem) -> Answer | None:
    """Solve a conic program with Clarabel."""
    import clarabel

    program, settings = subproblem.program(), clarabel.DefaultSettings()
    form = _standard_form(program)
    settings.verbose, settings.max_iter = False, _MOST_ITERATIONS
    cones = [clarabel.ZeroConeT(program.equalities), clarabel.NonnegativeConeT(form.linear)]
    cones += [clarabel.SecondOrderConeT(size) for size in form.cones]
    found = clarabel.DefaultSolver(form.P, form.q, form.C.tocsc(), form.h, cones, settings).solve()
    if found.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        return None
    return _answer(subproblem, program, found.x, found.z)
