"""The tracker: from the estimated state and an immutable timeline to the wrench."""

from __future__ import annotations

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.control.body import Motion, body_to_world
from gusto_planner.control.estimator import Estimator
from gusto_planner.control.thrust_check import ThrustCheck
from gusto_planner.control.timeline import Flight, Timeline
from gusto_planner.control.tracking import Error, accelerations, track
from gusto_planner.models import FreeFlyer


class Tracker:
    """Owns the estimator and the check of the thrust, since both must know of every command."""

    def __init__(self) -> None:
        self.estimator: Estimator | None = None
        self.thrust = ThrustCheck()
        self._compared: tuple[Flight, Motion, Error, Array] | None = None

    def observe(
        self, now: float, limits: FreeFlyer, robot: Motion, stamp: float, is_thrusting: bool
    ) -> None:
        """Take odometry that is newer than the last. `is_thrusting`: the wrench moves the robot."""
        if self.estimator is None:
            self.estimator = Estimator(robot, stamp)
        else:
            asked = self.estimator.observe(limits, robot, stamp)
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

    def wrench(
        self, now: float, limits: FreeFlyer, timeline: Timeline | None, commanding: bool
    ) -> Array:
        """The body wrench from now on: zero without a timeline. The estimator is told of it.

        Unless it is `commanding`, another controller flies the timeline with about its own wrench.
        """
        wrench, n = np.zeros(limits.control_size), limits.dimension
        if (estimator := self.estimator) is None:
            return wrench
        robot = estimator.at(now)
        if timeline is not None:
            error, control = self.error(now, timeline)
            if commanding:
                wrench = track(limits, robot, error, control, estimator.disturbance)
                wrench = self.thrust.applied(wrench, n)
            else:
                wrench = np.r_[control[:n] @ body_to_world(robot.attitude), control[n:]]
        estimator.command(now, *accelerations(limits, robot, wrench))
        return wrench
