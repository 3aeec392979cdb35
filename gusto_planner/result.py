"""The answer to a planning request."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

from gusto_planner.arrays import Array
from gusto_planner.trajectory import Trajectory


class Status(str, Enum):
    """How a request ended. The values are those of the result file."""

    SOLVED = "solved"
    INVALID_PROBLEM = "invalid_problem"
    START_IN_COLLISION = "start_in_collision"
    GOAL_IN_COLLISION = "goal_in_collision"
    INFEASIBLE = "infeasible"
    NOT_CONVERGED = "not_converged"
    TIMEOUT = "timeout"
    CANCELLED = "cancelled"

    def __str__(self) -> str:
        return str(self.value)


@dataclass(frozen=True, kw_only=True, eq=False)
class Iteration:
    """One pass through Algorithm 1.

    `attempt` counts the guesses and refinements tried, from 0. `block` names the parts of the state
    that were solved together. `trust_radius` (Δ) and `penalty` (ω) are those of the subproblem, and
    `accuracy` (the ratio rho) and `violation` describe its answer. `path` holds that answer's
    positions at the nodes, or is None for a block without the position.
    """

    attempt: int
    block: str
    cost: float
    accuracy: float
    trust_radius: float
    penalty: float
    violation: float
    verdict: str
    path: Array | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """A status with its cause and, only when solved, a verified trajectory.

    `propellant` is what a free-flyer's plan uses, in N·s, whichever cost was asked for, and
    `delta_v` is the integral of its force's norm over its mass, in m/s.
    `costate` has one row for each sample of the trajectory. `shooting` says that the trajectory
    came from the shooting method, and `residual` is then how far Pontryagin's conditions are from
    holding, in scaled units. `trouble` is the position where a failed plan went wrong, if known.
    `waypoint_times[i]` is when `waypoints[i]` is reached, and `waypoint_order` lists them as flown.
    """

    status: Status
    message: str = ""
    trajectory: Trajectory | None = None
    cost: float | None = None
    history: tuple[Iteration, ...] = ()
    shooting: bool = False
    costate: Array | None = None
    residual: float | None = None
    trouble: Array | None = None
    solve_seconds: float = 0.0
    propellant: float | None = None
    delta_v: float | None = None
    waypoint_times: tuple[float, ...] = ()
    waypoint_order: tuple[int, ...] = ()

    @property
    def solved(self) -> bool:
        """Whether there is a trajectory that is safe to fly."""
        return self.status is Status.SOLVED

    @property
    def iterations(self) -> int:
        """The number of convex subproblems, over all guesses tried."""
        return len(self.history)
