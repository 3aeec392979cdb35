"""The transfer: an optimised flight that leaves authority and room for feedback."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace
from threading import Event

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import norms
from gusto_planner.control.body import attitude_part, capabilities, derated
from gusto_planner.flight.planning.request import PlanRequest
from gusto_planner.flight.snapshot import Snapshot
from gusto_planner.models.proximity import PassiveSafety
from gusto_planner.models.rules import FaceForward, Pointing, Rule
from gusto_planner.planning import plan, prepare
from gusto_planner.problem import Problem
from gusto_planner.result import Result, Status
from gusto_planner.trajectory import Trajectory
from gusto_planner.verify.clearance import room
from gusto_planner.verify.rules import state_breaches

_NOT_FOR_WANT_OF_ROOM = (Status.SOLVED, Status.CANCELLED, Status.START_IN_COLLISION)
_MARGIN_SECONDS = 100.0  # the margin over this time is the error in velocity that is allowed for
_SPARE_SHARE = 0.6  # of the room that the drifts from the start and the goal leave round a ball
_DRIFT_LOOKS = 32
_STEERED_AUTHORITY = 0.8  # of the usual, so that the robot can brake on any bend of its path
_STEERED_MARGIN = 0.06  # metres more: an obstacle grows as more of it is seen


def as_a_ball(snapshot: Snapshot) -> Snapshot:
    """A snapshot with the ball that holds the robot, and has its force, in every attitude.

    It ignores what obstacles may hide, since a robot whose attitude is steered looks behind them.
    """
    able, settings = capabilities(snapshot.model), snapshot.settings
    ball = replace(
        snapshot.model,
        body=(),
        radius=able.bounding_radius,
        max_force=able.force,
        max_axis_force=None,
        max_axis_torque=None,
        thrusters=None,
        center_of_mass=None,
    )
    authority, margin = _STEERED_AUTHORITY * settings.authority, settings.margin + _STEERED_MARGIN
    settings = replace(settings, authority=authority, margin=margin)
    return replace(snapshot, model=ball, settings=settings, sight=None)


def without_attitude(request: PlanRequest) -> PlanRequest:
    """A request for the translation alone. The rules on the attitude are left to its steering."""
    scene, start = request.snapshot.scene, request.start
    rules = [rule for rule in scene.constraints if not isinstance(rule, FaceForward | Pointing)]
    upright = start.attitude if rules else rotations.IDENTITY[: len(start.attitude)]
    return replace(
        request,
        snapshot=request.snapshot.with_scene(replace(scene, constraints=rules)),
        start=start._replace(attitude=upright, spin=0 * start.spin),
        targets=[{"position": parts["position"]} for parts in request.targets],
    )


def prepare_flights(snapshot: Snapshot) -> None:
    """Build what the plans for this robot and world reuse."""
    model = derated(snapshot.model, snapshot.settings.authority)
    clearance = snapshot.scene.clearance + snapshot.settings.margin
    prepare(replace(snapshot.scene, model=model, world=snapshot.world, clearance=clearance))


def plan_transfer(request: PlanRequest, cancel: Event) -> Result:
    """Plan with room to spare or, failing that, without. The result's time covers every attempt."""
    began = time.perf_counter()
    snapshot, settings = request.snapshot, request.snapshot.settings
    longest = snapshot.scene.final_time[1]
    problem = snapshot.scene.problem(
        request.start.state,
        request.targets[-1],
        waypoints=request.targets[:-1],
        model=derated(snapshot.model, settings.authority),
        world=snapshot.world_at(request.join),
    )

    def solve(problem: Problem, share: float = 1.0) -> Result:
        left = settings.time_limit - (time.perf_counter() - began)
        result = plan(
            problem,
            guess=request.guess or "auto",
            shooting=settings.shooting,
            solver=settings.solver,
            time_limit=max(share * left, 1e-6),
            cancel=cancel,
        )
        if result.status is Status.TIMEOUT:
            return replace(result, message=f"no plan within {settings.time_limit:g} s")
        return result

    for roomy in _roomier(request, problem):
        if (result := solve(roomy, share=0.6)).status in _NOT_FOR_WANT_OF_ROOM:
            problem = roomy
            break
    else:
        result = solve(problem)
    while result.trajectory is not None and (free := _free_from(request, result.trajectory)):
        if free > longest or free <= problem.final_time[0]:
            message = "a moving obstacle would reach the robot at the goal"
            result = Result(status=Status.INFEASIBLE, message=message)
        else:
            problem = replace(problem, final_time=(free, longest))
            result = solve(problem)
    return replace(result, solve_seconds=time.perf_counter() - began)


def _roomier(request: PlanRequest, problem: Problem) -> Iterator[Problem]:
    """The problem with the margin and with what obstacles may hide, then with the margin alone."""
    margin, snapshot = _margin(request, problem), request.snapshot
    rules = tuple(_widened(rule, request) for rule in problem.constraints)
    roomy = replace(problem, clearance=problem.clearance + max(margin, 0.0), constraints=rules)
    if snapshot.sight is not None:
        places = [request.start.position, *(parts["position"].center for parts in request.targets)]
        room = capabilities(snapshot.model).bounding_radius + roomy.clearance
        if shadows := snapshot.sight.shadows(np.array(places), room):
            yield replace(roomy, world=roomy.world.with_obstacles(shadows))
    if margin > 0 or rules != problem.constraints:
        yield roomy


def _widened(rule: Rule, request: PlanRequest) -> Rule:
    """Passive safety with room for an error in the velocity, as far as the stops leave any.

    In one low orbit, an error of 1 mm/s along the track moves the drift by 17 m.
    """
    if not isinstance(rule, PassiveSafety):
        return rule
    model, start = request.snapshot.model, request.start
    rests = (start.at_rest()._replace(position=at["position"].center) for at in request.targets)
    states = np.array([motion.state for motion in (start, *rests)])
    spare = -state_breaches(model, rule, states).max() * rule.keep_out(model)
    slip = request.snapshot.settings.margin / _MARGIN_SECONDS
    kicks = slip * np.eye(model.state_size)[model.states["velocity"]]
    times = np.linspace(0, rule.horizon, _DRIFT_LOOKS)
    spread = max(norms(model.free_drift(kick, times)[0]).max() for kick in kicks)
    return replace(rule, radius=rule.radius + max(min(spread, _SPARE_SHARE * spare), 0.0))


def _margin(request: PlanRequest, problem: Problem) -> float:
    """As much of the margin as the goal and the waypoints leave room for."""
    margin, attitude = request.snapshot.settings.margin, attitude_part(request.snapshot.model)
    for parts in request.targets:
        there = request.start._replace(position=parts["position"].center)
        if attitude in parts:
            there = there._replace(attitude=parts[attitude].center)
        spare = room(problem.model, problem.world.still(), there.state[None])[0] - problem.clearance
        margin = min(margin, 0.9 * (spare + parts["position"].radius))
    return float(margin)


def _free_from(request: PlanRequest, trajectory: Trajectory) -> float | None:
    """If an obstacle crosses the goal soon after the arrival, the flight time that lets it pass."""
    snapshot = request.snapshot
    if not snapshot.world.moving or request.berth is not None:  # then it does not stay there
        return None
    arrival, clearance = request.join + trajectory.duration, snapshot.scene.clearance
    times = snapshot.times(arrival, arrival + 4 * snapshot.horizon)
    rooms = snapshot.room(np.tile(trajectory.state[-1], (len(times), 1)), times)
    taken = rooms < min(clearance + snapshot.settings.margin, rooms[0] - 1e-3)
    if not taken[times <= arrival + snapshot.horizon].any():
        return None
    return float(times[taken][-1] + (times[1] - times[0]) - request.join)
