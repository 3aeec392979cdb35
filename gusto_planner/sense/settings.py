"""What a user can choose about the map, and about the sensors that feed it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from gusto_planner.arrays import ProblemError, nonnegative, positive, settle, unit

_MOST_VOXELS_A_RAY = 400


@dataclass(frozen=True, kw_only=True)
class SightSettings:
    """Lengths are in metres."""

    resolution: float = 0.05
    """The edge of a voxel."""
    range: float = 4.0
    """How far the sensors are believed."""
    min_range: float = 0.3
    """Within this, a thing may be too near to give a return."""
    tolerance: float = 0.05
    """A return this near to what the planner was told of is that thing."""
    self_margin: float = 0.02
    """A return this near to the robot's body, and half a voxel more, is the robot."""
    shadow: float = 0.6
    """How deep an obstacle is taken to be, behind the side of it that has been seen."""
    megabytes: float = 64.0
    """The most memory for voxels."""
    min_height: float = -math.inf
    max_height: float = math.inf
    """A planar robot heeds only what lies between these."""
    timeout: float = 1.0
    """Seconds without a frame after which a sensor is silent."""
    axis: Any = (1.0, 0.0, 0.0)
    """The way that the sensor looks, in the body frame."""
    start_free: float = 0.1
    """How far round its body the robot takes space to be free at its start, without looking."""

    def __post_init__(self) -> None:
        for key in ("resolution", "range", "megabytes", "timeout"):
            settle(self, **{key: positive(key, getattr(self, key))})
        for key in ("min_range", "tolerance", "self_margin", "shadow", "start_free"):
            settle(self, **{key: nonnegative(key, getattr(self, key))})
        settle(self, axis=tuple(unit("axis", self.axis, 3).tolist()))
        if not self.min_range < self.range <= _MOST_VOXELS_A_RAY * self.resolution:
            span = f"above the least range and at most {_MOST_VOXELS_A_RAY} voxels"
            raise ProblemError("range", f"must be {span}, got {self.range:g} m")
