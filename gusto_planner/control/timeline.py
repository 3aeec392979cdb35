"""Trajectories on the clock: what the robot is to do from now on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.control.body import Motion, capabilities, gyroscopic
from gusto_planner.models import FreeFlyer
from gusto_planner.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Flight:
    """A trajectory that begins at the time `start`, and whose last pose is then held.

    `limits` is the robot with the full limits under which it is flown. `braking` marks a way to
    stop or to dodge, as against a plan. `goal_id` is 0 if it serves no goal.
    """

    start: float
    trajectory: Trajectory
    limits: FreeFlyer
    braking: bool = False
    goal_id: int = 0

    @property
    def end(self) -> float:
        """The time at which the flight comes to rest."""
        return self.start + self.trajectory.duration

    @property
    def rest(self) -> Motion:
        """The pose at which the flight ends."""
        return Motion.of(self.trajectory.state[-1]).at_rest()

    def sample(self, time: float) -> tuple[Motion, Array]:
        """The motion and the control at a time. Before the start, the robot coasts towards it."""
        if self.start <= time < self.end:
            state, control = self.trajectory.sample(time - self.start)
            return Motion.of(state), control
        if time < self.start:
            early = Motion.of(self.trajectory.state[0]).coasted(self.limits, time - self.start)
            return early, np.zeros(self.limits.control_size)
        return self.rest, self._holding_control

    @cached_property
    def _holding_control(self) -> Array:
        return self.limits.holding_control(self.trajectory.state[-1])


@dataclass(frozen=True, eq=False)
class Timeline:
    """One flight or more, by rising start. Each takes over from the one before it."""

    flights: tuple[Flight, ...]

    @property
    def last(self) -> Flight:
        """The flight that brings the robot to rest."""
        return self.flights[-1]

    def at(self, time: float) -> Flight:
        """The flight that is in force at a time."""
        return next((f for f in reversed(self.flights) if f.start <= time), self.flights[0])

    def limits(self, time: float, at_rest: FreeFlyer) -> FreeFlyer:
        """The limits in force at a time: a flight keeps those that it began with."""
        flight = self.at(time)
        return flight.limits if time < flight.end else at_rest

    def motion(self, time: float) -> Motion:
        """Where the robot is to be at a time."""
        return self.at(time).sample(time)[0]

    def mean_control(self, time: float, seconds: float) -> Array:
        """The one control that changes the velocity and the spin as `seconds` of flight do."""
        model, (first, last) = self.at(time).limits, map(self.motion, (time, time + seconds))
        inertia, middle = capabilities(model).inertia, (first.state + last.state) / 2
        force = model.mass * (last.velocity - first.velocity) / seconds - model.drift_force(middle)
        torque = inertia @ (last.spin - first.spin) / seconds
        return np.concatenate([force, torque + gyroscopic(inertia, Motion.of(middle).spin)])

    def states(self, times: Array) -> Array:
        """The state at each of many times, none of them before the first start."""
        states = np.empty((len(times), self.last.limits.state_size))
        for flight in self.flights:
            mine = (times >= flight.start) | (flight is self.flights[0])
            states[mine] = flight.trajectory.sample(times[mine] - flight.start)[0]
        return states

    def spliced(self, now: float, flight: Flight) -> Timeline:
        """The timeline with `flight` in force from its start on, less what is over by `now`."""
        if flight.start <= now:
            return Timeline((flight,))
        running = self.at(now).start
        return Timeline((*(f for f in self.flights if running <= f.start < flight.start), flight))
