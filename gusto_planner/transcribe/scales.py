"""The sizes that make a problem's numbers of order one, from a 5 mm nudge to a 30 m trip."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.compiled import IndexVector, Matrix, Vector, kernel
from gusto_planner.grid import InitialGuess
from gusto_planner.models import FreeFlyer
from gusto_planner.models.actuated import Actuated, ByNozzle
from gusto_planner.models.base import ANGLES, dynamics, symbols
from gusto_planner.models.batch import Batch
from gusto_planner.problem import PROPELLANT, Problem
from gusto_planner.system import System
from gusto_planner.transcribe.blocks import Block, mechanisms
from gusto_planner.transcribe.stage import clocks_for

_RATE_OF = {"velocity": ("position",), "angular_velocity": ("orientation", "yaw")}
_LEAST_MOVE, _LEAST_TURN = 1e-3, 1e-2
"""Metres and radians. A robot that means to stay as it is still needs a unit for each."""
_DODGE = 1.0
"""Metres that even a robot that means to stay put may have to move, where obstacles do."""
_PUSH_SHARE = 0.25
"""A control's size is that which moves some state by its size in this share of the flight."""
_MEAN_SQUARE = 1 / 3
"""The mean square of a unit control that runs linearly to its opposite, as for least effort."""
_LEAST_SHARE = 1e-6
"""A mechanism that stands for less of the cost would be lost in round-off."""


@dataclass(frozen=True, eq=False)
class Scales:
    """The size of each of a node's variables and of the cost.

    `share` is, for each variable, the part of the cost that its mechanism stands for: a robot's
    torque may cost a ten-thousandth of its force.
    """

    node: Array
    cost: float
    share: Array


class _Layout(NamedTuple):
    """What the scales of a block take from its system alone.

    `owners` names the part of each of a node's states and controls. A `control_matrix` that does
    not depend on the state is an array.
    """

    starts: IndexVector
    owners: list[str]
    limits: dict[str, float]
    weights: dict[str, float]
    thrust_price: float
    mechanisms: list[tuple[str, ...]]
    control_matrix: Batch | Array
    running_cost: Batch


@lru_cache(maxsize=64)
def scale_layout(system: System, block: Block) -> _Layout:
    """Built once for each block."""
    model = system.model
    x, u = symbols(model)
    running = system.running_cost(x, u)
    bend, slope = ca.hessian(running, u)
    terms = ca.Function("terms", [x, u], [ca.diag(bend) / 2, slope])
    weight, price = (np.nan_to_num(term.full()[:, 0]) for term in terms(1.0, 0.0))
    matrix = ca.jacobian(dynamics(model, x, u), u)[block.states.tolist(), block.controls.tolist()]
    steering = Batch([x], [matrix], matrices=[0])
    full_duty = {"thrust": 1.0} if isinstance(model, Actuated) else {}
    return _Layout(
        np.array([0, *(at.stop for at in block.columns.values())], np.intp),
        [name for name, at in block.columns.items() for _ in range(at.start, at.stop)],
        full_duty | {limit.part: limit.size for limit in model.limits()},
        {name: float(weight[at].max()) for name, at in model.controls.items()},
        float(price.max()) if system.cost.minimize == PROPELLANT else 0.0,
        [m.parts for m in mechanisms(model) if m.parts[0] in block.parts],
        steering(np.zeros((1, x.numel())))[0][0] if matrix.is_constant() else steering,
        Batch([x, u], [running]),
    )


def find_scales(
    problem: Problem, system: System, block: Block, guess: InitialGuess, nodes: Matrix
) -> Scales:
    """Scales for one block, from how far its `nodes` in the guess move, and what that takes."""
    layout, grid, columns = scale_layout(system, block), guess.grid, block.columns
    duration, clocks = float(grid.time[-1]), clocks_for(len(grid.durations), grid.free)
    extents = dict(zip(block.parts, _extents(nodes, layout.starts).tolist(), strict=True))
    sizes: dict[str, float] = {}
    orbit_rate, wander = _orbit_sizes(problem, duration)
    for name in filter(problem.model.states.__contains__, block.parts):
        moved, largest, _ = extents[name]
        rate_of = [sizes[other] for other in _RATE_OF.get(name, ()) if other in sizes]
        if name == "position":
            sizes[name] = max(moved, _DODGE if problem.world.moving else _LEAST_MOVE, wander)
        elif name in ("orientation", *ANGLES):
            sizes[name] = 1.0 if "position" in columns else min(max(moved, _LEAST_TURN), 1.0)
        elif rate_of:
            pace = max(1 / duration, orbit_rate * (name == "velocity"))
            sizes[name] = max(largest, rate_of[0] * pace)
        else:
            sizes[name] = layout.limits.get(name) or max(largest, 1.0)

    states, efforts = len(block.states), {}
    matrix = layout.control_matrix
    if isinstance(matrix, Batch):
        matrix = matrix(guess.state[:1])[0][0]
    gains = _gains(matrix, np.array([sizes[name] for name in layout.owners[:states]])).tolist()
    for name in filter(layout.weights.__contains__, block.parts):
        at = columns[name]
        push = max(gains[at.start - states : at.stop - states]) * _PUSH_SHARE * duration
        if name == "thrust" and isinstance(problem.model, Actuated):
            push = _thrust_gain(problem.model, sizes) * _PUSH_SHARE * duration
        size = min(max(extents[name][2], 1 / (push + 1e-300)), layout.limits.get(name, 1e12))
        sizes[name], efforts[name] = size, layout.weights[name] * size**2 * _MEAN_SQUARE * duration
    if isinstance(model := problem.model, ByNozzle):
        # A nozzle that moves a robot gently, for long, could spin it far faster than it ever turns.
        kick = _spin_up(model) * sizes["thrust"] * duration / len(grid.leg)
        spin = min(kick, model.flyer.max_angular_speed)
        sizes["angular_velocity"] = max(sizes["angular_velocity"], spin)
    if "thrust" in efforts:
        efforts["thrust"] += layout.thrust_price * sizes["thrust"] * 2 * _PUSH_SHARE * duration
    costs = [max(efforts.get(name, 0.0) for name in parts) for parts in layout.mechanisms]
    cost = max(costs) + grid.free * problem.time_weight * _MEAN_SQUARE * duration
    if not system.plain_cost:
        running = layout.running_cost(guess.state, guess.control)[0]
        cost = max(cost, float(np.ptp(running)) * _MEAN_SQUARE * duration)
    shares = {
        name: max(own / cost, _LEAST_SHARE) if own < cost else 1.0
        for parts, own in zip(layout.mechanisms, costs, strict=True)
        for name in parts
    }
    node = [sizes[name] for name in layout.owners] + [1.0, duration][:clocks]
    share = [shares[name] for name in layout.owners] + [1.0] * clocks
    return Scales(np.array(node), cost, np.array(share))


def _orbit_sizes(problem: Problem, duration: float) -> tuple[float, float]:
    """The rate at which a flight in orbit curls, and how far its start drifts in that time."""
    model = problem.model.flyer if isinstance(problem.model, Actuated) else problem.model
    if not isinstance(model, FreeFlyer) or not model.mean_motion:
        return 0.0, 0.0
    position = model.free_drift(problem.start, min(duration, 1 / model.mean_motion))[0]
    return model.mean_motion / 2, float(np.linalg.norm(position - problem.start[:3]))


def _thrust_gain(model: Actuated, sizes: dict[str, float]) -> float:
    """The rate that a unit of thrust gives the scaled velocity; or the spin, if that is less."""
    gains = [model.flows.max() / model.flyer.mass / sizes["velocity"]]
    if isinstance(model, ByNozzle) and _spin_up(model):
        gains.append(_spin_up(model) / sizes["angular_velocity"])
    return float(min(gains))


def _spin_up(model: ByNozzle) -> float:
    """About the angular acceleration that one open nozzle gives."""
    return float(np.abs(model.matrix[model.dimension :]).max() / np.max(model.flyer.inertia))


@kernel
def _extents(nodes: Matrix, starts: IndexVector) -> Matrix:
    """For each part: how far it gets from its first value, from zero, and its largest mean size."""
    extents = np.zeros((len(starts) - 1, 3))
    for part in range(len(extents)):
        for node in range(len(nodes)):
            moved = size = 0.0
            for j in range(starts[part], starts[part + 1]):
                moved, size = (
                    moved + (nodes[node, j] - nodes[0, j]) ** 2,
                    size + nodes[node, j] ** 2,
                )
            extents[part, 0] = max(extents[part, 0], np.sqrt(moved))
            extents[part, 1] = max(extents[part, 1], np.sqrt(size))
        for j in range(starts[part], starts[part + 1]):
            total = 0.0
            for node in range(len(nodes)):
                total += abs(nodes[node, j])
            extents[part, 2] = max(extents[part, 2], total / len(nodes))
    return extents


@kernel
def _gains(control_matrix: Matrix, scale: Vector) -> Vector:
    """For each control, the greatest rate that a unit of it gives a scaled state."""
    gains = np.zeros(control_matrix.shape[1])
    for i in range(len(control_matrix)):
        for j in range(len(gains)):
            gains[j] = max(gains[j], abs(control_matrix[i, j]) / scale[i])
    return gains
