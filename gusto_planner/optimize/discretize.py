"""Two ways to hold the dynamics across one interval, in which the control is linear."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from gusto_planner.models.base import Symbol

Field = Callable[[Symbol, Symbol], Symbol]
Ends = tuple[Symbol, Symbol]


class Scheme(Protocol):
    """A discretisation. `x` and `u` hold the values at both ends of an interval of length `h`."""

    def __call__(self, f: Field, x: Ends, u: Ends, h: Symbol, substeps: int) -> Symbol:
        """The defect: zero when the far state follows from the near one."""


def runge_kutta(f: Field, x: Symbol, u: Ends, h: Symbol, substeps: int) -> Symbol:
    """The state after `h`, by classical fourth-order steps."""
    step = h / substeps
    for i in range(substeps):
        early, middle, late = (u[0] + (u[1] - u[0]) * ((i + s) / substeps) for s in (0, 0.5, 1))
        k1 = f(x, early)
        k2 = f(x + step / 2 * k1, middle)
        k3 = f(x + step / 2 * k2, middle)
        k4 = f(x + step * k3, late)
        x = x + step / 6 * (k1 + 2 * (k2 + k3) + k4)
    return x


def first_order_hold(f: Field, x: Ends, u: Ends, h: Symbol, substeps: int) -> Symbol:
    """Integrate the true dynamics, so that the plan flies open loop even on few nodes."""
    return x[1] - runge_kutta(f, x[0], u, h, substeps)


def trapezoid(f: Field, x: Ends, u: Ends, h: Symbol, substeps: int) -> Symbol:
    """The paper's rule. Its error falls with `h²`, so it needs many nodes to pass the verifier."""
    return x[1] - x[0] - h / 2 * (f(x[0], u[0]) + f(x[1], u[1]))


SCHEMES: dict[str, Scheme] = {"foh": first_order_hold, "trapezoid": trapezoid}
