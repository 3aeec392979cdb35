"""The task of flying to a pose, and of coming to rest there."""

from __future__ import annotations

from gusto_planner.control.body import Motion
from gusto_planner.flight.plan import Prefix
from gusto_planner.flight.planning.request import PlanRequest
from gusto_planner.flight.tasks.base import Review, Task


class GoTo(Task):
    """Fly through the waypoints to a pose."""

    def request(self, plain: PlanRequest) -> PlanRequest:
        """The plain request, as it is."""
        return plain

    def is_stale(self, now: float, prefix: Prefix, robot: Motion) -> Review | None:
        """A plan to a fixed pose never goes stale."""
        return None

    def destination(self, now: float, prefix: Prefix) -> Motion:
        """The end of the flight, which a wide tolerance leaves to the planner."""
        return prefix.flight.rest
