"""Plans for flight by sight, which keep to a route unless another is clearly better."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from threading import Event

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.control.body import Motion, capabilities, length
from gusto_planner.flight.plan import Plan
from gusto_planner.flight.planning.request import PlanRequest, attempt
from gusto_planner.flight.planning.segments import make_plan
from gusto_planner.flight.time_scaling.kernel import SampledPath
from gusto_planner.flight.time_scaling.paths import half_turn_seconds, look_distance
from gusto_planner.targets import Near
from gusto_planner.trajectory import Trajectory
from gusto_planner.world import Sphere

_CLEARLY = 1.25  # the ratio of costs that is worth turning round and looking anew
_BENT = 1.1  # of the straight line: a route that is worth pulling taut once obstacles have gone
_SECOND_OPINION = 2.0  # seconds of wall time for a plan that there is no need of
_HIDDEN_RADIUS = 0.04  # metres: about that of the ball round a voxel
_TURNS, _SLOWER = 2.0, 0.15  # half turns, and the share of the flight, that looking may take


def plan_by_sight(
    review: bool, hidden: Sequence[Array], request: PlanRequest, cancel: Event
) -> Plan:
    """Mend the route that is the request's guess. On `review`, also look for a better one.

    It goes round the places that have stayed `hidden` though they were looked at, if it can.
    """
    if hidden and request.flown is not None:
        snapshot = request.snapshot
        world = snapshot.world.with_obstacles(
            Sphere(at, _HIDDEN_RADIUS, name="unseen") for at in hidden
        )
        wary = replace(request, snapshot=replace(snapshot, world=world))
        if plan := attempt(partial(plan_by_sight, review, ()), wary, cancel):
            return plan
    request, plan = _with_time_to_look(replace(request, steered=True), cancel)
    old, new = request.guess, plan.transfer_after(0.0)
    if old is None or new is None or not plan.has_free_timing:
        return plan
    model = request.snapshot.model
    afresh, ahead = replace(request, guess=None).within(_SECOND_OPINION), look_distance(model)
    onward = _after(old, ahead)
    if len(request.targets) == 1 and length(_after(new, ahead) - onward) > ahead:
        via = {"position": Near(onward, capabilities(model).bounding_radius)}
        kept = attempt(make_plan, replace(afresh, targets=[via, *request.targets]), cancel)
        return _choice(replace(kept, passes=(), deadline=plan.deadline), plan) if kept else plan
    other = attempt(make_plan, afresh, cancel) if review else None
    return _choice(plan, other and replace(other, deadline=plan.deadline))


def _with_time_to_look(request: PlanRequest, cancel: Event) -> tuple[PlanRequest, Plan]:
    """A plan that is ahead of any deadline by the time that looking takes, as far as can be."""
    snapshot, latest = request.snapshot, request.latest
    turns = _TURNS * half_turn_seconds(snapshot.model, snapshot.settings.authority)
    for share in (1.0, 0.5) if math.isfinite(latest) else ():
        sooner = max(latest - share * (turns + _SLOWER * (latest - request.join)), request.earliest)
        if plan := attempt(make_plan, hurried := replace(request, latest=sooner), cancel):
            return hurried, replace(plan, deadline=latest)
    return request, make_plan(request, cancel)


def _after(trajectory: Trajectory, distance: float) -> Array:
    """The position some distance along a flight, or its last."""
    path = Motion.of(trajectory.sample(np.linspace(0, trajectory.duration, 200))[0]).position
    arc_length = norms(np.diff(path, axis=0)).cumsum()
    return path[min(int(arc_length.searchsorted(distance)) + 1, len(arc_length))]


def _choice(kept: Plan, other: Plan | None) -> Plan:
    return other if other is not None and _CLEARLY * other.cost < kept.cost else kept


class Reviews:
    """Says when a route is worth a review: it has grown much, or room has been made."""

    def __init__(self) -> None:
        self.is_asked = False
        """Whether the next plan is to be weighed against other routes."""
        self._budget, self._cleared = 0.0, 0

    def follow(self, path: SampledPath, flown: float, cleared: int, is_first: bool) -> None:
        """Note a new route, `flown` metres after the start of the last."""
        self._budget -= flown
        if is_first or self.is_asked:
            self._budget, self._cleared = _CLEARLY * path.arc_length[-1], cleared
        self.is_asked = False

    def is_due(self, path: SampledPath, row: int, cleared: int, opening: float) -> bool:
        """Whether a route from `row` on may be clearly beaten.

        `cleared` counts the voxels that have gone, of which the robot needs `opening` to fit
        through.
        """
        total, straight = path.arc_length[-1], length(path.position[-1] - path.position[row])
        left = total - path.arc_length[row] - 0.1
        has_grown = total > self._budget and left > _CLEARLY * straight
        has_room = cleared - self._cleared > opening and left > _BENT * straight
        self.is_asked |= bool(has_grown or has_room)
        return self.is_asked
