"""Whether a flight keeps the rules of its model and its scene, between samples too."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import casadi as ca
import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.models import FreeFlyer, Model
from gusto_planner.models.base import split, symbols
from gusto_planner.models.batch import Batch
from gusto_planner.models.orbit import impulse_response
from gusto_planner.models.proximity import PassiveSafety
from gusto_planner.models.rules import Rule
from gusto_planner.problem import Problem, stops
from gusto_planner.targets import Near
from gusto_planner.trajectory import Trajectory
from gusto_planner.verify.fault import Fault

RULE_TOLERANCE = 1e-3
"""The value up to which a rule counts as held."""
_SWEEP = 0.08
"""The share of a keep-out radius by which a drift may swing from one look to the next. A chord of
that length cuts the ball by less than the tolerance."""
_MOST_CUTS = 256


def state_breaches(model: Model, rule: Rule, states: Array) -> Array:
    """A rule's `expression` in each state, one row each."""
    return _expression(model, rule)(states)[0]


@lru_cache(maxsize=64)
def _expression(model: Model, rule: Rule) -> Batch:
    x = symbols(model)[0]
    return Batch([x], [ca.vec(ca.SX(rule.expression(model, split(model.states, x))))])


def unsafe_at_goal(problem: Problem) -> list[Rule]:
    """The rules of passive safety that the goal's one position and velocity break."""
    rules = [rule for rule in problem.constraints if isinstance(rule, PassiveSafety)]
    if not rules:
        return []
    state, goal = problem.start.copy(), stops(problem)[-1]
    for part in ("position", "velocity"):
        if not isinstance(target := goal.get(part), Near) or target.radius:
            return []
        state[problem.model.states[part]] = target.center
    model = problem.model
    return [r for r in rules if state_breaches(model, r, state[None]).max() > RULE_TOLERANCE]


def check_rules(
    problem: Problem,
    flight: Trajectory,
    times: Array,
    breaches: Array,
    names: list[str],
    entry: float,
) -> Iterator[Fault]:
    """The worst of the `breaches` at `times`. The final approach begins at the time `entry`."""
    safety = [rule for rule in problem.constraints if isinstance(rule, PassiveSafety)]
    if safety:
        breaches = np.where(np.array(names) == PassiveSafety.name, -np.inf, breaches)
    if not breaches.max() <= RULE_TOLERANCE:
        i, j = np.unravel_index(breaches.argmax(), breaches.shape)
        text = f"{names[j]} is broken by {breaches[i, j]:.3g} at t = {times[i]:.2f} s"
        yield Fault("rule", text, times[i])
    for rule in safety:
        until = entry if rule in unsafe_at_goal(problem) else np.inf
        if (times < until).any():
            yield from _check_drifts(rule, flight, times[times < until])


def _check_drifts(rule: PassiveSafety, flight: Trajectory, times: Array) -> Iterator[Fault]:
    """A burn swings the drift so quickly that it could cross the ball between two looks."""
    model, keep_out = flight.model, rule.keep_out(flight.model)
    assert isinstance(model, FreeFlyer)
    state, control = flight.sample(times)
    depth, axes = state_breaches(model, rule, state).max(axis=1), model.dimension
    response = impulse_response(model.mean_motion, axes, np.linspace(0, rule.horizon, 32))[:, :axes]
    push = norms(control[:, :axes]) / model.mass
    swing = np.maximum(push[1:], push[:-1]) * np.diff(times) / keep_out
    swing *= np.linalg.norm(response, axis=(1, 2)).max()
    unsure = np.flatnonzero((depth[1:] + depth[:-1] + swing > 0) & (swing > _SWEEP))
    if len(unsure) and depth.max() <= RULE_TOLERANCE:
        cuts = np.minimum(swing[unsure] / _SWEEP + 2, _MOST_CUTS).astype(int)
        spans = zip(times[unsure], times[unsure + 1], cuts, strict=True)
        times = np.concatenate([np.linspace(*span) for span in spans])
        depth = state_breaches(model, rule, flight.sample(times)[0]).max(axis=1)
    if depth[worst := depth.argmax()] > RULE_TOLERANCE:
        text = f"{rule.name} is broken at t = {times[worst]:.2f} s: the drift from there enters "
        yield Fault("rule", text + f"the ball by {depth[worst] * keep_out:.3g} m", times[worst])
