"""Algorithm 1 of the paper, for one block from one guess."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gusto_planner.optimize.convex import Region
from gusto_planner.optimize.local import Local
from gusto_planner.optimize.options import Options
from gusto_planner.optimize.shooting import STEP_TOLERANCE, Outcome, shoot
from gusto_planner.optimize.solvers import SOLVERS
from gusto_planner.optimize.subproblem import Step, solve_subproblem
from gusto_planner.optimize.transcription import Transcription

FIRST_REGION = Region(radius=16.0, penalty=100.0, virtual_price=1000.0)
"""Δ₀, ω₀ and the first price of virtual control."""
MAX_PENALTY = 1e6
RHO_0, RHO_1 = 0.1, 0.4
BETA_SUCCESS, BETA_FAIL, GAMMA_FAIL = 2.0, 0.25, 10.0
MAX_ITERATIONS = 100
HOPE = 0.08
"""The share by which the cost may yet fall after the first iteration."""

Log = Callable[[Local, Region, float, str], None]
"""Told of each iteration: its answer, the region that it was solved in, rho and the verdict."""


def run_gusto(problem: Transcription, options: Options, log: Log, to_beat: float) -> Outcome:
    """Iterate from the guess until the iterates meet, a shot lands, or ω runs out.

    The search also ends when its cost is so far above `to_beat` that it will not get below it.
    """
    best, region = Outcome(problem.linearise(problem.first_nodes)), FIRST_REGION
    next_shot, last_change = 0, np.zeros_like(best.local.nodes)
    for k in range(MAX_ITERATIONS):
        current = problem.turned(best.local, sliding=False)
        if region.penalty > MAX_PENALTY or not current.finite:
            break
        step = solve_subproblem(problem, current, region, SOLVERS[options.solver], options.check)
        if step is None:
            log(current, region, np.nan, "the solver failed")
            break
        if step.reverses(last_change):
            step = step.halved(current)
        aiming = options.shooting and k >= next_shot and is_honest(step)
        candidate = problem.moved(current, step.change, sliding=aiming)
        rho = accuracy(current, step, candidate)
        used, (region, verdict) = (
            region,
            update(region, current, step, candidate, rho, problem.stage.second is not None),
        )
        if verdict == "accepted":
            best = Outcome(candidate, problem.carry(current, step.multipliers, candidate))
            last_change = step.change
            if candidate.cost > to_beat * (1 + HOPE / (1 + k)):
                verdict = "too costly"
            elif aiming:
                best, next_shot = shoot(problem, best, region, options.check), k + 1 + k // 2
            if best.residual is not None:
                verdict = "the shot landed"
            elif candidate.feasible and current.distance(step.change) <= STEP_TOLERANCE:
                verdict = "converged"
        log(candidate, used, rho, verdict)
        if verdict in ("converged", "the shot landed", "too costly"):
            break
    return best


def accuracy(current: Local, step: Step, candidate: Local) -> float:
    """The ratio rho of equation 5: the error of the convex model, relative to the model's size."""
    if not candidate.finite:
        return np.inf
    unforeseen = max(float(np.abs(candidate.defect).sum()) - step.virtual, 0.0)
    error = abs(candidate.cost - step.cost) + unforeseen
    return error / (abs(step.cost) + candidate.travel + 1e-6)


def gain(current: Local, step: Step, candidate: Local) -> float:
    """The share of the fall that a step promised, in cost and priced breaches, that came true."""
    duals = step.multipliers
    price = 1.5 * np.abs(duals.costate)
    weight = 1.5 * max(duals.rows.max(initial=0.0), duals.balls.max(initial=0.0))
    before, after = (
        local.cost + np.vdot(price, np.abs(local.defect)) + weight * local.violation
        for local in (current, candidate)
    )
    promised = before - step.cost - weight * step.violation - price.max() * step.virtual
    if promised < 10 * STEP_TOLERANCE**2:
        # With no more to gain, smaller steps are what brings the iterate onto the constraints.
        return 1.0 if candidate.feasible or candidate.drift < current.drift / 2 else 0.0
    return float((before - after) / promised)


def is_honest(step: Step) -> bool:
    """Whether a step needed neither slack nor virtual control to speak of."""
    return step.violation + step.virtual < 1e-4


def update(
    region: Region, current: Local, step: Step, candidate: Local, rho: float, bent: bool
) -> tuple[Region, str]:
    """Lines 5 to 16 of Algorithm 1: the verdict on a step, and the next Δ and ω."""
    if step.extent > 1.01 * region.radius:
        if region.penalty < 10 * region.virtual_price:
            return replace(region, penalty=GAMMA_FAIL * region.penalty), "outside the trust region"
        # Virtual control is by now the cheaper, so it is a hard constraint that asks for this step.
        return replace(region, radius=2 * step.extent), "outside the trust region"
    if rho > RHO_1:
        return replace(region, radius=BETA_FAIL * min(region.radius, step.extent)), "inaccurate"
    kept = gain(current, step, candidate) if bent else 1.0
    if kept < 0.1:
        region = replace(region, radius=BETA_FAIL * min(region.radius, step.extent))
    elif rho < RHO_0 and kept > 0.6:
        region = replace(region, radius=min(BETA_SUCCESS * region.radius, FIRST_REGION.radius))
    breach, before = (local.violation + local.drift for local in (candidate, current))
    if not candidate.feasible and step.violation + step.virtual > 0.5 * breach > 0.4 * before:
        region = Region(
            region.radius, GAMMA_FAIL * region.penalty, GAMMA_FAIL * region.virtual_price
        )
    return region, "accepted"
