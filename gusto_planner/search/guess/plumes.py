"""Guesses whose burns are canted, so that their exhaust passes beside a target.

The forces that `Plume` allows are no convex set: a guess must pick a side for each instant.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gusto_planner.arrays import Array, Indices, dots, norms
from gusto_planner.grid import InitialGuess
from gusto_planner.models.actuated import Actuated
from gusto_planner.models.proximity import Plume
from gusto_planner.problem import Problem

_BEYOND = 0.05
"""Radians by which a canted exhaust misses the cone."""
_HINT = 0.02
"""The share of the largest force that a coasting node is given, only to show its side."""
_PIECES = 3


def canted(problem: Problem, plan: InitialGuess, regrid: bool) -> list[InitialGuess]:
    """A plan that ignored the plume, with each burn that strikes canted both ways, or one way."""
    model, rules = problem.model, [rule for rule in problem.constraints if isinstance(rule, Plume)]
    axes, first = model.dimension, int(isinstance(model, Actuated))
    at = slice(first, first + axes)

    def striking(own: InitialGuess, rule: Plume) -> Indices:
        force = own.control[:, at]
        strong = norms(force) > _HINT * norms(force).max()
        return np.flatnonzero(rule.strikes(own.state[:, :axes], force) & strong)

    pieces = np.ones(len(plan.grid.leg), np.intp)
    for nodes in (striking(plan, rule.tightened()) for rule in rules):
        pieces[np.clip(np.append(nodes, nodes - 1), 0, len(pieces) - 1)] = _PIECES
    if pieces.max() == 1:
        return [plan]
    plan, rivals = plan.split(model, pieces) if regrid else plan, []
    for both_ways in (True, False):
        control = plan.control.copy()
        for rule in (rule.tightened() for rule in rules):
            if len(nodes := striking(plan, rule)):
                _cant(rule, plan, control[:, at], nodes, both_ways)
        if first:
            control[:, 0] = norms(control[:, at])
        rivals.append(replace(plan, control=control))
    return rivals


def _cant(rule: Plume, plan: InitialGuess, force: Array, nodes: Indices, both_ways: bool) -> None:
    """Turn the forces of the striking `nodes` out of the cone, and those of the coasts about."""
    time, sizes = plan.grid.time, norms(force)
    sight = rule.center - plan.state[:, : force.shape[1]]
    sight /= norms(sight)[:, None] + 1e-300
    hint, impulses = _HINT * sizes.max(), sizes * np.gradient(time)
    coasting = np.flatnonzero(sizes <= hint)
    nearest = nodes[np.abs(time[coasting, None] - time[nodes]).argmin(axis=1)]
    for burn in np.split(nodes, np.flatnonzero(np.diff(nodes) > 1) + 1):
        own = np.union1d(burn, coasting[np.isin(nearest, burn)])
        side = force[burn].sum(axis=0) + 1e-6 * hint * np.array([1.0, 0.37, 0.61])[: len(sight[0])]
        side = side - dots(side, sight[own])[:, None] * sight[own]
        side /= norms(side)[:, None] + 1e-300
        angle, size = rule.half_angle + _BEYOND, np.maximum(sizes[own], hint)
        if both_ways:
            middle = burn[np.searchsorted(impulses[burn].cumsum(), impulses[burn].sum() / 2)]
            side, size = side * np.sign(middle - own)[:, None], size * (own != middle)
        force[own] = size[:, None] * (np.sin(angle) * side - np.cos(angle) * sight[own])
