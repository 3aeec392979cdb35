"""The map's outside: the topic `seen` for RViz, and the services that clear it and save it."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger

from gusto_planner.arrays import ProblemError
from gusto_planner.files.pcd import write_pcd
from gusto_planner.flight.autopilot import Autopilot
from gusto_planner.ros.convert import clouds, messages
from gusto_planner.ros.subscriptions import LATCHED

_LEAST_SECONDS = 0.5  # between two messages
_REST_PER_WORK = 50


class Seen:
    """Requests wait for the map's own thread, so that a slow disk holds up no odometry."""

    def __init__(
        self, node: Node, autopilot: Autopilot, frame_id: str, path: str, wake: Callable[[], None]
    ) -> None:
        self.path = path
        self._node, self._autopilot, self._frame_id, self._wake = node, autopilot, frame_id, wake
        self._publisher = node.create_publisher(PointCloud2, "seen", LATCHED)
        self._shown: object = autopilot.sight.map.version
        self._next = 0.0
        self._requests: deque[tuple[Callable[[], str], Future]] = deque()
        group = ReentrantCallbackGroup()
        for name, job in (("clear_seen", self._clear), ("save_seen", self._save)):
            node.create_service(Trigger, name, self._service(job), callback_group=group)

    def serve(self) -> None:
        """Do what has been asked. For the map's thread."""
        while self._requests:
            job, answer = self._requests.popleft()
            try:
                answer.set_result((True, job()))
            except ProblemError as error:
                answer.set_result((False, str(error)))

    def show(self, version: object) -> None:
        """Publish the map, if `version` is new and it is not too soon. For the map's thread."""
        if version is self._shown or time.monotonic() < self._next:
            return
        began, self._shown = time.thread_time(), version
        header = messages.header(messages.now_of(self._node), self._frame_id)
        self._publisher.publish(clouds.cloud_message(header, self._autopilot.seen()[None]))
        rest = _REST_PER_WORK * (time.thread_time() - began)
        self._next = time.monotonic() + max(rest, _LEAST_SECONDS)

    def _service(self, job: Callable[[], str]) -> Any:
        async def call(_: Any, response: Any) -> Any:
            answer: Any = Future(executor=self._node.executor)
            self._requests.append((job, answer))
            self._wake()
            response.success, response.message = await answer
            return response

        return call

    def _clear(self) -> str:
        self._autopilot.clear_seen()
        return "the map is cleared"

    def _save(self) -> str:
        points, path = self._autopilot.seen(), Path(self.path).expanduser().absolute()
        if not len(points):
            raise ProblemError("", "no obstacle has been seen, so nothing was written")
        if path.suffix.lower() != ".pcd":
            raise ProblemError("parameter seen_file", f"must end in .pcd, got {self.path!r}")
        write_pcd(path, points)
        resolution = self._autopilot.sight.settings.resolution
        entry = f"{{type: cloud, file: {path}, resolution: {resolution:g}}}"
        return f"saved {len(points)} points; as a scene's obstacle: {entry}"
