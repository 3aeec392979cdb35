"""The space that a robot may fly in by sight: what it has seen, and the room round its start."""

from __future__ import annotations

import numpy as np

from gusto_planner.arrays import Array, ProblemError, norms
from gusto_planner.control.body import figures
from gusto_planner.flight.look_ahead.course import in_space
from gusto_planner.flight.look_ahead.pacing import Course
from gusto_planner.models import FreeFlyer
from gusto_planner.problem import Scene
from gusto_planner.sense.sight import Sight

_PADDING = 0.6  # voxels round the robot, since a voxel is seen once a ray has crossed any of it
_FARTHEST = 1.25  # of the sensors' range: the length of course that is looked over


class SeenSpace:
    """The robot counts as the ball that holds it in any attitude. Any thread may ask."""

    def __init__(self, sight: Sight, scene: Scene, model: FreeFlyer) -> None:
        if scene.constraints:
            names = ", ".join(rule.name for rule in scene.constraints)
            cause = f"steers the attitude itself, so it cannot keep the scene's {names}"
            raise ProblemError("look_ahead", cause)
        self.sight, self._dimension, reach = sight, model.dimension, figures(model).reach
        self._radius = reach + min(_PADDING * sight.settings.resolution, scene.clearance)
        self._room = reach + sight.settings.start_free
        self._start: Array | None = None
        axis = in_space(np.array(sight.settings.axis[: model.dimension]))
        self.axis = axis / norms(axis)
        """The way that the sensor looks, on the body."""

    @property
    def eye(self) -> Array:
        """Where the sensor is, on the body."""
        return in_space(self.sight.eye[: self._dimension])

    def depart(self, course: Course) -> None:
        """Note a new course. The first one says where the robot was set down."""
        if self._start is None:
            self._start = course.position[0].copy()

    def edge(self, course: Course, row: int) -> tuple[int, Array]:
        """The last row to which the robot can fly from `row`, and what is unseen at the next."""
        end = course.gone.searchsorted(course.gone[row] + _FARTHEST * self.sight.settings.range)
        reached, unseen = self._sweep(course.position[row : end + 1])
        return row + reached - 1, unseen

    def holds(self, path: Array) -> bool:
        """Whether the robot stays in seen space along closely spaced positions."""
        return self._sweep(in_space(path))[0] == len(path)

    def _sweep(self, path: Array) -> tuple[int, Array]:
        trusted = (path[0], 0.0) if self._start is None else (self._start, self._room)
        return self.sight.sweep(path, self._radius, *trusted)
