"""Upkeep: keeps the flight true to the robot's body, as payloads, thrusters and the tank change."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from gusto_planner.arrays import ProblemError
from gusto_planner.control.body import Motion, length
from gusto_planner.control.identify import DOUBT
from gusto_planner.flight.context import Context
from gusto_planner.flight.executive import Executive
from gusto_planner.flight.goals import ANGLE_TOLERANCE, POSITION_TOLERANCE, tolerances
from gusto_planner.flight.monitors.reserve import Reserve
from gusto_planner.flight.propellant import STOP_RESERVE, stop_cost
from gusto_planner.flight.reports import Code, Failure, Level
from gusto_planner.flight.vehicle import Identifier, Vehicle

_LOW = 0.1  # of the tank
_TEST_SECONDS, _TEST_PAUSE = 2.5, 4.0  # of a trial brake, and between two; the pause doubles
_FUNNEL = 2e-4  # m/s at which the deadband narrows towards an arrival in orbit
_CREEP = 0.02  # of the top speed: slower than this, there is nothing to brake


class Upkeep:
    """Keeps the robot's model true to its body. It runs before the executive, under its lock."""

    def __init__(self, context: Context, executive: Executive, vehicle: Vehicle) -> None:
        self.vehicle = vehicle
        self._context, self._executive, self._identifier = context, executive, Identifier()
        self._tested, self._pause = -math.inf, _TEST_PAUSE

    def step(self, now: float, robot: Motion) -> None:
        """Act on what the motion shows of the body, and on what is left in the tank."""
        context, drive = self._context, self._context.loop.drive
        if context.gate.timeline is not None and self._identifier.is_due(drive.log):
            finding = self._identifier.look(drive.hardware, *context.loop.logged())
            if finding is DOUBT:
                self._test_brakes(now)
            elif finding and self._adopt(now, self.vehicle.knowing(finding)):
                self._tested, self._pause = -math.inf, _TEST_PAUSE
                message = self.vehicle.faults(drive.hardware) or "the mass is as it was told"
                self._executive.missions.emit(now, None, Code.BODY_CHANGED, message)
        self._watch_tank(now, robot)
        if running := self._executive.missions.running:
            metres, radians = tolerances(running.goal)
            metres = min(metres, POSITION_TOLERANCE, context.settings.max_tracking_error / 2)
            ports = (berth.approach for berth in context.ports.in_force.berths if berth.approach)
            metres = min([metres, *(approach.clearance for approach in ports)])
            if context.model.drifts and running.arrival < math.inf:
                # Hours of flight in the goal's narrow band would cost more than the plan's burns.
                widest = min(context.settings.margin, context.settings.max_tracking_error / 2)
                metres = max(metres, min(metres + _FUNNEL * (running.arrival - now), widest))
            radians, doubt = min(radians, ANGLE_TOLERANCE), context.loop.uncertainty
            context.loop.deadband.tolerances = metres + doubt[0], radians + doubt[1]

    def change(self, now: float, vehicle: Vehicle) -> None:
        """Fly another vehicle from now on, or raise `ProblemError` and keep the old one.

        In another flight mode, the robot brakes under its old limits. With another body, those mean
        nothing: it brakes at once from where it is, as it now can. Either way it then replans.
        """
        context, executive, old = self._context, self._executive, self.vehicle
        if vehicle == old:
            return
        hardware, before, self.vehicle = vehicle.hardware(), context.loop.drive.hardware, vehicle
        if hardware == before:
            return
        is_mode = replace(vehicle, model=old.model) == old
        context.loop.refit(hardware, is_same_body=is_mode)
        if is_mode:
            executive.monitor.ask_to_stop(now)
            return
        context.reserve = Reserve()
        is_busy = context.gate.is_moving(now) or executive.missions.running
        if is_busy and context.gate.timeline and (robot := context.loop.robot(now)):
            executive.brake(now, robot, context.model)

    def forget(self) -> bool:
        """Fly the vehicle as it was told again. False if nothing had been found."""
        return self._adopt(self._context.gate.latest, self.vehicle.as_told())

    def findings(self) -> Iterator[tuple[Level, str]]:
        """What there is to say of the body and the tank, for diagnostics."""
        drive, left = self._context.loop.drive, self._context.propellant_left
        level = Level.WARN if drive.hardware.countered else Level.ERROR
        yield level, self.vehicle.faults(drive.hardware)
        if left <= 0:
            yield Level.ERROR, "the tank is empty by the count of the thrust; call refill"
        elif left < _LOW * (self.vehicle.model.tank or 0.0):
            yield Level.WARN, f"the tank is low: {left:.3g} N·s of propellant are left"

    def figures(self) -> dict[str, float]:
        """The mass and the propellant, for diagnostics."""
        context, running = self._context, self._executive.missions.running
        values = {"mass": context.model.mass, "propellant_spent": context.loop.drive.spent}
        if running is not None and running.prefix is not None:
            values["propellant_planned"] = running.prefix.plan.propellant
        if math.isfinite(left := context.propellant_left):
            values["propellant_left"] = left
        return values

    def _adopt(self, now: float, vehicle: Vehicle) -> bool:
        is_news = vehicle != self.vehicle
        try:
            self.change(now, vehicle)
        except ProblemError:  # no thruster would be left, so there is nothing better to fly
            return False
        return is_news

    def _test_brakes(self, now: float) -> None:
        """Brake for a moment: that is safe, and uses the thrusters that tell the causes apart."""
        running = self._executive.missions.running
        if running is None or not self._context.gate.is_moving(now):
            return
        if not 0 <= now - self._tested < self._pause:
            self._tested, self._pause = now, 2 * self._pause
            self._executive.monitor.ask_to_stop(now)
            running.retry.not_before = now + _TEST_SECONDS

    def _watch_tank(self, now: float, robot: Motion) -> None:
        """Give up a goal while there is still the propellant to brake."""
        context, running = self._context, self._executive.missions.running
        left, model = context.propellant_left, context.model
        if running is None or math.isinf(left):
            return
        speed = length(robot.velocity)
        if speed > _CREEP * model.max_speed and left < STOP_RESERVE * stop_cost(model, speed):
            message = f"only {left:.3g} N·s of propellant are left in the tank: braking on them"
            self._executive.give_up(now, running, Failure(Code.INFEASIBLE, message))
