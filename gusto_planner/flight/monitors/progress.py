"""The progress monitor: for how long a goal has been held up without getting anywhere new."""

from __future__ import annotations

from dataclasses import dataclass, field

from gusto_planner.arrays import Array

NOTICEABLE = 10.0
"""Seconds without progress from which the health says so."""
_SETBACK = 5.0  # seconds that leaving a plan counts for, so that a loop of short flights ends too
_LONGEST_STEP = 1.0  # seconds; a longer one is a pause of the process, or a jump of the clock


@dataclass(eq=False)
class Headway:
    """A goal makes progress when the robot comes to a place where it has not yet been for it.

    So a detour or a search through a maze is progress, and flying to and fro is not.
    """

    stalled: float = 0.0
    """The seconds lost since the last progress."""
    setback: str = ""
    """Why the robot has left a plan since then, if it has."""
    _visited: set[tuple[float, ...]] = field(default_factory=set)
    _time: float | None = None

    def follow(self, now: float, position: Array, cell: float, is_held_up: bool) -> None:
        """Note where the robot is, on a grid of `cell` metres, and whether it is losing time."""
        step, self._time = now - (now if self._time is None else self._time), now
        if (place := tuple(x // cell for x in position.tolist())) not in self._visited:
            self._visited.add(place)
            self.stalled, self.setback = 0.0, ""
        elif is_held_up:
            self.stalled += min(max(step, 0.0), _LONGEST_STEP)

    def note_setback(self, cause: str) -> None:
        """Note that the robot has had to leave its plan."""
        self.stalled, self.setback = self.stalled + _SETBACK, cause
