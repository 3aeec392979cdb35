"""The tracker: from the estimated state and an immutable timeline to the wrench."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.control.body import Motion, body_to_world, capabilities
from gusto_planner.control.cadence import SLOW_TICK
from gusto_planner.control.deadband import Deadband
from gusto_planner.control.drive import Drive
from gusto_planner.control.estimator import Estimator
from gusto_planner.control.thrust_check import ThrustCheck
from gusto_planner.control.timeline import Flight, Timeline
from gusto_planner.control.tracking import Error, accelerations, feedback, track
from gusto_planner.models import FreeFlyer
from gusto_planner.models.rules import Rule
from gusto_planner.verify.thrust import most_duty


class Tracker:
    """Owns the estimator and the check of the thrust, since both must know of every command.

    Its wrench goes to the `drive`. The `deadband` takes the place of the usual feedback if that
    saves pulses, and in the hold of a robot that must turn, which cannot take a correction back.
    """

    def __init__(self, drive: Drive, deadband: Deadband) -> None:
        self.drive, self.deadband = drive, deadband
        self.rules: Sequence[Rule] = ()
        """The rules in force. Except in a backup, a plume among them limits the nozzles."""
        self.estimator: Estimator | None = None
        self.thrust = ThrustCheck()
        self._compared: tuple[Flight, Motion, Error, Array] | None = None

    def observe(
        self, now: float, limits: FreeFlyer, robot: Motion, stamp: float, is_thrusting: bool
    ) -> None:
        """Take odometry that is newer than the last. `is_thrusting`: the wrench moves the robot."""
        self.drive.log.observe(stamp, robot)
        if self.estimator is None:
            self.estimator = Estimator(robot, stamp)
        else:
            asked = self.estimator.observe(limits, robot, stamp, self.drive.cadence.period)
            if is_thrusting:
                self.thrust.observe(now, limits, robot, stamp, asked)
                return
        self.thrust.interrupt()

    def rearm(self) -> None:
        """Trust the thrust again, and forget the disturbance that its fault was taken for."""
        self.thrust = ThrustCheck()
        if (old := self.estimator) is not None:
            self.estimator = Estimator(old.at(old.stamp), old.stamp)

    def error(self, now: float, timeline: Timeline) -> tuple[Error, Array]:
        """The robot's error and the timeline's control, worked out once for each tick."""
        assert self.estimator is not None
        flight, robot, known = timeline.at(now), self.estimator.at(now), self._compared
        if known is None or known[0] is not flight or known[1] is not robot:
            reference, control = flight.sample(now)
            known = self._compared = flight, robot, Error.of(robot, reference), control
        return known[2:]

    def command(
        self, now: float, limits: FreeFlyer, timeline: Timeline | None, commanding: bool
    ) -> None:
        """Give the drive its wrench from now on, and tell the estimator: zero without a timeline.

        Unless it is `commanding`, another controller flies the timeline with about its own wrench.
        """
        wrench, n, estimator = np.zeros(limits.control_size), limits.dimension, self.estimator
        if estimator is None or timeline is None or not commanding:
            self.drive.idle(now, counters=commanding and not self.thrust.fault)
        if estimator is None:
            return
        robot = estimator.at(now)
        if timeline is not None:
            if commanding:
                wrench = self._tracked(now, limits, estimator, timeline)
            else:
                wrench = _in_body_frame(robot, self.error(now, timeline)[1], n)
        estimator.command(now, *accelerations(limits, robot, wrench))

    def _tracked(
        self, now: float, limits: FreeFlyer, estimator: Estimator, timeline: Timeline
    ) -> Array:
        """Drive the robot after the timeline, and return the wrench that it gets."""
        robot, (error, control), n = estimator.at(now), self.error(now, timeline), limits.dimension
        is_gentle = self.drive.saves_pulses or (
            capabilities(limits).must_turn and now >= timeline.last.end
        )
        if (period := self.drive.cadence.period) > SLOW_TICK:  # a burn may end well within it
            control = timeline.mean_control(now, period)
        rules = () if timeline.at(now).braking else self.rules
        duty = most_duty(self.drive.hardware.flown, rules, robot.state[None]) if rules else None
        self.drive.most_duty = None if duty is None else duty[0]
        firm = partial(feedback, period=period)
        law = partial(self.deadband.feedback, now) if is_gentle else firm
        wrench = track(limits, robot, control, *law(limits, error, estimator.disturbance))
        given = self.drive.apply(now, limits, robot.spin, self.thrust.applied(wrench, n))
        if is_gentle:
            planned = accelerations(limits, robot, _in_body_frame(robot, control, n))
            self.deadband.note(now, planned, accelerations(limits, robot, given))
        return given


def _in_body_frame(robot: Motion, control: Array, dimension: int) -> Array:
    force = control[:dimension] @ body_to_world(robot.attitude)
    return np.concatenate([force, control[dimension:]])
