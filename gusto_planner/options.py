"""How a request is to be solved, and when it must stop."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib.util import find_spec
from numbers import Integral
from threading import Event

from gusto_planner.arrays import ProblemError
from gusto_planner.compiled import planning_clock
from gusto_planner.result import Status
from gusto_planner.trajectory import Trajectory

GUESSES = ("auto", "straight", "tracked_line", "tracked_route")
_LIBRARIES = {"qoco": ("qoco", "clarabel"), "clarabel": ("clarabel",), "cvxpy": ("cvxpy", "ecos")}
DISCRETIZATIONS = ("foh", "trapezoid")
SOLVERS = ("riccati", "qoco", "clarabel", "cvxpy")
DEFAULT_SOLVER = "riccati"
MIN_NODES = 4
MAX_NODES = 2000


class Stopped(Exception):
    """The request ran out of time, or was cancelled."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True, kw_only=True)
class Options:
    """The checked arguments of `plan`. The clock starts when they are made."""

    guess: str | Trajectory = "auto"
    shooting: bool = True
    solver: str = DEFAULT_SOLVER
    discretization: str = "foh"
    nodes: int | None = None
    time_limit: float = 30.0
    cancel: Event | None = None
    refining: bool = False
    """Whether the guess is this problem's plan on a coarser grid."""
    rough: bool = False
    """Whether only the cost matters, to within a per cent, and not that the plan can be flown."""
    started: float = field(default_factory=planning_clock)

    def __post_init__(self) -> None:
        if not isinstance(self.guess, Trajectory):
            _choose("guess", self.guess, GUESSES)
        _choose("solver", self.solver, SOLVERS)
        for library in _LIBRARIES.get(self.solver, ()):
            if find_spec(library) is None:
                raise ProblemError("solver", f"{self.solver} needs `pip install {library}`")
        _choose("discretization", self.discretization, DISCRETIZATIONS)
        nodes = self.nodes
        if nodes is not None and not (
            isinstance(nodes, Integral) and MIN_NODES <= nodes <= MAX_NODES
        ):
            cause = f"must be a whole number from {MIN_NODES} to {MAX_NODES}, got {nodes!r}"
            raise ProblemError("nodes", cause)
        if not self.time_limit > 0:
            raise ProblemError("time_limit", f"must be above zero, got {self.time_limit!r}")

    def elapsed(self) -> float:
        """Seconds since the request began."""
        return planning_clock() - self.started

    def check(self) -> None:
        """Raise `Stopped` if the request must end now."""
        if self.cancel is not None and self.cancel.is_set():
            raise Stopped(Status.CANCELLED, "the request was cancelled")
        if planning_clock() - self.started > self.time_limit:
            raise Stopped(Status.TIMEOUT, f"no plan within the time limit of {self.time_limit:g} s")


def _choose(key: str, value: object, choices: Iterable[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ProblemError(key, f"expected one of {', '.join(choices)}, got {value!r}")
