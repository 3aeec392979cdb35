"""A plan as it is put together, and the checks on the segments that no optimiser has made."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from gusto_planner.arrays import norms
from gusto_planner.control.body import (
    Motion,
    capabilities,
    derated,
    length,
    turn_between,
    with_shares,
)
from gusto_planner.control.timeline import Flight, Timeline
from gusto_planner.flight.checks import MAP, first_violation, rules
from gusto_planner.flight.docking.approach import relative_flight
from gusto_planner.flight.docking.berth import SLACK, Berth
from gusto_planner.flight.docking.target import relative
from gusto_planner.flight.manoeuvres import stop
from gusto_planner.flight.plan import Segment, Stage, joined
from gusto_planner.flight.planning.escape import escape_burn
from gusto_planner.flight.planning.request import NoPlanError
from gusto_planner.flight.snapshot import SIGMAS, Constraints, Snapshot
from gusto_planner.models import FreeFlyer
from gusto_planner.models.proximity import Plume
from gusto_planner.models.rules import FaceForward
from gusto_planner.problem import PROPELLANT
from gusto_planner.result import Status
from gusto_planner.sense import occupancy
from gusto_planner.trajectory import Trajectory
from gusto_planner.verify.clearance import room
from gusto_planner.verify.rules import RULE_TOLERANCE
from gusto_planner.verify.thrust import propellant_flow

STATION_KEEPING = 10.0
"""Seconds for which a plan keeps station, beyond those for which a rest must stay clear."""

_SPEED = 0.7  # of the approach's limit; the rest is for feedback and for noise
_SLOWEST = 0.25  # of that speed, however little time costs
_NEAR = 0.06, 0.25  # metres and radians from the approach point, within which no transfer is needed
_LINED_UP = 0.08  # radians off the port's attitude, up to which the robot may be in the cone
_THERE = 0.003, 0.006  # metres and radians from the berth, and as much in a second
_WAYS_OUT = 1.0, 0.7, 0.5, 0.35, 0.25  # of the corridor, if something is in it
_SHORTER_STAYS = 1.0, 0.5, 0.25, 0.1
_CHECKED_AS_MADE = Stage.ESCAPE, Stage.TRANSFER


@dataclass(frozen=True, eq=False)
class Draft:
    """The `segments` of a plan so far, from the time `start` on, and the motion at their end.

    With a deadline it `is_hurried`, and flies corridors at their full speed whatever that costs.
    """

    snapshot: Snapshot
    start: float
    end: Motion
    segments: tuple[Segment, ...] = ()
    is_hurried: bool = False

    @property
    def model(self) -> FreeFlyer:
        """The robot, with the share of its limits that plans use."""
        return derated(self.snapshot.model, self.snapshot.settings.authority)

    @property
    def seconds(self) -> float:
        """How long the segments take."""
        return float(sum(segment.trajectory.duration for segment in self.segments))

    @property
    def now(self) -> float:
        """The time at which the last segment ends."""
        return self.start + self.seconds

    def then(self, segment: Segment) -> Draft:
        """The draft with one more segment at its end."""
        end = Motion.of(segment.trajectory.state[-1])
        return replace(self, end=end, segments=(*self.segments, segment))

    def can_approach(self, berth: Berth) -> bool:
        """Whether the robot is lined up in the corridor, or all but at the approach point."""
        local, angle = self._local(berth)
        rate = capabilities(self.model).acceleration
        rest = local.position + local.velocity * length(local.velocity) / rate
        entrance = berth.position + berth.length * berth.axis
        is_near = max(length(local.position - entrance), length(rest - entrance)) < _NEAR[0]
        is_slow = length(local.velocity) <= self._top_speed(berth)
        return is_slow and ((is_near and angle < _NEAR[1]) or self._is_lined_up(berth))

    def approach_seconds(self, berth: Berth, from_entrance: bool = False) -> float:
        """How long the final approach takes, from here or from the approach point."""
        start = berth.motion(self.now, berth.length) if from_entrance else self.end
        if from_entrance and berth.approach is None:
            return 0.0
        return relative_flight(self.model, berth, start, self.now, 0.0, self._speed(berth)).duration

    def approached(self, berth: Berth, out: float) -> Draft:
        """On to `out` metres from the port, by way of the approach point unless it is lined up."""
        is_astray = berth.approach is not None and not self._is_lined_up(berth)
        draft = self._along(Stage.FINAL_APPROACH, berth, berth.length) if is_astray else self
        return draft._along(Stage.FINAL_APPROACH, berth, out)

    def undocked(self, berth: Berth) -> Draft:
        """Out of the corridor, as far as it is free, if a transfer cannot begin in there."""
        if self._is_clear():
            return self
        local, angle = self._local(berth)
        if angle > _NEAR[1]:
            berth = replace(berth, attitude=local.attitude)
        for share in _WAYS_OUT:
            draft = self._along(Stage.UNDOCKING, berth, share * berth.length)
            if draft._is_clear() and draft._flaw(held=False) is None:
                return draft
        draft = self._along(Stage.UNDOCKING, berth, berth.length)
        if (flaw := draft._flaw(held=False)) is not None:
            raise NoPlanError(Status.INFEASIBLE, f"cannot undock: {flaw}", flaw.trouble)
        return draft

    def escaped(self, goal: Motion) -> Draft:
        """On to a drift from which a passively safe transfer to a goal can begin, if need be."""
        burn = escape_burn(self.snapshot, self.end, self.now, goal)
        return self if burn is None else self.then(Segment(Stage.ESCAPE, burn))

    def keeping_station(self, berth: Berth, out: float) -> Draft:
        """Keep station with a moving target for as long as is safe, and come to rest."""
        for share in _SHORTER_STAYS:
            stay = share * (self.snapshot.horizon + STATION_KEEPING)
            draft = self._along(Stage.STATION_KEEPING, berth, out, stay)
            draft = (
                draft._along(Stage.RETREAT, berth, berth.length) if out < berth.length else draft
            )
            brake = stop(self.model, draft.end, 1.0)
            draft = draft.then(Segment(Stage.RETREAT, brake, free_timing=False))
            if (flaw := draft._flaw()) is None:
                return draft
        assert flaw is not None
        raise flaw

    def settled(self, berth: Berth, out: float, since: float) -> float:
        """From when on, after `since`, the flight stays at the berth."""
        whole = self._whole()
        local = relative(berth.target.at(self.start + whole.time), Motion.of(whole.state))
        offset = norms(local.position - berth.position - out * berth.axis)
        away = (offset > _THERE[0]) | (norms(local.velocity) > _THERE[0])
        if berth.attitude is not None:
            away |= norms(turn_between(berth.attitude, local.attitude)) > _THERE[1]
        return float(max([since, *whole.time[1:][away[:-1]]]))

    def check_port(self, berth: Berth) -> None:
        """Refuse a fixed port whose corridor is not free of what stands still."""
        if berth.approach is None or berth.target.moves or self.can_approach(berth):
            return
        entrance = berth.motion(self.now, berth.length)
        if berth.attitude is None:
            entrance = entrance._replace(attitude=self.end.attitude)
        still = replace(self.snapshot, world=self.snapshot.world.still())
        docked = berth.motion(self.now)._replace(attitude=entrance.attitude)
        gap = room(still.model, still.world, docked.state[None])[0]
        if 0 < gap < SIGMAS * still.uncertainty:
            cause = f"the odometry is uncertain by {still.uncertainty:.3f} m, which is too much"
            cause += f" for the port's gap of {gap:.3f} m"
            raise NoPlanError(Status.INFEASIBLE, cause, docked.position)
        Draft(still, self.now, entrance)._along(Stage.FINAL_APPROACH, berth, 0.0).check()

    def check(self) -> None:
        """Raise `NoPlanError` if a limit, a rule or the clearance is broken."""
        if (flaw := self._flaw()) is not None:
            raise flaw

    def _whole(self) -> Trajectory:
        return joined([segment.trajectory for segment in self.segments])

    def _along(self, stage: Stage, berth: Berth, out: float, stay: float = 0.0) -> Draft:
        speed = self._speed(berth)
        flight = relative_flight(self.model, berth, self.end, self.now, out, speed, stay)
        if self._strikes(flight):  # a brake towards the port is lawful if it is faint enough
            gentle = with_shares(self.model, Plume.FAINT, 1.0)
            flight = relative_flight(gentle, berth, self.end, self.now, out, speed, stay)
        corridor = berth if berth.approach else None
        return self.then(Segment(stage, flight, corridor, free_timing=not berth.target.moves))

    def _strikes(self, flight: Trajectory) -> bool:
        has_plume = any(isinstance(rule, Plume) for rule in self.snapshot.scene.constraints)
        return has_plume and Plume.name in rules.breaches(flight, self.now, self.snapshot)

    def _speed(self, berth: Berth) -> float:
        """The relative speed in a corridor. In orbit, starting and stopping are worth saving on."""
        scene, speed = self.snapshot.scene, _SPEED * self._top_speed(berth)
        is_thrifty = self.model.drifts and scene.cost.minimize == PROPELLANT
        if not is_thrifty or self.is_hurried or berth.approach is None:
            return speed
        # The least of 2 m v + time_weight * length / v.
        cheapest = math.sqrt(scene.time_weight * berth.length / (2 * self.model.mass))
        return min(max(cheapest, _SLOWEST * speed), speed)

    def _top_speed(self, berth: Berth) -> float:
        """The limit of that speed. A robot that is slow enough need not face forward."""
        spare = self.model.max_speed - length(berth.motion(self.now, berth.length).velocity)
        speeds = [max(spare, self.model.max_speed / 10)]
        if berth.approach is not None:
            speeds.append(berth.approach.max_speed)
        if any(isinstance(rule, FaceForward) for rule in self.snapshot.scene.constraints):
            speeds.append(FaceForward.NEAR_REST * self.model.max_speed)
        return min(speeds)

    def _local(self, berth: Berth) -> tuple[Motion, float]:
        """The motion in the target's frame, and the angle off the berth's attitude."""
        local = relative(berth.target.at(self.now), self.end)
        wanted = local.attitude if berth.attitude is None else berth.attitude
        return local, length(turn_between(wanted, local.attitude))

    def _is_lined_up(self, berth: Berth) -> bool:
        if berth.approach is None or not berth.holds(self.end.position, self.now, SLACK / 2):
            return False
        return self._local(berth)[1] < _LINED_UP

    def _is_clear(self) -> bool:
        """Whether the end has the full clearance, and a drift that is safe."""
        plain = replace(self.snapshot, constraints=Constraints(self.snapshot.scene))
        room = plain.room(self.end.state[None], np.array([self.now]))[0]
        depth = rules.drift_depth(self.snapshot, self.end.state)
        return bool(room >= self.snapshot.scene.clearance and depth <= RULE_TOLERANCE)

    def _flaw(self, held: bool = True) -> NoPlanError | None:
        """What is wrong with the flight and, if its end is `held`, with staying there."""
        start = self.start
        for stage, part, *_ in self.segments:
            if stage not in _CHECKED_AS_MADE and (broken := self._broken(part, start)):
                return NoPlanError(Status.INFEASIBLE, f"near the goal or the port, {broken}")
            start += part.duration
        flight = Flight(self.start, self._whole(), self.snapshot.model)
        found = first_violation(Timeline((flight,)), self.start, self.snapshot, MAP)
        if found is None or (found.time > flight.end and not held):
            return None
        inside = any(b.holds(found.place, found.time) for b in self.snapshot.constraints.berths)
        where = "in the approach" if inside else "at the goal"
        cause = f"{where}, the robot would be within the clearance of {found.cause}"
        if inside and self.snapshot.sight and repr(occupancy.NAME) in found.cause:
            gap = self.snapshot.scene.clearance + 2 * self.snapshot.sight.settings.resolution
            cause += (
                f"; a dock that is only seen needs a gap of {gap:.2f} m, so put it in the scene"
            )
        return NoPlanError(Status.GOAL_IN_COLLISION, cause, found.place)

    def _broken(self, flight: Trajectory, start: float) -> str:
        """A limit of the robot itself, or a rule, that a flight from the time `start` breaks."""
        model, n = self.snapshot.model, self.model.dimension
        motion, control = Motion.of(flight.state), flight.control
        for name, values, limit in (
            ("speed", motion.velocity, model.max_speed),
            ("spin", motion.spin, model.max_angular_speed),
            ("force", control[:, :n], model.max_force),
            ("torque", control[:, n:], model.max_torque),
        ):
            if (needed := norms(values).max()) > limit * (1 + rules.TOLERANCE):
                return f"it takes a {name} of {needed:.3g}, and the robot's limit is {limit:.3g}"
        if propellant_flow(model, (), flight.state, control)[1].max() > rules.TOLERANCE:
            return "it takes a wrench that the thrusters cannot give"
        name = next(filter(None, rules.breaches(flight, start, self.snapshot)), "")
        return name and f"{name} would be broken"
