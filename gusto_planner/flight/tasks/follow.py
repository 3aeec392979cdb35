"""The task of meeting a target that may move, and of keeping station with it or at its port."""

from __future__ import annotations

from dataclasses import replace

from gusto_planner.control.body import Motion, length
from gusto_planner.control.tracking import Error
from gusto_planner.flight.docking.berth import Berth
from gusto_planner.flight.monitors.approach import berthed, check_approach
from gusto_planner.flight.plan import Prefix, Stage
from gusto_planner.flight.planning.legs import STATION_KEEPING
from gusto_planner.flight.planning.request import PlanRequest
from gusto_planner.flight.tasks.base import Review, Task, ending_at

_PAUSE = 1.0  # seconds that a plan is flown for, at least
_OFF = 0.0015, 0.003  # metres and radians by which a berth may have left its forecast
_OFF_EN_ROUTE = 0.015, 0.04  # and the same at the end of a transfer, which the approach takes out
_OFF_GROWTH = 0.1  # of those, for each second of the transfer that is left
_SILENT = "the target's measurements have stopped: waiting at the approach point"


class Follow(Task):
    """Keep station with a target, by plans that are renewed as its forecast changes."""

    is_endless = True

    def request(self, plain: PlanRequest) -> PlanRequest:
        """The request that ends at the target as it is now forecast."""
        hold_off = self._ports.is_silent(plain.join, self.goal)
        return replace(ending_at(plain, self._berth), hold_off=hold_off)

    def is_stale(self, now: float, prefix: Prefix, robot: Motion) -> Review | None:
        """Also brings the goal's targets up to where the target is now."""
        plan, berth, there = prefix.plan, self._berth, self._berth.motion(now)
        moved = {
            name: replace(near, center=there.position if name == "position" else there.attitude)
            for name, near in self.targets[-1].items()
        }
        self.targets = [*self.targets[:-1], moved]
        if cause := check_approach(now, prefix, robot):
            return Review(cause, strayed=True)
        if not plan.has_free_timing and prefix.progress(now)[0] > plan.start_of(Stage.RETREAT):
            return Review(expired=True)
        if (silent := self._ports.is_silent(now, self.goal)) != plan.holds_off:
            return Review(_SILENT if silent else "")
        is_due = now > prefix.flight.start + _PAUSE and self._is_outdated(now, prefix, berth)
        return Review() if is_due else None

    def destination(self, now: float, prefix: Prefix) -> Motion:
        """The motion of a robot that keeps station, by the latest news of the target."""
        return berthed(now, prefix, self._berth)

    @property
    def _berth(self) -> Berth:
        berth = self._ports.berth(self.goal)
        assert berth is not None
        return berth

    def _is_outdated(self, now: float, prefix: Prefix, berth: Berth) -> bool:
        """Whether the target has left the forecast, or the station keeping is nearing its end."""
        plan, planned, since = prefix.plan, prefix.plan.berth, prefix.progress(now)[0]
        assert planned is not None
        if (ahead := plan.start_of(Stage.FINAL_APPROACH) - since) > 0:
            when, out = now + ahead, berth.length
            metres, radians = (off * (1 + _OFF_GROWTH * ahead) for off in _OFF_EN_ROUTE)
        else:
            when, out, (metres, radians) = now + _PAUSE, 0.0, _OFF
        error = Error.of(planned.motion(when, out), berth.motion(when, out))
        if length(error.position) > metres:
            return True
        if berth.attitude is not None and length(error.turn) > radians:
            return True
        longest = min(STATION_KEEPING, (plan.start_of(Stage.RETREAT) - plan.arrival) / 3)
        return planned.target.moves and since - plan.arrival > longest
