"""A multiple-shooting NLP in CasADi, under fatrop or IPOPT: what a user would write instead.

The control is linear between 40 nodes, with one Runge-Kutta step an interval, or two where
attitude and position are coupled. The exact distances from each sphere of the body to its nearest
few pieces, and the rules, are held at the nodes and half way between them. Pieces, ends and scales
are parameters, so that one NLP is built for a robot and its rules, outside the timing.
"""

from __future__ import annotations

import os
import tempfile
from functools import lru_cache, partial
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.peers import (
    NODES,
    Pieces,
    bound_parts,
    expressible,
    goal_state,
    nearest_pieces,
    needed_distance,
    request,
)
from benchmarks.records import Method, Solve
from gusto_planner import Problem, Trajectory, prepare
from gusto_planner.arrays import Array
from gusto_planner.models.base import Symbol, dynamics, symbols
from gusto_planner.models.integration import runge_kutta
from gusto_planner.system import System, body
from gusto_planner.verify.clearance import spheres

_NEAREST_TO_A_BALL, _NEAREST_TO_A_PART = 3, 2
_RULE_MARGIN = 1e-3
_SETTINGS: dict[str, dict[str, Any]] = {
    "fatrop": {"tol": 1e-4, "mu_init": 1e-3, "max_iter": 200, "print_level": 0},
    "ipopt": {"tol": 1e-4, "mu_init": 1e-3, "max_iter": 200, "print_level": 0, "sb": "yes"},
}
_COMPILER = {"flags": ["-O2", "-march=native"], "cleanup": False}
_JIT = {"jit": True, "compiler": "shell", "jit_cleanup": False, "jit_options": _COMPILER}


def _compiled_solver(plugin: str, program: dict[str, Any], options: dict[str, Any]) -> Any:
    """The solver with its functions as machine code. CasADi builds them in the working folder."""
    before = os.getcwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            return ca.nlpsol("flight", plugin, program, options | _JIT)
        finally:
            os.chdir(before)


def _distance(point: Symbol, piece: Symbol, framed: bool) -> Symbol:
    """The signed distance to a rounded box, given as a row of `_table`."""
    size = point.numel()
    local = point - piece[:size]
    if framed:
        local = ca.reshape(piece[2 * size + 2 :], size, size) @ local
    if framed and size == 3:
        round_ = ca.vertcat(ca.sqrt(ca.sumsqr(local[:2]) + 1e-12), 0, local[2])
        local = local + piece[2 * size + 1] * (round_ - local)
    beyond = ca.fabs(local) - piece[size : 2 * size]
    outside = ca.sqrt(ca.sumsqr(ca.fmax(beyond, 0)) + 1e-12)
    return outside + ca.fmin(ca.mmax(beyond), 0) - piece[2 * size]


def _table(pieces: Pieces, framed: bool) -> Array:
    half = pieces.half.copy()
    half[pieces.revolved > 0, 1] = 1e3
    frames = [pieces.revolved, pieces.rotation.reshape(len(half), -1)] if framed else []
    return np.column_stack([pieces.center, half, pieces.rounding, *frames])


def _miss(name: str, value: Symbol, goal: Symbol) -> Symbol:
    """Zero at the goal. An attitude has three equations, since its length is already fixed."""
    if name != "orientation":
        return value - goal
    return goal[3] * value[:3] - value[3] * goal[:3] - ca.cross(goal[:3], value[:3])


class Program:
    """A stage's state is the robot's, its control and perhaps the final time, all scaled.

    Its control is the robot's control at the next node.
    """

    def __init__(
        self,
        plugin: str,
        compiled: bool,
        system: System,
        bound: tuple[str, ...],
        free: bool,
        framed: bool,
    ) -> None:
        self.model, self.free = (model := system.model), free
        n, m, size = model.state_size, model.control_size, model.dimension
        limits = {limit.part: limit.maximum for limit in model.limits()}
        sizes = {**model.state_parts, **model.control_parts}
        self.scale = np.concatenate([np.full(k, limits.get(p, 1.0)) for p, k in sizes.items()])
        x, u = symbols(model)
        f = ca.Function("f", [x, u], [dynamics(model, x, u)])
        centers, self.radii = body(model, x)
        rules = ca.vertcat(*(row for _, row in system.breaches(x, u)))
        held = ca.Function("held", [x, u], [ca.reshape(centers, size, -1), rules])
        self.nearest = _NEAREST_TO_A_BALL if len(self.radii) == 1 else _NEAREST_TO_A_PART
        coupled = len(self.radii) > 1 or rules.numel() > 0
        near = self.nearest * len(self.radii)
        width = 2 * size + 1 + framed * (1 + size**2)
        pieces = ca.SX.sym("pieces", width, near * (NODES - 1))
        start, goal, others = ca.SX.sym("start", n), ca.SX.sym("goal", n), ca.SX.sym("others", 3)
        duration, time_weight, cost_scale = ca.vertsplit(others)
        states = [ca.SX.sym("x", n + m + free) for _ in range(NODES)]
        controls = [ca.SX.sym("u", m) for _ in range(NODES - 1)]
        rows: list[tuple[str, Symbol]] = []
        cost = 0
        for k, scaled in enumerate(states):
            x, u = ca.vertsplit(scaled[: n + m] * self.scale, [0, n, n + m])
            h = duration * (scaled[-1] if free else 1) / (NODES - 1)
            if k < NODES - 1:
                late = controls[k] * self.scale[n:]
                after = runge_kutta(f, x, (u, late), h, 1 + coupled)
                reached = ca.vertcat(after / self.scale[:n], controls[k], scaled[n + m :, 0])
                rows.append(("equal", states[k + 1] - reached))
                cost += h * ((ca.dot(u, u + late) + ca.dot(late, late)) / 3 + time_weight)
                middle = (x + after) / 2 + h / 8 * (f(x, u) - f(after, late))
                for points, breaches in (held(middle, (u + late) / 2), held(after, late)):
                    for j in range(near):
                        point, piece = points[:, j // self.nearest], pieces[:, near * k + j]
                        rows.append(("room", _distance(point, piece, framed)))
                    rows.append(("rule", breaches))
                if coupled:  # Its turns are abrupt, so the spin is held at its Bézier point too.
                    spin = (x + h / 2 * f(x, u))[model.states["angular_velocity"]]
                    rows.append(("speed", ca.sumsqr(spin / model.max_angular_speed)))
            else:
                for name in bound:
                    part = model.states[name]
                    rows.append(("equal", _miss(name, x[part], goal[part]) / self.scale[part][0]))
            if k == 0:
                rows.append(("equal", (x - start) / self.scale[:n]))
                rows += [("time", scaled[-1])] * free
            for name, limit in limits.items():
                if name in model.controls:
                    rows.append(("control", ca.sumsqr(u[model.controls[name]] / limit)))
                elif k > 0:
                    rows.append(("speed", ca.sumsqr(x[model.states[name]] / limit)))
        self.kind = np.array([kind for kind, row in rows for _ in range(row.numel())])
        program = {
            "x": ca.vertcat(*map(ca.vertcat, states, controls), states[-1]),
            "p": ca.vertcat(start, goal, others, ca.vec(pieces)),
            "f": cost / cost_scale,
            "g": ca.vertcat(*(row for _, row in rows)),
        }
        program["f"], program["g"] = ca.cse([program["f"], program["g"]])
        options = {plugin: _SETTINGS[plugin], "print_time": False, "calc_lam_p": False}
        if plugin == "fatrop":
            options |= {"structure_detection": "auto", "equality": (self.kind == "equal").tolist()}
        build = _compiled_solver if compiled else partial(ca.nlpsol, "flight")
        self.solver = build(plugin, program, options)

    def solve(
        self, problem: Problem, table: Array, guess: Trajectory, caution: float
    ) -> Trajectory | None:
        """The solver's answer from one guess, or None if it has none."""
        model, duration, n = self.model, guess.duration, self.model.state_size
        state, control = guess.sample(np.linspace(0, duration, 2 * NODES - 1))
        paths, radii = spheres(model, state)[0], enumerate(self.radii)
        need = np.column_stack(
            [needed_distance(problem, paths[:, i], r, caution)[1:] for i, r in radii]
        )
        middles = paths[1::2].reshape(-1, model.dimension)
        chosen = nearest_pieces(problem.world, middles, need.max() + 1.0, self.nearest)
        goal = goal_state(problem, state[-1])
        low, high = np.zeros((2, len(self.kind)))
        for kind, least, most in (
            ("room", need.repeat(self.nearest), np.inf),
            ("rule", -np.inf, -_RULE_MARGIN * caution),
            ("speed", -np.inf, (1 - 0.004 * caution) ** 2),
            ("control", -np.inf, 1.0),
            ("time", *(np.maximum(problem.final_time, 1e-3 * duration) / duration)),
        ):
            low[self.kind == kind], high[self.kind == kind] = least, most
        nodes = np.hstack([state, control])[::2] / self.scale
        first = np.hstack(
            [nodes, np.ones((NODES, int(self.free))), np.roll(nodes[:, n:], -1, axis=0)]
        )
        cost = duration * (np.mean((control**2).sum(axis=1)) + problem.time_weight) + 1e-12
        others = [duration, problem.time_weight, cost]
        found = self.solver(
            x0=first.ravel()[: -model.control_size],
            p=np.concatenate([problem.start, goal, others, table[chosen].ravel()]),
            lbg=low,
            ubg=high,
        )["x"].full()
        if not np.isfinite(found).all():
            return None
        found = np.append(found, np.zeros(model.control_size)).reshape(first.shape)
        nodes = found[:, : len(self.scale)] * self.scale
        if self.free:
            duration = np.clip(duration * found[0, len(self.scale)], *problem.final_time)
        return Trajectory(model, np.linspace(0, duration, NODES), nodes[:, :n], nodes[:, n:])


_program = lru_cache(maxsize=8)(Program)


def nlp(plugin: str, compiled: bool = False) -> Method:
    """The NLP under `fatrop` or `ipopt`, with its functions interpreted or `compiled`."""

    def method(problem: Problem) -> Solve | None:
        if not expressible(problem, coupled=True):
            return None
        prepare(problem)
        size = problem.model.dimension
        pieces = Pieces.of(problem.world, problem.start[:size])
        framed = bool(pieces.revolved.any() or (pieces.rotation != np.eye(size)).any())
        free = problem.final_time[0] < problem.final_time[1]
        system = System.planned(problem)
        program = _program(plugin, compiled, system, bound_parts(problem), free, framed)
        table = _table(pieces, framed)
        return lambda: request(problem, lambda *args: program.solve(problem, table, *args))

    return method
