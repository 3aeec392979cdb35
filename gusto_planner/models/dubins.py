"""The Dubins car of the paper's Appendix B."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import casadi as ca

from gusto_planner.arrays import nonnegative, positive, settle
from gusto_planner.models.base import Limit, Model, Parts, Symbol


@dataclass(frozen=True, kw_only=True)
class Dubins(Model):
    """A car at constant `speed` whose yaw rate is `curvature` times the steering."""

    name: ClassVar = "dubins"
    state_parts: ClassVar = {"position": 2, "yaw": 1}
    control_parts: ClassVar = {"steering": 1}

    speed: float
    curvature: float
    max_steering: float
    radius: float = 0.0

    def __post_init__(self) -> None:
        for key in ("speed", "curvature", "max_steering"):
            settle(self, **{key: positive(key, getattr(self, key))})
        settle(self, radius=nonnegative("radius", self.radius))

    def drift(self, x: Parts) -> Symbol:
        """The car's motion with no steering: straight ahead."""
        return ca.vertcat(self.speed * ca.cos(x["yaw"]), self.speed * ca.sin(x["yaw"]), 0)

    def control_matrix(self, x: Parts) -> Symbol:
        """Steering turns the car and nothing else."""
        return ca.DM([0, 0, self.curvature])

    def limits(self) -> Sequence[Limit]:
        """The steering limit."""
        return [Limit("steering", self.max_steering)]
