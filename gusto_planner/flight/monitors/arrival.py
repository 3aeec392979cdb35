"""The arrival monitor: whether a robot whose flight has reached its goal has settled there."""

from __future__ import annotations

import math

from gusto_planner.control.body import Motion, capabilities
from gusto_planner.control.tracking import Error, bandwidths
from gusto_planner.flight.goals import ANGLE_TOLERANCE, POSITION_TOLERANCE, Goal, tolerances
from gusto_planner.flight.reports import Code
from gusto_planner.models import FreeFlyer

_SETTLING = 30.0  # in time constants of the slower loop
_SETTLING_ONE_WAY = 2.0  # a robot that must turn to push drifts, and gains nothing by waiting
_BRAKING_SHARE = 0.25  # of the limits, with which what is left of the velocity must be stopped


def check_arrival(
    model: FreeFlyer,
    goal: Goal,
    robot: Motion,
    there: Motion,
    seconds: float,
    uncertainty: tuple[float, float],
    period: float,
) -> tuple[Code, str] | None:
    """The outcome for a robot that has been due `there` for some `seconds`, once it is known.

    The tolerances are widened by the odometry's `uncertainty`, in metres and radians. `period` is
    that of the ticks.
    """
    distance, angle = Error.of(robot, there).peak(model, _BRAKING_SHARE)
    metres, radians = tolerances(goal)
    miss = max(
        distance / (min(metres, POSITION_TOLERANCE) + uncertainty[0]),
        angle / (min(radians, ANGLE_TOLERANCE) + uncertainty[1]),
    )
    # The estimate has errors of its own, so it must be well inside unless it gets no better.
    settling = _SETTLING_ONE_WAY if capabilities(model).must_turn else _SETTLING
    if miss > 0.5 and seconds <= settling / min(bandwidths(model, period)):
        return None
    message = f"{distance:.3f} m and {math.degrees(angle):.1f}° from the end of the plan"
    return Code.ARRIVED if miss <= 1 else Code.NOT_SETTLED, message
