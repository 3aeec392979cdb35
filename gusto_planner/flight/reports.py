"""What the autopilot tells the outside: events, flights, progress and health."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

from gusto_planner.arrays import Array, printable
from gusto_planner.control.timeline import Flight


class Code(str, Enum):
    """What an event says. `Event.final` tells whether it also ends the goal."""

    ACCEPTED = "accepted"  # the goal is well formed, and is being planned
    FLYING = "flying"  # its first plan is being flown
    REPLANNED = "replanned"
    BLOCKED = "blocked"  # the path is not clear: braking, and trying again
    PUSHED = "pushed"  # the robot is off its path
    EVADING = "evading"  # a moving obstacle is heading for the place that is held
    COLLISION_RISK = "collision_risk"  # no way to stop keeps the clearance: flying the best one
    HOLDING = "holding"  # odometry is back, or has begun to come
    WAITING = "waiting"  # for another robot of the fleet
    GIVING_WAY = "giving_way"  # flying to a place out of another robot's way
    INPUT_REJECTED = "input_rejected"  # a sensor, a marker or a map is not to be believed
    WAYPOINT_REACHED = "waypoint_reached"  # passed or, for a visit, settled at
    POSE_RESET = "pose_reset"  # the localiser has stepped: the robot stays, and plans anew
    FLEET_FAULT = "fleet_fault"  # a robot is silent, or its messages cannot be used
    BODY_CHANGED = "body_changed"  # a thruster has failed, or the mass is not as it was told

    ARRIVED = "arrived"
    PLANNED = "planned"  # the answer to a plan-only goal
    PREEMPTED = "preempted"
    CANCELLED = "cancelled"
    STOPPED = "stopped"
    NOT_SETTLED = "not_settled"  # the plan was flown, but the robot stays outside the tolerances

    INVALID_GOAL = "invalid_goal"
    NO_ODOMETRY = "no_odometry"
    START_IN_COLLISION = "start_in_collision"
    GOAL_IN_COLLISION = "goal_in_collision"
    INFEASIBLE = "infeasible"
    NOT_CONVERGED = "not_converged"
    TIMEOUT = "timeout"
    PLANNER_ERROR = "planner_error"
    ODOMETRY_LOST = "odometry_lost"
    TIME_JUMPED = "time_jumped"
    THRUST_FAULT = "thrust_fault"  # thrust made the error worse, and is cut until it is rearmed
    NOT_FOLLOWED = "not_followed"  # no wrench is sent, and nothing else flies the plans
    DEADLOCK = "deadlock"  # robots of the fleet block each other, and none can make way
    NO_PROGRESS = "no_progress"  # the robot has got nowhere new for `goal_patience`

    def __str__(self) -> str:
        return str(self.value)


class Phase(str, Enum):
    """What the robot is doing."""

    IDLE = "idle"  # nothing has been flown yet, and nothing is commanded
    FLYING = "flying"
    BRAKING = "braking"
    HOLDING = "holding"
    BLOCKED = "blocked"  # holding, with a goal that has no plan
    NO_ODOMETRY = "no_odometry"
    THRUST_CUT = "thrust_cut"

    def __str__(self) -> str:
        return str(self.value)


class Level(int, Enum):
    """How bad things are, with the values of `diagnostic_msgs/DiagnosticStatus`."""

    OK = 0
    WARN = 1
    ERROR = 2


_MOST_UNREAD_EVENTS = 10_000
_ROUTINE = {Code.ACCEPTED, Code.FLYING, Code.REPLANNED, Code.HOLDING, Code.ARRIVED, Code.PLANNED}
_ROUTINE |= {Code.PREEMPTED, Code.CANCELLED, Code.STOPPED, Code.WAITING, Code.GIVING_WAY}
_ROUTINE |= {Code.WAYPOINT_REACHED}
_GRAVE = {Code.COLLISION_RISK, Code.PLANNER_ERROR, Code.ODOMETRY_LOST, Code.THRUST_FAULT}


@dataclass(frozen=True, eq=False)
class Event:
    """One line of status. Every goal gets exactly one event that is `final`: its outcome.

    `goal_id` is 0 for an event about no goal. `planning_seconds` is the wall time of the goal's
    latest solve. `flight` is the plan, for `FLYING`, `REPLANNED`, `PLANNED` and `ARRIVED`.
    `waypoint` is the index of the one that has been reached, in the goal as it was asked for.
    """

    time: float
    code: Code
    message: str
    goal_id: int = 0
    final: bool = False
    planning_seconds: float = 0.0
    flight: Flight | None = None
    waypoint: int | None = None

    @property
    def level(self) -> Level:
        """The level at which to log the event."""
        if self.code in _ROUTINE:
            return Level.OK
        return Level.ERROR if self.code in _GRAVE else Level.WARN


@dataclass(frozen=True, eq=False)
class Output:
    """What one tick gives.

    `wrench` is the force and then the torque in the body frame: 6 numbers, or 3 on a table. It is
    None until the robot is first flown. `flights` are new trajectories to publish, in order: each
    replaces the earlier ones from its `start` on. `thrusters` are the wrench's duty cycles, for a
    robot that has a layout, and `messages` are texts to send to the fleet.
    """

    wrench: Array | None
    flights: tuple[Flight, ...] = ()
    events: tuple[Event, ...] = ()
    thrusters: Array | None = None
    wheel_torque: Any = 0.0
    messages: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Progress:
    """Feedback on the goal that is being flown or planned.

    Without a plan, `distance_left` is the straight distance and `time_left` is NaN.
    """

    goal_id: int
    phase: Phase
    state: Array
    distance_left: float
    time_left: float
    waypoints_left: int
    replans: int


@dataclass(frozen=True, eq=False)
class Refusal:
    """Why the latest goal was refused or is blocked, and where, as far as that is known."""

    code: Code
    message: str
    goal: Array | None = None
    trouble: Array | None = None


@dataclass(frozen=True)
class Health:
    """A summary for diagnostics. `values` holds figures by name, such as `odometry_age`."""

    level: Level
    message: str
    phase: Phase
    values: dict[str, float]


class Failure(NamedTuple):
    """Why a goal cannot be flown, and where the trouble is, if that is known."""

    code: Code
    message: str
    trouble: Array | None = None


class Journal:
    """The events that have yet to be handed out, the latest refusal, and counts for diagnostics."""

    def __init__(self) -> None:
        self.refusal: Refusal | None = None
        self.counts = dict.fromkeys(("goals", "plans", "failed_plans", "planning_seconds"), 0.0)
        self._events: deque[Event] = deque(maxlen=_MOST_UNREAD_EVENTS)

    def emit(
        self,
        now: float,
        code: Code,
        message: str,
        goal_id: int = 0,
        planning_seconds: float = 0.0,
        *,
        final: bool = False,
        flight: Flight | None = None,
        waypoint: int | None = None,
    ) -> None:
        """Report an event."""
        text = printable(message)
        self._events.append(
            Event(now, code, text, goal_id, final, planning_seconds, flight, waypoint)
        )

    def take(self) -> tuple[Event, ...]:
        """The events since the last call. Another thread may be emitting meanwhile."""
        return tuple(self._events.popleft() for _ in range(len(self._events)))
