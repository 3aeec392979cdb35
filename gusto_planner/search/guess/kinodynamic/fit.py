"""Close the gaps in a guess, so that SCP starts from something that the vehicle can nearly fly.

It is an augmented Lagrangian method with Levenberg-Marquardt steps. Every constraint is soft, so it
makes headway from a guess that is far from any flight, and what gap is left tells how good it is.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gusto_planner.arrays import Array, Indices
from gusto_planner.grid import InitialGuess
from gusto_planner.problem import Problem
from gusto_planner.search.guess.kinodynamic.agility import Agility, within_limits
from gusto_planner.search.guess.kinodynamic.residuals import Iterate, Prices, Residuals

CLOSED = 0.004
"""A gap that SCP closes in a few iterations."""
_OPEN = 0.05
"""A gap from which it is no use to go on and shorten the flight."""
_FIRST_WEIGHT, _SECOND_WEIGHT, _WEIGHT_GROWTH = 20.0, 200.0, 3.0
_HEADWAY, _PATIENCE = 0.8, 3
"""A fit is given up unless its gap shrinks to this share within this many rounds."""
_ROUNDS, _STEPS = 8, 25
_SETTLED = 2e-3
"""A round ends when a step gains less than this share of the merit."""
_FIRST_DAMPING = 1.0
_BACKTRACKS = 0.35 ** np.arange(5)
_LONGEST_STEP = 0.5
"""The longest step, in sizes of the state; more may hop over an obstacle, or wind an angle."""


class Fit(NamedTuple):
    """A guess, how far it is from a flight, and about what it costs."""

    guess: InitialGuess
    gap: float
    cost: float


def fit_dynamics(
    problem: Problem,
    guess: InitialGuess,
    agility: Agility,
    check: Callable[[], None],
    unhurried: bool = False,
    trusted: bool = False,
) -> Fit:
    """The cheapest flight near `guess`, roughly. `check` may raise to stop the work.

    A gap may shrink with the final time and yet never close, as when a rotor craft starts upside
    down. So with `unhurried`, the time is cut only once a flight of the guess's length is found.
    A `trusted` guess is a flight already, and is held to the dynamics firmly from the first step.
    """
    model, grid = problem.model, guess.grid
    nodes, durations = np.hstack([guess.state, guess.control]), grid.durations
    stages, weight = [problem], _SECOND_WEIGHT if trusted else _FIRST_WEIGHT
    if unhurried and grid.time[-1] > problem.final_time[0]:
        longest = problem.final_time[1]
        stages.insert(0, replace(problem, final_time=(min(grid.time[-1], longest), longest)))
    with np.errstate(all="ignore"):
        for stage in stages:
            residuals = Residuals(stage, grid, agility)
            now = residuals.at(nodes, durations)
            if not np.isfinite(now.gap + now.cost):
                return Fit(guess, np.inf, np.inf)
            now = _close(residuals, grid.leg, now, Prices(weight), check)
            nodes, durations, weight = now.nodes, now.durations, _SECOND_WEIGHT
            if now.gap > _OPEN:
                break
    state = within_limits(model, model.states, now.nodes[:, : model.state_size])
    control = within_limits(model, model.controls, now.nodes[:, model.state_size :])
    total = now.durations.sum()
    grid = replace(grid, durations=now.durations * np.clip(total, *problem.final_time) / total)
    return Fit(InitialGuess(grid, state, control), now.gap, now.cost / residuals.cost_unit)


def _close(
    residuals: Residuals, leg: Indices, now: Iterate, prices: Prices, check: Callable[[], None]
) -> Iterate:
    """Rounds of the method of multipliers, until the gap is closed or stops shrinking."""
    gaps = [np.inf] * _PATIENCE
    while len(gaps) < _PATIENCE + _ROUNDS:
        now = _descend(residuals, leg, now, prices, check)
        if now.gap < CLOSED or now.gap > _HEADWAY * gaps[-_PATIENCE]:
            break
        gaps.append(now.gap)
        prices = _raised(prices, now)
    return now


def _raised(prices: Prices, now: Iterate) -> Prices:
    """The method of multipliers' update, and a greater weight."""
    return Prices(
        _WEIGHT_GROWTH * prices.weight,
        (prices.defects + now.defects) / _WEIGHT_GROWTH,
        np.maximum(prices.breaches + now.breaches, 0.0) / _WEIGHT_GROWTH,
    )


def _descend(
    residuals: Residuals, leg: Indices, now: Iterate, prices: Prices, check: Callable[[], None]
) -> Iterate:
    """Levenberg-Marquardt steps on the merit, until they gain little."""
    merit, damping = now.merit(prices), _FIRST_DAMPING
    for _ in range(_STEPS):
        check()
        try:
            change, stretch = _step(*residuals.model(now, prices), leg, residuals.scale, damping)
        except np.linalg.LinAlgError:
            break
        longest = max(
            np.abs(change / residuals.scale)[:, : now.defects.shape[1]].max(), np.abs(stretch).max()
        )
        whole = min(1.0, _LONGEST_STEP / longest)
        for share in whole * _BACKTRACKS:
            trial = residuals.at(
                now.nodes + share * change, now.durations * np.exp(share * stretch)
            )
            if (gain := merit - trial.merit(prices)) > 0 and (now.sunk or not trial.sunk):
                now, merit = trial, merit - gain
                break
        if share == whole and gain < _SETTLED * abs(merit):
            break
        damping *= 1 / 3 if share == 1 else 3
    return now


def _step(
    blocks: Array, pulls: Array, timing: Array, leg: Indices, scale: Array, damping: float
) -> tuple[Array, Array]:
    """The damped Gauss-Newton step of the nodes, which form a band, and of the log durations."""
    from scipy.linalg import solveh_banded

    count, size, legs = len(leg), len(scale), len(timing)
    columns = np.zeros((count + 1, 3 * size, size))
    columns[:-1, : 2 * size] = blocks[:, :-1, :size]
    columns[1:, :size] += blocks[:, size:-1, size:-1]
    own = np.arange(size)
    band = columns[:, np.arange(2 * size) + own[:, None], own[:, None]]
    band[:, :, 0] += damping / (count * scale**2)

    sides, member = np.zeros((count + 1, size, legs + 1)), np.eye(legs)[leg]
    border = np.concatenate([blocks[:, :-1, -1:] * member[:, None], pulls[:, :-1, None]], axis=2)
    sides[:-1] += border[:, :size]
    sides[1:] += border[:, size:]
    right = sides.reshape(-1, legs + 1)
    solved = solveh_banded(band.reshape(-1, 2 * size).T, right, lower=True, check_finite=False)
    corner = np.column_stack([np.diag(blocks[:, -1, -1] @ member + damping), pulls[:, -1] @ member])
    schur = corner + timing - right[:, :-1].T @ solved
    stretch = -np.linalg.solve(schur[:, :-1], schur[:, -1])
    return -(solved @ np.append(stretch, 1.0)).reshape(-1, size), stretch
