"""Keeps the topic `preview` up to date with the plan for a pose that is being dragged about."""

from __future__ import annotations

import time

from rclpy.node import Node
from visualization_msgs.msg import Marker, MarkerArray

from gusto_planner.control.timeline import Flight
from gusto_planner.flight.autopilot import Autopilot
from gusto_planner.flight.goals import Goal, Pose
from gusto_planner.flight.preview import Preview
from gusto_planner.flight.reports import Refusal
from gusto_planner.flight.worker import ThreadWorker
from gusto_planner.models import FreeFlyer
from gusto_planner.ros.convert import drawing
from gusto_planner.ros.convert.messages import now_of
from gusto_planner.ros.subscriptions import LATCHED

_PATIENCE = 0.5  # seconds for which a plan in the making keeps a newer pose waiting
_REFRESH = 1.0  # seconds after which a pose is planned again, as the robot and the map change
_REST_PER_WORK = 10  # but a slow plan is repeated seldom


class Previews:
    """Were each new pose to cancel the plan in the making, a drag would show none."""

    def __init__(self, node: Node, frame_id: str, model: FreeFlyer, autopilot: Autopilot) -> None:
        self._node, self._frame_id, self._model = node, frame_id, model
        self._autopilot, self._worker = autopilot, ThreadWorker("preview")
        self._publisher = node.create_publisher(MarkerArray, "preview", LATCHED)
        self._pose: Pose | None = None
        self._preview: Preview | None = None
        self._shown: Pose | None = None
        self._began = self._stale_at = 0.0

    def show(self, pose: Pose | None, height: float) -> None:
        """Work on the preview of a pose, or with None clear it. Call it often, from one thread."""
        if pose is None:
            self._clear()
            return
        if self._is_due(pose):
            self._pose, self._began = pose, time.monotonic()
            self._preview = Preview(Goal(pose), self._worker)
        if self._preview is None or self._pose is None:
            return
        outcome = self._autopilot.preview(now_of(self._node), self._preview)
        spent = time.monotonic() - self._began
        if outcome is not None:
            self._preview = None
            self._stale_at = time.monotonic() + max(_REFRESH, _REST_PER_WORK * spent)
            self._publish(self._drawn(outcome, self._pose), height)
        elif self._shown is not self._pose and (spent > _PATIENCE / 2):
            self._publish({"waiting": drawing.waiting(self._model, self._pose)}, height)

    def close(self) -> None:
        """End the thread that plans."""
        self._worker.close()

    def _is_due(self, pose: Pose) -> bool:
        if self._preview is None:
            return pose is not self._pose or time.monotonic() > self._stale_at
        return pose is not self._pose and time.monotonic() > self._began + _PATIENCE

    def _clear(self) -> None:
        if self._pose is not None:
            self._worker.cancel()
            self._pose = self._preview = None
            self._publish({}, 0.0)

    def _drawn(self, outcome: Flight | Refusal, pose: Pose) -> dict[str, list[Marker]]:
        if isinstance(outcome, Refusal):
            return {"refusal": drawing.refusal(self._model, outcome, pose)}
        return {"plan": drawing.preview(self._model, outcome.trajectory)}

    def _publish(self, groups: dict[str, list[Marker]], height: float) -> None:
        picture = drawing.marker_array(self._frame_id, groups)
        if self._model.dimension == 2:
            drawing.put_on_table(picture.markers, height)
        self._shown = self._pose
        self._publisher.publish(picture)
