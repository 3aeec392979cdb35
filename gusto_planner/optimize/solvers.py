"""The solvers of the convex subproblem. Each returns None when it finds no answer."""

from __future__ import annotations

from collections.abc import Callable

import clarabel
import numpy as np
import qoco
from scipy import sparse

from gusto_planner.optimize.convex import Answer, ConicProgram, Subproblem

_MOST_ITERATIONS = 60


def solve_with_qoco(subproblem: Subproblem) -> Answer | None:
    """QOCO, the quickest here. Clarabel, which is sturdier, takes over when it gives up."""
    program, solver = ConicProgram(subproblem), qoco.QOCO()
    solver.setup(
        len(program.q), len(program.h), len(program.b), program.P, program.q, program.A, program.b,
        program.G, program.h, program.linear, len(program.cones), program.cones,
        max_iters=_MOST_ITERATIONS,
    )  # fmt: skip
    found = solver.solve()
    if found.status != "QOCO_SOLVED":
        return _clarabel(program)
    return program.answer(*(np.array(part) for part in (found.x, found.y, found.z)))


def solve_with_clarabel(subproblem: Subproblem) -> Answer | None:
    """Clarabel."""
    return _clarabel(ConicProgram(subproblem))


def _clarabel(program: ConicProgram) -> Answer | None:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_iter = False, _MOST_ITERATIONS
    cones = [clarabel.ZeroConeT(len(program.b)), clarabel.NonnegativeConeT(program.linear)]
    cones += [clarabel.SecondOrderConeT(size) for size in program.cones]
    matrix, offset = sparse.vstack([program.A, program.G], "csc"), np.append(program.b, program.h)
    found = clarabel.DefaultSolver(program.P, program.q, matrix, offset, cones, settings).solve()
    if found.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        return None
    return program.answer(np.array(found.x), *np.split(np.array(found.z), [len(program.b)]))


def solve_with_cvxpy(subproblem: Subproblem) -> Answer | None:
    """The reference path, which shares no assembly with the others. cvxpy is slow to import."""
    from gusto_planner.optimize.reference import solve

    return solve(subproblem)


SOLVERS: dict[str, Callable[[Subproblem], Answer | None]] = {
    "qoco": solve_with_qoco,
    "clarabel": solve_with_clarabel,
    "cvxpy": solve_with_cvxpy,
}
DEFAULT_SOLVER = "qoco"
