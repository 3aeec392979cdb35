"""The pacer of a robot that looks ahead: a plan is flown only up to the edge of what has been seen.

Every prefix ends at rest in seen space, as in FASTER and gatekeeper. So whatever fails or is late
after its commit, the planner or the sensor or the fleet, the robot comes to a safe stop.

A transfer is time-scaled, with the attitude steered to look ahead. The other segments, and all of a
plan that must keep its timing, are flown as planned once they have been seen. Until then the robot
flies towards them and looks at them, and then has the plan renewed from where it is.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gusto_planner.arrays import Array, ProblemError, norms
from gusto_planner.control.body import Motion, attitude_part, body_to_world, capabilities, length
from gusto_planner.control.timeline import Flight, Timeline
from gusto_planner.flight.goals import Goal
from gusto_planner.flight.look_ahead.routes import Reviews, plan_by_sight
from gusto_planner.flight.look_ahead.rules import check_room_to_look, cones_of
from gusto_planner.flight.pacer import Hindrance
from gusto_planner.flight.plan import Plan, Prefix, Stage, joined, until
from gusto_planner.flight.planning.request import Planner, PlanRequest
from gusto_planner.flight.snapshot import Snapshot
from gusto_planner.flight.time_scaling import paths
from gusto_planner.flight.time_scaling.kernel import PACE, TIME, Aim, SampledPath
from gusto_planner.flight.time_scaling.paths import HALT, look_distance, pace_limits
from gusto_planner.models.rules import Rule
from gusto_planner.rotations import as_quaternion, between, lifted
from gusto_planner.sense.sight import Sight

_PERIOD = 0.2  # seconds between looks at the map
_FARTHEST = 1.25  # of the sensors' range: the length of path that is looked over
_FORESIGHT = 0.6  # seconds: a new flight is put off while the old one is as good for so long
_AS_GOOD = 0.05  # of the change in speed that the robot is capable of meanwhile, or of its spin
_OVERRUN = 0.01  # metres by which a stop may be missed, for the steps in time
_AT_STOP = 0.02  # metres, and radians, within which a flight ends where it was aimed
_STARE = 3.0  # seconds for which a place is looked at in vain before that is reported
_OUT_OF_VIEW = 0.5  # radians off the sensor's axis at which a place is taken not to be looked at
_MOST_HIDDEN = 8  # such places that one goal's plans are made to go round
_SHORTER_STOPS = 0.6, 0.3, 0.0  # of the way to where a flight is no longer valid
_STAY = 4.0  # seconds past its arrival for which a timed plan must have been seen
_RENEWAL = 2.0  # seconds between two renewals of a plan that is behind its time


@dataclass(frozen=True, eq=False)
class _Route:
    """A plan as a sampled `path`. Its transfer ends at `last_row`, in `attitude` unless None."""

    plan: Plan
    path: SampledPath
    last_row: int
    attitude: Array | None
    cones: Array
    began: float

    def row(self, place: float) -> int:
        """The row at a time of the plan's own."""
        return min(int(place / self.path.step + 1e-9), len(self.path.arc_length) - 1)

    def distance(self, place: float) -> float:
        """The metres along the path at a time of the plan's own."""
        arc_length = self.path.arc_length
        return float(np.interp(place / self.path.step, np.arange(len(arc_length)), arc_length))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Part(Prefix):
    """A prefix of a `route`. It is time-scaled for its `aim` or, with none, flown as planned."""

    sampled: _Route
    aim: Aim | None = None


class LookAhead:
    """A `Pacer` for flight by sight."""

    def __init__(self, sight: Sight, dimension: int) -> None:
        axis = lifted(np.array(sight.settings.axis[:dimension]))
        self._sight, self._dimension, self._axis = sight, dimension, axis / norms(axis)
        self._reviews, self._next = Reviews(), -math.inf
        self._flown = 0.0
        self._hidden: tuple[Array, ...] = ()

    def admit(self, goal: Goal, rules: Sequence[Rule]) -> None:
        """Raise `ProblemError` for a goal that leaves the sensor no room to look."""
        check_room_to_look(rules, self._axis)
        if any(pose.attitude is not None and not pose.is_visit for pose in goal.waypoints):
            cause = "need a dwell to have attitudes, since look_ahead steers them under way"
            raise ProblemError("waypoints", cause)

    def fault(self, now: float) -> str:
        """Why the robot cannot see ahead, or nothing."""
        return (fault := self._sight.fault(now)) and f"cannot see: {fault}"

    def planner(self) -> Planner:
        """The planner for a steered attitude, which weighs other routes if a review is due."""
        return partial(plan_by_sight, self._reviews.is_asked, self._hidden)

    def begin(self, now: float, plan: Plan, request: PlanRequest, start: float) -> Prefix | None:
        """The first prefix of a plan, or None if the robot could not stop on it in seen space."""
        snapshot, motion = request.snapshot, request.start
        route = self._route(plan, request, start)
        self._reviews.follow(
            route.path, self._flown, self._sight.map.cleared, request.flown is None
        )
        self._flown, progress = 0.0, (0.0, float(route.path.velocity[0].any()))
        self._hidden = () if request.flown is None else self._hidden
        if self.fault(now):
            return self._steered(route, snapshot, HALT, start, progress, motion)
        if rigid := self._as_planned(route, snapshot, start):
            return rigid
        aim = self._aim(route, snapshot, 0.0, motion)
        part = self._steered(route, snapshot, aim, start, progress, motion)
        overrun = route.distance(part.reaches) - route.path.arc_length[aim.stop]
        return part if overrun <= _OVERRUN else None

    def is_due(self, now: float, prefix: Prefix) -> bool:
        """Whether it is time for another look at the map."""
        return isinstance(prefix, _Part) and now >= max(self._next, prefix.flight.start)

    def extend(
        self, now: float, prefix: Prefix, snapshot: Snapshot, join: float
    ) -> Prefix | Hindrance | None:
        """A prefix to the present edge of seen space, if the robot would soon move otherwise."""
        assert isinstance(prefix, _Part)
        self._next, route, old = now + _PERIOD, prefix.sampled, prefix.aim
        if fault := self.fault(now):
            return Hindrance(fault, stop=not prefix.flight.braking)
        if old is HALT:
            return Hindrance()
        if old is None:
            leaves = prefix.flight.start + prefix.schedule[-1, TIME]
            is_cut = prefix.reaches < route.plan.trajectory.duration
            notice = 0.0 if route.plan.has_free_timing else _RENEWAL
            return Hindrance() if is_cut and join > leaves - notice else None
        progress, motion = prefix.progress(join), prefix.flight.sample(join)[0]
        self._flown, aim = (
            route.distance(progress[0]),
            self._aim(route, snapshot, progress[0], motion),
        )
        is_same = aim.stop == old.stop and np.array_equal(aim.unseen, old.unseen)
        is_same = is_same and np.array_equal(aim.axis, old.axis)
        if self._needs_renewal(now, prefix, snapshot, is_same and aim.glance_from == math.inf):
            return Hindrance()
        if is_same:
            is_stuck = prefix.arrival == math.inf and now > prefix.flight.end + _STARE
            return self._why_stuck(prefix, snapshot, aim) if is_stuck else None
        new = self._steered(route, snapshot, aim, join, progress, motion)
        return new if aim.stop < old.stop or _is_news(prefix.flight, new.flight) else None

    def shortened(self, prefix: Prefix, snapshot: Snapshot, until: float) -> Iterator[Prefix]:
        """Prefixes that stop on the way and wait, as for something that crosses it."""
        assert isinstance(prefix, _Part)
        route, start, aim = prefix.sampled, prefix.flight.start, prefix.aim
        if aim is None or aim is HALT:
            return
        progress, motion = prefix.progress(start), prefix.flight.sample(start)[0]
        progress = progress[0], float(prefix.schedule[0, PACE])
        here, there = route.distance(progress[0]), route.distance(prefix.progress(until)[0])
        for share in _SHORTER_STOPS:
            stop = int(route.path.arc_length.searchsorted(here + share * (there - here)))
            nearer = aim._replace(stop=max(min(stop, aim.stop - 1), 0), final_from=math.inf)
            yield self._steered(route, snapshot, nearer, start, progress, motion)

    def reset(self) -> None:
        """Forget what belongs to another time."""
        self._reviews, self._next = Reviews(), -math.inf

    def _route(self, plan: Plan, request: PlanRequest, start: float) -> _Route:
        model, whole = request.snapshot.model, plan.trajectory
        path = paths.sampled_path(model, lambda times: whole.sample(times)[0], whole.duration)
        meeting = plan.start_of(Stage.FINAL_APPROACH)
        asked = request.targets[-1].get(attitude_part(model))
        attitude = None if asked is None else asked.center
        if plan.berth is not None and plan.berth.attitude is not None:
            attitude = plan.berth.motion(start + meeting).attitude
        cones = cones_of(request.snapshot.scene.constraints)
        return _Route(plan, path, round(meeting / path.step), attitude, cones, start)

    def _edge(self, route: _Route, snapshot: Snapshot, row: int) -> tuple[int, Array]:
        """The last row to which the robot can fly from `row`, and what is unseen at the next."""
        assert snapshot.seen is not None
        path, farthest = route.path, _FARTHEST * self._sight.settings.range
        end = min(path.arc_length.searchsorted(path.arc_length[row] + farthest), _needed(route))
        reached, unseen = snapshot.seen.sweep(path.position[row : max(end, row) + 1])
        return row + reached - 1, unseen

    def _as_planned(self, route: _Route, snapshot: Snapshot, start: float) -> _Part | None:
        """As much of a plan as is flown without steering, and has been seen, and then a brake."""
        assert snapshot.seen is not None
        plan, whole, model = route.plan, route.plan.trajectory, snapshot.model
        end = plan.start_of(Stage.TRANSFER)
        if not any(segment.free_attitude for segment in plan.segments):
            reached = snapshot.seen.sweep(route.path.position)[0] - 1
            if reached == len(route.path.position) - 1:
                return _Part(**vars(Prefix.whole(plan, start, model)), sampled=route)
            if reached >= _needed(route):
                speed = norms(route.path.velocity[:reached]).max()
                stopping = speed / (snapshot.settings.authority * capabilities(model).acceleration)
                end = max(end, reached * route.path.step - stopping)
        if end <= 0:
            return None
        timeline = Timeline((Flight(0.0, whole, model),))
        brake = paths.brake_along(timeline, end - 1e-9, model, snapshot.settings.authority)
        flight = Flight(start, joined([until(whole, end), brake.trajectory]), model)
        arrival = start + plan.arrival if plan.arrival < end and not plan.holds_off else math.inf
        return _Part(plan, flight, np.array([[0, 0, 1.0], [end, end, 1.0]]), arrival, sampled=route)

    def _aim(self, route: _Route, snapshot: Snapshot, place: float, motion: Motion) -> Aim:
        """How far to fly, and what to look at."""
        model, arc_length, row = snapshot.model, route.path.arc_length, route.row(place)
        able, last = capabilities(model), max(route.last_row, row)
        edge, unseen = self._edge(route, snapshot, row)
        eye, axis = self._sight.view
        eye = lifted(eye[: self._dimension])
        aim = HALT._replace(stop=min(edge, last), axis=axis, eye=eye, cones=route.cones)
        if len(unseen):
            rays = unseen - lifted(motion.position)
            braking = model.max_speed**2 / (2 * snapshot.settings.authority * able.acceleration)
            since = min(
                arc_length[edge] - 2 * look_distance(model) - braking, arc_length[aim.stop] - 1
            )
            nearest = unseen[(rays @ self._facing(motion) / norms(rays)).argmax()]
            return aim._replace(unseen=nearest, glance_from=since)
        if edge < _needed(route):
            return aim
        # The last stretch has been seen, and is too short to be worth facing.
        since = min(arc_length[last] - able.bounding_radius, arc_length[max(last - 1, 0)])
        if route.attitude is None and arc_length[row] < since:
            return aim
        attitude = motion.attitude if route.attitude is None else route.attitude
        return aim._replace(attitude=np.array(as_quaternion(attitude)), final_from=since)

    def _steered(
        self,
        route: _Route,
        snapshot: Snapshot,
        aim: Aim,
        start: float,
        progress: tuple[float, float],
        motion: Motion,
    ) -> _Part:
        model, plan = snapshot.model, route.plan
        limits = pace_limits(model, snapshot.settings.authority)
        rows = paths.time_scaled(route.path, limits, aim, *progress, motion)
        flight = Flight(start, paths.trajectory_of(model, rows, motion), model, braking=aim is HALT)
        part = _Part(plan, flight, rows[:, :3], sampled=route, aim=aim)
        return (
            replace(part, arrival=flight.end)
            if plan.berth is None and _ends_transfer(part)
            else part
        )

    def _needs_renewal(
        self, now: float, part: _Part, snapshot: Snapshot, is_all_seen: bool
    ) -> bool:
        """Whether the rest is to be flown as planned, or the plan is late, or may be beaten."""
        route, plan, place = part.sampled, part.plan, part.progress(now)[0]
        is_old = now > route.began + _RENEWAL
        if not plan.has_free_timing:
            return is_old and (is_all_seen or place > 0)
        if plan.berth is not None and now >= part.flight.end and _ends_transfer(part):
            return True
        if is_old and now + plan.arrival - place > plan.deadline:
            return True
        across = capabilities(snapshot.model).bounding_radius / self._sight.settings.resolution
        opening = across ** (self._dimension - 1)
        return self._reviews.is_due(route.path, route.row(place), self._sight.map.cleared, opening)

    def _why_stuck(self, part: _Part, snapshot: Snapshot, aim: Aim) -> Hindrance:
        """Why the robot has stood and looked for long. A rule may keep the sensor off its way."""
        rest, route = part.flight.rest, part.sampled
        ahead = lifted(rest.position) + route.path.heading[route.row(part.reaches)]
        place = aim.unseen if aim.glance_from < math.inf else ahead
        where, ray = place[: self._dimension], place - lifted(rest.position)
        is_averted = ray @ self._facing(rest) < math.cos(_OUT_OF_VIEW) * length(ray)
        if len(route.cones) and (is_averted or aim.final_from < math.inf):
            names = " and ".join(dict.fromkeys(rule.name for rule in snapshot.scene.constraints))
            barred = (
                "its last attitude" if aim.final_from < math.inf else f"{where.round(2).tolist()}"
            )
            return Hindrance(
                f"{names} keeps look_ahead from turning to {barred}", where, final=True
            )
        if len(self._hidden) < _MOST_HIDDEN and aim.glance_from < math.inf:
            self._hidden += (where,)
            return Hindrance()
        return Hindrance(f"cannot see whether the way is free at {where.round(2).tolist()}", where)

    def _facing(self, motion: Motion) -> Array:
        return lifted(body_to_world(motion.attitude) @ self._sight.view.axis[: self._dimension])


def _needed(route: _Route) -> int:
    """The last row that must have been seen for the robot to get to its goal."""
    plan = route.plan
    return route.row(plan.trajectory.duration if plan.has_free_timing else plan.arrival + _STAY)


def _ends_transfer(part: _Part) -> bool:
    """Whether a steered prefix comes to the end of its transfer, in the attitude asked for."""
    route, aim = part.sampled, part.aim
    if aim is None or aim.stop < route.last_row or aim.glance_from < math.inf:
        return False
    short = route.path.arc_length[route.last_row] - route.distance(part.reaches)
    if route.attitude is None or short > _AT_STOP:
        return bool(short <= _AT_STOP)
    return (
        length(between(as_quaternion(part.flight.rest.attitude), as_quaternion(route.attitude)))
        < _AT_STOP
    )


def _is_news(old: Flight, new: Flight) -> bool:
    """Whether the robot would soon move otherwise. Each flight is published, so few is best."""
    soon = new.start + _FORESIGHT
    if old.end < soon:
        return True
    before, after = old.sample(soon)[0], new.sample(soon)[0]
    change = capabilities(new.limits).acceleration * _FORESIGHT
    return (
        length(after.velocity - before.velocity) > _AS_GOOD * change
        or length(after.spin - before.spin) > _AS_GOOD * new.limits.max_angular_speed
    )
