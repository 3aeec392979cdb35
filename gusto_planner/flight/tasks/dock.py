"""The task of docking at a fixed port."""

from __future__ import annotations

from gusto_planner.control.body import Motion
from gusto_planner.flight.monitors.approach import berthed, check_approach
from gusto_planner.flight.plan import Prefix
from gusto_planner.flight.planning.request import PlanRequest
from gusto_planner.flight.tasks.base import Review, Task, ending_at


class Dock(Task):
    """Fly to a port's approach point, and in along its axis."""

    def request(self, plain: PlanRequest) -> PlanRequest:
        """The request that ends at the port."""
        return ending_at(plain, self._ports.berth(self.goal))

    def is_stale(self, now: float, prefix: Prefix, robot: Motion) -> Review | None:
        """An approach from which the robot has strayed is called off."""
        return (
            Review(cause, strayed=True) if (cause := check_approach(now, prefix, robot)) else None
        )

    def destination(self, now: float, prefix: Prefix) -> Motion:
        """The docked pose."""
        assert prefix.plan.berth is not None
        return berthed(now, prefix, prefix.plan.berth)
