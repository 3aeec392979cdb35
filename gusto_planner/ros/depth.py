"""Takes in raw clouds and laser scans on a thread of its own, and hands them to the autopilot."""

from __future__ import annotations

import math
import threading
import time
import traceback
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import LaserScan, PointCloud2

from gusto_planner.arrays import ProblemError
from gusto_planner.flight.autopilot import Autopilot
from gusto_planner.flight.options import Values
from gusto_planner.ros.convert import clouds, wire
from gusto_planner.ros.convert.messages import now_of, seconds
from gusto_planner.ros.frames import Frames
from gusto_planner.ros.mounts import Mounts
from gusto_planner.ros.seen import Seen
from gusto_planner.ros.subscriptions import AnySubscription
from gusto_planner.sense.sight import MAX_SENSORS

_LEAST_INTERVAL = 0.09  # seconds between the frames of one sensor that are used
_REST_PER_WORK = 2  # so the thread takes a third of a core at most, and drops frames beyond that
_POLL_SECONDS = 0.1
_BACKLOG = 4  # messages of one topic, so that sensors that fire together are all heard
_FAULT_SECONDS = 3.0  # for which a topic's fault stands, since its other sensors may be sound


class Depth:
    """Only the newest frame of each sensor waits. A sensor is a `frame_id` on a topic."""

    def __init__(
        self,
        node: Node,
        autopilot: Autopilot,
        frames: Frames,
        values: Values,
        reject: Callable[[str], None],
    ) -> None:
        self.mounts = Mounts(frames, values["depth_mount"])
        self._node, self._autopilot, self._reject = node, autopilot, reject
        self._sight = autopilot.sight
        self._wake, self._closed = threading.Event(), False
        self.seen = Seen(node, autopilot, frames.frame_id, values["seen_file"], self._wake.set)
        self._waiting: dict[str, tuple[str, float, Any, Any]] = {}
        self._used: dict[str, float] = {}
        self._faults: dict[str, tuple[float, str]] = {}
        self._frame_seconds = 0.0
        self._subscriptions = [
            AnySubscription(node, kind, topic, partial(self._receive, kind, topic), False, _BACKLOG)
            for kind, names in ((PointCloud2, "depth_topics"), (LaserScan, "scan_topics"))
            for topic in _topics(node, names, values[names])
        ]
        self._thread = threading.Thread(target=self._run, name="depth", daemon=True)

    def start(self) -> None:
        """Begin to take frames in."""
        self._thread.start()

    def find_publishers(self) -> None:
        """Match the publishers that have appeared. Call it often, from a callback."""
        for subscription in self._subscriptions:
            subscription.refresh()

    @property
    def faults(self) -> list[str]:
        """Why recent frames could not be used."""
        since = time.monotonic() - _FAULT_SECONDS
        return [fault for when, fault in list(self._faults.values()) if when > since]

    @property
    def figures(self) -> dict[str, str]:
        """The cost of a frame and the size of the map, for diagnostics."""
        return {
            "depth_frame_seconds": f"{self._frame_seconds:.4g}",
            "depth_megabytes": f"{self._sight.map.megabytes:.3g}",
        }

    def close(self) -> None:
        """End the thread, if it is between two frames."""
        self._closed = True
        self._wake.set()
        self._thread.join(0.1)

    def _receive(self, kind: Any, topic: str, data: bytes) -> None:
        if kind is LaserScan:
            message, body = deserialize_message(data, kind), None
        else:
            message, body = wire.split(data, kind)
        name = f"{topic} ({message.header.frame_id})"
        stamp = seconds(message.header.stamp) or now_of(self._node)
        if len(self._waiting) > MAX_SENSORS or self.mounts.is_early(stamp):
            return
        if abs(stamp - self._used.get(name, -math.inf)) >= _LEAST_INTERVAL:
            self._waiting[name] = topic, stamp, message, body
            self._wake.set()

    def _run(self) -> None:
        while not self._closed:
            self._wake.clear()
            began = time.thread_time()
            try:
                self._step()
            except Exception as error:
                self._fail("depth", f"the map could not be built: {error}")
                self._node.get_logger().error(traceback.format_exc(), throttle_duration_sec=1.0)
            time.sleep(_REST_PER_WORK * (time.thread_time() - began))
            self._wake.wait(_POLL_SECONDS)

    def _step(self) -> None:
        began, names = time.thread_time(), list(self._waiting)
        for name in names:
            topic, stamp, message, data = self._waiting.pop(name)
            try:
                if stamp != self._used.get(name):  # two subscriptions may have heard it
                    self._take(name, stamp, message, data)
            except ProblemError as error:
                self._fail(topic, str(error))
        self.seen.serve()
        if names:
            self._frame_seconds = (time.thread_time() - began) / len(names)
        self.seen.show(self._sight.map.version)

    def _take(self, name: str, stamp: float, message: Any, data: Any) -> None:
        mount = self.mounts.locate(message.header, stamp, self._autopilot.model.dimension)
        now = now_of(self._node)
        source: dict[str, Any] = {"stamp": stamp, "sensor": name, "mount": mount}
        if data is None:
            keys = "angle_min", "angle_increment", "range_min", "range_max", "time_increment"
            layout = {key: getattr(message, key) for key in keys}
            self._autopilot.observe_scan(now, message.ranges, **layout, **source)
        else:
            points, times = clouds.read_image(message, data), clouds.read_times(message, data)
            self._autopilot.observe_depth(now, points, times=times, **source)
        self._used[name] = stamp

    def _fail(self, topic: str, cause: str) -> None:
        now = time.monotonic()
        if now > self._faults.get(topic, (-math.inf,))[0] + _FAULT_SECONDS:
            self._reject(f"{topic}: {cause}")
        self._faults[topic] = now, f"{topic}: {cause}"


def _topics(node: Node, key: str, names: str) -> list[str]:
    topics = list(dict.fromkeys(names.replace(",", " ").split()))
    for topic in topics:
        try:
            node.resolve_topic_name(topic)
        except Exception:  # rclpy has no public class for this
            raise ProblemError(f"parameter {key}", f"{topic!r} is no topic's name") from None
    return topics
