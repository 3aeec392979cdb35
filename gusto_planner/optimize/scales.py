"""The sizes that make a problem's numbers of order one, from a 5 mm nudge to a 30 m trip."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import casadi as ca
import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.models.base import ANGLES, Model, dynamics, symbols
from gusto_planner.models.batch import Batch
from gusto_planner.optimize.blocks import Block, mechanisms
from gusto_planner.optimize.grid import Sketch
from gusto_planner.optimize.symbolic import System
from gusto_planner.optimize.verify import measures
from gusto_planner.problem import Problem

_RATE_OF = {"velocity": ("position",), "angular_velocity": ("orientation", "yaw")}


@dataclass(frozen=True, eq=False)
class Scales:
    """The size of each of a node's variables and of the cost.

    `share` is, for each variable, the part of the cost that its mechanism stands for: a robot's
    torque may cost a ten-thousandth of its force.
    """

    node: Array
    cost: float
    share: Array


def control_sizes(
    problem: Problem, guess: Sketch, angles_alone: bool = False
) -> tuple[Array, Array]:
    """The size of each state and control, from how far the guess moves and what that takes."""
    model, duration = problem.model, guess.grid.time[-1]
    limits = {limit.part: limit.size for limit in model.limits()}
    state = np.ones(model.state_size)
    for name, at in model.states.items():
        values = guess.state[:, at]
        extent = float(norms(values - values[0]).max())
        if name == "position":
            size = max(extent, 1e-3, _passing_room(problem))
        elif name in ("orientation", *ANGLES):
            size = min(max(extent, 1e-2), 1.0) if angles_alone else 1.0
        elif moved := [
            state[model.states[n].start] for n in _RATE_OF.get(name, ()) if n in model.states
        ]:
            size = max(float(norms(values).max()), moved[0] / duration)
        else:
            size = limits.get(name) or max(float(norms(values).max()), 1.0)
        state[at] = size

    # A control's size is that which moves some state by its size in a quarter of the flight.
    push = np.abs(_control_matrix(model)(guess.state[:1])[0][0]) / state[:, None] * duration / 4
    control = np.ones(model.control_size)
    for name, at in model.controls.items():
        needed = max(1 / max(push[:, at].max(), 1e-300), np.abs(guess.control[:, at]).mean())
        control[at] = min(needed, limits.get(name, 1e12))
    return state, control


def find_scales(problem: Problem, block: Block, guess: Sketch) -> Scales:
    """Scales for one block."""
    model, duration, system = problem.model, guess.grid.time[-1], System.of(problem)
    state, control = control_sizes(problem, guess, "position" not in block.parts)
    effort = np.diag(system.control_weight()) * control**2 * duration / 3
    costs = {mechanism: effort[mechanism.controls].max() for mechanism in mechanisms(model)}
    cost = max(costs[m] for m in costs if m.parts[0] in block.parts)
    if guess.grid.free:
        cost += problem.time_weight * duration / 3
    if not system.plain_cost:
        running = measures(system)[0](guess.state, guess.control)[0]
        cost = max(cost, float(np.ptp(running)) * duration / 3)
    share = np.ones(model.state_size + model.control_size)
    for mechanism, own in costs.items():
        share[mechanism.states] = share[model.state_size + mechanism.controls] = own / cost
    chosen = np.concatenate([block.states, model.state_size + block.controls])
    durations = guess.grid.durations if guess.grid.free else np.zeros(0)
    return Scales(
        np.concatenate([np.concatenate([state, control])[chosen], durations]),
        float(cost),
        np.concatenate([np.clip(share[chosen], 1e-6, 1.0), np.ones(len(durations))]),
    )


def _passing_room(problem: Problem) -> float:
    """How far even a robot that means to stay put may have to move."""
    return 1.0 if problem.world.moving else 0.0


@lru_cache(maxsize=64)
def _control_matrix(model: Model) -> Batch:
    x, u = symbols(model)
    return Batch([x], [ca.jacobian(dynamics(model, x, u), u)], matrices=[0])
