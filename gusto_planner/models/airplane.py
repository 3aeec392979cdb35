"""The 8-state airplane of the paper's Appendix B."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import ClassVar

import casadi as ca
import numpy as np

from gusto_planner.arrays import ProblemError, nonnegative, positive, settle
from gusto_planner.models.base import Limit, Model, Parts, Symbol


@dataclass(frozen=True, kw_only=True)
class Airplane(Model):
    """A fixed wing with a flat-plate airfoil, z up. A positive roll turns the course down.

    Lift is `π rho A v² alpha` and drag is `rho A v² (C_D0 + 4π K alpha²)`.
    """

    name: ClassVar = "airplane"
    state_parts: ClassVar = {
        "position": 3,
        "course": 1,
        "speed": 1,
        "path_angle": 1,
        "roll": 1,
        "attack": 1,
    }
    control_parts: ClassVar = {"acceleration": 1, "roll_rate": 1, "attack_rate": 1}
    tolerance: ClassVar = (0.05, 0.01)

    mass: float
    gravity: float
    air_density: float
    wing_area: float
    drag_coefficient: float
    induced_drag: float
    min_speed: float
    max_speed: float
    max_path_angle: float
    max_roll: float
    max_attack: float
    max_acceleration: float
    max_roll_rate: float
    max_attack_rate: float
    radius: float = 0.0

    def __post_init__(self) -> None:
        for key in (field.name for field in fields(self)):
            may_be_zero = key in ("radius", "drag_coefficient", "induced_drag")
            check = nonnegative if may_be_zero else positive
            settle(self, **{key: check(key, getattr(self, key))})
        if self.min_speed >= self.max_speed:
            raise ProblemError("min_speed", f"must be below max_speed, {self.max_speed:g}")
        if self.max_path_angle >= np.pi / 2:
            raise ProblemError("max_path_angle", "must be below a right angle, in radians")

    def drift(self, x: Parts) -> Symbol:
        """Gliding with the roll and the angle of attack held."""
        speed, climb, attack = x["speed"], x["path_angle"], x["attack"]
        per_coefficient = self.air_density * self.wing_area / self.mass * speed**2
        lift = per_coefficient * np.pi * attack
        drag = per_coefficient * (self.drag_coefficient + 4 * np.pi * self.induced_drag * attack**2)
        ground_speed = speed * ca.cos(climb)
        return ca.vertcat(
            ground_speed * ca.cos(x["course"]),
            ground_speed * ca.sin(x["course"]),
            speed * ca.sin(climb),
            -lift * ca.sin(x["roll"]) / ground_speed,
            -drag - self.gravity * ca.sin(climb),
            (lift * ca.cos(x["roll"]) - self.gravity * ca.cos(climb)) / speed,
            0,
            0,
        )

    def control_matrix(self, x: Parts) -> Symbol:
        """Each control is the rate of one state: speed, roll and attack."""
        return np.eye(8)[:, [4, 6, 7]]

    def limits(self) -> Sequence[Limit]:
        """Bounds on the speed, the three angles and every control."""
        symmetric = ("path_angle", "roll", "attack", *self.control_parts)
        return [
            Limit("speed", self.max_speed, self.min_speed),
            *(Limit(part, getattr(self, f"max_{part}")) for part in symmetric),
        ]
