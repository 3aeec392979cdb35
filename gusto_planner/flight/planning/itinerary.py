"""Settles a goal's tour on the planner's thread: the order of its waypoints, and its viewpoints."""

from __future__ import annotations

from dataclasses import replace
from threading import Event

from gusto_planner.control.body import attitude_part, derated
from gusto_planner.flight.goals import Goal, as_stop
from gusto_planner.flight.planning.request import NoPlanError, PlanRequest
from gusto_planner.flight.tour import Stops
from gusto_planner.options import Options, Stopped
from gusto_planner.planning.tours import choose_itinerary
from gusto_planner.problem import stops
from gusto_planner.result import Result
from gusto_planner.targets import middle, nearest

_NO_LIMIT = 1e6  # seconds: the scene's `final_time` holds for each leg, and not for the tour


def settle_tour(goal: Goal, request: PlanRequest, cancel: Event) -> Stops:
    """The waypoints in the order to fly, each with its whole pose. Raises `NoPlanError`.

    A view keeps the roll of the one before it, as far as it can.
    """
    snapshot, settings = request.snapshot, request.snapshot.settings
    problem = snapshot.scene.problem(
        request.start.at_rest().state,
        {} if request.berth else {"position": request.targets[-1]["position"]},
        waypoints=[as_stop(snapshot.model, waypoint) for waypoint in goal.waypoints],
        waypoint_order=goal.waypoint_order,
        model=derated(snapshot.model, settings.authority),
        world=snapshot.world.still(),
        final_time=(0.0, _NO_LIMIT),
    )
    options = Options(time_limit=settings.time_limit, cancel=cancel)
    try:
        roomy = replace(problem, clearance=problem.clearance + settings.margin)
        if isinstance(chosen := choose_itinerary(roomy, options), Result):
            chosen = choose_itinerary(problem, options)
    except Stopped as stop:
        raise NoPlanError(stop.status, str(stop)) from None
    if isinstance(chosen, Result):
        raise NoPlanError(chosen.status, chosen.message, chosen.trouble)
    name, attitude, settled = attitude_part(snapshot.model), request.start.attitude, []
    for index, parts in zip(chosen.order, stops(chosen.problem), strict=False):
        attitude = nearest(name, parts[name], attitude) if name in parts else attitude
        pose = replace(
            goal.waypoints[index],
            position=middle(parts["position"]),
            attitude=attitude if name in parts else None,
            dwell=goal.waypoints[index].dwell or (0.0 if goal.waypoints[index].is_visit else None),
            look_at=None,
            distance=None,
        )
        settled.append((index, pose))
    return settled
