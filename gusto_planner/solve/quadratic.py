"""A quadratic program over the stages, by one banded factorisation and an active set.

`springs` hold the equalities, and `active_set` the inequalities.
"""

from __future__ import annotations

import numpy as np

from gusto_planner.compiled import Matrix, Tensor3, Vector, kernel, leaf
from gusto_planner.solve import active_set, banded, springs
from gusto_planner.solve.convex import Answer, Subproblem
from gusto_planner.solve.springs import Springs
from gusto_planner.transcribe.curves import add_outer
from gusto_planner.transcribe.linearization import Balls, Linearization, Multipliers, Rows

SADDLE = active_set.STUCK + 1
CAUTION, DIAGONAL, CLAMPED = range(3)
"""The columns of a try. Its Hessian is the exact one, moved by a share towards the convex one, plus
a diagonal, and with or without clamps on the rows that push."""
_MOST_ROWS = 256
"""Holding rows is dense work. With more of them than this, the interior point is quicker."""
_PLAIN = np.zeros((1, 3))


def solve_unpenalised(subproblem: Subproblem) -> Answer | None:
    """The least cost with no trust region, slack or virtual control, and tangents for the balls.

    The penalties are exact: while no multiplier reaches its price, the subproblem pays none either.
    None if one may, or if the constraints conflict.
    """
    at, region = subproblem.iterate, subproblem.region
    status, _, answer = minimise(at, at.hessian, Multipliers.none(at), _PLAIN)
    if status == active_set.SOLVED and _is_cheap(
        answer.multipliers, region.penalty, region.virtual_price
    ):
        return answer
    return None


@kernel
def _is_cheap(duals: Multipliers, penalty: float, price: float) -> bool:
    pushing = largest = 0.0
    for multipliers in (duals.rows, duals.balls):
        for multiplier in multipliers:
            pushing += multiplier
    for multiplier in duals.costate.ravel():
        largest = max(largest, abs(multiplier))
    return pushing < penalty and largest < price


def minimise(
    at: Linearization, exact: Tensor3, duals: Multipliers, tries: Matrix
) -> tuple[int, int, Answer]:
    """Solve with the first of some `tries` that is no saddle. How that ended, and which it was."""
    return _minimise(
        at.gradient, exact, at.hessian, at.defect, at.jacobian, at.equalities, at.rows, at.balls,
        at.share, at.far, duals, tries,
    )  # fmt: skip


@kernel
def _minimise(
    gradient: Matrix,
    exact: Tensor3,
    convex: Tensor3,
    defect: Matrix,
    jacobian: Tensor3,
    ends: Rows,
    rows: Rows,
    balls: Balls,
    share: Vector,
    far: float,
    duals: Multipliers,
    tries: Matrix,
) -> tuple[int, int, Answer]:
    stages, width, tangents = len(defect), len(share), springs.tangent_rows(balls)
    every = (
        springs.on_equalities(defect, jacobian, ends, share, duals),
        springs.on_round_balls(balls, tangents, duals.balls, stages),
        springs.on_active_rows(rows, duals.rows, stages),
        springs.on_active_rows(tangents, duals.balls, stages),
    )
    factor, front = banded.blank_factor(stages + 1, width)
    descent, step = banded.blank_vector(factor), banded.blank_vector(factor)
    loads, split = np.empty(defect.size + len(ends.stage)), len(rows.stage)
    status, multipliers = SADDLE, np.concatenate((duals.rows, duals.balls))
    for tried in range(len(tries)):
        used = 4 if tries[tried, CLAMPED] else 2
        if _factorise(exact, convex, tries[tried], every, used, front, factor):
            _add_descent(gradient, every, used, descent)
            status = active_set.hold_rows(
                factor, descent, step, rows, tangents, multipliers, far, _MOST_ROWS
            )
            springs.write_loads(every[0], width, step, loads)
            break
    costate, change = loads[: defect.size].reshape(defect.shape), step[: (stages + 1) * width]
    found = Multipliers(costate, loads[defect.size :], multipliers[:split], multipliers[split:])
    return status, tried, Answer(change.reshape((stages + 1, width)), found)


@leaf
def _factorise(
    exact: Tensor3,
    convex: Tensor3,
    attempt: Vector,
    every: tuple[Springs, ...],
    used: int,
    front: banded.Front,
    factor: Tensor3,
) -> bool:
    banded.clear(front.square, 0, len(front.square))
    for node in range(len(factor)):
        for j in range(factor.shape[1]):
            front.square[j, j] += attempt[DIAGONAL]
        if node < len(exact):
            banded.add_block(front, exact, node, 1 - attempt[CAUTION])
            if attempt[CAUTION]:
                banded.add_block(front, convex, node, attempt[CAUTION])
            for kind in range(used):
                rows, stiffness, _, first, _ = every[kind]
                banded.add_squares(front, rows, stiffness, first[node], first[node + 1])
        if not banded.eliminate(front, factor, node, 0.0):
            return False
    return True


@leaf
def _add_descent(gradient: Matrix, every: tuple[Springs, ...], used: int, descent: Vector) -> None:
    width = gradient.shape[1] // 2
    for stage in range(len(gradient)):
        for i in range(2 * width):
            descent[np.uintp(stage * width + i)] -= gradient[stage, i]
    for kind in range(used):
        springs.add_pull(every[kind], width, descent)


@kernel
def fold_in(
    rows: Rows, balls: Balls, duals: Multipliers, clamped: bool, gradient: Matrix, hessian: Tensor3
) -> Rows:
    """Add the balls' roundness, and any clamps, to the stages' costs. Returns the tangents."""
    tangents, stages, size = springs.tangent_rows(balls), len(gradient), gradient.shape[1]
    every = (
        springs.on_round_balls(balls, tangents, duals.balls, stages),
        springs.on_active_rows(rows, duals.rows, stages),
        springs.on_active_rows(tangents, duals.balls, stages),
    )
    for kind in range(3 if clamped else 1):
        lines, stiffness, load, first, _ = every[kind]
        for stage in range(stages):
            for i in range(first[stage], first[stage + 1]):
                add_outer(hessian[stage], lines[i, :size], lines[i, :size], stiffness[i])
                for j in range(size):
                    gradient[stage, j] += load[i] * lines[i, j]
    return tangents
