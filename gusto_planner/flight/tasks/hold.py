"""The task of holding a place: flying back to it after a push, a dodge, or giving way."""

from __future__ import annotations

from gusto_planner.control.body import Motion
from gusto_planner.flight.ports import Ports
from gusto_planner.flight.tasks import Task, task_for


def hold(now: float, held: Motion, ports: Ports) -> Task:
    """The task of returning to a pose that was being held, by its corridor if it is at a port."""
    return task_for(now, ports.way_back(held), ports)
