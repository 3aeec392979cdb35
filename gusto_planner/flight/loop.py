"""The control loop, from odometry to the wrench. It never waits for the executive.

It has a lock of its own, which nothing holds for long. So whatever becomes of the executive, the
committed timeline is flown out to its rest.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gusto_planner.arrays import Array, ProblemError
from gusto_planner.control.body import Motion, capabilities, length
from gusto_planner.control.deadband import Deadband
from gusto_planner.control.drive import Command, Drive
from gusto_planner.control.hardware import Hardware
from gusto_planner.control.motion_log import Rows
from gusto_planner.control.timeline import Timeline
from gusto_planner.control.tracker import Tracker
from gusto_planner.control.tracking import Error
from gusto_planner.flight.commit import Gate
from gusto_planner.flight.goals import ANGLE_TOLERANCE, POSITION_TOLERANCE
from gusto_planner.flight.monitors.odometry import OdometryMonitor
from gusto_planner.flight.reports import Code, Failure
from gusto_planner.flight.settings import Settings
from gusto_planner.models import FreeFlyer
from gusto_planner.models.rules import Rule

_AHEAD = 0.05  # seconds by which a stamp may be ahead of the clock and still be taken as it is


class Fix(NamedTuple):
    """Where the robot was at some odometry's stamp. After a pose reset, `before` is where it would
    have been in the old coordinates.
    """

    robot: Motion
    before: Motion | None = None


class ControlLoop:
    """Any thread may call it, and may replace its `settings`. A `thrifty` one saves propellant."""

    def __init__(self, gate: Gate, hardware: Hardware, settings: Settings, thrifty: bool) -> None:
        self.model, self.settings = hardware.flown, settings
        self.drive = Drive(hardware, saves_pulses=thrifty)
        self.cadence = self.drive.cadence
        self.deadband = Deadband(POSITION_TOLERANCE, ANGLE_TOLERANCE, self.cadence)
        self._gate, self._lock = gate, threading.RLock()
        self._monitor, self._tracker = OdometryMonitor(), Tracker(self.drive, self.deadband)
        self._interruption: Failure | None = None
        self._ticked = self._measured = -math.inf
        self._reset: Error | None = None

    @property
    def has_heard(self) -> bool:
        """Whether any odometry has ever come."""
        return self._monitor.has_heard

    @property
    def uncertainty(self) -> tuple[float, float]:
        """The deviations of the odometry's slow errors, in metres and radians."""
        return self._monitor.wander.position, self._monitor.wander.angle

    def take_reset(self) -> Error | None:
        """The step of the pose, if the localiser has been reset since the last call."""
        with self._lock:
            step, self._reset = self._reset, None
            return step

    def limits(self, now: float) -> FreeFlyer:
        """The limits in force: a flight keeps those that it began with."""
        timeline = self._gate.timeline
        return timeline.limits(now, self.model) if timeline else self.model

    def refit(self, hardware: Hardware, *, is_same_body: bool) -> None:
        """Fly other hardware. Unless it is the same body, what was learnt of the old is dropped."""
        for model in (hardware.model, hardware.flown):
            capabilities(model)  # it is slow the first time, when the wrench must not wait for it
        with self._lock:
            self.model = hardware.flown
            self.drive.refit(hardware)
            if not is_same_body and not self._tracker.thrust.fault:
                self._tracker.rearm()

    def heed(self, rules: Sequence[Rule]) -> None:
        """Take the rules that are in force, of which a plume limits the nozzles."""
        self._tracker.rules = rules

    def logged(self) -> tuple[int, Rows | None]:
        """The count of the drive's log, and its rows."""
        with self._lock:
            return self.drive.log.count, self.drive.log.rows()

    def observe(self, now: float, state: Any, stamp: float, covariance: Any = None) -> Fix | None:
        """Take odometry. Returns a fix if it is new and believed, and else notes what is wrong."""
        state, timeout = np.array(state, dtype=float), self.settings.odometry_timeout
        if state.shape != (self.model.state_size,):
            raise ProblemError("state", f"expected {self.model.state_size} numbers")
        robot, tracker = Motion.of(state), self._tracker
        with self._lock:
            was_lost = bool(self._monitor.fault(now, timeout))
            estimator = tracker.estimator if self.settings.commanding else None
            thrust = estimator.thrust if estimator else 0 * robot.velocity
            covariance = covariance if self.settings.use_covariance else None
            if not self._monitor.accepts(now, robot, stamp, timeout, covariance, thrust):
                self._note_loss(now)
                return None
            if len(robot.attitude) == 4:
                robot.attitude[:] /= length(robot.attitude)
            stamp = now if stamp > now + _AHEAD else stamp
            if tracker.estimator is not None and stamp <= tracker.estimator.stamp:
                return None
            if stamp - self._measured > 2 * timeout or (was_lost and self._brakes_blind):
                tracker.estimator = None
            self._measured = stamp
            is_thrusting = self._gate.timeline is not None and self.settings.commanding
            tracker.observe(now, self.limits(now), robot, stamp, is_thrusting)
            return self._fix(robot, was_lost)

    def reject(self, flaw: str) -> None:
        """Note odometry that shows that none is to be flown on."""
        with self._lock:
            self._monitor.reject(flaw)
            self._note_loss(self._ticked)

    def tick(self, now: float) -> None:
        """Note that the clock has come to `now`, which may be a jump."""
        with self._lock:
            if now < self._ticked:
                message = f"time jumped back by {self._ticked - now:.3g} s"
                self._interruption = Failure(Code.TIME_JUMPED, message)
                self._tracker.estimator, self._measured = None, -math.inf
                self._monitor.reset()
            self._ticked = now
            self.cadence.tick(now)

    def command(self, now: float) -> Command | None:
        """The command from now on, or None if the robot is not being commanded."""
        with self._lock:
            timeline, tracker, settings = self._gate.timeline, self._tracker, self.settings
            is_lost = bool(self.odometry_fault(now))
            if is_lost and tracker.estimator is not None:
                tracker.thrust.interrupt()
                if now - tracker.estimator.stamp > 2 * settings.odometry_timeout:
                    tracker.estimator.dead_reckon(now - settings.odometry_timeout)
            has_jumped = self._interruption and self._interruption.code is Code.TIME_JUMPED
            is_blind = is_lost and not (self._brakes_blind and self._gate.is_moving(now))
            if is_blind or has_jumped or tracker.thrust.fault:
                timeline = None
            if is_lost or tracker.thrust.fault or not settings.commanding:
                self.drive.log.interrupt()
            tracker.command(now, self.limits(now), timeline, settings.commanding)
            return self.drive.command if self._gate.engaged and settings.commanding else None

    def odometry_fault(self, now: float) -> str:
        """Why the odometry cannot be flown on, or nothing."""
        with self._lock:
            return self._monitor.fault(now, self.settings.odometry_timeout)

    def fault(self, now: float) -> Failure | None:
        """Why no goal can be flown at present: for want of odometry, or of thrust."""
        if odometry := self.odometry_fault(now):
            return Failure(Code.NO_ODOMETRY, odometry)
        if cause := self._tracker.thrust.fault:
            return Failure(Code.THRUST_FAULT, f"thrust is cut until rearm is called: {cause}")
        return None

    def interruption(self, now: float) -> Failure | None:
        """What has ended the flight since the last call, even if it is over, or does so now."""
        with self._lock:
            self._note_loss(now)
            return self._interruption or self.fault(now)

    def acknowledge(self, interruption: Failure) -> None:
        """Note that the executive has acted on an interruption."""
        with self._lock:
            self._interruption = None if self._interruption is interruption else self._interruption

    def robot(self, now: float) -> Motion | None:
        """The robot's estimated motion, or None without fresh odometry."""
        with self._lock:
            estimator = self._tracker.estimator
            return None if estimator is None or self.odometry_fault(now) else estimator.at(now)

    def error(self, now: float, timeline: Timeline) -> Error | None:
        """How far the robot is from a timeline, unless nothing says where it is."""
        with self._lock:
            return self._tracker.error(now, timeline)[0] if self._tracker.estimator else None

    @property
    def disturbance(self) -> Array:
        """The linear acceleration that no command explains, in the world frame."""
        estimator = self._tracker.estimator
        return estimator.disturbance[0] if estimator else np.zeros(self.model.dimension)

    def note_push(self, now: float) -> None:
        """Note that the robot is off its path, which may be the thrust's fault."""
        with self._lock:
            self._tracker.thrust.note_push(now)

    def is_overpowered(self, now: float) -> bool:
        """Whether the robot has long been speeding up against its thrust."""
        with self._lock:
            return self._tracker.thrust.is_overpowered(now)

    def rearm(self) -> bool:
        """Allow thrust again after it was cut. False if it was not."""
        with self._lock:
            if was_cut := bool(self._tracker.thrust.fault):
                self._tracker.rearm()
            return self._monitor.rearm() or was_cut

    def figures(self, now: float) -> dict[str, float]:
        """The odometry's age and the tracking errors, for diagnostics."""
        with self._lock:
            if self._tracker.estimator is None:
                return {}
            values = {"odometry_age": now - self._measured}
            values["position_uncertainty"] = self._monitor.wander.position
            if (timeline := self._gate.timeline) is not None:
                error = self._tracker.error(now, timeline)[0]
                values["position_error"] = length(error.position)
                values["angle_error"] = length(error.turn)
                values["disturbance_force"] = self.model.mass * length(self.disturbance)
            return values

    @property
    def _brakes_blind(self) -> bool:
        return self.settings.odometry_loss == "brake"

    def _fix(self, robot: Motion, was_lost: bool) -> Fix | None:
        estimator, monitor = self._tracker.estimator, self._monitor
        assert estimator is not None
        estimator.wander, before = monitor.wander.position, estimator.jumped_from
        # A jump is believed at its second message, by when a knock has moved the robot this far.
        knock = 2 * self.cadence.period * length(robot.velocity - (before or robot).velocity)
        least = self.settings.max_tracking_error + knock
        if before and not was_lost and monitor.is_reset(before, robot, least):
            self._reset = Error.of(before, robot)
            monitor.wander.restart()
            return Fix(robot, before)
        if estimator.is_doubting:
            return None
        position = estimator.at(estimator.stamp).position if estimator.wander else robot.position
        return Fix(robot._replace(position=position))

    def _note_loss(self, now: float) -> None:
        if self._interruption is None and (fault := self.odometry_fault(now)):
            self._interruption = Failure(Code.ODOMETRY_LOST, fault)
