"""The few choices that a user can make about flying."""

from __future__ import annotations

from dataclasses import dataclass

from gusto_planner.arrays import ProblemError, nonnegative, positive, settle
from gusto_planner.options import DEFAULT_SOLVER, SOLVERS


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How the autopilot plans and watches. Gains are not here: they follow from the robot."""

    authority: float = 0.7
    """The share of the force and torque limits that plans use. The rest is for feedback."""
    margin: float = 0.02
    """Metres that plans add to the scene's clearance, where there is room, for tracking error."""
    max_tracking_error: float = 0.05
    """Metres off the path at which the robot counts as pushed."""
    odometry_timeout: float = 0.5
    """Seconds after which odometry is stale."""
    odometry_loss: str = "coast"
    """Without odometry: `coast` with no thrust, or first `brake` open loop on a checked path."""
    use_covariance: bool = True
    """Whether the odometry's covariance is believed. If not, its wander is estimated."""
    goal_patience: float = 60.0
    """Seconds without progress after which a goal is given up. With 0 it never is."""
    time_limit: float = 10.0
    """Seconds of wall time for one plan."""
    shooting: bool = True
    solver: str = DEFAULT_SOLVER
    commanding: bool = True
    """Whether the wrench reaches the robot. If not, ticks give none, and all else goes on."""
    hold_on_start: bool = False
    """Whether to brake and hold from the first odometry on, and not only from the first flight."""
    dry_run: bool = False
    """Whether every goal is plan-only, and nothing is ever commanded."""

    look_ahead: bool = False
    """Whether the robot flies only where its depth sensor has looked."""

    def __post_init__(self) -> None:
        for key in ("authority", "max_tracking_error", "odometry_timeout", "time_limit"):
            settle(self, **{key: positive(key, getattr(self, key))})
        settle(self, margin=nonnegative("margin", self.margin))
        if self.authority > 1:
            raise ProblemError("authority", f"must be at most 1, got {self.authority:g}")
        if self.solver not in SOLVERS:
            raise ProblemError("solver", f"expected one of {', '.join(SOLVERS)}")
