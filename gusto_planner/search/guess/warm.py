"""Turn a trajectory, such as the one being flown, into a guess for a problem."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array, ProblemError, norms
from gusto_planner.grid import InitialGuess
from gusto_planner.models.base import ANGLES
from gusto_planner.problem import Problem
from gusto_planner.search.guess.grids import choose_grid, halting
from gusto_planner.search.guess.legs import leg_targets, start_part, start_size
from gusto_planner.search.guess.timing import SHORTEST_GUESS, demand_of, tumbles
from gusto_planner.targets import misses, nearest
from gusto_planner.trajectory import Trajectory
from gusto_planner.verify.clearance import room, spheres

_LOOKS = np.linspace(0, 1, 101)
_CALM = 1e-3
"""The share of the start's spin below which a tumble has ended."""


def warm_guess(problem: Problem, trajectory: Trajectory, nodes: int | None) -> InitialGuess:
    """The trajectory on a grid of the problem, bent to meet the start and the goal position."""
    model, old = problem.model, trajectory.model
    if (old.state_parts, old.control_parts) != (model.state_parts, model.control_parts):
        raise ProblemError("guess", f"is a trajectory of {old.name}, but the model is {model.name}")
    targets, at = leg_targets(problem), model.states["position"]
    shortest, longest = problem.final_time
    total = float(np.clip(trajectory.duration, max(shortest, SHORTEST_GUESS), longest))
    ends = _leg_ends(problem, trajectory) if len(targets) > 1 else np.ones(1)
    shares = np.diff(ends, prepend=0.0)
    path = trajectory.state[:, at]
    turned = 0.0
    if spinning := model.states.get("angular_velocity"):
        turned = float(norms(trajectory.state[1:, spinning]) @ np.diff(trajectory.time))
    length = norms(path[1:] - path[:-1]).sum()
    demand = demand_of(problem, (length * shares).tolist(), (turned * shares).tolist(), 0.0)
    grid = choose_grid(problem, demand, (total * shares).tolist(), nodes)
    if nodes is None and len(targets) == 1 and len(grid.time) <= len(trajectory.time):
        steps = np.diff(trajectory.time)
        if steps.min() > 0.02 * steps.mean() and len(steps) <= 2 * len(grid.leg):
            # On its own nodes, a plan that is still good is already the answer.
            grid = replace(grid, leg=np.zeros(len(steps), np.intp), share=steps / steps.sum())

    if spinning and tumbles(problem, total):
        # A flight that stops a tumble is held to that.
        calm = trajectory.time[
            norms(trajectory.state[:, spinning]) < _CALM * start_size(problem, "angular_velocity")
        ]
        grid = halting(problem, grid, calm[0] * total / trajectory.duration if len(calm) else total)

    share = (grid.time / total)[:, None]
    state, control = trajectory.sample(share[:, 0] * trajectory.duration)
    for name, part in model.states.items():
        if name == "orientation" and state[0, part] @ problem.start[part] < 0:
            state[:, part] *= -1
        elif name in ANGLES:
            gap = problem.start[part] - state[0, part]
            state[:, part] += gap - rotations.wrap(gap)
    blend, end_shift = share**2 * (3 - 2 * share), np.zeros(model.dimension)
    if "position" in targets[-1]:
        end_shift = nearest("position", targets[-1]["position"], state[-1, at]) - state[-1, at]
    state[:, at] += (start_part(problem, "position") - state[0, at]) * (
        1 - blend
    ) + end_shift * blend
    return InitialGuess(grid, state, control)


def is_blocked(problem: Problem, guess: InitialGuess) -> bool:
    """Whether the robot's centre comes within half its usual distance of an obstacle."""
    model = problem.model
    size = spheres(model, guess.state[:1])[1].max() + problem.clearance
    between = (guess.state[1:] + guess.state[:-1]) / 2
    times = np.append(guess.grid.time, (guess.grid.time[1:] + guess.grid.time[:-1]) / 2)
    least = room(model, problem.world, np.vstack([guess.state, between]), times).min()
    return bool(least < min(problem.clearance - size / 2, 0.0))


def _leg_ends(problem: Problem, trajectory: Trajectory) -> Array:
    """The share of the trajectory's time at which it passes nearest to the end of each leg."""
    state, targets = trajectory.sample(_LOOKS * trajectory.duration)[0], leg_targets(problem)
    ends = [0]
    for target in targets[:-1]:
        gap = np.zeros(len(state))
        for name, wanted in target.items():
            gap += misses(name, wanted, state[:, problem.model.states[name]])
        ends.append(ends[-1] + int(gap[ends[-1] :].argmin()))
    shares = np.diff([*ends, len(state) - 1]) + 0.5
    return np.asarray(np.cumsum(shares) / shares.sum())
