"""Solve a problem once, on one grid: each of its blocks in turn, by SCP and shooting."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.grid import InitialGuess
from gusto_planner.models.actuated import ByMagnitude
from gusto_planner.options import Options
from gusto_planner.planning.repair import Setup
from gusto_planner.problem import Problem
from gusto_planner.result import Iteration
from gusto_planner.search.guess.legs import leg_targets
from gusto_planner.solve.convex import Region
from gusto_planner.solve.gusto import run_gusto
from gusto_planner.solve.shooting import Outcome, shoot
from gusto_planner.solve.trust import FIRST_REGION
from gusto_planner.system import System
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
from gusto_planner.verify.rules import unsafe_at_goal
from gusto_planner.visits import exact_position


@dataclass(eq=False)
class Candidate:
    """All blocks solved on one grid, or as many as were before one was left with a `breach`."""

    guess: InitialGuess
    costate: Array
    costs: list[float] = field(default_factory=list)
    residuals: list[float | None] = field(default_factory=list)
    breach: float | None = None
    rule: str = ""
    """The rule that stood in the way, if one did."""


class BlockSolver:
    """Solves the variants of one `problem`, and adds each iteration to `history`.

    `rooms` are the problem's `stop_rooms`.
    """

    def __init__(self, problem: Problem, history: list[Iteration], rooms: list[float]) -> None:
        self._problem, self.history = problem, history
        self._number = 0
        self._end_rooms = rooms[0], np.inf if exact_position(problem.goal) is None else rooms[-1]

    def _margins(self, setup: Setup) -> Margins:
        problem, ends = self._problem, setup.guess.grid.ends
        margins = Margins(problem.clearance, setup.margin, *self._end_rooms, setup.patience)
        if problem.approach is None:
            return margins
        first = int(ends[-2]) + 1 if len(leg_targets(problem)) > len(problem.waypoints) + 1 else 0
        berth = first * SAMPLES + bool(first)
        return margins._replace(berth=berth, berth_clearance=problem.approach.clearance)

    def solve(self, problem: Problem, setup: Setup, warm: bool, to_beat: float) -> Candidate | None:
        """Solve the blocks apart if they allow it. A free time ties them, unless one decides it."""
        self._number, guess = self.history[-1].attempt + 1 if self.history else 0, setup.guess
        blocks = independent_blocks(System.planned(problem))
        if not guess.grid.free or len(blocks) == 1:
            return self._solve_blocks(problem, setup, warm, to_beat, blocks)
        solve = partial(self._solve_blocks, problem, setup, warm, to_beat)
        if first_block_leads(problem, blocks, guess):
            if isinstance(problem.model, ByMagnitude) and not setup.options.rough:
                timed = self._solve_in_found_time(problem, setup, to_beat, blocks)
                if timed is None or timed.breach is None:
                    return timed
            apart = solve(blocks)
            if apart is None or len(apart.costs) == 1:
                return apart
            if apart.breach is None and sum(apart.costs[1:]) <= NEGLIGIBLE * apart.costs[0]:
                return apart
        return solve((whole(problem.model),))

    def _solve_in_found_time(
        self, problem: Problem, setup: Setup, to_beat: float, blocks: tuple[Block, ...]
    ) -> Candidate | None:
        """Find the durations roughly, and then hold them.

        Burns hop from node to node while the durations move, and SCP would take long to settle.
        """
        rough = replace(setup, options=replace(setup.options, shooting=False, rough=True))
        if (found := self._solve_blocks(problem, rough, False, to_beat, blocks[:1])) is None:
            return None
        held = replace(found.guess, grid=replace(found.guess.grid, free=False))
        return self._solve_blocks(problem, replace(setup, guess=held), False, to_beat, blocks)

    def _solve_blocks(
        self,
        problem: Problem,
        setup: Setup,
        warm: bool,
        to_beat: float,
        blocks: tuple[Block, ...],
    ) -> Candidate | None:
        """Solve each block in turn. The first alone may change the durations."""
        guess, options, margins = setup.guess, setup.options, self._margins(setup)
        waived = dict.fromkeys(setup.ignored, 0)
        if problem.approach is not None:
            unsafe = unsafe_at_goal(self._problem)
            pairs = zip(problem.constraints, self._problem.constraints, strict=True)
            waived |= {held: margins.berth for held, rule in pairs if rule in unsafe}
        candidate = Candidate(guess, np.zeros(guess.state.shape))
        if not guess.grid.free:
            to_beat -= problem.time_weight * guess.grid.time.item(-1)
        for block in blocks:
            transcription = Transcription(
                problem, block, guess, options.discretization, margins, waived
            )
            allowance = (to_beat - sum(candidate.costs)) / transcription.scales.cost
            outcome = self._solve_block(transcription, options, warm, allowance)
            iterate = outcome.iterate
            if iterate.finite:
                candidate.guess = transcription.fill(candidate.guess, iterate.nodes)
            candidate.costs.append(iterate.cost * transcription.scales.cost)
            candidate.residuals.append(outcome.residual)
            if outcome.multipliers is not None:
                transcription.write_costate(outcome.multipliers, candidate.costate)
            if sum(candidate.costs) >= to_beat:
                return None
            if outcome.multipliers is None or not iterate.feasible:
                candidate.breach = iterate.violation + iterate.drift if iterate.finite else np.inf
                candidate.rule = transcription.pressing_rule(iterate)
                break
            if guess.grid.free and block is not blocks[-1]:
                held = guess.grid.lasting(candidate.guess.grid.durations, free=False)
                guess = InitialGuess(held, guess.state, guess.control)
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
                path=None if at is None else iterate.nodes[:, at] * transcription.length,
            )
            self.history.append(iteration)

        return run_gusto(transcription, options, log, to_beat)
