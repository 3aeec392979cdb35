"""A goal with visits, flown leg by leg: each leg is a goal of its own that ends at the next visit.

So a tour combines with all that a goal does, and a visit is reported only once the robot has truly
settled there.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from gusto_planner.flight.goals import Goal, Pose
from gusto_planner.problem import BEST, GIVEN

Stops = Sequence[tuple[int, Pose]]
"""The waypoints as they are to be flown, each with its index in the goal that was asked for."""


class Tour:
    """The waypoints of a goal. Until the planner has `settled` them, some may have no place."""

    def __init__(self, goal: Goal) -> None:
        self.goal = goal
        self.is_settled = goal.waypoint_order != BEST and not any(
            w.is_visit for w in goal.waypoints
        )
        self.dwell_ends = math.inf
        """When the robot may leave the visit at which it has settled, if it has."""
        self._legs: list[Stops] = [list(enumerate(goal.waypoints))]
        self._reported = 0

    def settle(self, stops: Stops) -> None:
        """Take the order and the viewpoints. A plan-only goal stays in one piece."""
        ends = [n + 1 for n, (_, at) in enumerate(stops) if at.is_visit and not self.goal.plan_only]
        self._legs = [stops[a:b] for a, b in pairwise([0, *ends, len(stops)])]
        self.is_settled = True

    @property
    def visit(self) -> tuple[int, Pose] | None:
        """The visit at which the present leg ends, unless that is the last leg."""
        return self._legs[0][-1] if len(self._legs) > 1 else None

    @property
    def beyond(self) -> int:
        """How many waypoints there are from the end of the present leg on."""
        return sum(map(len, self._legs[1:])) + (self.visit is not None)

    def leg(self) -> Goal:
        """The present leg as a goal."""
        whole, stops = self.goal, [pose for _, pose in self._legs[0]]
        if self.visit is None:
            return replace(whole, waypoints=stops, waypoint_order=GIVEN)
        *passed, end = stops
        terms = {key: getattr(whole, key) for key in ("clearance", "rules", "deadline")}
        return Goal(Pose(end.position, end.attitude), waypoints=passed, **terms)

    def advance(self) -> None:
        """Go on to the next leg."""
        self._legs, self._reported, self.dwell_ends = self._legs[1:], 0, math.inf

    def newly_passed(self, count: int) -> list[int]:
        """The indices of those of the leg's first `count` waypoints that are not yet reported."""
        news = self._legs[0][self._reported : count]
        self._reported = max(self._reported, count)
        return [index for index, _ in news]
