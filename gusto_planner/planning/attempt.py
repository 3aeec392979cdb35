"""From one guess to a verified plan: solve each block, verify, and refine where that objects."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gusto_planner.grid import InitialGuess
from gusto_planner.models import FreeFlyer
from gusto_planner.models.actuated import actuated
from gusto_planner.models.proximity import Plume
from gusto_planner.options import Options
from gusto_planner.planning.candidate import BlockSolver, Candidate
from gusto_planner.planning.diagnose import stop_rooms
from gusto_planner.planning.output import as_trajectory, solved_result
from gusto_planner.planning.repair import Setup, repaired, sharpened
from gusto_planner.problem import PROPELLANT, Problem
from gusto_planner.result import Iteration, Result, Status
from gusto_planner.search.guess.burns import need_not_turn, thrust_guesses
from gusto_planner.search.guess.plumes import canted
from gusto_planner.search.guess.transfers import on_safe_sides
from gusto_planner.solve.gusto import ROUGH_BREACH
from gusto_planner.trajectory import Trajectory
from gusto_planner.verify.verdict import Verdict, verify

_SPARE_FORCE = 0.9
"""The share of a layout's weakest force that is left beside the torques of a slow turn."""


class Attempts:
    """Tries guesses for one problem, and keeps the history of all their iterations."""

    def __init__(
        self,
        problem: Problem,
        options: Options,
        history: list[Iteration] | None = None,
    ) -> None:
        self._problem, self._options = problem, options
        self.history = [] if history is None else history
        self.rooms = stop_rooms(problem)
        self._solve = BlockSolver(problem, self.history, self.rooms).solve

    def run(
        self, guess: InitialGuess, warm: bool = False, to_beat: float = np.inf
    ) -> Result | None:
        """The plan from a guess, or why there is none. None if it cannot beat `to_beat`."""
        if (walled := on_safe_sides(self._problem)) is not None:
            result = self._run(walled, guess, warm, to_beat)
            if result is None or result.solved:
                return result
        return self._run(self._problem, guess, warm, to_beat)

    def _run(
        self, problem: Problem, guess: InitialGuess, warm: bool, to_beat: float
    ) -> Result | None:
        """Plan from a guess under the rules of `problem`, which imply those that were asked for."""
        if problem.cost.minimize != PROPELLANT:
            # A layout is a constraint like the others: it is put in once a plan breaks it.
            best = self._best(problem, [guess], warm)
            result, verdict, guess = self._refine(problem, best, warm, to_beat)
            if verdict is None or verdict.kinds != {"thrusters"}:
                return result
        assert isinstance(problem.model, FreeFlyer)
        if problem.model.mean_motion and (result := self._turning_slowly(problem, guess, to_beat)):
            return result
        by_thrust, first = replace(problem, model=actuated(problem.model)), None
        for rivals in thrust_guesses(problem, guess, self._options.nodes is None, warm):
            best = self._best(by_thrust, rivals, warm)
            result, verdict, _ = self._refine(by_thrust, best, False, to_beat)
            if verdict is None or verdict.kinds <= {"tank"}:
                return result
            first = first or result
        return first

    def _turning_slowly(
        self, problem: Problem, guess: InitialGuess, to_beat: float
    ) -> Result | None:
        """A plan for a layout whose turn is solved apart, for the least effort, and then kept to.

        Over hours a turn takes next to no propellant, and SCP would not settle on one.
        """
        model, options = problem.model, self._options
        assert isinstance(model, FreeFlyer)
        force = 0.0 if model.wrenches is None else _SPARE_FORCE * model.wrenches.force_range[0]
        if not force or need_not_turn(problem) or problem.cost.minimize != PROPELLANT:
            return None
        bare = replace(model, thrusters=None, max_force=min(model.max_force, force))
        seeds = next(
            thrust_guesses(replace(problem, model=bare), guess, options.nodes is None, False)
        )
        by_norm = replace(problem, model=(norm := actuated(bare)))
        plain, verdict, plan = self._refine(
            by_norm, self._best(by_norm, seeds, False), False, to_beat
        )
        if verdict is None or not verdict.kinds <= {"thrusters", "tank"}:
            return None
        thrusts = actuated(model).controls_for(plan.state, norm.wrenches(plan.state, plan.control))
        kept = InitialGuess(replace(plan.grid, free=False, steady=True), plan.state, thrusts)
        result = self._refine(replace(problem, model=actuated(model)), kept, False, to_beat)[0]
        return next((own for own in (result, plain) if own is not None and own.solved), None)

    def _best(self, problem: Problem, rivals: list[InitialGuess], warm: bool) -> InitialGuess:
        """The guess that SCP makes cheapest among some rivals, as SCP leaves it."""
        plumes = [rule for rule in problem.constraints if isinstance(rule, Plume)]
        if not plumes and len(rivals) == 1:
            return rivals[0]
        options = replace(self._options, shooting=False, rough=True)
        if plumes and not warm and getattr(self._problem.model, "thrusters", None) is None:
            heedless = replace(Setup.first(problem, rivals[0], options), ignored=tuple(plumes))
            if (found := self._solve(problem, heedless, False, np.inf)) is not None:
                rivals = canted(problem, found.guess, options.nodes is None)
        best, least = rivals[0], np.inf
        for rival in rivals if len(rivals) > 1 else ():
            found = self._solve(problem, Setup.first(problem, rival, options), False, least)
            if found is not None and (found.breach or 0.0) < ROUGH_BREACH:
                best, least = found.guess, sum(found.costs)
                least += problem.time_weight * rival.grid.time[-1] * (not rival.grid.free)
        return best

    def _refine(
        self, problem: Problem, guess: InitialGuess, warm: bool, to_beat: float
    ) -> tuple[Result | None, Verdict | None, InitialGuess]:
        """Solve `problem`, which may be in thrusts, until the verifier is content or gives up."""
        setup = Setup.first(problem, guess, self._options)
        while True:
            candidate = self._solve(problem, setup, warm and not setup.repairs, to_beat)
            if candidate is None:
                return None, None, guess
            self._options.check()
            if candidate.breach is None and (finer := sharpened(problem, setup, candidate.guess)):
                setup = finer
                continue
            trajectory = as_trajectory(problem.model, candidate.guess)
            grid, count = candidate.guess.grid, len(problem.waypoints)
            times = grid.time[grid.ends[:count] + 1].tolist() if count else []
            if (verdict := verify(self._problem, trajectory, times)).ok:
                return _solved(candidate, trajectory, verdict, times), verdict, candidate.guess
            solved = replace(setup, guess=candidate.guess)
            following = repaired(problem, solved, verdict, candidate.breach)
            if following is None:
                return _failed(candidate, verdict), verdict, candidate.guess
            setup = following


def _solved(
    candidate: Candidate, trajectory: Trajectory, verdict: Verdict, times: list[float]
) -> Result:
    costate, nodes = candidate.costate, candidate.guess.grid.time
    if len(nodes) < len(trajectory.time):
        costate = np.column_stack([np.interp(trajectory.time, nodes, p) for p in costate.T])
    order = range(len(times))
    return solved_result(trajectory, verdict, costate, candidate.residuals, times, order)


def _failed(candidate: Candidate, verdict: Verdict) -> Result:
    # The blocks after a breach were never solved, so their faults say nothing.
    cause = "; ".join(verdict.faults[: 2 if candidate.breach is None else 1])
    if candidate.breach is not None and verdict.found[0].kind in ("drift", "goal"):
        cause = "the goal was not reached within the limits"
    if candidate.rule and candidate.rule not in cause:
        cause = f"{candidate.rule} could not be met: {cause}"
    return Result(status=Status.NOT_CONVERGED, message=cause, trouble=verdict.trouble)
