"""The whole request: diagnose, guess, optimise, verify, and try another way round if need be."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from itertools import islice
from threading import Event

import numpy as np

from gusto_planner.arrays import settle
from gusto_planner.compiled import Matrix, Vector, kernel, load_kernels
from gusto_planner.models import FreeFlyer
from gusto_planner.options import DEFAULT_SOLVER, Options, Stopped
from gusto_planner.planning.advice import advised
from gusto_planner.planning.attempt import Attempts
from gusto_planner.planning.diagnose import cramped_stop, refuse, time_bound
from gusto_planner.planning.tours import is_tour, plan_tour
from gusto_planner.problem import PROPELLANT, Problem
from gusto_planner.result import Iteration, Result, Status
from gusto_planner.search.guess import cold_guesses, is_blocked, warm_guess
from gusto_planner.search.route import NoRoute
from gusto_planner.trajectory import Trajectory

_WORTH = 0.04
"""The share of the effort that another way round must promise to save."""
_ADVICE_GUESSES = 3
"""Guesses tried with more time, to see whether time is why there is no plan."""
_COARSE_FIRST = 64
"""A grid of more nodes than this starts from the plan on a grid of the planner's own choice."""


def plan(
    problem: Problem,
    *,
    guess: str | Trajectory = "auto",
    shooting: bool = True,
    solver: str = DEFAULT_SOLVER,
    discretization: str = "foh",
    nodes: int | None = None,
    time_limit: float = 30.0,
    cancel: Event | None = None,
) -> Result:
    """Plan a flight. An unsolved problem is a status with a message; only bad options raise.

    `guess` is `auto`, `straight`, the airplane's `tracked_line` or `tracked_route`, or a trajectory
    to start from, with `auto` to fall back on. `nodes` fixes the grid, which is otherwise chosen
    and refined as needed. The request ends soon after `time_limit` seconds, or if `cancel` is set.
    """
    load_kernels()
    options = Options(
        guess=guess,
        shooting=shooting,
        solver=solver,
        discretization=discretization,
        nodes=nodes,
        time_limit=time_limit,
        cancel=cancel,
    )
    history: list[Iteration] = []

    def solve(part: Problem, own: Options) -> Result:
        attempts = Attempts(part, own, history)
        return refuse(part, attempts.rooms) or _solve(part, own, attempts)

    try:
        options.check()
        result = plan_tour(problem, options, solve) if is_tour(problem) else solve(problem, options)
        result = advised(problem, result)
    except Stopped as stop:
        result = Result(status=stop.status, message=str(stop))
    settle(result, history=tuple(history), solve_seconds=options.elapsed())
    return result


def _solve(problem: Problem, options: Options, attempts: Attempts) -> Result:
    bound, longest = time_bound(problem), problem.final_time[1]
    if bound > longest * (1 + 1e-9):
        cause = f"too little time: the robot's limits need over {bound:.4g} s, not {longest:g} s"
        return Result(
            status=Status.INFEASIBLE, message=cause + _time_advice(problem, options, bound)
        )
    if (options.nodes or 0) > _COARSE_FIRST and (
        result := _from_coarse(problem, options, attempts)
    ):
        return result
    warm = None
    if isinstance(options.guess, Trajectory):
        warm = warm_guess(problem, options.guess, options.nodes)
        # A path that is well inside an obstacle needs another way round, and comes last.
        if not is_blocked(problem, warm):
            first, warm = attempts.run(warm, warm=True), None
            if first is not None and first.solved:
                return first
    try:
        result = _search(problem, options, attempts)
    except NoRoute as error:
        return Result(status=Status.INFEASIBLE, message=str(error), trouble=error.where)
    if warm is not None and not result.solved:
        result = attempts.run(warm) or result
    if result.solved:
        return result
    # From inside the clearance, a stop inside it was worth a try. Now it is the likely cause.
    if cramped := cramped_stop(problem, attempts.rooms, problem.clearance):
        return cramped
    # Time is named as the cause only if more of it gives a plan.
    advice = _time_advice(problem, options, longest)
    cause = "too little time, it seems" if advice else f"no safe plan was found: {result.message}"
    if advice and (names := [r.name for r in problem.constraints if r.name in result.message]):
        cause += f", to keep to {names[0]}"
    return replace(result, message=cause + advice)


def _from_coarse(problem: Problem, options: Options, attempts: Attempts) -> Result | None:
    """The plan on a fine grid, started from that on a coarse one, where contacts settle cheaply."""
    coarse = replace(options, nodes=None)
    flight = _solve(problem, coarse, Attempts(problem, coarse, attempts.history)).trajectory
    fine = Attempts(problem, replace(options, refining=True), attempts.history)
    result = flight and fine.run(warm_guess(problem, flight, options.nodes), warm=True)
    return result if result and result.solved else None


def _search(problem: Problem, options: Options, attempts: Attempts) -> Result:
    """The cheapest plan from the guesses that are worth trying, or else the first one's failure."""
    best: Result | None = None
    failure, bar = None, np.inf

    def best_cost() -> float:
        return np.inf if best is None or best.cost is None else best.cost

    try:
        for guess in cold_guesses(problem, options, best_cost):
            if guess.effort >= bar:
                break
            result = attempts.run(guess.draw(), to_beat=best_cost())
            if result is not None and result.solved:
                best, bar = result, (1 - _WORTH) * _effort(problem, result)
                if problem.cost.minimize == PROPELLANT:  # its burns say nothing of a route's effort
                    bar = guess.effort
                # Routes come in the order of their estimates, so no later one reaches the bar.
                if guess.effort >= bar:
                    break
            failure = failure or result
    except Stopped as stop:
        if best is None or stop.status is Status.CANCELLED:
            raise
    return best or failure or Result(status=Status.NOT_CONVERGED, message="no free route was found")


def _effort(problem: Problem, result: Result) -> float:
    """A free-flyer's plan in the units of `route.effort`; zero for other vehicles."""
    model, flight = problem.model, result.trajectory
    if not isinstance(model, FreeFlyer) or flight is None:
        return 0.0
    squares = _square_integral(flight.time, flight.control, model.dimension)
    return squares * flight.duration**3 / model.mass**2


@kernel
def _square_integral(time: Vector, control: Matrix, axes: int) -> float:
    """The integral of the squared norm of the control's first `axes` numbers."""
    total = 0.0
    for k in range(len(time) - 1):
        for j in range(axes):
            early, late = control[k, j], control[k + 1, j]
            total += (time[k + 1] - time[k]) * (early * (early + late) + late * late)
    return total / 3


def _time_advice(problem: Problem, options: Options, at_least: float) -> str:
    """Words on the shortest flight that can be found, if there is one with more time."""
    model = problem.model
    sizes = [limit.size for limit in model.limits() if limit.part in model.controls]
    hurry = 30 * max(sizes, default=1.0) ** (1 if problem.cost.minimize == PROPELLANT else 2)
    relaxed = replace(problem, final_time=(at_least, 20 * at_least), time_weight=hurry)
    options = replace(options, guess="auto")
    flight = None
    with suppress(NoRoute, Stopped):
        for guess in islice(cold_guesses(relaxed, options), _ADVICE_GUESSES):
            result = Attempts(relaxed, options).run(guess.draw())
            if result is not None and (flight := result.trajectory):
                break
    if flight is None or flight.duration < 1.001 * problem.final_time[1]:
        return ""
    return f"; the quickest plan found takes {flight.duration:.4g} s"
