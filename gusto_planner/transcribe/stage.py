"""Everything about one interval that follows from the model, with its derivatives.

A node's variables are `z = (x, u, clocks)`: the block's states and controls, and up to two clocks.
With a free time, the first is the stretch of the present leg against the guess, which each node
hands on to the next. With several free legs, the second is the time itself. So each interval reads
its own two nodes and nothing else, however many legs there are.
"""

from __future__ import annotations

from functools import cached_property, lru_cache

import casadi as ca
import numpy as np

from gusto_planner.arrays import Indices
from gusto_planner.compiled import is_on_demand, off_the_clock
from gusto_planner.models.base import Symbol, dynamics, symbols
from gusto_planner.models.batch import Batch
from gusto_planner.system import System, body
from gusto_planner.transcribe.blocks import Block
from gusto_planner.transcribe.discretize import SCHEMES
from gusto_planner.transcribe.smooth_rules import SmoothRules


class Stage:
    """Functions of some `sizes`, of the interval's `timing`, and of its two scaled nodes `w`.

    `sizes` holds the scales of a node's variables and of the cost, and the weight on time. `timing`
    holds the interval's start and length in the guess, and 1 unless a new leg begins at its end.

    - `first(sizes, timing, w)`: cost, defect and curves, each followed by its derivative.
    - `convex(sizes, timing, w)`: the cost's Hessian, with the clocks held.
    - `second(sizes, timing, w, costate, loads)`: the Hessian of `cost + costate·defect +
      loads·curves`. Its state rows, and those of `first`, are the costate equation. If the stage is
      `linear`, `convex` is the same.
    - `rules`: the rules that read this block, or None.
    """

    def __init__(self, system: System, block: Block, clocks: int, scheme: str) -> None:
        self.states, self.controls = len(block.states), len(block.controls)
        self.time_column = self.states + self.controls
        self.size = self.time_column + clocks
        self.defect_columns = np.r_[: self.states, self.time_column : self.size]
        own = ca.SX.sym("own", self.time_column)
        x, u = ca.SX.zeros(system.model.state_size), ca.SX.zeros(system.model.control_size)
        x[block.states.tolist()], u[block.controls.tolist()] = (
            own[: self.states],
            own[self.states :],
        )
        rate = dynamics(system.model, x, u)[block.states.tolist()]
        self._rate = ca.Function("rate", [own], [rate])
        self._running = ca.Function("running", [own], [system.running_cost(x, u)])
        self.quadratic_parts = {
            name
            for name, at in block.columns.items()
            if at.start < self.states and not ca.depends_on(rate[at], own[: self.states])
        }
        """Parts whose rate is a fixed mix of the controls, so that they are parabolas in time."""
        self._compile_body(system, block, own, x, rate)
        self._compile_rules(system, block, own, x, u)
        self._compile_interval(system, clocks, scheme)

    def _compile_body(
        self, system: System, block: Block, own: Symbol, x: Symbol, rate: Symbol
    ) -> None:
        model, centers = system.model, ca.SX(0, 1)
        self.radii = np.zeros(0)
        self.center_columns: Indices = np.zeros((0, 0), np.intp)
        if at := block.columns.get("position"):
            centers, self.radii = body(model, x)
            self.center_columns = self.time_column + 1 + np.arange(centers.numel())
            if len(self.radii) == 1 and ca.is_equal(centers, own[at]):
                centers, self.center_columns = ca.SX(0, 1), np.arange(at.start, at.stop)
            self.center_columns = self.center_columns.reshape(len(self.radii), -1)
        moving = ca.mtimes(ca.jacobian(centers, own[: self.states]), rate)
        self._centers = ca.Function("centers", [own], [centers, moving])
        self.columns = self.time_column + 1 + centers.numel()
        self.largest_radius = float(self.radii.max(initial=0.0))

    def _compile_rules(
        self, system: System, block: Block, own: Symbol, x: Symbol, u: Symbol
    ) -> None:
        full_x, full_u = symbols(system.model)
        mine = ca.vertcat(full_x[block.states.tolist()], full_u[block.controls.tolist()])
        pairs = zip(system.rows(full_x, full_u), system.rows(x, u), strict=True)
        named = [(source, row) for (source, full), (_, row) in pairs if ca.depends_on(full, mine)]
        rows = ca.vertcat(*(row for _, row in named))
        self.rules: SmoothRules | None = None
        if rows.numel():
            weights = ca.SX.sym("weights", rows.numel())
            bend, pull = ca.hessian(ca.dot(weights, rows), own)
            self.rules = SmoothRules(
                Batch([own], [rows, ca.jacobian(rows, own)], matrices=[1]),
                Batch([own, weights], [pull, bend], matrices=[1]),
                np.array(
                    [not ca.depends_on(row, own[self.states :]) for row in ca.vertsplit(rows)]
                ),
                self.time_column,
                [source for source, _ in named],
            )

    def _compile_interval(self, system: System, clocks: int, scheme: str) -> None:
        n, own = self.states, self.time_column
        sizes, timing = ca.SX.sym("sizes", self.size + 2), ca.SX.sym("timing", 3)
        scale, cost_scale, time_weight = sizes[: self.size], sizes[-2], sizes[-1]
        w = ca.SX.sym("w", 2 * self.size)
        near, far = scale * w[: self.size], scale * w[self.size :]
        start, h, same_leg = ca.vertsplit(timing)
        if clocks:
            start, h = near[own + 1] if clocks > 1 else start * near[own], h * near[own]
        x, u = (near[:n], far[:n]), (near[n:own], far[n:own])

        def f(state: Symbol, control: Symbol) -> Symbol:
            return self._rate(ca.vertcat(state, control))

        defects = [SCHEMES[scheme](f, x, u, h, system.model.substeps)]
        defects += [same_leg * (far[own] - near[own])] if clocks else []
        defects += [far[own + 1] - start - h] if clocks > 1 else []
        defect = ca.vertcat(*defects) * (1 / scale[self.defect_columns.tolist()])
        ends = []
        for node, time in ((near[:own], start), (far[:own], start + h)):
            centers, moving = self._centers(node)
            ends.append(ca.vertcat(node, time, centers))
            ends.append(ca.vertcat(h * self._rate(node), u[1] - u[0], h, h * moving))
        curves = ca.vec(ca.horzcat(*ends).T)
        middle = ((ends[0] + ends[2]) / 2 + (ends[1] - ends[3]) / 8)[:own]
        early, late = self._running(near[:own]), self._running(far[:own])
        cost = h / cost_scale * ((early + 4 * self._running(middle) + late) / 6 + time_weight)

        slopes = ca.jacobian(curves, w).T
        variable, row = np.array(slopes.sparsity().get_triplet(), np.intp)
        self.curve_pattern = (
            np.searchsorted(row, 4 * np.arange(self.columns + 1)),
            np.column_stack([row % 4, variable]),
        )
        """The `first` and the `entry` of this stage's `Curves`."""
        outputs = [cost, ca.gradient(cost, w), defect, ca.jacobian(defect, w)]
        outputs += [ca.horzcat(*ends), ca.vec(slopes.nz[:])]
        self.first = Batch([sizes, timing, w], outputs, matrices=[3, 4])
        held = ca.diag(ca.sparsify(ca.DM(([1] * own + [0] * clocks) * 2)))
        self.convex = Batch([sizes, timing, w], [held @ ca.hessian(cost, w)[0] @ held], [0])
        self.linear = system.plain_cost and ca.is_linear(ca.vertcat(defect, curves), w)
        costate, loads = ca.SX.sym("costate", defect.numel()), ca.SX.sym("loads", curves.numel())
        self._arguments = [sizes, timing, w, costate, loads]
        self._lagrangian = cost + ca.dot(costate, defect) + ca.dot(loads, curves)

    @cached_property
    def second(self) -> Batch:
        """The Lagrangian's Hessian. Only a shot needs it, and it takes the longest to build."""
        with off_the_clock(is_on_demand()):
            hessian = ca.hessian(self._lagrangian, self._arguments[2])[0]
            return Batch(self._arguments, [hessian], matrices=[0])


@lru_cache(maxsize=64)
def compiled_stage(system: System, block: Block, clocks: int, scheme: str) -> Stage:
    """The `Stage` of a block, built once. A command does that on demand, as it loads a kernel."""
    with off_the_clock(is_on_demand()):
        return Stage(system, block, clocks, scheme)


def clocks_for(legs: int, free: bool) -> int:
    """How many clocks a node needs."""
    return min(legs, 2) if free else 0
