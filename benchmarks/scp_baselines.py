"""The paper's two rivals: a method in the style of TrajOpt, and Mao et al.'s SCvx.

Only the outer loop differs from the planner's. The discretisation, the scaling, the distance
constraints, the conic solver, the stopping tolerance, the repairs and the verifier are its own.
Both rivals have a hard trust region, a box on the scaled states, and judge a step by the actual
over the predicted fall of `cost + weight * (breach of the dynamics + breach of the constraints)`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from benchmarks.records import TIME_LIMIT, Method
from gusto_planner import Problem, Result, Status, prepare
from gusto_planner.arrays import Array
from gusto_planner.options import Options, Stopped
from gusto_planner.planning.attempt import Attempts
from gusto_planner.result import Iteration
from gusto_planner.search.guess import cold_guesses
from gusto_planner.search.route import NoRoute
from gusto_planner.solve.convex import NOTHING, Region, Subproblem
from gusto_planner.solve.gusto import MAX_ITERATIONS
from gusto_planner.solve.shooting import STEP_TOLERANCE, Outcome
from gusto_planner.solve.solvers import solve_convex
from gusto_planner.transcribe.linearization import Linearization, Multipliers, Rows, stack
from gusto_planner.transcribe.transcription import Transcription

_FIRST_BOX, _SMALLEST_BOX = 1.0, 1e-5
_MOST_WEIGHT = 1e6
_NEARLY_ACTIVE = 0.01


@dataclass(frozen=True)
class Rules:
    """`resize` gives, for a step's ratio, whether it is accepted and the factor on the box."""

    resize: Callable[[float], tuple[bool, float]]
    weight: float
    raises_weight: bool = False
    hard_constraints: bool = False


def _schulman(ratio: float) -> tuple[bool, float]:
    return (True, 1.5) if ratio > 0.25 else (False, 0.1)


def _mao(ratio: float) -> tuple[bool, float]:
    return ratio >= 0.0, 0.5 if ratio < 0.25 else 1.0 if ratio < 0.7 else 2.0


TRAJOPT = Rules(_schulman, weight=10.0, raises_weight=True)
"""Penalties on everything that is not convex, raised tenfold whenever it settles infeasible."""
SCVX = Rules(_mao, weight=100.0, hard_constraints=True)
"""Virtual control at a fixed price, with obstacles as hard constraints, as the paper ran it."""
SCVX_BUFFERED = Rules(_mao, weight=100.0)
"""With the virtual buffers on state constraints that later versions of SCvx have."""


class _Step(NamedTuple):
    """A subproblem's answer, and the merit that its convex model foresees."""

    change: Array
    merit: float


def _step(
    problem: Transcription,
    iterate: Linearization,
    box: float,
    weight: float,
    hard: bool,
    options: Options,
) -> _Step | None:
    """The subproblem in a box, with virtual control on every interval.

    As in the planner, an inequality is left out until it is nearly active.
    """
    columns, size, count = problem.defect_columns, iterate.nodes.shape[1], problem.count
    faces = np.vstack([sign * np.eye(2 * size)[size + columns] for sign in (1, -1)])
    stage = np.arange(count).repeat(len(faces))
    walls = Rows(stage, np.full(len(stage), -box), np.tile(faces, (count, 1)), stage < 0)
    rows, balls = stack(iterate.rows, walls), iterate.balls
    if hard:
        rows, balls = (part._replace(soft=np.zeros_like(part.soft)) for part in (rows, balls))
    use_rows, use_balls = rows.value > -_NEARLY_ACTIVE, iterate.ball_excess > -0.15
    use_rows[len(iterate.rows.stage) :] = False
    region, everywhere = Region(np.inf, weight, weight), np.arange(count)
    while True:
        chosen = rows.pick(use_rows), balls.pick(use_balls)
        subproblem = Subproblem(iterate, *chosen, region, NOTHING, everywhere, problem.stage.states)
        if (answer := solve_convex(subproblem, options.solver, options.check)) is None:
            return None
        row_excess, ball_excess = rows.after(answer.change), balls.excess_after(answer.change)
        if np.append(row_excess[~use_rows], ball_excess[~use_balls]).max(initial=0.0) < 1e-6:
            break
        use_rows |= row_excess > -3 * _NEARLY_ACTIVE
        use_balls |= ball_excess > -0.15
    worst = np.zeros(count)
    np.maximum.at(worst, np.append(rows.stage, balls.stage), np.append(row_excess, ball_excess))
    virtual = np.abs(iterate.defect_after(answer.change)).sum()
    cost = iterate.measure(answer.change).cost
    return _Step(answer.change, float(cost + weight * (worst.sum() + virtual)))


class _Rival(Attempts):
    def __init__(self, problem: Problem, options: Options, rules: Rules) -> None:
        super().__init__(problem, options)
        self._rules = rules

    def _solve_block(self, problem: Transcription, options: Options, *_: object) -> Outcome:
        rules, box = self._rules, _FIRST_BOX
        best, weight = Outcome(problem.linearise(problem.first_nodes)), rules.weight
        for _k in range(MAX_ITERATIONS):
            current = best.iterate
            step = _step(problem, current, box, weight, rules.hard_constraints, options)
            if step is None:
                break
            candidate = problem.moved(current, step.change)
            before, after = (
                x.cost + weight * (x.violation + x.drift) for x in (current, candidate)
            )
            foreseen = before - step.merit
            ratio = (before - after) / foreseen if foreseen > 0 else 1.0
            accepted, factor = rules.resize(ratio if candidate.finite else -np.inf)
            self._note(problem, candidate, ratio, box, weight, accepted)
            small = current.measure(step.change).distance <= STEP_TOLERANCE
            if accepted or (small and candidate.feasible):
                best = Outcome(candidate, Multipliers.none(candidate))
            if small and best.iterate.feasible and best.multipliers is not None:
                break
            # A box far larger than the step would shrink for a long time to no effect.
            taken = np.abs(step.change[:, problem.defect_columns]).max()
            box = factor * (box if accepted else min(box, taken))
            if box < _SMALLEST_BOX or foreseen < 1e-4 * before:
                if not rules.raises_weight or weight >= _MOST_WEIGHT:
                    break
                box, weight = max(box, 0.1 * _FIRST_BOX), 10 * weight
        return best

    def _note(
        self,
        problem: Transcription,
        iterate: Linearization,
        ratio: float,
        box: float,
        weight: float,
        ok: bool,
    ) -> None:
        iteration = Iteration(
            attempt=0,
            block=problem.block.name,
            cost=iterate.cost * problem.scales.cost,
            accuracy=ratio,
            trust_radius=box,
            penalty=weight,
            violation=iterate.violation + iterate.drift,
            verdict="accepted" if ok else "rejected",
        )
        self.history.append(iteration)


def from_one_guess(
    rules: Rules | None, guess: str, nodes: int | None = None, **settings: Any
) -> Method:
    """A rival, or GuSTO with no `rules`, from the first guess of this kind and no other."""
    settings = {"shooting": False, "time_limit": TIME_LIMIT} | settings

    def solve(problem: Problem) -> Result:
        options = Options(guess=guess, nodes=nodes, **settings)
        attempts = Attempts(problem, options) if rules is None else _Rival(problem, options, rules)
        result = Result(status=Status.NOT_CONVERGED)
        try:
            if first := next(cold_guesses(problem, options), None):
                result = attempts.run(first.draw()) or result
        except NoRoute:
            result = Result(status=Status.INFEASIBLE)
        except Stopped as stop:
            result = Result(status=stop.status)
        return replace(result, history=tuple(attempts.history))

    def method(problem: Problem) -> Callable[[], Result]:
        prepare(problem)
        return lambda: solve(problem)

    return method
