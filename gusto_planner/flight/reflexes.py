"""What the robot does for its safety, whatever its goals: brake, dodge, take hold and let go."""

from __future__ import annotations

import math

from gusto_planner.control.body import Motion, capabilities, length
from gusto_planner.control.timeline import Timeline
from gusto_planner.control.tracking import Error
from gusto_planner.flight.backup import safe_drift
from gusto_planner.flight.context import Context
from gusto_planner.flight.executive import Executive
from gusto_planner.flight.lifecycle import ON_ITS_PLAN, State
from gusto_planner.flight.monitors import collision
from gusto_planner.flight.monitors.collision import Finding
from gusto_planner.flight.reports import Code, Failure

MAX_ANGLE_ERROR = 0.3
"""Radians off the planned attitude at which the robot counts as pushed."""
_LEAST_RESERVE = 0.3  # of the limits, which feedback is taken to have against an error
_IGNORED_PLANS = 2  # in a row, after which it is plain that nothing flies them
_DOUBT = 2.0  # deviations of the odometry's error by which the robot may seem off its path, or be
_RESTLESS = "the robot keeps leaving its path; check the odometry, the mass and the thrusters"
_NOT_FOLLOWED = (
    "publish_wrench is false, and nothing else flies the trajectory; to look at plans and move"
    " nothing, set dry_run"
)


class Reflexes:
    """Acts on the monitors before the executive in each step, and goes on if that fails."""

    def __init__(self, context: Context, executive: Executive) -> None:
        self.danger = ""
        """Why the robot may not be safe, if it may not."""
        self._context, self._executive, self._missions = context, executive, executive.missions
        self._pushed_at: list[Motion] = []
        self._flaws: list[str] = []
        self._is_blind = False
        self._stepped = -math.inf

    def step(self, now: float) -> Motion | None:
        """Act on the monitors. Returns the robot's motion, or None if it cannot be flown."""
        context, before, self._stepped = self._context, self._stepped, now
        if interruption := context.loop.interruption(now):
            self._interrupt(now, before, interruption)
            context.loop.acknowledge(interruption)
            return None
        if (robot := context.loop.robot(now)) is None:
            return None
        settings, timeline = context.settings, context.gate.timeline
        if context.set_down is None or not context.gate.engaged:
            context.set_down = robot.position
        if step := context.loop.take_reset():
            self._on_reset(now, robot, step)
        elif timeline is not None and not self._is_blind:
            self._watch_robot(now, robot, timeline)
        elif context.gate.engaged or (settings.hold_on_start and not settings.dry_run):
            self._executive.brake(now, robot)
            self._missions.emit(now, None, Code.HOLDING, "there is odometry: braking to hold")
        self._is_blind = False
        self._watch_path(now)
        flaws, known = context.sight.flaws(now), self._flaws
        self._flaws = flaws
        for flaw in flaws:
            if flaw not in known:
                self._missions.emit(now, None, Code.INPUT_REJECTED, flaw)
        return robot

    def stop(self, now: float) -> bool:
        """End every goal, brake and hold. False if nothing brakes at present."""
        context, missions = self._context, self._missions
        missions.is_stopped = True
        if not missions.abandon(now, Code.STOPPED, "stopped on request"):
            missions.emit(now, None, Code.STOPPED, "stopped on request")
        if context.settings.dry_run:
            return False
        context.gate.engaged, robot = True, context.loop.robot(now)
        if context.gate.timeline is not None:
            self._executive.monitor.ask_to_stop(now)
        elif robot is not None and context.loop.fault(now) is None:
            self._executive.brake(now, robot)
        return context.gate.timeline is not None

    def _interrupt(self, now: float, before: float, cause: Failure) -> None:
        """End every goal, since nothing says where the robot is on its way or it has no thrust."""
        context, executive, timeline = self._context, self._executive, self._context.gate.timeline
        ended = self._missions.abandon(now, cause.code, cause.message)
        if timeline is not None and not ended and not self._is_blind:
            self._missions.emit(now, None, cause.code, cause.message)
        brakes = cause.code is Code.ODOMETRY_LOST and context.settings.odometry_loss == "brake"
        drift = None
        if cause.code is Code.ODOMETRY_LOST and timeline is not None and not self._is_blind:
            drift = safe_drift(context.snapshot(now), timeline, now)
        if brakes and drift is None and context.gate.is_moving(now):
            if not self._is_blind:
                executive.monitor.ask_to_stop(now)
            self._is_blind = True
            self._watch_path(now)
            return
        # Whoever follows the published trajectories gets that drift, or a stop, in place of them.
        if drift is not None:
            executive.fall_back(now, drift)
        elif timeline is not None and now < timeline.last.end:
            executive.brake(now, timeline.motion(max(now, before)))
        executive.monitor.reset()
        context.gate.release()
        self.danger = ""
        if cause.code is Code.TIME_JUMPED:
            context.member.reset()
            executive.pacer.reset()
            context.set_down = None

    def _watch_robot(self, now: float, robot: Motion, timeline: Timeline) -> None:
        """Brake from where the robot really is, if it is far from its timeline."""
        context, running = self._context, self._missions.running
        limits, settings = context.loop.limits(now), context.settings
        if running is None:
            self._pushed_at = []
        metres, radians = (_DOUBT * sigma for sigma in context.loop.uncertainty)
        if not (timeline.last.braking and now < timeline.last.end):
            context.member.position_doubt = metres
        if settings.commanding:
            period = context.loop.cadence.period
            context.reserve.follow(now, limits, context.loop.disturbance, period)
            if (
                running
                and running.state in ON_ITS_PLAN
                and context.reserve.is_overdrawn(running.authority)
            ):
                self._executive.monitor.ask_to_stop(now)  # and so to replan, with less
        error = context.loop.error(now, timeline) or Error.of(robot, robot)
        is_adrift = capabilities(limits).must_turn and now >= timeline.last.end
        bound = error.after_a_turn(limits) if is_adrift else error
        distance, angle = bound.peak(limits, max(1 - settings.authority, _LEAST_RESERVE))
        distance += capabilities(limits).arm * angle
        if distance > settings.max_tracking_error + metres or angle > MAX_ANGLE_ERROR + radians:
            self._on_push(now, robot, error)

    def _on_reset(self, now: float, robot: Motion, step: Error) -> None:
        """The robot has not moved, so it stops where it is. A goal keeps its coordinates."""
        context, running = self._context, self._missions.running
        context.perception.catch_up(wait=True)
        context.set_down = robot.position
        if running is not None and not running.id and not running.task.is_endless:
            self._missions.end(now, running, Code.POSE_RESET, "")
        elif running is not None:
            running.headway.note_setback("the localiser keeps resetting its pose")
        if context.gate.timeline is not None:
            self._executive.brake(now, robot)
        size = f"{length(step.position):.3f} m and {math.degrees(length(step.turn)):.1f}°"
        message = f"the pose has stepped by {size} with no step in the velocity"
        self._missions.emit(now, self._missions.running, Code.POSE_RESET, message)

    def _on_push(self, now: float, robot: Motion, error: Error) -> None:
        context, settings = self._context, self._context.settings
        self._missions.come_back(now)
        self._executive.brake(now, robot)
        message = (
            f"off the path by {length(error.position):.3f} m, {length(error.velocity):.3f} m/s"
            f" and {math.degrees(length(error.turn)):.1f}°"
        )
        self._missions.emit(now, self._missions.running, Code.PUSHED, message)
        context.loop.note_push(now)
        context.member.position_doubt = (
            settings.max_tracking_error + _DOUBT * context.loop.uncertainty[0]
        )
        if running := self._missions.running:
            running.headway.note_setback(_RESTLESS)
        if not settings.commanding:
            self._pushed_at = [*(at for at in self._pushed_at if self._is_at(robot, at)), robot]
            if len(self._pushed_at) > _IGNORED_PLANS:
                self._missions.abandon(now, Code.NOT_FOLLOWED, _NOT_FOLLOWED)

    def _is_at(self, robot: Motion, place: Motion) -> bool:
        error, near = Error.of(robot, place), self._context.settings.max_tracking_error / 2
        return length(error.position) < near and length(error.turn) < MAX_ANGLE_ERROR / 4

    def _watch_path(self, now: float) -> None:
        """Act on the collision monitor's finding, and have it check again."""
        monitor, running = self._executive.monitor, self._missions.running
        if finding := monitor.poll(now):
            self._on_finding(now, finding)
        is_on_it = running and running.state in (*ON_ITS_PLAN, State.YIELDING)
        prefix = running.prefix if running and is_on_it else None
        is_partial = prefix and prefix.reaches < prefix.plan.trajectory.duration
        monitor.check(now, prefix.route(now) if prefix and is_partial else None)

    def _on_finding(self, now: float, finding: Finding) -> None:
        missions, violation, running = self._missions, finding.violation, self._missions.running
        if violation is not None and not self._is_blind:
            if finding.backup is not None and (homing := missions.come_back(now)):
                homing.retry.not_before = finding.backup.end
                missions.emit(
                    now, None, Code.EVADING, f"getting out of the way of {violation.cause}"
                )
            elif running is not None and running.state in (*ON_ITS_PLAN, State.YIELDING):
                running.leave(math.inf)
                message = f"the path is blocked by {violation.cause}"
                missions.note_refusal(running, Failure(Code.BLOCKED, message, violation.place))
                missions.emit(now, running, Code.BLOCKED, message)
        if finding.backup is not None:
            self._executive.fall_back(now, finding.backup)
        if finding.error and running is not None:
            running.retry.not_before = now + 2 * collision.PERIOD
        if finding.danger and finding.danger != self.danger:
            code = Code.PLANNER_ERROR if finding.error else Code.COLLISION_RISK
            missions.emit(now, missions.running, code, finding.danger)
        self.danger = finding.danger
