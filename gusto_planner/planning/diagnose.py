"""Quick proofs that a problem has no solution, each with its cause in words."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.models import MODELS, Airplane, Dubins, FreeFlyer, Model
from gusto_planner.models.base import ANGLES, Limit
from gusto_planner.models.orbit import impulse_response
from gusto_planner.problem import Problem, stop_names, stops
from gusto_planner.result import Result, Status
from gusto_planner.search.guess.legs import free_points, start_part, start_size
from gusto_planner.search.guess.ways import route_radii
from gusto_planner.system import System
from gusto_planner.targets import Near, Target, middle, nearest
from gusto_planner.verify.clearance import room, spheres
from gusto_planner.verify.rules import unsafe_at_goal
from gusto_planner.verify.samples import excess
from gusto_planner.verify.stops import miss
from gusto_planner.verify.verdict import LIMIT_TOLERANCE, measures
from gusto_planner.world import World

_SLACK = 1e-6


def stop_rooms(problem: Problem) -> list[float]:
    """The room at the start; then at the centre of each stop, among the things that stand still.

    A stop whose position is no point or ball has -inf.
    """
    model, world, asked = problem.model, problem.world, stops(problem)
    states, unknown = [start := problem.start.tolist()], []
    for targets in asked:
        states.append(state := start.copy())
        for name, target in targets.items():
            if isinstance(target, Near):
                state[model.states[name]] = target.center.tolist()
        if not isinstance(targets.get("position"), Near):
            unknown.append(len(states) - 1)
    rooms = room(model, world.still(), np.array(states)).tolist()
    for row in unknown:
        rooms[row] = -math.inf
    if world.moving:
        rooms[0] = room(model, world, problem.start[None]).item()
    return rooms  # type: ignore[no-any-return]


def refuse(problem: Problem, rooms: list[float]) -> Result | None:
    """Why a problem with these `stop_rooms` cannot be solved, if that is plain before planning."""
    if rooms[0] < -1e-9:
        center = _tightest(problem, problem.world, problem.start)[1]
        thing = problem.world.describe(center)
        message = f"at the start, the robot overlaps {thing} by {-rooms[0]:.3g} m"
        return Result(status=Status.START_IN_COLLISION, message=message, trouble=center)
    needed = min(problem.clearance, rooms[0])
    cramped = cramped_stop(problem, rooms, needed)
    return cramped or _past_limits(problem) or _cannot_brake(problem, rooms[0], needed)


def cramped_stop(problem: Problem, rooms: list[float], needed: float) -> Result | None:
    """The first waypoint, or else the goal, that has less room than `needed`."""
    for number, targets in enumerate(stops(problem)):
        is_goal = number == len(problem.waypoints)
        if is_goal and problem.approach is not None:
            needed = min(needed, problem.approach.clearance)
        if rooms[1 + number] >= needed and not (is_goal and problem.world.moving):
            continue
        if result := _blocked(problem, stop_names(problem)[number], targets, needed):
            return result
    return None


def _tightest(
    problem: Problem, world: World, state: Array, time: float = 0.0
) -> tuple[float, Array]:
    """The least room of any sphere of the body, and that sphere's centre."""
    centers, radii = spheres(problem.model, state[None])
    rooms = world.distance(centers[0], time) - radii
    tightest = rooms.argmin()
    return float(rooms[tightest]), centers[0, tightest]


def _blocked(
    problem: Problem, name: str, targets: dict[str, Target], needed: float
) -> Result | None:
    if "position" not in targets:
        return None
    model, world, target = problem.model, problem.world.still(), targets["position"]
    shortest, longest = problem.final_time
    time = 0.0
    if name == "the goal" and shortest == longest:
        world, time = problem.world, longest
    exact = {part: t.center for part, t in targets.items() if type(t) is Near and t.radius == 0}
    outer, _, inner = route_radii(problem)
    center = middle(target)
    if "position" in exact and (outer == inner or {"orientation", "yaw"} & set(exact)):
        state = problem.start.copy()
        for part, value in exact.items():
            state[model.states[part]] = value
        gap, center = _tightest(problem, world, state, time)
    elif inner == 0 < outer or world.distance(center[None], np.array([time]))[0] >= inner + needed:
        return None
    else:
        world, time = world.advanced(time) if world.moving else world, 0.0
        points = free_points(
            target, start_part(problem, "position"), world, inner + needed - _SLACK
        )
        gap = float(world.distance(points[:1] if len(points) else center[None])[0]) - inner
    if gap >= needed - _SLACK:
        return None
    thing = world.describe(center, time)
    if gap < 0:
        message = f"at {name}, the robot overlaps {thing} by {-gap:.3g} m"
    else:
        message = f"at {name}, the robot is {gap:.3g} m from {thing}, and needs {needed:.3g} m"
    if "position" not in exact:
        message += "; no other point of the set was found to be free"
    return Result(status=Status.GOAL_IN_COLLISION, message=message, trouble=center)


def _infeasible(message: str, trouble: Array | None = None) -> Result:
    return Result(status=Status.INFEASIBLE, message=message, trouble=trouble)


def _past_limits(problem: Problem) -> Result | None:
    model, start, asked = problem.model, problem.start.tolist(), stops(problem)
    for limit in _state_limits(model):
        if (share := _excess(limit, start[model.states[limit.part]])) > LIMIT_TOLERANCE:
            return _infeasible(f"at the start, {limit.part} is {share:.1%} past its limit")
        for number, targets in enumerate(asked):
            target = targets.get(limit.part)
            if target and (share := _excess(limit, _inmost(limit, target))) > LIMIT_TOLERANCE:
                name = stop_names(problem)[number]
                return _infeasible(f"at {name}, {limit.part} is {share:.1%} past its limit")
    if not problem.constraints:
        return None
    function, rules = measures(System.of(problem))
    breaches = function(problem.start[None], np.zeros((1, model.control_size)))[1][0].tolist()
    own = {rule.name for rule in problem.constraints}
    for rule, breach in zip(rules, breaches, strict=True):
        if breach > LIMIT_TOLERANCE and rule in own:
            return _infeasible(f"at the start, {rule} is broken by {breach:.3g}")
    if problem.approach is None and (unsafe := unsafe_at_goal(problem)):
        return _infeasible(f"at the goal, {unsafe[0].name} is broken: its drift enters the ball")
    return None


@lru_cache(maxsize=64)
def _state_limits(model: Model) -> list[Limit]:
    return [limit for limit in model.limits() if limit.part in model.states]


def _excess(limit: Limit, values: Any) -> float:
    return excess(values, math.nan if limit.minimum is None else limit.minimum, limit.maximum)


def _inmost(limit: Limit, target: Target) -> Any:
    """The member of a target that lies deepest inside a limit."""
    if type(target) is Near and not target.radius and limit.part not in ANGLES:
        return target.center.tolist()
    deepest = 0.0 if limit.minimum is None else (limit.minimum + limit.maximum) / 2
    return nearest(limit.part, target, np.full(len(middle(target)), deepest))


def _cannot_brake(problem: Problem, first_room: float, needed: float) -> Result | None:
    """At time t the robot is within `a t² / 2` of its drift; more in orbit. Is all that hit?"""
    model = problem.model
    if type(model) not in MODELS.values() or not isinstance(model, FreeFlyer):
        return None
    speed, acceleration = start_size(problem, "velocity"), model.max_force / model.mass
    closing = speed + problem.world.top_speed
    has_room = first_room - closing**2 / (2 * acceleration) >= needed and not model.mean_motion
    if has_room or model.body or problem.approach is not None:
        return None
    horizon = min(closing / acceleration, problem.final_time[0])
    if "velocity" in (goal := stops(problem)[-1]) and not model.mean_motion:
        change = miss("velocity", goal["velocity"], start_part(problem, "velocity").tolist())
        horizon = max(horizon, min(change / acceleration, problem.final_time[1]))
    if horizon == 0:
        return None
    times = np.linspace(0, horizon, 33)
    points, reach = model.free_drift(problem.start, times)[0], times**2 / 2
    if model.mean_motion:
        gains = np.linalg.norm(impulse_response(model.mean_motion, 3, times)[:, :3], 2, axis=(1, 2))
        reach = np.maximum.accumulate(gains).cumsum() * times[1]
    best = problem.world.distance(points, times) + acceleration * reach - model.balls[0][1]
    if best.min() >= needed - 1e-3:
        return None
    worst = best.argmin()
    thing = problem.world.describe(points[worst], times[worst])
    message = f"the robot can neither brake nor swerve in time to clear {thing}"
    return _infeasible(f"at {speed:.3g} m/s {message}", points[worst])


def time_bound(problem: Problem) -> float:
    """A time that no flight can beat: the vehicle's at its limits, with nothing in the way."""
    model, goal, bound = problem.model, stops(problem)[-1], 0.0
    if type(model) not in MODELS.values():
        return bound
    start, layout = problem.start.tolist(), model.states
    if not isinstance(model, FreeFlyer):
        if "position" in goal and isinstance(model, Airplane | Dubins):
            speed = model.speed if isinstance(model, Dubins) else model.max_speed
            bound = miss("position", goal["position"], start[layout["position"]]) / speed
        return bound
    attitude = "orientation" if model.dimension == 3 else "yaw"
    moments = _principal_moments(model)
    # Torque changes the angular momentum, so no spin builds up faster than about the easiest axis.
    spin_up = model.max_torque / moments[0]
    pushing = model.max_force / model.mass
    if model.mean_motion:
        # The Coriolis force does no work, and the tide is at most this wherever the robot can get.
        far = norms(problem.start[[0, 2]]) + model.max_speed * problem.final_time[1]
        pushing += 3 * model.mean_motion**2 * float(far)
    for part, rate, top, push, gain in (
        ("position", "velocity", model.max_speed, pushing, 1.0),
        (attitude, "angular_velocity", model.max_angular_speed, spin_up, moments[-1] / moments[0]),
    ):
        if part in goal:
            last = top
            if isinstance(ending := goal.get(rate), Near):
                last = min(top, gain * (math.hypot(*ending.center.tolist()) + ending.radius))
            first = min(top, gain * math.hypot(*start[layout[rate]]))
            distance = miss(part, goal[part], start[layout[part]])
            bound = max(bound, _dash(distance, first, last, top, push))
    return bound


@lru_cache(maxsize=64)
def _principal_moments(model: FreeFlyer) -> list[float]:
    return list(np.linalg.eigvalsh(np.atleast_2d(model.inertia)).tolist())


def _dash(distance: float, first: float, last: float, top: float, push: float) -> float:
    """The least time to cover a distance between two speeds, at most."""
    peak = min(math.sqrt(push * distance + (first**2 + last**2) / 2), top)
    if peak < max(first, last):
        return distance / top
    ramps = (2 * peak**2 - first**2 - last**2) / (2 * push)
    return float((2 * peak - first - last) / push + (distance - ramps) / max(peak, 1e-300))
