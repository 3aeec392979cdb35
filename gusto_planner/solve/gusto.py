"""Algorithm 1 of the paper, for one block from one guess."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gusto_planner.options import Options
from gusto_planner.solve import trust
from gusto_planner.solve.convex import Region
from gusto_planner.solve.shooting import STEP_TOLERANCE, Outcome, shoot
from gusto_planner.solve.subproblem import solve_subproblem
from gusto_planner.transcribe.linearization import Linearization
from gusto_planner.transcribe.transcription import Transcription

MAX_ITERATIONS = 100
_CLEAR_ENOUGH = 0.02
"""From deeper inside obstacles, a shot may take another way round than SCP would."""
_LATER_DESCENT = 0.08
"""The share by which the cost may yet fall after the first iteration."""
_ROUGH_CHANGE = 0.005
"""A rough plan is done when a step changes its cost by less than this share."""
ROUGH_BREACH = 0.01
"""How much a rough plan may leave broken, in scaled units."""

Log = Callable[[Linearization, Region, float, str], None]
"""Told of each iteration: its answer, the region that it was solved in, rho and the verdict."""


def run_gusto(problem: Transcription, options: Options, log: Log, to_beat: float) -> Outcome:
    """Iterate from the guess until the iterates meet, a shot lands, or ω runs out.

    The search also ends when its cost is so far above `to_beat` that it will not get below it.
    """
    best, region = Outcome(problem.linearise(problem.first_nodes)), trust.FIRST_REGION
    last_step, next_shot = None, 0 if options.shooting else MAX_ITERATIONS
    for k in range(MAX_ITERATIONS):
        current = problem.turned(best.iterate, sliding=False)
        step = solve_subproblem(problem, current, region, options, last_step)  # line 4
        if step is None:
            log(current, region, np.nan, "the solver failed")
            break
        aiming = k >= next_shot and step.feasible
        candidate = problem.moved(current, step.change, sliding=aiming)
        rho = trust.accuracy(step, candidate, problem.travel(candidate))  # line 6
        verdict = trust.judge(region, step, rho)  # lines 5 and 7

        if verdict == trust.ACCEPTED:  # line 11
            best = Outcome(candidate, problem.carry(current, step.multipliers, candidate))
            last_step = step
            if candidate.cost > to_beat * (1 + _LATER_DESCENT / (1 + k)):
                verdict = "too costly"
            elif aiming and candidate.collision < _CLEAR_ENOUGH:  # section III-C
                best, next_shot = shoot(problem, best, region, options), k + 1 + k // 2
            if best.residual is not None:
                verdict = "the shot landed"
            elif (
                options.rough
                and k
                and abs(candidate.cost - current.cost) < _ROUGH_CHANGE * current.cost
                and candidate.violation + candidate.drift < ROUGH_BREACH
            ):
                verdict = "near enough"
            elif candidate.feasible and current.measure(step.change).closeness <= STEP_TOLERANCE:
                verdict = "converged"  # line 3
        log(candidate, region, rho, verdict)
        if verdict not in (trust.ACCEPTED, trust.INACCURATE, trust.OUTSIDE):
            break
        region = trust.update(region, current, step, candidate, rho, problem.linear)  # 9 to 16
        if region.penalty > trust.MAX_PENALTY:  # line 3
            break
    return best
