"""From the planner's order of thrusters to a robot's own."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gusto_planner.arrays import ProblemError
from gusto_planner.files.problems import load_scene_robot
from gusto_planner.files.robots import load_robot
from gusto_planner.flight.options import Option, Values
from gusto_planner.models.thrusters import ThrusterLayout

Push = tuple[int, int, int]
"""The signs of a thruster's force along body x and y, and of its torque about z."""

ROBOT_OPTIONS = {
    "scene": Option("", "The planner's scene, if that describes the robot.", fixed=True),
    "robot": Option("", "The planner's robot. Empty: the scene's, or the preset.", fixed=True),
}
_ASKEW = 0.3  # a nozzle's push along the other axis that still counts as none, of its thrust


def planner_layout(values: Values, preset: str) -> ThrusterLayout:
    """The thrusters of the robot that the planner flies, by the parameters that both are given."""
    if values["scene"] and not values["robot"]:
        robot = load_scene_robot(values["scene"])
    else:
        robot = load_robot(values["robot"] or preset)
    if robot.thrusters is None or robot.model.dimension != 2:
        raise ProblemError(
            "parameter robot", f"describes no thrusters on a table; start from {preset}"
        )
    if robot.thrusters.has_wheel:  # The planner would count on it for the torque.
        raise ProblemError("parameter robot", f"has a wheel that nothing drives; use {preset}")
    return robot.thrusters


def order_of(layout: ThrusterLayout, pushes: Sequence[Push]) -> list[int]:
    """For each of a robot's own `pushes`, the index of the nozzle in `layout` that gives it."""
    along = np.where(np.abs(layout.directions) < _ASKEW, 0.0, layout.directions)
    signs = np.sign(np.column_stack([along, layout.matrix[2]])).astype(int)
    ours = [tuple(row) for row in signs.tolist()]
    if sorted(ours) != sorted(pushes):
        raise ProblemError(
            "thrusters.nozzles",
            f"do not match the real robot's: it has {len(pushes)}, and each way along x and y "
            "one that turns it left and one that turns it right",
        )
    return [ours.index(push) for push in pushes]
