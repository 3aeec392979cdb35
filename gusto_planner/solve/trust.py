"""The rules of Algorithm 1, as pure functions: is a step good, and what are the next Δ and ω?"""

from __future__ import annotations

import numpy as np

from gusto_planner.solve.convex import Region
from gusto_planner.solve.subproblem import Step
from gusto_planner.transcribe.linearization import Linearization

FIRST_REGION = Region(radius=16.0, penalty=100.0, virtual_price=1000.0)
"""Δ₀, ω₀ and the first price of virtual control."""
MAX_PENALTY = 3e5
RHO_0, RHO_1 = 0.1, 0.4
BETA_SUCCESS, BETA_FAIL, GAMMA_FAIL = 2.0, 0.25, 10.0
ACCEPTED, INACCURATE, OUTSIDE = "accepted", "inaccurate", "outside the trust region"
_NO_GAIN = 1e-4
"""A promise below this, in scaled cost, is lost in the error of the subproblem."""
_POOR_GAIN, _GOOD_GAIN = 0.1, 0.6
"""Shares of its promise below which a step shrinks Δ, and above which it may grow it."""
_ROUND_OFF = 1.01
"""The factor by which a solver's answer may pass the trust radius that it rests on."""
_DEAREST_TRUST = 10.0
"""The ω, in prices of virtual control, at which no step leaves the region by choice."""
_SHRINKING, _UNMOVED = 0.8, 0.95
"""Shares of the last breach: below the first it is shrinking, and above the second it is stuck."""
_MERIT_PRICE = 1.5
"""Breaches are priced at this many times their multipliers, which makes the merit exact."""


def accuracy(step: Step, candidate: Linearization, travel: float) -> float:
    """The ratio rho of equation 5: the error of the convex model, relative to the model's size."""
    if not candidate.finite:
        return np.inf
    unforeseen = max(candidate.gaps - step.virtual, 0.0)
    error = abs(candidate.cost - step.cost) + unforeseen
    return error / (abs(step.cost) + travel + 1e-6)


def judge(region: Region, step: Step, rho: float) -> str:
    """The verdict on a step."""
    if step.extent > _ROUND_OFF * region.radius:
        return OUTSIDE
    return INACCURATE if rho > RHO_1 else ACCEPTED


def update(
    region: Region,
    current: Linearization,
    step: Step,
    candidate: Linearization,
    rho: float,
    linear: bool,
) -> Region:
    """The next Δ and ω. With `linear` dynamics every step descends, and `gain` is not asked."""
    verdict = judge(region, step, rho)
    if verdict == OUTSIDE and region.penalty < _DEAREST_TRUST * region.virtual_price:
        return region._replace(penalty=GAMMA_FAIL * region.penalty)
    if verdict == OUTSIDE:
        # Virtual control is by now the cheaper, so it is a hard constraint that asks for this step.
        return region._replace(radius=2 * step.extent)
    smaller = max(BETA_FAIL * min(region.radius, step.extent), 1e-12)
    if verdict == INACCURATE:
        return region._replace(radius=smaller)

    radius, kept = region.radius, 1.0 if linear else gain(current, step, candidate)
    if kept < _POOR_GAIN:
        radius = smaller
    elif rho < RHO_0 and kept > _GOOD_GAIN:
        radius = min(BETA_SUCCESS * radius, FIRST_REGION.radius)
    # A breach that the subproblem chose to pay for, and is not shrinking, needs a higher price.
    breach, before = (iterate.violation + iterate.drift for iterate in (candidate, current))
    paid_for = step.violation + step.virtual > breach / 2
    stuck = not candidate.feasible and paid_for and breach > _SHRINKING * before
    rise = 1.0 if not stuck else GAMMA_FAIL if breach < _UNMOVED * before else GAMMA_FAIL**1.5
    return Region(radius, rise * region.penalty, rise * region.virtual_price)


def gain(current: Linearization, step: Step, candidate: Linearization) -> float:
    """The share of the fall that a step promised, in cost and priced breaches, that came true."""
    duals = step.multipliers
    price = _MERIT_PRICE * np.abs(duals.costate)
    weight = _MERIT_PRICE * max(duals.rows.max(initial=0.0), duals.balls.max(initial=0.0))
    before, after = (
        iterate.cost + np.vdot(price, np.abs(iterate.defect)) + weight * iterate.violation
        for iterate in (current, candidate)
    )
    promised = before - step.cost - weight * step.violation - price.max() * step.virtual
    if promised < _NO_GAIN:
        # With no more to gain, smaller steps are what brings the iterate onto the constraints.
        return 1.0 if candidate.feasible or candidate.drift < current.drift / 2 else 0.0
    return float((before - after) / promised)
