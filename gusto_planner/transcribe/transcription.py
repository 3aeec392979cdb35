"""One block of a problem on one grid: linearises an iterate, and gives its curvature."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from gusto_planner.compiled import IndexVector, Matrix, Tensor3, Vector, kernel
from gusto_planner.grid import InitialGuess
from gusto_planner.models.actuated import Actuated, ByMagnitude
from gusto_planner.models.rules import Rule
from gusto_planner.problem import PROPELLANT, Problem
from gusto_planner.system import System
from gusto_planner.transcribe import obstacles
from gusto_planner.transcribe.affine import add_bound_loads
from gusto_planner.transcribe.blocks import Block
from gusto_planner.transcribe.bounds import bound_table
from gusto_planner.transcribe.constraints import linearise_constraints
from gusto_planner.transcribe.contacts import LEAST_SIZE, Body
from gusto_planner.transcribe.curves import Curves
from gusto_planner.transcribe.linearization import (
    LIMIT_TOLERANCE,
    Linearization,
    Multipliers,
    Size,
)
from gusto_planner.transcribe.margins import Margins, base_margin
from gusto_planner.transcribe.scales import find_scales
from gusto_planner.transcribe.smooth_rules import MARGIN, NO_RULES
from gusto_planner.transcribe.stage import clocks_for, compiled_stage

_DRIFT_SHARE, _MOST_DRIFT = 0.2, 1e-4
"""Defects may use this share of the model's tolerance, since they add up in flight; and no more."""
_CONTACT_SHARE = 0.75
"""The share of the base margin that a feasible iterate may use up."""
_SHORTEST_PATH = 0.1
"""Metres. On a shorter path, the tolerance of a contact shrinks with the path."""
_TIME_CURVATURE, _LEAST_TIME_CURVATURE = 4.0, 1e-3
"""Effort falls as 1/T³: a curvature of 12 times the effort, of which the dynamics supply 8."""
_FAR = 0.5
"""A shot leaves out a rule with this much to spare. Thrusts jump further than that."""
_NO_BODY = Body(np.zeros(0), np.zeros((0, 3), np.intp), 0)


class Transcription:
    """The finite problem whose unknowns are a block's scaled values at the nodes of `guess`.

    `waived` gives, for some of the problem's rules, the sample from which on they need not hold.
    """

    def __init__(
        self,
        problem: Problem,
        block: Block,
        guess: InitialGuess,
        scheme: str,
        margins: Margins,
        waived: Mapping[Rule, int] | None = None,
    ) -> None:
        grid, system = guess.grid, System.planned(problem)
        self.problem, self.block, self.guess = problem, block, guess
        self.count, clocks = len(grid.leg), clocks_for(len(grid.durations), grid.free)
        self.stage = stage = compiled_stage(system, block, clocks, scheme)
        self.linear = stage.linear or (grid.steady and not grid.free and system.plain_cost)
        self.defect_columns = stage.defect_columns
        self.by_thrust = "thrust" in block.parts and isinstance(problem.model, Actuated)
        """Whether the controls are thrusts, most of which rest on a limit."""
        self.pointed = self.by_thrust and isinstance(problem.model, ByMagnitude)
        """Whether a coast rests on the tip of a cone, where that has no tangent."""
        self._sloped = self.by_thrust and problem.cost.minimize == PROPELLANT
        scales, nodes = find_scales(problem, system, block, guess, clocks)
        self.scales, self.first_nodes, self._sizes = scales, nodes, scales.sizes
        self._timing, self._plain_cost = grid.timing, system.plain_cost
        self._bounds = bound_table(problem, block, stage, guess, scales.node, nodes)
        self._constant_hessian: Tensor3 | None = None

        at = block.columns.get("position")
        self.length = scales.node.item(at.start) if at else 1.0
        """About the length of the path: the unit of the contacts' rows."""
        self.size = max(stage.largest_radius + margins.clearance, LEAST_SIZE * self.length)
        """About the radius on which a sphere's centre rounds a corner."""
        self._margins, self._body = margins, None
        if at and problem.world.dimension is not None:
            self._body = Body(stage.radii, stage.center_columns, stage.time_column)
        drift = _DRIFT_SHARE * problem.model.tolerance[0] / max(self.length, 1.0)
        self._drift_tolerance = min(drift, _MOST_DRIFT)
        contact = _CONTACT_SHARE * base_margin(problem.model) / max(self.length, _SHORTEST_PATH)
        self._tolerances = np.array([min(LIMIT_TOLERANCE, drift), MARGIN, contact])
        self._rule_rows = stage.rules.row_count(self.count) if stage.rules else 0
        self._waivers = []
        for rule, sample in waived.items() if waived else ():
            held, sources = rule.tightened(), stage.rules.sources if stage.rules else []
            self._waivers.append(([i for i, own in enumerate(sources) if own == held], sample))

    def moved(self, iterate: Linearization, step: Matrix, sliding: bool = False) -> Linearization:
        """The iterate one `step` on."""
        return self.linearise(iterate.nodes + step, sliding)

    def turned(self, iterate: Linearization, sliding: bool) -> Linearization:
        """The same iterate, as a shot needs it or as a subproblem does."""
        return iterate if iterate.sliding == sliding else self.linearise(iterate.nodes, sliding)

    def linearise(self, nodes: Matrix, sliding: bool = False) -> Linearization:
        """Equations 3 and 4 of the paper, about `nodes`.

        A shot's iterate is `sliding`: see `normals`. It also leaves out what is far from active.
        """
        stage, given = self.stage, _arguments(self._sizes, self._timing, nodes, 0)
        costs, gradient, defect, jacobian, value, slope = stage.first(given)
        curves = Curves(value, slope, *stage.curve_pattern)
        rules = stage.rules.at_samples(curves, self._waivers) if stage.rules else NO_RULES
        far = _FAR if sliding and not self.by_thrust else np.inf
        ends, rows, balls, contacts, ball_excess, breaches = linearise_constraints(
            costs, defect, jacobian, curves, rules, self._bounds, self.problem.world.geometry,
            self._body or _NO_BODY, self._margins, self.length, self._tolerances, sliding, far,
        )  # fmt: skip
        cost, violation, collision, drift, gaps, clear, finite = breaches
        return Linearization(
            nodes, cost, gradient, self._convex_hessian(given, nodes, cost), defect, jacobian,
            ends, rows, balls, ball_excess, self.scales.share, self.defect_columns, curves,
            contacts, len(rows.stage) - len(contacts), sliding, far, violation, collision, drift,
            gaps, clear and drift <= self._drift_tolerance, finite, self._sloped,
        )  # fmt: skip

    def _convex_hessian(self, given: Matrix, nodes: Matrix, cost: float) -> Tensor3:
        if self._constant_hessian is not None:
            return self._constant_hessian
        hessian, grid = self.stage.convex(given)[0], self.guess.grid
        if not self._plain_cost:
            values, vectors = np.linalg.eigh(np.nan_to_num(hessian))
            hessian = vectors * np.maximum(values, 0.0)[:, None] @ vectors.transpose(0, 2, 1)
        if grid.free:
            weight, column = self.problem.time_weight / self.scales.cost, self.stage.time_column
            _add_time_curvature(hessian, nodes, column, grid.ends, grid.durations, cost, weight)
        elif self._plain_cost:
            self._constant_hessian = hessian
        return hessian

    def pressing_rule(self, iterate: Linearization) -> str:
        """The name of the scene's rule that an iterate breaks most or rests on, if there is one."""
        rules, last = self.stage.rules, iterate.first_contact
        if rules is None or not iterate.finite:
            return ""
        worst = iterate.rows.value[last - self._rule_rows : last].reshape(-1, len(rules.sources))
        source = rules.sources[int(worst.max(axis=0).argmax())]
        return source.name if isinstance(source, Rule) and worst.max() > -MARGIN else ""

    def travel(self, iterate: Linearization) -> float:
        """The length of an iterate in scaled state space, `∫ |f| dt`."""
        states = self.stage.states
        return _travel(iterate.curves.value, self.scales.node[:states])

    def carry(self, old: Linearization, duals: Multipliers, new: Linearization) -> Multipliers:
        """The multipliers of `old`, laid on the rows of `new`."""
        if self._body is None:
            return duals
        rows = obstacles.carry_multipliers(
            old.contacts, duals.rows, new.contacts, self.length, self.problem.world.faceted
        )
        return Multipliers(duals.costate, duals.equalities, rows, duals.balls)

    def reach(self, iterate: Linearization, duals: Multipliers, step: Matrix, size: Size) -> float:
        """How far a step goes, as a multiple of the distance over which the model is fair."""
        if self._body is None:
            return size.largest
        swing = obstacles.largest_swing(
            iterate.curves, self._body, iterate.contacts, duals.rows, step
        )
        return max(size.largest, swing / self.size)

    def exact_hessian(self, iterate: Linearization, duals: Multipliers) -> Tensor3:
        """Each stage's Hessian of the Lagrangian, but for the roundness of the balls."""
        stage, curves, first = self.stage, iterate.curves, iterate.first_contact
        hessian = iterate.hessian.copy() if self.linear else np.zeros(iterate.hessian.shape)
        loads = np.zeros(curves.value.shape)
        if self._body:
            obstacles.add_contact_curvature(
                self.problem.world.geometry, curves, self._body, iterate.contacts,
                duals.rows, self.length, self.size, hessian, loads,
            )  # fmt: skip
        if stage.rules:
            weights = duals.rows[first - self._rule_rows : first]
            stage.rules.add_curvature(curves, weights, hessian, loads)
        if not self.linear:
            add_bound_loads(self._bounds, duals, iterate.balls.value, loads)
            split, more = -loads[0].size, duals.costate.shape[1] + loads[0].size
            given = _arguments(self._sizes, self._timing, iterate.nodes, more)
            given[:, -more:split], given[:, split:] = duals.costate, loads.reshape(self.count, -1)
            stage.second.add_to(hessian, given)
        return hessian

    def write_costate(self, duals: Multipliers, costate: Matrix) -> None:
        """Write the block's part of `p` at each node, in SI units: `H = p · f - running cost`."""
        _write_costate(duals.equalities, duals.costate, self._sizes, self.block.states, costate)

    def fill(self, guess: InitialGuess, nodes: Matrix) -> InitialGuess:
        """`guess` with this block's values replaced by those of `nodes`."""
        state, control, grid = guess.state.copy(), guess.control.copy(), guess.grid
        _write_nodes(nodes, self._sizes, self.block.states, self.block.controls, state, control)
        if self.guess.grid.free:
            guessed, column = self.guess.grid.durations.tolist(), self.stage.time_column
            legs = zip(grid.ends.tolist(), guessed, strict=True)
            durations = [max(nodes.item(end, column) * own, 1e-9) for end, own in legs]
            (shortest, longest), total = self.problem.final_time, sum(durations)
            fit = min(max(total, shortest), longest) / total
            grid = grid.lasting([fit * own for own in durations], grid.free)
        return InitialGuess(grid, state, control)


@kernel
def _write_nodes(
    nodes: Matrix, sizes: Vector, states: IndexVector, controls: IndexVector, state: Matrix,
    control: Matrix,
) -> None:  # fmt: skip
    for k in range(len(nodes)):
        for j in range(len(states)):
            state[k, states[j]] = nodes[k, j] * sizes[j]
        for j in range(len(states), len(states) + len(controls)):
            control[k, controls[j - len(states)]] = nodes[k, j] * sizes[j]


@kernel
def _write_costate(
    first: Vector, later: Matrix, sizes: Vector, states: IndexVector, costate: Matrix
) -> None:
    for k in range(len(costate)):
        for j in range(len(states)):
            costate[k, states[j]] = (later[k - 1, j] if k else first[j]) * (sizes[-2] / sizes[j])


@kernel
def _arguments(sizes: Vector, timing: Matrix, nodes: Matrix, more: int) -> Matrix:
    """The arguments of a `Stage`'s functions side by side, with room for some `more`."""
    size, first = nodes.shape[1], len(sizes) + timing.shape[1]
    given = np.empty((len(timing), first + 2 * size + more))
    for stage in range(len(given)):
        for j in range(len(sizes)):
            given[stage, j] = sizes[j]
        for j in range(timing.shape[1]):
            given[stage, len(sizes) + j] = timing[stage, j]
        for j in range(size):
            given[stage, first + j] = nodes[stage, j]
            given[stage, first + size + j] = nodes[stage + 1, j]
    return given


@kernel
def _add_time_curvature(
    hessian: Tensor3,
    nodes: Matrix,
    column: int,
    ends: IndexVector,
    guessed: Vector,
    cost: float,
    time_weight: float,
) -> None:
    """Give each leg's stretch its share of the curvature that the linearised problem lacks."""
    total = 0.0
    for leg in range(len(ends)):
        total += guessed[leg] * nodes[ends[leg], column]
    effort = abs(cost - time_weight * total)
    for leg in range(len(ends)):
        stretch = nodes[ends[leg], column]
        own = _TIME_CURVATURE * effort * abs(guessed[leg] * stretch / total)
        hessian[ends[leg], column, column] += (own + _LEAST_TIME_CURVATURE) / stretch**2


@kernel
def _travel(curves: Tensor3, sizes: Vector) -> float:
    total = 0.0
    for stage in range(len(curves)):
        for column in range(len(sizes)):
            total += abs(curves[stage, column, 1]) / sizes[column]
    return total
