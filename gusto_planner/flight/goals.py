"""A goal as it is asked for, and as the planner's targets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gusto_planner.arrays import ProblemError, nonnegative, vector
from gusto_planner.control.body import attitude_part
from gusto_planner.flight.docking.target import Target
from gusto_planner.models import FreeFlyer
from gusto_planner.models.rules import Rule
from gusto_planner.problem import GIVEN, ORDERS, Approach
from gusto_planner.targets import Near, check_part
from gusto_planner.visits import check_stop

POSITION_TOLERANCE = 0.02
ANGLE_TOLERANCE = float(np.radians(2.0))
_DOCKED = 0.005, ANGLE_TOLERANCE / 2
_FOLLOWING = 0.01, ANGLE_TOLERANCE / 2
MAX_WAYPOINTS = 100
MAX_RULES = 20

Targets = dict[str, Any]
"""A `Near` for each part of the state that is bound, and a waypoint's `dwell`."""


@dataclass(frozen=True, eq=False)
class Pose:
    """A position with a quaternion `[x, y, z, w]`, or on a table 2 numbers with a yaw.

    An `attitude` of None is free. At a waypoint the robot may rest for `dwell` seconds, with its x
    axis towards `look_at`. With a `distance` from that, a pair of the least and the most metres,
    the `position` is None and the planner picks a viewpoint.
    """

    position: Any = None
    attitude: Any = None
    dwell: float | None = None
    look_at: Any = None
    distance: Any = None

    @classmethod
    def of(cls, waypoint: Any) -> Pose:
        """A waypoint that is given as a position, a pair of that and an attitude, or a mapping."""
        if isinstance(waypoint, Mapping):
            return cls(**waypoint)
        if isinstance(waypoint, Pose):
            return waypoint
        return cls(*waypoint) if np.ndim(waypoint[0]) else cls(waypoint)

    @property
    def is_visit(self) -> bool:
        """Whether the robot comes to rest at this waypoint."""
        return self.dwell is not None or self.look_at is not None


@dataclass(frozen=True, eq=False)
class Goal:
    """Fly through `waypoints` and come to rest at `pose`. It is checked when it is requested.

    A tolerance of zero means the default: 2 cm and 2°, at a target 1 cm and 1°, at a port 5 mm and
    1°. What a tolerance has beyond 2 cm or 2° is left to the planner, which may end a plain flight
    anywhere within it. `plan_only` asks for the plan, and leaves the robot as it was.

    With a `target`, or the name of one that is observed, the pose and the approach are in its
    frame. `port` names a port of the scene, in place of the pose, the `approach` and its `host`.
    `clearance` replaces the scene's, and `rules` add to the scene's. `earliest` and `deadline`
    bound the arrival, in seconds from the request; a deadline of zero is none. With a
    `waypoint_order` of `best`, the planner chooses the order of the waypoints.
    """

    pose: Pose
    position_tolerance: float = 0.0
    angle_tolerance: float = 0.0
    waypoints: Sequence[Pose] = ()
    plan_only: bool = False
    target: Target | str | None = None
    port: str = ""
    approach: Approach | None = None
    host: Sequence[str] = ()
    clearance: float | None = None
    rules: Sequence[Rule] = ()
    earliest: float = 0.0
    deadline: float = 0.0
    waypoint_order: str = GIVEN

    @property
    def has_times(self) -> bool:
        """Whether it matters when the robot arrives."""
        return bool(self.earliest or self.deadline)

    def has_terms_of(self, other: Goal) -> bool:
        """Whether two goals have such terms that one plan to the same pose would serve both."""
        mine, theirs = ((g.approach, *g.host, g.clearance, *g.rules) for g in (self, other))
        return mine == theirs and not any(g.target or g.has_times for g in (self, other))


def tolerances(goal: Goal) -> tuple[float, float]:
    """The tolerances in metres and radians, with the defaults filled in."""
    usual = _FOLLOWING if goal.target else (POSITION_TOLERANCE, ANGLE_TOLERANCE)
    distance, angle = _DOCKED if goal.approach else usual
    return (
        nonnegative("position_tolerance", goal.position_tolerance) or distance,
        nonnegative("angle_tolerance", goal.angle_tolerance) or angle,
    )


def targets(model: FreeFlyer, goal: Goal) -> list[Targets]:
    """The targets of each waypoint, and last of the goal. Raises `ProblemError` if malformed."""
    if len(goal.waypoints) > MAX_WAYPOINTS:
        raise ProblemError("waypoints", f"at most {MAX_WAYPOINTS}, got {len(goal.waypoints)}")
    _check_terms(model, goal)
    distance, angle = tolerances(goal)
    slack = max(distance - POSITION_TOLERANCE, 0.0), max(angle - ANGLE_TOLERANCE, 0.0)
    passed = [_passing(f"waypoints[{i}]", model, p) for i, p in enumerate(goal.waypoints)]
    return [*passed, _at("goal", model, goal.pose, *slack)]


def as_stop(model: FreeFlyer, waypoint: Pose) -> dict[str, Any]:
    """A waypoint as a `Problem` takes it."""
    given = vars(waypoint) | {attitude_part(model): waypoint.attitude, "attitude": None}
    return {key: value for key, value in given.items() if value is not None}


def _passing(key: str, model: FreeFlyer, waypoint: Pose) -> Targets:
    """A waypoint's targets. Until its viewpoint is picked, it stands at what it looks at."""
    stop = check_stop(key, model, as_stop(model, waypoint))
    place = stop.get("look_at") if waypoint.position is None else waypoint.position
    parts = _at(key, model, Pose(place, waypoint.attitude), 0.0, 0.0)
    return parts | {"dwell": stop["dwell"]} if "dwell" in stop else parts


def _check_terms(model: FreeFlyer, goal: Goal) -> None:
    if goal.waypoint_order not in ORDERS:
        cause = f"expected {' or '.join(ORDERS)}, got {goal.waypoint_order!r}"
        raise ProblemError("waypoint_order", cause)
    if len(goal.rules) > MAX_RULES:
        raise ProblemError("rules", f"at most {MAX_RULES}, got {len(goal.rules)}")
    if goal.approach is not None:
        vector("approach.direction", goal.approach.direction, model.dimension)
    if nonnegative("earliest", goal.earliest) > (nonnegative("deadline", goal.deadline) or np.inf):
        raise ProblemError("earliest", f"{goal.earliest:g} s is after the deadline")


def _at(key: str, model: FreeFlyer, pose: Pose, distance: float, angle: float) -> Targets:
    position = check_part(f"{key}.position", model, "position", pose.position)
    parts = {"position": Near(position, distance)}
    if pose.attitude is not None:
        name = attitude_part(model)
        attitude = check_part(f"{key}.{name}", model, name, pose.attitude)
        if angle < np.pi:
            parts[name] = Near(attitude, angle)
    return parts
