"""From one guess to a verified plan: solve each block, verify, and refine where that objects."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.grid import InitialGuess
from gusto_planner.options import Options
from gusto_planner.planning.repair import Setup, repaired
from gusto_planner.problem import Problem
from gusto_planner.result import Iteration, Result, Status
from gusto_planner.search.guess.legs import leg_targets
from gusto_planner.solve.convex import Region
from gusto_planner.solve.gusto import run_gusto
from gusto_planner.solve.shooting import Outcome, shoot
from gusto_planner.solve.trust import FIRST_REGION
from gusto_planner.system import System
from gusto_planner.targets import Near
from gusto_planner.trajectory import Trajectory
from gusto_planner.transcribe.blocks import (
    NEGLIGIBLE,
    Block,
    first_block_leads,
    independent_blocks,
    whole,
)
from gusto_planner.transcribe.curves import SAMPLES
from gusto_planner.transcribe.linearization import Linearization
from gusto_planner.transcribe.margins import Margins
from gusto_planner.transcribe.transcription import Transcription
from gusto_planner.verify.clearance import room
from gusto_planner.verify.verdict import Verdict, verify


@dataclass(eq=False)
class Candidate:
    """All blocks solved on one grid, or as many as were before one was left with a `breach`."""

    guess: InitialGuess
    costate: Array
    costs: list[float] = field(default_factory=list)
    residuals: list[float | None] = field(default_factory=list)
    breach: float | None = None


class Attempts:
    """Tries guesses for one problem, and keeps the history of all their iterations."""

    def __init__(
        self, problem: Problem, options: Options, history: list[Iteration] | None = None
    ) -> None:
        self._problem, self._options = problem, options
        self.history = [] if history is None else history
        self._number = 0
        self._end_rooms = _end_rooms(problem)

    def run(
        self, guess: InitialGuess, warm: bool = False, to_beat: float = np.inf
    ) -> Result | None:
        """The plan from a guess, or why there is none. None if it cannot beat `to_beat`."""
        problem, setup = self._problem, Setup.first(self._problem, guess, self._options)
        while True:
            self._number = self.history[-1].attempt + 1 if self.history else 0
            margins, warm = self._margins(setup), warm and not setup.repairs
            candidate = self._solve(setup.guess, margins, setup.options, warm, to_beat)
            if candidate is None:
                return None
            self._options.check()
            trajectory = candidate.guess.trajectory(problem.model)
            if (verdict := verify(problem, trajectory)).ok:
                return _solved(candidate, trajectory, verdict)
            solved = replace(setup, guess=candidate.guess)
            if (following := repaired(problem, solved, verdict, candidate.breach)) is None:
                return _failed(candidate, verdict)
            setup = following

    def _margins(self, setup: Setup) -> Margins:
        problem, ends = self._problem, setup.guess.grid.ends
        margins = Margins(problem.clearance, setup.margin, *self._end_rooms, setup.patience)
        if problem.approach is None:
            return margins
        first = int(ends[-2]) + 1 if len(leg_targets(problem)) > len(problem.waypoints) + 1 else 0
        berth = first * SAMPLES + bool(first)
        return margins._replace(berth=berth, berth_clearance=problem.approach.clearance)

    def _solve(
        self, guess: InitialGuess, margins: Margins, options: Options, warm: bool, to_beat: float
    ) -> Candidate | None:
        """Solve the blocks apart if they allow it. A free time ties them, unless one decides it."""
        problem = self._problem
        blocks = independent_blocks(System.planned(problem))
        if not guess.grid.free or len(blocks) == 1:
            return self._solve_blocks(blocks, guess, margins, options, warm, to_beat)
        if first_block_leads(problem, blocks, guess):
            apart = self._solve_blocks(blocks, guess, margins, options, warm, to_beat)
            if apart is None or len(apart.costs) == 1:
                return apart
            if apart.breach is None and sum(apart.costs[1:]) <= NEGLIGIBLE * apart.costs[0]:
                return apart
        return self._solve_blocks((whole(problem.model),), guess, margins, options, warm, to_beat)

    def _solve_blocks(
        self,
        blocks: tuple[Block, ...],
        guess: InitialGuess,
        margins: Margins,
        options: Options,
        warm: bool,
        to_beat: float,
    ) -> Candidate | None:
        """Solve each block in turn. The first alone may change the durations."""
        problem, candidate = self._problem, Candidate(guess, np.zeros(guess.state.shape))
        if not guess.grid.free:
            to_beat -= problem.time_weight * guess.grid.time[-1]
        for block in blocks:
            transcription = Transcription(problem, block, guess, options.discretization, margins)
            allowance = (to_beat - sum(candidate.costs)) / transcription.scales.cost
            outcome = self._solve_block(transcription, options, warm, allowance)
            iterate = outcome.iterate
            if iterate.finite:
                candidate.guess = transcription.fill(candidate.guess, iterate.nodes)
            candidate.costs.append(iterate.cost * transcription.scales.cost)
            candidate.residuals.append(outcome.residual)
            if outcome.multipliers is not None:
                candidate.costate[:, block.states] = transcription.costate(outcome.multipliers)
            if sum(candidate.costs) >= to_beat:
                return None
            if outcome.multipliers is None or not iterate.feasible:
                candidate.breach = iterate.violation + iterate.drift if iterate.finite else np.inf
                break
            if guess.grid.free:
                guess = replace(guess, grid=replace(candidate.guess.grid, free=False))
        return candidate

    def _solve_block(
        self, transcription: Transcription, options: Options, warm: bool, to_beat: float
    ) -> Outcome:
        # A plan being flown, or a free turn on its own, is near enough to shoot from at once.
        # On a finer grid, curved dynamics need the duals of a subproblem first.
        warm = warm and (transcription.linear or not options.refining)
        if options.shooting and (warm or "position" not in transcription.block.parts):
            seed = Outcome(transcription.linearise(transcription.first_nodes, sliding=True))
            shot = shoot(transcription, seed, FIRST_REGION, options)
            if shot.residual is not None:
                return shot
        block = transcription.block
        at = block.columns.get("position")

        def log(iterate: Linearization, region: Region, rho: float, verdict: str) -> None:
            iteration = Iteration(
                attempt=self._number,
                block=block.name,
                cost=float(iterate.cost * transcription.scales.cost),
                accuracy=rho,
                trust_radius=region.radius,
                penalty=region.penalty,
                violation=iterate.violation + iterate.drift,
                verdict=verdict,
                path=None if at is None else iterate.nodes[:, at] * transcription.scales.node[at],
            )
            self.history.append(iteration)

        return run_gusto(transcription, options, log, to_beat)


def _end_rooms(problem: Problem) -> tuple[float, float]:
    """The room at the start, and at the goal if that is one position."""
    model, world, states = problem.model, problem.world, np.array([problem.start, problem.start])
    for name, target in problem.goal.items():
        if isinstance(target, Near):
            states[1, model.states[name]] = target.center
    start, goal = room(model, world, states).tolist()
    port = problem.goal.get("position")
    if not isinstance(port, Near) or port.radius > 0:
        return start, np.inf
    return start, float(room(model, world.still(), states[1:])[0]) if world.moving else goal


def _solved(candidate: Candidate, trajectory: Trajectory, verdict: Verdict) -> Result:
    shot = None not in candidate.residuals
    return Result(
        status=Status.SOLVED,
        trajectory=trajectory,
        cost=verdict.cost,
        shooting=shot,
        costate=candidate.costate,
        residual=max(r or 0.0 for r in candidate.residuals) if shot else None,
    )


def _failed(candidate: Candidate, verdict: Verdict) -> Result:
    # The blocks after a breach were never solved, so their faults say nothing.
    cause = "; ".join(verdict.faults[: 2 if candidate.breach is None else 1])
    if candidate.breach is not None and verdict.found[0].kind in ("drift", "goal"):
        cause = "the goal was not reached within the limits"
    return Result(status=Status.NOT_CONVERGED, message=cause, trouble=verdict.trouble)
