"""One block of a problem on one grid: turns an iterate into a `Local`, and gives its curvature."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.optimize.blocks import Block
from gusto_planner.optimize.bounds import Bounds
from gusto_planner.optimize.contacts import SAMPLES, Obstacles, sample_weights
from gusto_planner.optimize.grid import Sketch
from gusto_planner.optimize.local import (
    LIMIT_TOLERANCE,
    Local,
    Multipliers,
    Rows,
    by_stage,
    pairs,
    stack,
)
from gusto_planner.optimize.margins import Margins, base_margin
from gusto_planner.optimize.scales import find_scales
from gusto_planner.optimize.stage import compiled_stage
from gusto_planner.optimize.symbolic import System
from gusto_planner.problem import Problem

_RULE_MARGIN = 5e-4


class Transcription:
    """The finite problem whose unknowns are a block's values at the nodes of `guess`."""

    def __init__(
        self, problem: Problem, block: Block, guess: Sketch, scheme: str, margins: Margins
    ) -> None:
        grid, system = guess.grid, System.of(problem)
        self.problem, self.block, self.guess = problem, block, guess
        self.count = len(grid.leg)
        durations = grid.durations if grid.free else np.zeros(0)
        self.stage = compiled_stage(system, block, len(durations), scheme)
        self.scales = find_scales(problem, block, guess)
        self.first_nodes = np.hstack([
            guess.state[:, block.states],
            guess.control[:, block.controls],
            np.tile(durations, (self.count + 1, 1)),
        ])  # fmt: skip
        scale, stage = self.scales.node, self.stage
        self.defect_columns = np.r_[: stage.states, stage.time_column : stage.size]
        self._defect_scale, self._pair_scale = scale[self.defect_columns], np.tile(scale, 2)
        self._hessian_scale = np.outer(self._pair_scale, self._pair_scale) / self.scales.cost
        self._timing, self._plain_cost = grid.timing(), system.plain_cost
        self._bounds = Bounds(problem, block, stage, guess, scale)
        self._constant_hessian: Array | None = None
        self.obstacles, length = None, 1.0
        if at := block.columns.get("position"):
            length = float(scale[at.start])
            if problem.world.dimension is not None:
                self.obstacles = Obstacles(problem.world, stage, self.count, margins, length)
        self._defect_tolerance = min(problem.model.tolerance[0] / max(length, 1.0), 5e-4) / 5
        if stage.rule_count:
            places = np.arange(self.count * SAMPLES + 1) / SAMPLES
            self._rule_stage, weights = sample_weights(places, self.count)
            self._rule_weights = weights[:, :1]

    def moved(self, local: Local, step: Array, sliding: bool = False) -> Local:
        """The iterate one scaled `step` on from `local`."""
        return self.linearise(local.nodes + step * self.scales.node, sliding)

    def sliding(self, local: Local) -> Local:
        return self.linearise(local.nodes, True) if local.contacts else local

    def linearise(self, nodes: Array, sliding: bool = False) -> Local:
        """Equations 3 and 4 of the paper, about `nodes`. For `sliding`, see `Obstacles.find`."""
        both, cost_scale = pairs(nodes), self.scales.cost
        costs, gradient, defect, jacobian, curves, slopes = self.stage.first(both, self._timing)
        cost, own, states = float(costs.sum()), self.stage.time_column, self.stage.states
        hessian = self._convex_hessian(both, cost)
        if self.guess.grid.free:
            cost += self.problem.time_weight * nodes[0, own:].sum()
            gradient[0, own : self.stage.size] += self.problem.time_weight
        slopes *= self._pair_scale
        jacobian *= self._pair_scale / self._defect_scale[:, None]
        shaped = curves.reshape(self.count, 4, -1), slopes.reshape(self.count, 4, -1, both.shape[1])
        rows, contacts = [self._bounds.rows.evaluate(curves, slopes)], None
        tolerances = [min(LIMIT_TOLERANCE, self._defect_tolerance)]
        if self.stage.rule_count:
            rows.append(self._rule_rows(*shaped))
            tolerances.append(_RULE_MARGIN)
        if self.obstacles is not None:
            contacts = self.obstacles.find(shaped[0], sliding)
            rows.append(self.obstacles.rows(contacts, shaped[1]))
            tolerances.append(
                0.75 * base_margin(self.problem.model) / max(self.obstacles.length, 0.1)
            )
        return Local(
            nodes=nodes,
            cost=cost / cost_scale,
            gradient=gradient * (self._pair_scale / cost_scale),
            hessian=hessian,
            defect=defect / self._defect_scale,
            jacobian=jacobian,
            equalities=self._bounds.equalities.evaluate(curves, slopes),
            rows=stack(*rows) if len(rows) > 1 else rows[0],
            balls=self._bounds.balls.evaluate(curves, slopes),
            contacts=contacts,
            curves=shaped[0],
            curve_jacobian=shaped[1],
            row_tolerance=np.repeat(tolerances, [len(part) for part in rows]),
            defect_tolerance=self._defect_tolerance,
            travel=float(np.abs(shaped[0][:, 1, :states] / self._defect_scale[:states]).sum()),
        )

    def _convex_hessian(self, both: Array, cost: float) -> Array:
        if self._constant_hessian is not None:
            return self._constant_hessian
        hessian = self.stage.convex(both, self._timing)[0] * self._hessian_scale
        if not self._plain_cost:
            values, vectors = np.linalg.eigh(np.nan_to_num(hessian))
            hessian = vectors * np.maximum(values, 0.0)[:, None] @ vectors.transpose(0, 2, 1)
        if self.guess.grid.free:
            # Effort falls as 1/T³, a third more sharply than the linearised dynamics let it.
            legs = np.arange(self.stage.time_column, self.stage.size)
            share = both[0, legs] / both[0, legs].sum()
            stiffness = 4 * share * abs(cost) / self.scales.cost + 1e-3
            hessian[0, legs, legs] += stiffness * (self.scales.node[legs] / both[0, legs]) ** 2
        elif self._plain_cost:
            self._constant_hessian = hessian
        return np.asarray(hessian)

    def _rule_samples(self, curves: Array, slopes: Array) -> tuple[Array, Array]:
        own, stage, weights = self.stage.time_column, self._rule_stage, self._rule_weights
        moves = weights @ slopes[:, :, :own].reshape(self.count, 4, -1)[stage]
        return (weights @ curves[stage, :, :own])[:, 0], moves.reshape(len(stage), own, -1)

    def _rule_rows(self, curves: Array, slopes: Array) -> Rows:
        assert self.stage.rules is not None
        samples, moves = self._rule_samples(curves, slopes)
        value, gradient = self.stage.rules(samples)
        value[1:-1] += _RULE_MARGIN
        stage = np.repeat(self._rule_stage, self.stage.rule_count)
        gradient = (gradient @ moves).reshape(len(stage), -1)
        return Rows(stage, value.ravel(), gradient, np.ones(len(stage), bool))

    def carry(self, old: Local, multipliers: Multipliers, new: Local) -> Multipliers:
        """The multipliers of `old`, laid on the rows of `new`."""
        if self.obstacles is None or old.contacts is None or new.contacts is None:
            return multipliers
        kept, contact = np.split(multipliers.rows, [len(old.rows) - len(old.contacts.place)])
        carried = self.obstacles.carry(old.contacts, contact, new.contacts)
        return replace(multipliers, rows=np.concatenate([kept, carried]))

    def reach(self, local: Local, multipliers: Multipliers, step: Array) -> float:
        """How far a step goes, as a multiple of the distance over which `local` is a fair model."""
        reach = float(np.abs(step[:, self.defect_columns]).max())
        if self.obstacles is None or local.contacts is None:
            return reach
        active = np.flatnonzero(multipliers.rows[len(local.rows) - len(local.contacts.place) :])
        return max(reach, self.obstacles.swing(local.contacts, active, local.curve_jacobian, step))

    def exact_hessian(self, local: Local, multipliers: Multipliers) -> Array:
        """Each stage's Hessian of the Lagrangian, but for the roundness of the balls."""
        hessian, loads = np.zeros_like(local.hessian), np.zeros_like(local.curves)
        bounds, ruled = self._bounds, len(self._bounds.rows.stage)
        touching = len(local.rows) - (len(local.contacts.place) if local.contacts else 0)
        if self.obstacles and local.contacts and multipliers.rows[touching:].any():
            hessian, loads = self.obstacles.curvature(
                local.contacts, multipliers.rows[touching:], local.curve_jacobian
            )
        if self.stage.rules and self.stage.rule_curvature:
            weights = multipliers.rows[ruled:touching].reshape(-1, self.stage.rule_count)
            active = np.flatnonzero(weights.any(axis=1))
            samples, moves = (
                a[active] for a in self._rule_samples(local.curves, local.curve_jacobian)
            )
            stage, bend = (
                self._rule_stage[active],
                self.stage.rule_curvature(samples, weights[active])[0],
            )
            hessian += by_stage(stage, moves.transpose(0, 2, 1) @ bend @ moves, self.count)
            pulls = (
                self._rule_weights[active].transpose(0, 2, 1)
                @ weights[active, None]
                @ self.stage.rules(samples)[1]
            )
            loads[:, :, : self.stage.time_column] += by_stage(stage, pulls, self.count)
        if self.stage.second is None:
            return np.asarray(hessian + local.hessian)

        loads = loads.reshape(self.count, -1)
        outward = local.balls.value / np.maximum(local.ball_excess + 1, 1e-12)[:, None]
        for table, pull in (
            (bounds.rows, multipliers.rows[:ruled, None]),
            (bounds.balls, multipliers.balls[:, None] * outward),
        ):
            if len(active := np.flatnonzero(pull.any(axis=1))):
                pulls = (pull[active, None] @ table.maps[active])[:, 0]
                loads += by_stage(table.stage[active], pulls, self.count)
        costate = multipliers.costate / self._defect_scale
        arguments = (
            pairs(local.nodes),
            self._timing,
            costate * self.scales.cost,
            loads * self.scales.cost,
        )
        return np.asarray(hessian + self.stage.second(*arguments)[0] * self._hessian_scale)

    def costate(self, multipliers: Multipliers) -> Array:
        """The costate `p` at each node, in SI units, for `H = p · f - running cost`."""
        states = self.stage.states
        scaled = np.vstack([multipliers.equalities[:states], multipliers.costate[:, :states]])
        return np.asarray(scaled * self.scales.cost / self.scales.node[:states])

    def fill(self, sketch: Sketch, nodes: Array) -> Sketch:
        """`sketch` with this block's values replaced by those of `nodes`."""
        state, control, grid = sketch.state.copy(), sketch.control.copy(), sketch.grid
        state[:, self.block.states] = nodes[:, : self.stage.states]
        control[:, self.block.controls] = nodes[:, self.stage.states : self.stage.time_column]
        if grid.free:
            durations = np.maximum(nodes[0, self.stage.time_column :], 1e-9)
            total = np.clip(durations.sum(), *self.problem.final_time)
            grid = replace(grid, durations=durations * total / durations.sum())
        return Sketch(grid, state, control)
