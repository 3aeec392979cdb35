"""A best-first search over motion primitives, which ends within a bounded gap of each target.

A primitive is one control, held for one step. Each cell of the state space is entered once, as in
hybrid A*, and the gaps are left to the optimiser, as in db-A*. Nodes are expanded in batches, so
that the vehicle's dynamics are called on many rows at once.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator
from functools import lru_cache

import casadi as ca
import numpy as np

from gusto_planner.arrays import Array, Indices, norms
from gusto_planner.compiled import Flags
from gusto_planner.models.base import ANGLES, dynamics, symbols
from gusto_planner.models.batch import Batch
from gusto_planner.models.integration import runge_kutta
from gusto_planner.problem import Problem
from gusto_planner.search.guess.kinodynamic.agility import Agility, sample_controls, within_limits
from gusto_planner.search.guess.legs import leg_targets
from gusto_planner.system import System
from gusto_planner.targets import misses
from gusto_planner.trajectory import Trajectory
from gusto_planner.verify.clearance import room

_BATCH, _PRIMITIVES, _SUBSTEPS = 96, 16, 3
_CELL = 0.6
"""A cell's side, as a share of what its number changes in one step."""
_STEPS_A_CELL = 3
_GAP = 1.0
"""A target is reached when its distance could be made up in this many steps."""
_GREED = 1.5
"""The weight on the estimate of the time to go."""
_SLACK = 0.03
"""The share by which a rule, a limit or the final time may be passed."""
_ROUTE_POINTS = 200


def primitive_flights(
    problem: Problem,
    routes: list[Array],
    agility: Agility,
    step: float,
    most_nodes: int,
    check: Callable[[], None],
) -> Iterator[Trajectory]:
    """Flights in steps of `step` seconds that end near the goal, the quick ones first.

    `routes`, a polyline for each leg, guide the search but do not confine it. The work is bounded
    by `most_nodes`, so the same problem gives the same flights.
    """
    tree, guide = _Tree(problem, agility, step, most_nodes), _Guide(problem, routes, agility, step)
    controls = sample_controls(problem, 64 * _PRIMITIVES, np.random.default_rng(0))
    controls = controls[np.sort(np.unique(controls, axis=0, return_index=True)[1])]
    queue, used = [(0.0, 0)], 0
    while queue and tree.size < most_nodes:
        check()
        best = [heapq.heappop(queue)[1] for _ in range(min(_BATCH, len(queue)))]
        parents = np.repeat(best, _PRIMITIVES)
        # The primitives are dealt round, so that each node has others than its neighbours.
        pushes = controls[(used + np.arange(len(parents))) % len(controls)]
        used += len(parents) + 1
        nodes = tree.grow(parents, pushes)
        time = tree.depth[nodes].astype(float) * step
        to_go, tree.leg[nodes], arrived = guide.estimate(tree.state[nodes], time, tree.leg[nodes])
        if arrived.any():
            yield tree.flight(nodes[arrived][to_go[arrived].argmin()])
        alive = ~arrived & (time < (1 + _SLACK) * problem.final_time[1])
        for entry in zip(
            (time + _GREED * to_go)[alive].tolist(), nodes[alive].tolist(), strict=True
        ):
            heapq.heappush(queue, entry)


@lru_cache(maxsize=64)
def _stepper(system: System) -> Batch:
    """The state after one Runge-Kutta step under a constant control, and the worst breach there."""
    (x, u), h = symbols(system.model), ca.SX.sym("h")
    after = runge_kutta(ca.Function("f", [x, u], [dynamics(system.model, x, u)]), x, (u, u), h, 1)
    worst = ca.mmax(ca.vertcat(0, *(row for _, row in system.breaches(after, u))))
    return Batch([x, u, h], [after, worst])


class _Tree:
    """The nodes, each with its state, its parent and the control that led to it."""

    def __init__(self, problem: Problem, agility: Agility, step: float, most_nodes: int) -> None:
        model, capacity = problem.model, most_nodes + _BATCH * _PRIMITIVES
        self._problem, self._step, self._stepper = problem, step, _stepper(System.of(problem))
        self.state = np.empty((capacity, model.state_size))
        self._control = np.empty((capacity, model.control_size))
        self._parent, self.depth, self.leg = np.zeros((3, capacity), np.intp)
        self.state[0], self.size = problem.start, 1
        self._sides = _CELL * np.minimum(agility.rate * step, agility.state)
        self._angles = [model.states[name].start for name in ANGLES if name in model.states]
        self._mixer = np.random.default_rng(0).integers(1, 2**62, model.state_size + 2)
        self._entered: set[int] = set()
        self._needed = min(problem.clearance, room(model, problem.world, self.state[:1])[0])

    def grow(self, parents: Indices, controls: Array) -> Indices:
        """Apply a control to each parent. The new nodes: those that are safe, and in a new cell."""
        problem, model = self._problem, self._problem.model
        path, lawful = self._flown(self.state[parents], controls)
        keys = self._cells(path[-1], self.depth[parents] + 1, self.leg[parents])
        keep = np.flatnonzero(lawful & [key not in self._entered for key in keys.tolist()])
        shares = np.arange(1, _SUBSTEPS + 1)[:, None] / _SUBSTEPS
        times = (self.depth[parents[keep]] + shares).ravel() * self._step
        rooms = room(model, problem.world, path[:, keep].reshape(-1, model.state_size), times)
        keep = keep[(rooms.reshape(_SUBSTEPS, -1) >= self._needed).all(axis=0)]
        keep = keep[np.sort(np.unique(keys[keep], return_index=True)[1])]
        self._entered.update(keys[keep].tolist())

        nodes, parents = self.size + np.arange(len(keep)), parents[keep]
        self.state[nodes], self._control[nodes] = path[-1, keep], controls[keep]
        self._parent[nodes], self.leg[nodes] = parents, self.leg[parents]
        self.depth[nodes] = self.depth[parents] + 1
        self.size += len(nodes)
        return nodes

    def _flown(self, state: Array, controls: Array) -> tuple[Array, Flags]:
        """The states after each substep, and which primitives keep the rules and the limits.

        A state that passes its limit a little is held there, as easing the control would do.
        """
        model, path, lawful = self._problem.model, [], np.ones(len(state), bool)
        substep = np.full((len(state), 1), self._step / _SUBSTEPS)
        with np.errstate(all="ignore"):
            for _ in range(_SUBSTEPS):
                free, breach = self._stepper(state, controls, substep)
                state = within_limits(model, model.states, free)
                lawful &= (breach[:, 0] <= _SLACK) & (np.abs(state - free) < self._sides).all(
                    axis=1
                )
                path.append(np.where(lawful[:, None], state, self._problem.start))
        return np.array(path), lawful

    def _cells(self, states: Array, depth: Indices, leg: Indices) -> Indices:
        """A hash of each cell. Time tells cells apart while it matters when a state is reached."""
        places = states - self._problem.start
        places[:, self._angles] %= 2 * np.pi
        early = depth * self._step < self._problem.final_time[0]
        when = np.where(early | self._problem.world.moving, depth // _STEPS_A_CELL, -1)
        cells = np.column_stack([np.rint(places / self._sides).astype(np.intp), when, leg])
        return np.asarray(cells @ self._mixer)

    def flight(self, node: int) -> Trajectory:
        """The flight from the start to a node."""
        nodes = [node]
        while nodes[-1]:
            nodes.append(self._parent[nodes[-1]])
        nodes.reverse()
        held = self._control[nodes[1:]]
        control = np.vstack([held[0], (held[:-1] + held[1:]) / 2, held[-1]])
        time = np.arange(len(nodes), dtype=float) * self._step
        return Trajectory(self._problem.model, time, self.state[nodes], control)


class _Guide:
    """Estimates the time to the goal: along the routes, and then for each part to come right."""

    def __init__(
        self, problem: Problem, routes: list[Array], agility: Agility, step: float
    ) -> None:
        from scipy.spatial import KDTree

        self._problem, self._targets = problem, leg_targets(problem)
        self._rate, self._step = agility.rate, step
        self._speed = agility.rate[problem.model.states["position"].start]
        self._legs: list[tuple[KDTree, Array]] = []
        later = 0.0
        for route in reversed(routes):
            along = np.append(0.0, np.cumsum(norms(np.diff(route, axis=0))))
            marks = np.linspace(0.0, along[-1], _ROUTE_POINTS)
            points = np.column_stack([np.interp(marks, along, axis) for axis in route.T])
            self._legs.insert(0, (KDTree(points), later + marks[::-1]))
            later += along[-1]

    def estimate(self, states: Array, time: Array, leg: Indices) -> tuple[Array, Indices, Flags]:
        """For each state: the time to go, the leg that it is now on, and if it has arrived."""
        layout, to_go, leg = self._problem.model.states, np.zeros(len(states)), leg.copy()
        arrived, too_soon = np.zeros(len(states), bool), self._problem.final_time[0] - time
        for number, (targets, (points, ahead)) in enumerate(
            zip(self._targets, self._legs, strict=True)
        ):
            own = np.flatnonzero(leg == number)
            squares = np.zeros(len(own))
            for name, target in targets.items():
                at = layout[name]
                squares += (misses(name, target, states[own, at]) / self._rate[at.start]) ** 2
            aside, nearest = points.query(states[own, layout["position"]])
            to_go[own] = np.maximum((aside + ahead[nearest]) / self._speed, np.sqrt(squares))
            reached = own[squares <= (_GAP * self._step) ** 2]
            if number < len(self._legs) - 1:
                leg[reached] += 1
            else:
                arrived[reached] = too_soon[reached] <= self._step
        return np.maximum(to_go, too_soon / _GREED), leg, arrived
