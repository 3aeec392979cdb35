"""Multiple shooting on Pontryagin's conditions, seeded by the duals of a subproblem.

The unknowns are the state, the costate and the control at every node, the multipliers of the state
constraints, and the free durations. With `H = p · f - running cost`, Newton's method solves:

- the state equation, integrated across each interval, must arrive at the next node;
- the costate equation `dp/dt = -∂H/∂x`, integrated back across each interval as the adjoint of that
  integration, with a jump along the normal of each active obstacle, speed limit or rule;
- maximality: the control maximises H over its limits, among controls linear between the nodes;
- transversality: at a goal set, p is normal to the set, and it is zero for a free part;
- for a free duration, H averages to the weight on time.

They are the stationarity conditions of the Lagrangian that `Stage` differentiates, so every model
gets its costate equation without a line written by hand.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gusto_planner.optimize.convex import Region
from gusto_planner.optimize.local import Local, Multipliers
from gusto_planner.optimize.newton import NewtonSystem
from gusto_planner.optimize.transcription import Transcription

STEP_TOLERANCE = 3e-3
"""Iterates this close, in `Local.distance`, have met: the cost then moves by about its square."""
_MOST_STEPS = 15
_LONGEST_STEP = 1.0
TRACE = False


def shoot(
    problem: Transcription,
    seed: Local,
    duals: Multipliers | None,
    region: Region,
    check: Callable[[], None],
) -> tuple[Local, Multipliers, float] | None:
    """The extremal near `seed`, with its multipliers and residual; None if the shot fails.

    A shot also fails if it costs more than `seed` does with its breaches priced as in `region`.
    """
    local = problem.sliding(seed)
    if duals is None:
        counts = len(seed.equalities), len(seed.rows), len(seed.balls)
        duals = Multipliers(np.zeros_like(seed.defect), *map(np.zeros, counts))
    previous, setbacks = local, 0
    for _ in range(_MOST_STEPS):
        check()
        system = NewtonSystem(local, duals, problem.scales.share, problem.defect_columns)
        exact = problem.exact_hessian(local, duals)
        for trust in (1.0, 0.7, 0.3, 0.0):
            if found := system.solve(trust * exact + (1 - trust) * local.hessian):
                break
        else:
            return None
        step, duals = found
        residual = max(local.distance(step), local.drift)
        if TRACE:
            print(
                f"      newton cost {local.cost:.6f} viol {local.violation:.2e} drift {local.drift:.1e} step {local.distance(step):.2e} trust {trust} active {np.count_nonzero(duals.rows)}+{np.count_nonzero(duals.balls)} {local.feasible}"
            )
        if residual <= STEP_TOLERANCE and local.feasible:
            ceiling = (
                seed.cost + region.penalty * seed.violation + region.virtual_price * seed.drift
            )
            return (local, duals, residual) if local.cost <= ceiling + STEP_TOLERANCE**2 else None
        if max(duals.rows.max(initial=0.0), duals.balls.max(initial=0.0)) > 1e3 * region.penalty:
            return None

        merit = _merit(duals)
        bar = max(merit(local), merit(previous)) + STEP_TOLERANCE**2
        share = min(1.0, _LONGEST_STEP / max(np.abs(step[:, problem.defect_columns]).max(), 1e-300))
        while not merit(trial := problem.moved(local, share * step, sliding=True)) <= bar:
            if TRACE:
                print(
                    f"        cut: {merit(trial):.6f} > {bar:.6f}, cost {trial.cost:.6f} viol {trial.violation:.2e}"
                )
            share, setbacks = share / 3, setbacks + 1
            if setbacks > 5:
                return None
        previous, local, duals = local, trial, problem.carry(local, duals, trial)
    return None


def _merit(duals: Multipliers) -> Callable[[Local], float]:
    """The cost, plus each breach at a little more than the price that the multipliers put on it."""
    costate, ends = 1.2 * np.abs(duals.costate), 1.2 * np.abs(duals.equalities)
    price = 1.2 * max(duals.rows.max(initial=0.0), duals.balls.max(initial=0.0), 0.1)

    def merit(local: Local) -> float:
        drift = np.vdot(costate, np.abs(local.defect)) + ends @ np.abs(local.equalities.value)
        return float(local.cost + drift + price * local.violation)

    return merit
