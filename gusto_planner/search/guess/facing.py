"""Guesses that turn the robot until its thrusters can push the way that the path asks.

A nozzle that is shut has no gradient in the attitude, so the optimiser would not find such a turn.
Dynamic programming picks one of a few attitudes for each node.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array, norms
from gusto_planner.grid import InitialGuess
from gusto_planner.models import FreeFlyer
from gusto_planner.problem import Problem
from gusto_planner.rotations import lifted
from gusto_planner.search.guess.attitude import (
    assemble,
    attitude_name,
    less_drift,
    nearest_attitude,
    pose_of,
)
from gusto_planner.search.guess.legs import leg_targets
from gusto_planner.search.guess.timing import accelerations, flyer_of, least_time
from gusto_planner.verify.thrust import most_duty

_YAWS = 24
_FEWEST_INTERVALS = 24
_TURN_PRICES = (0.3, 0.03)
"""Prices of a half turn in a fifth of the flight, against a flight with no useful thrust."""
_FLOW_PRICE = 0.05
"""The price of propellant, against the same impulse that is not given."""
_GENTLE = 0.1
"""The share of the strongest force at which each direction is tried."""


def turned_to_push(problem: Problem, guess: InitialGuess, regrid: bool) -> Iterator[InitialGuess]:
    """The path of a guess, with attitudes in which a layout can fly it; the calmest first."""
    model = problem.model
    assert isinstance(model, FreeFlyer)
    if regrid and len(guess.grid.leg) < _FEWEST_INTERVALS:
        guess = guess.split(model, np.full(len(guess.grid.leg), 2))
    guess = _with_time_to_turn(problem, model, guess)
    own = np.array([pose_of(model, state)[3:] for state in guess.state])
    choices = rotations.multiply(own[:, None], _turns(model.dimension))
    costs, seen = _lacks(problem, model, guess, choices), []
    costs[0, 1:] = np.inf
    name = attitude_name(model)
    for end, targets in zip(guess.grid.ends + 1, leg_targets(problem), strict=True):
        if name in targets:
            wanted = [nearest_attitude(name, targets[name], q) for q in choices[end]]
            choices[end] = wanted
            costs[end, 1:] = np.inf
    for price in _TURN_PRICES:
        picks = _cheapest(choices, costs, guess.grid.time, price)
        if picks not in seen:
            seen.append(picks)
            yield _with_attitudes(problem, model, guess, choices[np.arange(len(picks)), picks])


def _with_time_to_turn(problem: Problem, model: FreeFlyer, guess: InitialGuess) -> InitialGuess:
    """The guess, slowed by the time of a half turn in each leg as far as the final time allows."""
    grid, axes = guess.grid, model.dimension
    turning = 2 * least_time(np.pi, model.max_angular_speed, accelerations(model)[1])
    total = grid.time[-1]
    stretch = max(min(total + turning * len(grid.durations), problem.final_time[1]) / total, 1.0)
    state = guess.state.copy()
    state[1:, axes : 2 * axes] /= stretch
    return InitialGuess(
        replace(grid, durations=grid.durations * stretch), state, guess.control / stretch**2
    )


@cache
def _turns(dimension: int) -> Array:
    """No turn; and then turns about z, or about the axes and the diagonals of a cube."""
    if dimension == 2:
        return rotations.from_rotation_vector(np.outer(np.arange(_YAWS) / _YAWS, [0, 0, 2 * np.pi]))
    axes = np.array([axis for axis in product((0, 1, -1), repeat=3) if any(axis)], float)
    axes /= norms(axes)[:, None]
    turns = np.concatenate([np.zeros((1, 3)), *(axes * np.pi * k / 6 for k in range(1, 7))])
    return rotations.from_rotation_vector(turns)


def _lacks(problem: Problem, model: FreeFlyer, guess: InitialGuess, choices: Array) -> Array:
    """For each node and attitude, the share of the flight's impulse that is not given there."""
    wrenches, axes = model.wrenches, model.dimension
    assert wrenches is not None
    force, gentle = lifted(guess.control[:, :axes]), _GENTLE * wrenches.flows.max()
    impulse = norms(force) * np.gradient(guess.grid.time)
    force = force * gentle / (norms(force)[:, None] + 1e-300)
    body = (force[:, None, None] @ rotations.to_matrix(choices)).reshape(-1, 3)[:, :axes]
    states = np.repeat(guess.state, choices.shape[1], axis=0)
    flat = choices.reshape(-1, 4)
    attitudes = flat if axes == 3 else 2 * np.arctan2(flat[:, 2:3], flat[:, 3:])
    states[:, model.states[attitude_name(model)]] = attitudes
    allowed = most_duty(model, [rule.tightened() for rule in problem.constraints], states)
    wanted = np.pad(body, ((0, 0), (0, model.control_size - axes)))
    given = wrenches.allocate(wanted, None if allowed is None else np.floor(allowed))
    lack = (given.shortfall / _GENTLE + _FLOW_PRICE * given.flow / gentle).reshape(len(force), -1)
    return np.asarray(lack * impulse[:, None] / (impulse.sum() + 1e-300))


def _cheapest(choices: Array, costs: Array, time: Array, price: float) -> list[int]:
    """The choice at each node for which the costs and the squared rates of turn sum to least."""
    total, parents = costs[0], []
    for k, step in enumerate(np.diff(time) / time[-1]):
        angles = 2 * np.arccos(np.minimum(np.abs(choices[k] @ choices[k + 1].T), 1.0))
        ways = total[:, None] + price * (angles / np.pi) ** 2 / (5 * step)
        parents.append(ways.argmin(axis=0))
        total = ways.min(axis=0) + costs[k + 1]
    picks = [int(total.argmin())]
    for parent in reversed(parents):
        picks.append(int(parent[picks[-1]]))
    return picks[::-1]


def _with_attitudes(
    problem: Problem, model: FreeFlyer, guess: InitialGuess, attitudes: Array
) -> InitialGuess:
    """The guess with these attitudes, and the spins and torques that their differences give."""
    time, axes = guess.grid.time, model.dimension
    flips = np.sign((attitudes[1:] * attitudes[:-1]).sum(axis=1) + 1e-300).cumprod()
    attitudes[1:] *= flips[:, None]
    turned = np.cumsum(rotations.between(attitudes[:-1], attitudes[1:]), axis=0)
    spin = np.gradient(np.vstack([np.zeros(3), turned]), time, axis=0)
    torque = np.gradient(spin, time, axis=0) @ flyer_of(model).inertia
    motion = np.hstack(
        [
            guess.state[:, : 2 * axes],
            (guess.control[:, :axes] + model.drift_force(guess.state)) / model.mass,
        ]
    )
    rotation = np.hstack([spin, torque, attitudes])
    flight = assemble(flyer_of(model), problem.start, motion, rotation)
    return InitialGuess(guess.grid, *less_drift(model, *flight))
