"""The sizes that make a problem's numbers of order one, from a 5 mm nudge to a 30 m trip."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.compiled import IndexMatrix, IndexVector, Matrix, Vector, kernel, leaf
from gusto_planner.grid import InitialGuess
from gusto_planner.models import FreeFlyer
from gusto_planner.models.actuated import Actuated, ByNozzle
from gusto_planner.models.base import ANGLES, dynamics, symbols
from gusto_planner.models.batch import Batch
from gusto_planner.problem import PROPELLANT, Problem
from gusto_planner.system import System
from gusto_planner.transcribe.blocks import Block, mechanisms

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
_POSITION, _ATTITUDE, _VELOCITY, _SPIN, _OTHER, _CONTROL, _THRUST = range(7)
"""The roles of parts. A velocity or a spin has its own only beside what it is the rate of."""


class Scales(NamedTuple):
    """The size of each of a node's variables and of the cost.

    `share` is, for each variable, the part of the cost that its mechanism stands for: a robot's
    torque may cost a ten-thousandth of its force. `sizes` is `node`, the cost and the weight on
    time, as a `Stage` takes them.
    """

    node: Array
    cost: float
    share: Array
    sizes: Array


class _Parts(NamedTuple):
    """The parts of a block, for compiled code.

    A row of `places` is a part's first column and its stop, its role, the part of which it is the
    rate, and its mechanism. A row of `figures` is its limit, or zero, and its weight in the cost.
    `columns` says where each variable lies in the state or the control.
    """

    places: IndexMatrix
    figures: Matrix
    columns: IndexVector
    thrust_price: float
    thrust_push: float
    spin_up: float
    top_spin: float


class _Layout(NamedTuple):
    """What the scales of a block take from its system alone.

    A `control_matrix` that does not depend on the state is an array. `orbiter` is the free-flyer,
    if it is in orbit.
    """

    parts: _Parts
    control_matrix: Batch | Array
    running_cost: Batch
    orbiter: FreeFlyer | None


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
    flyer = model.flyer if isinstance(model, Actuated) else model
    full_duty = {"thrust": 1.0} if isinstance(model, Actuated) else {}
    limits = full_duty | {limit.part: limit.size for limit in model.limits()}
    weights = {name: weight[at].max() for name, at in model.controls.items()}
    mechanism = {name: i for i, each in enumerate(mechanisms(model)) for name in each.parts}
    places = [(a.start, a.stop, *_role(block, n), mechanism[n]) for n, a in block.columns.items()]
    parts = _Parts(
        np.array(places, np.intp),
        np.array([(limits.get(name, 0.0), weights.get(name, 0.0)) for name in block.parts], float),
        np.concatenate([block.states, block.controls]),
        float(price.max()) if system.cost.minimize == PROPELLANT else 0.0,
        float(model.flows.max() / model.flyer.mass) if isinstance(model, Actuated) else 0.0,
        _spin_up(model) if isinstance(model, ByNozzle) else 0.0,
        model.flyer.max_angular_speed if isinstance(model, ByNozzle) else 0.0,
    )
    return _Layout(
        parts,
        steering(np.zeros((1, x.numel())))[0][0] if matrix.is_constant() else steering,
        Batch([x, u], [running]),
        flyer if isinstance(flyer, FreeFlyer) and flyer.mean_motion else None,
    )


def _role(block: Block, name: str) -> tuple[int, int]:
    """A part's role, and the number of the part of which it is the rate, or -1."""
    if name in block.model.controls:
        return _THRUST if name == "thrust" and isinstance(block.model, Actuated) else _CONTROL, -1
    if name in ("position", "orientation", *ANGLES):
        return _POSITION if name == "position" else _ATTITUDE, -1
    for other in _RATE_OF.get(name, ()):
        if other in block.parts[: block.parts.index(name)]:
            return _VELOCITY if name == "velocity" else _SPIN, block.parts.index(other)
    return _OTHER, -1


def _spin_up(model: ByNozzle) -> float:
    """About the angular acceleration that one open nozzle gives."""
    return float(np.abs(model.matrix[model.dimension :]).max() / np.max(model.flyer.inertia))


def find_scales(
    problem: Problem, system: System, block: Block, guess: InitialGuess, clocks: int
) -> tuple[Scales, Matrix]:
    """A block's scales, from how far it moves in the guess and what that takes; and its nodes."""
    (parts, matrix, running_cost, orbiter), grid = scale_layout(system, block), guess.grid
    least_move, orbit_rate, cost_range = _DODGE if problem.world.moving else _LEAST_MOVE, 0.0, 0.0
    if orbiter is not None:
        # A flight in orbit curls at about this rate, and its start drifts meanwhile.
        orbit_rate, seconds = orbiter.mean_motion / 2, min(grid.time[-1], 1 / orbiter.mean_motion)
        drifted = orbiter.free_drift(problem.start, seconds)[0]
        least_move = max(least_move, math.dist(drifted, problem.start[:3]))
    if isinstance(matrix, Batch):
        matrix = matrix(guess.state[:1])[0][0]
    if not system.plain_cost:
        cost_range = float(np.ptp(running_cost(guess.state, guess.control)[0]))
    nodes, sizes, share, cost = _scaled(
        parts, matrix, guess.state, guess.control, grid.time, clocks, least_move, orbit_rate,
        problem.time_weight * grid.free, cost_range,
    )  # fmt: skip
    return Scales(sizes[:-2], cost, share, sizes), nodes


@kernel
def _scaled(
    parts: _Parts, matrix: Matrix, state: Matrix, control: Matrix, time: Vector, clocks: int,
    least_move: float, orbit_rate: float, time_weight: float, cost_range: float,
) -> tuple[Matrix, Vector, Vector, float]:  # fmt: skip
    """The scaled nodes, and the `sizes`, the `share` and the `cost` of `Scales`."""
    places, own, duration = parts.places, len(parts.columns), time[-1]
    nodes, sizes = np.empty((len(time), own + clocks)), np.empty(own + clocks + 2)
    share, efforts = np.empty(own + clocks), np.empty(len(places))
    for k in range(len(nodes)):
        for j in range(own):
            nodes[k, j] = (state if j < len(matrix) else control)[k, parts.columns[j]]
        for j in range(own, own + clocks):
            nodes[k, j] = 1.0 if j == own else time[k]
    _size_parts(parts, matrix, nodes, duration, least_move, orbit_rate, sizes, efforts)
    cost = cost_range * _MEAN_SQUARE * duration
    for part in range(len(places)):
        cost = max(cost, efforts[part] + time_weight * _MEAN_SQUARE * duration)
    for part in range(len(places)):
        effort = 0.0
        for other in range(len(places)):
            effort = max(effort, efforts[other] if places[other, 4] == places[part, 4] else 0.0)
        for j in range(places[part, 0], places[part, 1]):
            sizes[j] = sizes[places[part, 0]]
            share[j] = max(effort / cost, _LEAST_SHARE) if effort < cost else 1.0
    for j in range(own, own + clocks):
        sizes[j], share[j] = 1.0 if j == own else duration, 1.0
    sizes[-2], sizes[-1] = cost, time_weight
    for k in range(len(nodes)):
        for j in range(own + clocks):
            nodes[k, j] /= sizes[j]
    return nodes, sizes, share, cost


@leaf
def _size_parts(
    parts: _Parts, matrix: Matrix, nodes: Matrix, duration: float, least_move: float,
    orbit_rate: float, sizes: Vector, efforts: Vector,
) -> None:  # fmt: skip
    """Write each part's size to its first column of `sizes`, and what it costs to `efforts`."""
    places, travels, velocity, spin = parts.places, False, 0, 0
    for part in range(len(places)):
        travels |= places[part, 2] == _POSITION
    for part in range(len(places)):
        first, stop, role = places[part, 0], places[part, 1], places[part, 2]
        moved, largest, mean = _extents(nodes, first, stop)
        limit, efforts[part] = parts.figures[part, 0], 0.0
        if role == _POSITION:
            size = max(moved, least_move)
        elif role == _ATTITUDE:
            size = 1.0 if travels else min(max(moved, _LEAST_TURN), 1.0)
        elif role == _VELOCITY:
            pace, velocity = max(1 / duration, orbit_rate), first
            size = max(largest, sizes[places[places[part, 3], 0]] * pace)
        elif role == _SPIN:
            size, spin = max(largest, sizes[places[places[part, 3], 0]] / duration), first
        elif role == _OTHER:
            size = limit if limit else max(largest, 1.0)
        else:
            gain = _gain(places, matrix, sizes, first, stop)
            if role == _THRUST:
                gain = parts.thrust_push / sizes[velocity]
                gain = min(gain, parts.spin_up / sizes[spin]) if parts.spin_up else gain
            size = max(mean, 1 / (gain * _PUSH_SHARE * duration + 1e-300))
            size = min(size, limit if limit else 1e12)
            efforts[part] = parts.figures[part, 1] * size * size * _MEAN_SQUARE * duration
        if role == _THRUST:
            efforts[part] += parts.thrust_price * size * 2 * _PUSH_SHARE * duration
            # A nozzle that moves a robot gently, for long, could spin it faster than it ever turns.
            kick = parts.spin_up * size * duration / (len(nodes) - 1)
            sizes[spin] = max(sizes[spin], min(kick, parts.top_spin))
        sizes[first] = size


@leaf
def _extents(nodes: Matrix, first: int, stop: int) -> tuple[float, float, float]:
    """How far a part gets from its first value, and from zero; and its largest mean size."""
    furthest = largest = mean = 0.0
    for k in range(len(nodes)):
        moved = size = 0.0
        for j in range(first, stop):
            away = nodes[k, j] - nodes[0, j]
            moved, size = moved + away * away, size + nodes[k, j] * nodes[k, j]
        furthest, largest = max(furthest, moved), max(largest, size)
    for j in range(first, stop):
        total = 0.0
        for k in range(len(nodes)):
            total += abs(nodes[k, j])
        mean = max(mean, total / len(nodes))
    return math.sqrt(furthest), math.sqrt(largest), mean


@leaf
def _gain(places: IndexMatrix, matrix: Matrix, sizes: Vector, first: int, stop: int) -> float:
    """The greatest rate that a unit of a control, in some columns, gives a scaled state."""
    gain, states = 0.0, len(matrix)
    for part in range(len(places)):
        for i in range(places[part, 0], min(places[part, 1], states)):
            for j in range(first, stop):
                gain = max(gain, abs(matrix[i, j - states]) / sizes[places[part, 0]])
    return gain
