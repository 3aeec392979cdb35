"""Tasks: what to plan for a goal, when that plan has gone stale, and when it is done."""

from __future__ import annotations

from gusto_planner.flight.goals import Goal
from gusto_planner.flight.ports import Ports
from gusto_planner.flight.tasks.base import Review, Task
from gusto_planner.flight.tasks.dock import Dock
from gusto_planner.flight.tasks.follow import Follow
from gusto_planner.flight.tasks.go_to import GoTo

__all__ = ["Review", "Task", "task_for"]


def task_for(now: float, goal: Goal, ports: Ports) -> Task:
    """The task that flies a goal. Raises `ProblemError` if the goal is malformed."""
    goal = ports.resolved(goal)
    kind = Follow if goal.target is not None else GoTo if goal.approach is None else Dock
    return kind(goal, ports.targets(now, goal), ports)
