"""The task of giving way: a flight to a yield pose, which another task's goal waits for."""

from __future__ import annotations

from gusto_planner.arrays import Array
from gusto_planner.control.body import attitude_part
from gusto_planner.flight.planning.request import PlanRequest
from gusto_planner.flight.tasks.base import ending_at
from gusto_planner.targets import Near


def give_way(interrupted: PlanRequest, place: Array) -> PlanRequest:
    """The request for a flight to a yield pose, from the start of an `interrupted` one.

    It keeps that one's clearance and rules, and undocks if that would, but has no times to keep.
    """
    snapshot, start = ending_at(interrupted, None).snapshot, interrupted.start
    target = {"position": Near(place, 0.0)}
    if not snapshot.scene.constraints:  # a rule may need the robot to turn
        target[attitude_part(snapshot.model)] = Near(start.attitude, 0.0)
    return PlanRequest(snapshot, interrupted.join, start, [target])
