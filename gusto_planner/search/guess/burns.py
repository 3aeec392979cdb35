"""Guesses whose controls are thrusts, on grids that have room for short burns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array, norms
from gusto_planner.grid import Grid, InitialGuess
from gusto_planner.models import FreeFlyer
from gusto_planner.models.actuated import actuated
from gusto_planner.models.proximity import PassiveSafety, Plume
from gusto_planner.problem import PROPELLANT, Problem, stops
from gusto_planner.rotations import lifted
from gusto_planner.search.guess.attitude import attitude_name, pose_of
from gusto_planner.search.guess.facing import turned_to_push
from gusto_planner.search.guess.legs import start_part
from gusto_planner.search.guess.timing import accelerations
from gusto_planner.search.guess.warm import is_blocked
from gusto_planner.targets import misses

_GROWTH = 2.5
"""The growth from one interval to the next, away from a burn, whose tail then costs under 1%."""
_SHORTEST_BURN = 0.006
"""The shortest burn, as a share of its leg. Spreading it so costs about that share more."""
_DETOUR = 0.02
"""A path that strays from its chord by this share of it goes round something."""
_WIDENINGS = (1.0, 1.5, 2.0)
"""Factors on the width of a detour on another side. One that must be wider is no cheaper."""


def thrust_guesses(
    problem: Problem, guess: InitialGuess, regrid: bool, warm: bool
) -> Iterator[list[InitialGuess]]:
    """A free-flyer's guess with the controls of its `actuated` model, in the ways to try in turn.

    Each way is a list of rivals. `regrid` allows new nodes, and a `warm` guess is a plan.
    """
    model = problem.model
    assert isinstance(model, FreeFlyer)

    def by_thrust(own: InitialGuess) -> InitialGuess:
        if regrid and problem.cost.minimize == PROPELLANT:
            grid = _graded(model, own)
            own = InitialGuess(grid, *own.trajectory(model).sample(grid.time))
        return replace(own, control=actuated(model).controls_for(own.state, own.control))

    if model.wrenches is None:
        yield [by_thrust(guess)]
        return
    pushes_every_way, held = model.wrenches.force_range[0] > 0, []
    if pushes_every_way and need_not_turn(problem):
        steady = replace(guess, grid=replace(guess.grid, steady=True))
        sides = problem.cost.minimize == PROPELLANT and not warm
        held = [by_thrust(own) for own in (_each_side(problem, steady) if sides else [steady])]
    plain, turned = by_thrust(guess), map(by_thrust, turned_to_push(problem, guess, regrid))
    if any(isinstance(rule, Plume) for rule in problem.constraints) and not warm:
        yield [*turned, *held]  # it may pay to turn the nozzles off the target
    elif held:
        yield held
    for own in chain([plain], turned) if pushes_every_way or warm else chain(turned, [plain]):
        yield [own]


def need_not_turn(problem: Problem) -> bool:
    """Whether the start does not spin, and neither a stop nor a rule asks for another attitude."""
    parts = attitude_name(problem.model), "angular_velocity"
    aimed = not all(isinstance(rule, PassiveSafety | Plume) for rule in problem.constraints)
    if aimed or start_part(problem, "angular_velocity").any():
        return False
    return all(
        misses(part, stop[part], start_part(problem, part)) < 1e-9
        for stop in stops(problem)
        for part in parts
        if part in stop
    )


def _each_side(problem: Problem, guess: InitialGuess) -> list[InitialGuess]:
    """A detour, swung about its chord towards each axis of the body along which there is room.

    Nozzles push more cheaply along their axes than between them, so the shortest way round an
    obstacle need not be the cheapest. A guess that makes no detour stays as it is.
    """
    axes, pose = problem.model.dimension, pose_of(problem.model, problem.start)
    path = lifted(guess.state[:, :axes]) - pose[:3]
    along = path[-1] / (length := float(norms(path[-1])) + 1e-300)
    across = np.eye(3) - np.outer(along, along)
    out = (path @ across)[norms(path @ across).argmax()]
    if len(guess.grid.durations) > 1 or norms(out) <= _DETOUR * length or length < norms(out):
        return [guess]
    sides = rotations.to_matrix(pose[3:]).T[:axes] @ across
    sides = np.delete(sides, norms(sides).argmin(), axis=0)
    sides = np.vstack([sides, -sides])
    rivals = []
    for angle in sorted(np.arctan2(np.cross(out, sides) @ along, sides @ out), key=abs):
        swing = rotations.to_matrix(rotations.from_rotation_vector(angle * along))
        wide = (swing @ (np.eye(3) + (width - 1) * across) for width in _WIDENINGS)
        swung = (_mapped(guess, matrix[:axes, :axes]) for matrix in wide)
        rivals.append(next((own for own in swung if not is_blocked(problem, own)), None))
    return [rivals[0] or guess, *filter(None, rivals[1:])]


def _mapped(guess: InitialGuess, matrix: Array) -> InitialGuess:
    """A guess whose translation has gone through a linear map about its start."""
    state, control, axes = guess.state.copy(), guess.control.copy(), len(matrix)
    state[:, :axes] = state[0, :axes] + (state[:, :axes] - state[0, :axes]) @ matrix.T
    state[:, axes : 2 * axes] = state[:, axes : 2 * axes] @ matrix.T
    control[:, :axes] = control[:, :axes] @ matrix.T
    return InitialGuess(guess.grid, state, control)


def _graded(model: FreeFlyer, guess: InitialGuess) -> Grid:
    """The grid of a guess, with ever shorter intervals towards both ends of each leg."""
    grid, shares = guess.grid, []
    steps = norms(np.diff(guess.state[:, model.states["position"]], axis=0))
    for leg, duration in enumerate(grid.durations):
        own = grid.share[grid.leg == leg]
        burn = steps[grid.leg == leg].sum() / duration**2 / accelerations(model)[0]
        shortest = max(burn / 2, _SHORTEST_BURN)
        ends = [_cut(share, shortest) for share in (own[0], own[1], own[-1])]
        # A leg that begins with a jump has its burn in the next interval.
        first = [own[:1], ends[1]] if own[0] < own[1] / 4 else [ends[0], own[1:2]]
        shares.append(np.concatenate([*first, own[2:-1], ends[2][::-1]]))
    legs = np.repeat(np.arange(len(shares)), [len(share) for share in shares])
    graded = replace(grid, leg=legs, share=np.concatenate(shares))
    return replace(graded, halt=int(np.abs(graded.time - grid.time[grid.halt]).argmin()))


def _cut(length: float, shortest: float) -> Array:
    """Growing pieces of `length`, of which the first is at most `shortest`."""
    count = np.ceil(np.log1p(length / shortest * (_GROWTH - 1)) / np.log(_GROWTH))
    pieces = _GROWTH ** np.arange(max(count, 1))
    return np.asarray(length * pieces / pieces.sum())
