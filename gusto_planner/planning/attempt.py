"""From one guess to a verified plan: solve each block, verify, and refine where that objects."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.grid import InitialGuess
from gusto_planner.models import FreeFlyer
from gusto_planner.models.actuated import Actuated, actuated
from gusto_planner.options import Options
from gusto_planner.planning.repair import Setup, repaired, sharpened
from gusto_planner.planning.wrenches import in_wrenches
from gusto_planner.problem import PROPELLANT, Problem
from gusto_planner.result import Iteration, Result, Status
from gusto_planner.search.guess.burns import thrust_guesses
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

_ROUGH_BREACH = 0.01
"""In scaled units. A rough plan that leaves more is no rival."""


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
        problem, options = self._problem, self._options
        if problem.cost.minimize != PROPELLANT:
            # A layout is a constraint like the others: it is put in once a plan breaks it.
            result, verdict, guess = self._refine(problem, guess, warm, to_beat)
            if verdict is None or verdict.kinds != {"thrusters"}:
                return result
        first = None
        for rivals in thrust_guesses(problem, guess, options.nodes is None, warm):
            result, verdict, _ = self._refine(self._by_thrust, self._best(rivals), False, to_beat)
            if verdict is None or verdict.kinds <= {"tank"}:
                return result
            first = first or result
        return first

    @cached_property
    def _by_thrust(self) -> Problem:
        assert isinstance(self._problem.model, FreeFlyer)
        return replace(self._problem, model=actuated(self._problem.model))

    def _best(self, rivals: list[InitialGuess]) -> InitialGuess:
        """Of some guesses in thrusts, the one that SCP makes cheapest, as SCP leaves it."""
        best, least, options = rivals[0], np.inf, replace(self._options, shooting=False, rough=True)
        for rival in rivals if len(rivals) > 1 else ():
            setup = Setup.first(self._by_thrust, rival, options)
            found = self._solve(self._by_thrust, setup, False, least)
            if found is not None and (found.breach or 0.0) < _ROUGH_BREACH:
                best, least = found.guess, sum(found.costs)
                least += self._problem.time_weight * rival.grid.time[-1] * (not rival.grid.free)
        return best

    def _refine(
        self, problem: Problem, guess: InitialGuess, warm: bool, to_beat: float
    ) -> tuple[Result | None, Verdict | None, InitialGuess]:
        """Solve `problem`, which may be in thrusts, until the verifier is content or gives up."""
        model, setup = problem.model, Setup.first(problem, guess, self._options)
        while True:
            candidate = self._solve(problem, setup, warm and not setup.repairs, to_beat)
            if candidate is None:
                return None, None, guess
            self._options.check()
            if candidate.breach is None and (finer := sharpened(problem, setup, candidate.guess)):
                setup = finer
                continue
            if isinstance(model, Actuated):
                trajectory = in_wrenches(model, candidate.guess)
            else:
                trajectory = candidate.guess.trajectory(model)
            if (verdict := verify(self._problem, trajectory)).ok:
                return _solved(candidate, trajectory, verdict), verdict, candidate.guess
            solved = replace(setup, guess=candidate.guess)
            if (following := repaired(problem, solved, verdict, candidate.breach)) is None:
                return _failed(candidate, verdict), verdict, candidate.guess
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
        self, problem: Problem, setup: Setup, warm: bool, to_beat: float
    ) -> Candidate | None:
        """Solve the blocks apart if they allow it. A free time ties them, unless one decides it."""
        self._number, guess = self.history[-1].attempt + 1 if self.history else 0, setup.guess
        margins = self._margins(setup)
        solve = partial(self._solve_blocks, problem, guess, margins, setup.options, warm, to_beat)
        blocks = independent_blocks(System.planned(problem))
        if not guess.grid.free or len(blocks) == 1:
            return solve(blocks)
        if first_block_leads(problem, blocks, guess):
            apart = solve(blocks)
            if apart is None or len(apart.costs) == 1:
                return apart
            if apart.breach is None and sum(apart.costs[1:]) <= NEGLIGIBLE * apart.costs[0]:
                return apart
        return solve((whole(problem.model),))

    def _solve_blocks(
        self,
        problem: Problem,
        guess: InitialGuess,
        margins: Margins,
        options: Options,
        warm: bool,
        to_beat: float,
        blocks: tuple[Block, ...],
    ) -> Candidate | None:
        """Solve each block in turn. The first alone may change the durations."""
        candidate = Candidate(guess, np.zeros(guess.state.shape))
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
    shot, costate = None not in candidate.residuals, candidate.costate
    if len(costate) < len(time := trajectory.time):
        costate = np.column_stack(
            [np.interp(time, candidate.guess.grid.time, p) for p in costate.T]
        )
    return Result(
        status=Status.SOLVED,
        trajectory=trajectory,
        cost=verdict.cost,
        shooting=shot,
        costate=costate,
        propellant=verdict.propellant,
        residual=max(r or 0.0 for r in candidate.residuals) if shot else None,
    )


def _failed(candidate: Candidate, verdict: Verdict) -> Result:
    # The blocks after a breach were never solved, so their faults say nothing.
    cause = "; ".join(verdict.faults[: 2 if candidate.breach is None else 1])
    if candidate.breach is not None and verdict.found[0].kind in ("drift", "goal"):
        cause = "the goal was not reached within the limits"
    return Result(status=Status.NOT_CONVERGED, message=cause, trouble=verdict.trouble)
