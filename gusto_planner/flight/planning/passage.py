"""A plan among the other robots' claims: round them as they move, or after waiting for them."""

from __future__ import annotations

from dataclasses import replace
from threading import Event

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.control.body import length
from gusto_planner.control.timeline import Flight, Timeline
from gusto_planner.flight.checks import MAP, first_violation
from gusto_planner.flight.fleet import tracks
from gusto_planner.flight.fleet.traffic import SLACK, Traffic
from gusto_planner.flight.plan import Plan
from gusto_planner.flight.planning.request import Planner, PlanRequest, attempt

_SHORT_WAIT = 1.0  # seconds: no way round is looked for to save less
_ALLOWANCE = 150  # of the planner's steps, for a way round that the robot can do without


def planned_track(request: PlanRequest, plan: Plan) -> Array:
    """The track of a plan that is flown as it was requested."""
    return tracks.track_of(_timeline(request, plan), request.join)


def find_passage(
    planner: Planner, request: PlanRequest, traffic: Traffic, alone: Plan, cancel: Event
) -> Plan | None:
    """A plan that keeps clear of every claim for good. `alone` is the plan without the others.

    Nobody's claim crosses the place at which a robot rests. So from rest, a plan round the places
    where the others end up is sure to be clear if it is put off for long enough.
    """
    track, margin = planned_track(request, alone), request.snapshot.settings.margin
    if traffic.is_clear(track, request.join, SLACK + margin):
        return alone
    patient = None
    if request.can_wait:
        is_free = not traffic.resting_on(track[:, 1:])
        still = alone if is_free else attempt(planner, _among(request, traffic, True), cancel)
        if still is None:
            return None
        patient = _put_off(request, traffic, still)
        if patient and _duration(patient) <= _duration(still) + _SHORT_WAIT:
            return patient
    earliest = traffic.free_from(track[-1, 1:], margin) - request.join
    if patient and _duration(patient) <= earliest + _SHORT_WAIT:
        return patient
    agile = _round_them(planner, request, traffic, earliest, cancel)
    return min(filter(None, (patient, agile)), key=_duration, default=None)


def _timeline(request: PlanRequest, plan: Plan) -> Timeline:
    return Timeline((Flight(request.join, plan.trajectory, request.snapshot.model),))


def _duration(plan: Plan) -> float:
    return plan.trajectory.duration


def _among(request: PlanRequest, traffic: Traffic, at_rest: bool) -> PlanRequest:
    """The request with the others in its world, as large as keeps the centres apart."""
    snapshot = request.snapshot
    spheres = snapshot.model.body or [((0.0,), snapshot.model.radius)]
    core = max(radius - length(np.array(at)) for at, radius in spheres)
    own = core + snapshot.scene.clearance
    others = traffic.claimed(request.join, own, request.start.position, at_rest)
    world = snapshot.world_at(request.join).with_obstacles(others)
    return replace(request, snapshot=replace(snapshot, world=world, stamp=request.join))


def _put_off(request: PlanRequest, traffic: Traffic, plan: Plan) -> Plan | None:
    """A plan from rest, after the shortest wait that makes it clear."""
    track, snapshot = planned_track(request, plan), request.snapshot
    for extra in (SLACK + snapshot.settings.margin, tracks.TOLERANCE):
        if (delay := traffic.least_delay(track, extra)) is None:
            continue
        if delay == 0:
            return plan
        late = plan.after_a_wait(delay)
        timeline = _timeline(request, late)
        is_met = snapshot.world.moving and first_violation(timeline, request.join, snapshot, MAP)
        return None if is_met else late
    return None


def _round_them(
    planner: Planner, request: PlanRequest, traffic: Traffic, earliest: float, cancel: Event
) -> Plan | None:
    """A plan among the moving claims that takes at least `earliest`, if one is soon found."""
    request = _among(request, traffic, at_rest=False)
    shortest, longest = request.snapshot.scene.final_time
    if earliest >= longest:
        return None
    if earliest > shortest - (request.flown or 0.0):
        request = request.lasting(max(earliest, min(shortest, 1.0)), longest)
    plan = attempt(planner, request, _Allowance(cancel))
    return plan if plan and traffic.is_clear(planned_track(request, plan), request.join) else None


class _Allowance(Event):
    """Cancels a solve after so many steps, which unlike a time is the same on any machine."""

    def __init__(self, cancel: Event) -> None:
        super().__init__()
        self._cancel, self._left = cancel, _ALLOWANCE

    def is_set(self) -> bool:
        self._left -= 1
        return self._left < 0 or self._cancel.is_set()
