"""Algorithm 1 of the paper, for one block from one guess."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gusto_planner.optimize.convex import Region
from gusto_planner.optimize.local import Local, Multipliers
from gusto_planner.optimize.options import Options
from gusto_planner.optimize.shooting import STEP_TOLERANCE, shoot
from gusto_planner.optimize.solvers import SOLVERS
from gusto_planner.optimize.subproblem import Step, solve_subproblem
from gusto_planner.optimize.transcription import Transcription

FIRST_REGION = Region(radius=16.0, penalty=100.0, virtual_price=1000.0)
"""Δ₀, ω₀ and the first price of virtual control."""
MAX_PENALTY = 1e6
RHO_0, RHO_1 = 0.1, 0.5
BETA_SUCCESS, BETA_FAIL, GAMMA_FAIL = 2.0, 0.25, 10.0
MAX_ITERATIONS = 60

Log = Callable[[Local, Region, float, str], None]
"""Told of each iteration: its answer, the region that it was solved in, rho and the verdict."""


@dataclass(eq=False)
class Outcome:
    """The last iterate. `residual` is that of the shooting method, if the iterate came from it."""

    local: Local
    multipliers: Multipliers | None = None
    residual: float | None = None

    @property
    def feasible(self) -> bool:
        """Whether the iterate is worth verifying."""
        return self.multipliers is not None and self.local.feasible


def run_gusto(problem: Transcription, options: Options, log: Log) -> Outcome:
    """Iterate from the transcription's guess until the iterates meet, a shot lands, or ω runs out."""
    best, region = Outcome(problem.linearise(problem.first_nodes)), FIRST_REGION
    next_shot = 0
    for k in range(MAX_ITERATIONS):
        current = best.local
        if region.penalty > MAX_PENALTY or not current.finite:
            break
        step = solve_subproblem(problem, current, region, SOLVERS[options.solver], options.check)
        if step is None:
            log(current, region, np.nan, "the solver failed")
            break
        candidate = problem.moved(current, step.change)
        rho = accuracy(current, step, candidate)
        used, (region, verdict) = region, update(region, current, step, candidate, rho)
        if verdict != "accepted":
            log(candidate, used, rho, verdict)
            continue
        best = Outcome(candidate, problem.carry(current, step.multipliers, candidate))
        if options.shooting and k >= next_shot and is_honest(step):
            if shot := shoot(problem, candidate, best.multipliers, region, options.check):
                log(candidate, used, rho, "accepted, and the shot landed")
                return Outcome(*shot)
            next_shot = k + 1 + k // 2
        converged = candidate.feasible and current.distance(step.change) <= STEP_TOLERANCE
        log(candidate, used, rho, "converged" if converged else verdict)
        if converged:
            break
    return best


def accuracy(current: Local, step: Step, candidate: Local) -> float:
    """The ratio rho of equation 5: the error of the convex model, relative to the model's size."""
    if not candidate.finite:
        return np.inf
    unforeseen = max(float(np.abs(candidate.defect).sum()) - step.virtual, 0.0)
    error = abs(candidate.cost - step.cost) + unforeseen
    return error / (abs(step.cost) + candidate.travel + 1e-6)


def is_honest(step: Step) -> bool:
    """Whether a step needed neither slack nor virtual control to speak of."""
    return step.violation + step.virtual < 1e-4


def update(
    region: Region, current: Local, step: Step, candidate: Local, rho: float
) -> tuple[Region, str]:
    """Lines 5 to 16 of Algorithm 1: the verdict on a step, and the next Δ and ω."""
    if step.extent > 1.01 * region.radius:
        return replace(region, penalty=GAMMA_FAIL * region.penalty), "outside the trust region"
    if rho > RHO_1:
        return replace(region, radius=BETA_FAIL * min(region.radius, step.extent)), "inaccurate"
    if rho < RHO_0:
        region = replace(region, radius=min(BETA_SUCCESS * region.radius, FIRST_REGION.radius))
    breach, before = (local.violation + local.drift for local in (candidate, current))
    if not candidate.feasible and step.violation + step.virtual > 0.5 * breach > 0.4 * before:
        region = Region(
            region.radius, GAMMA_FAIL * region.penalty, GAMMA_FAIL * region.virtual_price
        )
    return region, "accepted"
