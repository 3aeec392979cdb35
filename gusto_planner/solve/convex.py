"""The convex subproblem as data."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gusto_planner.compiled import IndexVector, Matrix, Vector
from gusto_planner.solve.conic import ConicProgram, assemble
from gusto_planner.transcribe.linearization import Balls, Linearization, Multipliers, Rows

NOTHING = np.zeros(0, np.intp)


class Region(NamedTuple):
    """The trust radius Δ, the penalty weight ω, and the price of virtual control."""

    radius: float
    penalty: float
    virtual_price: float


class Answer(NamedTuple):
    """The step, one row a node, and the multipliers of the subproblem's own rows and balls."""

    change: Matrix
    multipliers: Multipliers


class Subproblem(NamedTuple):
    """Minimise over the step δ and the virtual control v:

        cost(δ) + ω Σₖ max(0, soft rows and balls of stage k)
                + ω Σₖ max(0, |δₖ[trusted]|² / Δ - 1) + price · |v|₁

    subject to the dynamics, the equalities and the hard rows and balls. v is added to the first
    `states` defects of the stages listed in `virtual`. `trusted` may be empty.
    """

    iterate: Linearization
    rows: Rows
    balls: Balls
    region: Region
    trusted: IndexVector
    virtual: IndexVector
    states: int
    tolerance: float = 1e-7

    def pushed(self) -> IndexVector:
        """The defects that virtual control is added to, counted through all stages."""
        first = self.virtual * self.iterate.defect.shape[1]
        return np.add.outer(first, np.arange(self.states)).ravel()

    def program(self) -> ConicProgram:
        """The subproblem as a conic program."""
        at = self.iterate
        return assemble(
            at.gradient, at.hessian, at.defect, at.jacobian, at.equalities, self.rows, self.balls,
            at.share, self.trusted, self.pushed(), *self.region,
        )  # fmt: skip

    def answer(self, program: ConicProgram, x: Vector, z: Vector) -> Answer:
        """Read a solution of `program`, whose Lagrangian is `objective + zᵀ(Cx - h)`."""
        defect, (nodes, size) = self.iterate.defect, self.iterate.nodes.shape
        duals = Multipliers(
            z[: defect.size].reshape(defect.shape),
            z[defect.size : program.equalities],
            z[program.equalities : program.equalities + len(self.rows.stage)],
            z[program.cones[: len(self.balls.stage)]],
        )
        return Answer(x.reshape(nodes, program.width)[:, :size].copy(), duals)
