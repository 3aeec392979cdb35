"""Watches whether thrust does what it is told, and probes it where there is doubt.

Accelerations are in the body frame, in shares of the robot's limit.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.control.body import Motion, body_to_world, capabilities, length, turn_between
from gusto_planner.control.response import Response, ResponseFit, TwistCheck, cosine
from gusto_planner.control.thrust_probe import (
    ALIGNED,
    BEYOND_THRUSTERS,
    LONGEST_FIT,
    WEAKEST_GAIN,
    ThrustProbe,
)
from gusto_planner.models import FreeFlyer

_STRONG = 0.5  # thrust, or an acceleration, that a tilt and a wrong mass do not hide
_SECONDS, _ERROR = 0.2, 0.1  # the least time and the most error of a response
_LONGEST_LAG = 1.0  # seconds over which an earlier command may explain what the robot does
_RESTS = 1.0, 8.0  # seconds between probes, doubling while they find nothing
_LASTING = 5.0  # seconds: longer than a hand pushes
_SPIN_UP = 2.0  # in speed limits
_LEAST_TRAVEL = 0.05, 0.1  # metres and radians in which a twist is compared with its pose
_DISAGREEMENTS = 3  # in a row; a jump of the pose gives one
_SLOW_SPIN = 1.5  # rad/s; faster, a velocity that lags in the body frame points astray


def _opposes(response: Response, commanded: Array) -> bool:
    """Whether the robot clearly accelerates, and not in the direction of a command."""
    clearly = WEAKEST_GAIN * length(commanded) + 2 * response.error
    plausible = clearly < length(response.measured) < BEYOND_THRUSTERS
    return plausible and cosine(response.measured, commanded) < ALIGNED


class _Channel:
    """The force or the torque: the rates that it gave and should have given, and its record."""

    def __init__(self, twist: TwistCheck) -> None:
        self.twist = twist
        self.rates = np.zeros(1), np.zeros(1)
        self.proven = False
        """Whether strong thrust has ever been seen to work."""
        self.losing_since = math.inf
        """Since when the robot has sped up against its thrust."""
        self._recent: deque[tuple[float, Response]] = deque(maxlen=3)
        self._fit = ResponseFit(math.inf)

    def interrupt(self) -> None:
        self._recent.clear()
        self._fit, self.losing_since, self.twist.disagreements = ResponseFit(math.inf), math.inf, 0

    def add(self, time: float, measured: Array, commanded: Array) -> None:
        self.rates = self.rates[0] + measured, self.rates[1] + commanded
        self._fit.add(time, *self.rates)
        response = self._fit.response(_SECONDS)
        if response is not None and response.error < _ERROR:
            self._note(time, response)
        elif 0 <= time - self._fit.start < LONGEST_FIT:
            return
        self._fit = ResponseFit(time)

    @property
    def is_straining(self) -> bool:
        return bool(self._recent) and length(self._recent[-1][1].commanded) >= _STRONG

    @property
    def is_opposed(self) -> bool:
        """Whether two responses in a row opposed strong thrust. A knock spoils only one."""
        if len(self._recent) < 3:
            return False
        (then, earlier), *latest = self._recent
        return all(
            length(response.commanded) >= _STRONG
            and _opposes(response, response.commanded)
            and (time - then > _LONGEST_LAG or _opposes(response, earlier.commanded))
            for time, response in latest
        )

    @property
    def is_disturbed(self) -> bool:
        """Whether two responses in a row were far from the command."""
        misses = [length(r.measured - r.commanded) for _, r in self._recent][1:]
        return len(misses) == 2 and all(_STRONG < miss < BEYOND_THRUSTERS for miss in misses)

    def _note(self, time: float, response: Response) -> None:
        self._recent.append((time, response))
        measured, commanded, _ = response
        if self.is_straining:
            self.proven |= length(measured - commanded) < WEAKEST_GAIN * length(commanded)
        losing = measured @ commanded < 0 and length(commanded) > _ERROR
        self.losing_since = min(self.losing_since, time) if losing else math.inf


class ThrustCheck:
    """Cuts thrust that makes things worse. It takes all odometry, and the wrench in `applied`."""

    def __init__(self) -> None:
        self.fault = ""
        """What is wrong and what to check, once that is certain."""
        self._force = _Channel(TwistCheck(lambda a, b: b - a, _LEAST_TRAVEL[0]))
        self._torque = _Channel(TwistCheck(turn_between, _LEAST_TRAVEL[1]))
        self._channels = self._force, self._torque
        self._last: tuple[float, Motion] | None = None
        self._probe: ThrustProbe | None = None
        self._probed = 0
        self._rested, self._rest = -math.inf, _RESTS[0]
        self._first_push = self._last_push = -math.inf

    def applied(self, wrench: Array, dimension: int) -> Array:
        """The wrench to apply: the one that feedback asks for, but for moments in a probe."""
        return wrench if self._probe is None else self._probe.applied(wrench, dimension)

    def note_push(self, now: float) -> None:
        """Note that the robot is off its path. If that goes on, less is needed for a probe."""
        if now - self._last_push > _LASTING:
            self._first_push = now
        self._last_push = now

    def is_overpowered(self, now: float) -> bool:
        """Whether the robot has long been speeding up against its thrust."""
        return any(now - c.losing_since > _LASTING and c.is_straining for c in self._channels)

    def interrupt(self) -> None:
        """Note a gap in the odometry or in the commands, across which nothing can be compared."""
        self._last = self._probe = None
        for channel in self._channels:
            channel.interrupt()

    def observe(
        self, now: float, model: FreeFlyer, robot: Motion, stamp: float, asked: tuple[Array, Array]
    ) -> None:
        """Take odometry, with the changes of velocity and spin commanded since the last."""
        last, self._last = self._last, (stamp, robot)
        if last is None or self.fault:
            return
        able, to_world, (then, before) = capabilities(model), body_to_world(robot.attitude), last
        to_shares, turning = to_world / able.acceleration, able.angular_acceleration
        self._force.add(stamp, (robot.velocity - before.velocity) @ to_shares, asked[0] @ to_shares)
        self._torque.add(stamp, (robot.spin - before.spin) / turning, asked[1] / turning)
        self._torque.twist.observe(stamp - then, robot.attitude, robot.spin)
        self._force.twist.observe(stamp - then, robot.position, robot.velocity)
        if length(robot.spin) > _SLOW_SPIN:
            self._force.twist.disagreements = 0
        self.fault = self._probe_fault(now, stamp) or self._twist_fault()
        self.fault = self.fault or self._spin_up(model, robot, stamp)

    def _probe_fault(self, now: float, stamp: float) -> str:
        if (probe := self._probe) is None:
            if now >= self._rested and (suspect := self._suspect(now)) is not None:
                proven, alone = self._channels[suspect].proven, self._is_struggling(now)
                self._probe = ThrustProbe(now, suspect, proven=proven, alone=alone)
                self._probed = suspect
            elif now > self._rested + _RESTS[1]:
                self._rest = _RESTS[0]
            return ""
        probe.observe(now, stamp, [channel.rates for channel in self._channels])
        if probe.over:
            self._probe, self._rested = None, now + self._rest
            self._rest = min(2 * self._rest, _RESTS[1])
        return probe.fault

    def _is_struggling(self, now: float) -> bool:
        """Whether the robot has been off its path again and again, for longer than a push."""
        return self._last_push - self._first_push > _LASTING > now - self._last_push

    def _suspect(self, now: float) -> int | None:
        """The channel to probe, if any. A spin does harm soonest; in a struggle they take turns."""
        uneasy = self._is_struggling(now) and any(
            channel.is_disturbed for channel in self._channels
        )
        for index in (1 - self._probed, self._probed) if uneasy else (1, 0):
            channel = self._channels[index]
            if channel.is_opposed or (uneasy and channel.is_straining):
                return index
        return None

    def _twist_fault(self) -> str:
        for channel, rate, parameter in (
            (self._force, "velocity", "twist_frame"),
            (self._torque, "angular velocity", "angular_twist_frame"),
        ):
            if channel.twist.disagreements >= _DISAGREEMENTS and channel.is_straining:
                return (
                    f"the odometry's {rate} points another way than its pose moves; check"
                    f" {parameter}, and the signs of the pose and the twist"
                )
        return ""

    def _spin_up(self, model: FreeFlyer, robot: Motion, stamp: float) -> str:
        lasting = stamp - self._torque.losing_since > _LASTING
        if lasting and length(robot.spin) > _SPIN_UP * model.max_angular_speed:
            return (
                "the robot spins ever faster against its torque; check for a thruster that is stuck"
                " open, the order of the thrusters, and the torque's sign"
            )
        return ""
