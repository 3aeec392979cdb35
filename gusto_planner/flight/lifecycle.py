"""The states of a goal, and the one table of its transitions."""

from __future__ import annotations

from enum import Enum, auto


class State(Enum):
    """Where a goal is in its life. In all but the first and the last, it owns the robot."""

    NEW = auto()  # it has had no plan yet, and the robot goes on with what it was doing
    FLYING = auto()
    RENEWING = auto()  # its plan is safe to fly on while the next is made
    REPLANNING = auto()  # the robot has left its plan, or must
    BLOCKED = auto()  # the last plan failed, and is tried again when something changes
    WAITING = auto()  # for other robots
    YIELDING = auto()  # flying to a place out of another robot's way
    ENDED = auto()


class Trigger(Enum):
    """What can happen to a goal."""

    COMMITTED = auto()  # the gate has committed a flight towards the goal
    YIELDED = auto()  # or one to a yield pose
    MUST_WAIT = auto()  # only other robots are in the way
    STALE = auto()
    LEFT = auto()  # the plan is blocked, or a backup takes over from it
    FAILED = auto()  # there is no plan
    ENDED = auto()


_PLANNED = {
    Trigger.COMMITTED: State.FLYING,
    Trigger.YIELDED: State.YIELDING,
    Trigger.MUST_WAIT: State.WAITING,
}
_TRANSITIONS = {
    State.NEW: _PLANNED | {Trigger.LEFT: State.REPLANNING, Trigger.FAILED: State.ENDED},
    State.FLYING: {Trigger.STALE: State.RENEWING, Trigger.LEFT: State.REPLANNING},
    State.RENEWING: _PLANNED | {Trigger.LEFT: State.REPLANNING},
    State.REPLANNING: _PLANNED | {Trigger.FAILED: State.BLOCKED},
    State.BLOCKED: _PLANNED,
    State.WAITING: _PLANNED | {Trigger.FAILED: State.BLOCKED},
    State.YIELDING: {
        Trigger.COMMITTED: State.FLYING,
        Trigger.STALE: State.WAITING,
        Trigger.LEFT: State.WAITING,
        Trigger.FAILED: State.BLOCKED,
    },
    State.ENDED: {},
}
ON_ITS_PLAN = State.FLYING, State.RENEWING
"""The states in which the robot is flying towards the goal."""
HELD_UP = State.WAITING, State.YIELDING
"""The states in which other robots keep it from that."""


def after(state: State, trigger: Trigger) -> State:
    """The state that follows a trigger. One that the table leaves out changes nothing."""
    return State.ENDED if trigger is Trigger.ENDED else _TRANSITIONS[state].get(trigger, state)
