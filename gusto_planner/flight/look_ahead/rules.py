"""Rules on the attitude as cones for the gaze, and those that leave it no room to look."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from gusto_planner.arrays import Array, ProblemError, norms
from gusto_planner.flight.time_scaling import gaze
from gusto_planner.models.rules import FaceForward, Pointing, Rule
from gusto_planner.rotations import lifted

_WIDEST_OFFSET = math.radians(30)  # between the sensor and a way that the robot flies at full speed


def cones_of(rules: Sequence[Rule]) -> Array:
    """A row for each rule that holds a body axis to a direction, laid out as in `gaze`."""
    rows = []
    for rule in rules:
        if isinstance(rule, FaceForward):
            rows.append([*_axis(rule), gaze.VELOCITY, 0, 0, 0, rule.max_angle, False])
        elif isinstance(rule, Pointing):
            kind = gaze.TARGET if rule.direction is None else gaze.DIRECTION
            vector = lifted(np.array(rule.direction or rule.target))
            rows.append([*_axis(rule), kind, *vector, rule.angle, rule.away])
    return np.array(rows, float).reshape(-1, gaze.CONE_COLUMNS)


def check_room_to_look(rules: Sequence[Rule], look_axis: Array) -> None:
    """Raise `ProblemError` for a rule that keeps the sensor off every way that the robot flies."""
    for rule in rules:
        if isinstance(rule, FaceForward):
            offset = math.acos(np.clip(_axis(rule) @ look_axis, -1, 1))
            if offset > rule.max_angle + _WIDEST_OFFSET:
                cause = (
                    f"face_forward holds an axis {math.degrees(offset):.0f}° from look_axis to the"
                )
                raise ProblemError(
                    "look_ahead", f"{cause} velocity, so the sensor cannot look ahead"
                )


def _axis(rule: FaceForward | Pointing) -> Array:
    axis = lifted(np.array(rule.axis or (1.0, 0.0, 0.0)))
    return np.asarray(axis / norms(axis))
