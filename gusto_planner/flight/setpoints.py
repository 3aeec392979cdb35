"""A plan as the setpoints that Astrobee's controller follows."""

from __future__ import annotations

from dataclasses import dataclass

from gusto_planner.arrays import Array
from gusto_planner.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Setpoints:
    """One row a setpoint, always in 3D. Linear parts are in the world frame, angular in the body's.

    `orientation` is `[x, y, z, w]`. Both accelerations are held until the next row.
    """

    time: Array
    position: Array
    orientation: Array
    velocity: Array
    angular_velocity: Array
    acceleration: Array
    angular_acceleration: Array


def astrobee_setpoints(
    trajectory: Trajectory, *, face_forward: bool = False, period: float = 0.5
) -> Setpoints:
    """Setpoints at most `period` seconds apart. Raises `ProblemError` if the plan cannot be one."""
    raise NotImplementedError
