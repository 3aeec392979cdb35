"""Takes in markers, grids and clouds on a thread of its own, as obstacles for the autopilot."""

from __future__ import annotations

import threading
import time
import traceback
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import Marker, MarkerArray

from gusto_planner.arrays import Array, ProblemError
from gusto_planner.control.body import capabilities
from gusto_planner.flight.autopilot import Autopilot
from gusto_planner.flight.options import Values
from gusto_planner.flight.reports import Refusal
from gusto_planner.ros.convert import hints, maps, octrees, schemas, wire
from gusto_planner.ros.convert.geometry import Placement, body_spheres
from gusto_planner.ros.convert.messages import now_of, seconds
from gusto_planner.ros.frames import Frames, UnknownFrameError
from gusto_planner.ros.grid_feed import GridFeed
from gusto_planner.ros.marker_table import MarkerTable
from gusto_planner.ros.subscriptions import AnySubscription
from gusto_planner.sense.raw import RawFrames
from gusto_planner.world import Obstacle

MAX_MESSAGE_BYTES = 256_000_000
MAX_MARKER_BYTES = 16_000_000

_POLL_SECONDS = 0.1
_REMEMBERED_STATES = 500
_POINTS_FOR_HINTS = 100_000
_RAW_FRAMES = (
    "points: these look like a sensor's raw frames. Each replaces the last, so whatever leaves the"
    " view is forgotten: publish them on `depth` instead"
)
_KINDS = {"obstacles": MarkerArray, "map": OccupancyGrid, "points": PointCloud2}
if octrees.Octomap is not None:
    _KINDS["octomap"] = octrees.Octomap
_READ_WITH = {
    "obstacles": ("min_height", "max_height"),
    "map": ("map_threshold", "map_unknown", "map_inflation"),
    "points": ("min_height", "max_height", "cloud_resolution", "cloud_self_margin"),
    "octomap": ("min_height", "max_height", "cloud_self_margin"),
}


class Mapper:
    """Every marker in force, and the newest grid, cloud and octomap.

    Callbacks only store bytes. Input that cannot be used goes to `reject`, and the last good input
    of its topic stays in force. Input in a frame that is not known yet is tried until it is.
    """

    def __init__(
        self,
        node: Node,
        autopilot: Autopilot,
        frames: Frames,
        values: Values,
        reject: Callable[[str], None],
    ) -> None:
        scene = autopilot.scene
        self.faults: list[str] = []
        """What is wrong with the input that should be in force."""
        self.intake_seconds = 0.0
        """The wall time that the last change of the world took."""
        self._node, self._autopilot, self._dimension = node, autopilot, scene.model.dimension
        self._frames, self._values, self._reject = frames, values, reject
        self._table = MarkerTable(scene.model.dimension, len(scene.world.obstacles) + 5)
        self._faults: dict[str, str] = {}
        self._raw_frames: RawFrames | None = RawFrames()
        self._states: deque[tuple[float, Array]] = deque(maxlen=_REMEMBERED_STATES)
        self._before = 0.0

        self._lock, self._wake, self._closed = threading.Lock(), threading.Event(), False
        self._newest: dict[str, bytes] = {}
        self._due: set[str] = set()
        self._markers: deque[tuple[float, bytes]] = deque()
        self._marker_bytes = 0
        self._subscriptions = [
            AnySubscription(node, kind, topic, partial(self._receive, topic), kind is MarkerArray)
            for topic, kind in _KINDS.items()
        ]
        self._grids = GridFeed(node, self._on_grid_update)
        self._points: Array | None = None
        self._thread = threading.Thread(target=self._run, name="maps", daemon=True)

    def start(self) -> None:
        """Begin to take input in."""
        self._thread.start()

    def find_publishers(self) -> None:
        """Match the publishers that have appeared. Call it often, from a callback."""
        for subscription in self._subscriptions:
            subscription.refresh()
        self._grids.find_publishers()
        unread = self._node.resolve_topic_name("octomap")
        if octrees.Octomap is None and self._node.count_publishers(unread):
            self._fail("octomap", "cannot be read until octomap_msgs is installed", repeat=False)

    def configure(self, values: Values) -> None:
        """Take new options, and read again the input that they bear on."""
        with self._lock:
            for topic, names in _READ_WITH.items():
                if any(values[name] != self._values[name] for name in names):
                    self._due.add(topic)
            self._values = values

    def observe(self, stamp: float, state: Array) -> None:
        """Note where the robot is, to tell it from obstacles in clouds."""
        with self._lock:
            if not self._states:
                self._due |= {"points", "octomap"}
                self._wake.set()
            elif stamp < self._states[-1][0] - 1.0:
                self._states.clear()
            self._states.append((stamp, state))

    def hint(self, refusal: Refusal) -> str:
        """What a parameter could do about a refusal that the grid or the cloud has caused."""
        room = capabilities(self._autopilot.model).bounding_radius + self._autopilot.scene.clearance
        return hints.hint(refusal, self._grids.grid, self._points, room)

    def close(self) -> None:
        """End the thread, if it is between two inputs."""
        self._closed = True
        self._wake.set()
        self._thread.join(0.1)

    def _receive(self, topic: str, data: bytes) -> None:
        limit = MAX_MARKER_BYTES if topic == "obstacles" else MAX_MESSAGE_BYTES
        if len(data) > limit:
            self._fail(topic, f"the message has {len(data):,} bytes; the limit is {limit:,}")
            return
        if (recorder := self._autopilot.recorder) is not None:
            recorder.add_message(topic, *schemas.describe(_KINDS[topic]), data)
        dropped = False
        with self._lock:
            if topic == "obstacles":
                self._markers.append((now_of(self._node), data))
                self._marker_bytes += len(data)
                while self._marker_bytes > MAX_MARKER_BYTES:
                    self._marker_bytes -= len(self._markers.popleft()[1])
                    dropped = True
            else:
                self._newest[topic] = data
                if topic == "map":
                    self._grids.note_arrival(data)
                self._due.add(topic)
        if dropped:
            self._fail(topic, "markers come faster than they can be read; the oldest were dropped")
        self._wake.set()

    def _on_grid_update(self) -> None:
        with self._lock:
            self._due.add("map")
        self._wake.set()

    def _fail(self, topic: str, cause: str, repeat: bool = True) -> None:
        if repeat or topic not in self._faults:
            self._reject(f"{topic}: {cause}")
        self._faults[topic] = f"{topic}: {cause}"

    def _run(self) -> None:
        while not self._closed:
            self._wake.clear()
            try:
                self._step()
            except Exception as error:
                self._fail("obstacles", f"the world could not be built: {error}")
                self._node.get_logger().error(traceback.format_exc(), throttle_duration_sec=1.0)
            self._wake.wait(_POLL_SECONDS)

    def _step(self) -> None:
        with self._lock:
            due, self._due = self._due, set()
        began = time.monotonic()
        # Markers are quick to read and often urgent, so they do not wait for a large map.
        if self._follow_clock() | self._read_markers("obstacles" in due):
            self._deliver("obstacles", self._table.obstacles(self._before), began)
        for topic in ("map", "points", "octomap"):
            if topic in due and topic in self._newest:
                self._read_field(topic, began)
        if self._grids.fault:
            self._fail("map updates", self._grids.fault, repeat=False)
        else:
            self._faults.pop("map updates", None)
        marker_faults = [f"obstacles: {fault}" for fault in self._table.faults]
        self.faults = [*self._faults.values(), *marker_faults]

    def _follow_clock(self) -> bool:
        """Whether the clock has jumped back, which moves the time of every marker."""
        now, before = now_of(self._node), self._before
        self._before = now
        if now < before:
            self._table.rewind(before - now)
            self._frames.forget()
        return now < before

    def _read_markers(self, again: bool) -> bool:
        with self._lock:
            queued, self._markers, self._marker_bytes = self._markers, deque(), 0
        if queued:
            self._faults.pop("obstacles", None)
        for received, data in queued:
            self._table.take(received, deserialize_message(data, MarkerArray).markers)
        if again:
            self._table.read_again()
        locate = partial(self._locate, {})
        changed, news = self._table.update(now_of(self._node), locate, self._values)
        if news:
            more = f" (and {len(news) - 1} more markers)" if len(news) > 1 else ""
            self._reject(f"obstacles: {news[0]}{more}")
        return changed

    def _locate(self, known: dict[Any, Placement | str], marker: Marker) -> Placement:
        """Where a marker's frame is. `known` holds the answers, good or bad, of this round."""
        header, locked = marker.header, marker.frame_locked
        key = header.frame_id, None if locked else seconds(header.stamp)
        if key not in known:
            try:
                known[key] = self._frames.latest(key[0]) if locked else self._frames.near(header)
            except ProblemError as error:
                known[key] = error.cause
        if isinstance(found := known[key], str):
            raise UnknownFrameError("header.frame_id", found)
        return found

    def _read_field(self, topic: str, began: float) -> None:
        try:
            item = self._obstacle(topic, self._newest[topic])
            self._deliver(topic, [item] if item else [], began)
        except Exception as error:
            waiting = isinstance(error, UnknownFrameError)
            self._fail(topic, str(error), repeat=not waiting)
            if waiting and self._frames.has_tf:
                with self._lock:
                    self._due.add(topic)
            return
        self._faults.pop(topic, None)

    def _obstacle(self, topic: str, serialised: bytes) -> Obstacle | None:
        if topic == "map":
            return self._grids.read(serialised, self._frames, self._values)
        message, data = wire.split(serialised, _KINDS[topic])
        if topic == "points":
            return self._read_cloud(message, data)
        frame, body = self._frames.near(message.header), self._body_at(message.header)
        return octrees.read_octree(message, data, frame, self._dimension, body, self._values)

    def _read_cloud(self, message: PointCloud2, data: memoryview) -> Obstacle | None:
        points = self._frames.exact(message.header).points(maps.read_points(message, data))
        stamp = seconds(message.header.stamp) or now_of(self._node)
        body = self._body_at(message.header)
        robot = body[0][0][: self._dimension] if body else None
        if self._raw_frames and self._raw_frames.suspects(stamp, points, robot, message.height > 1):
            self._raw_frames = None
            self._node.get_logger().warning(_RAW_FRAMES)
        if self._dimension == 2:
            few = points[:: len(points) // _POINTS_FOR_HINTS + 1]
            self._points = few[maps.within_heights(few, self._values)]
        return maps.cloud_of(points, self._dimension, body, self._values)

    def _body_at(self, header: Any) -> list[tuple[Array, float]]:
        """The robot's spheres when a message was made, if it has been seen at all."""
        stamp = seconds(header.stamp) or now_of(self._node)
        with self._lock:
            states = list(self._states)
        if not states:
            return []
        return body_spheres(self._autopilot.model, min(states, key=lambda s: abs(s[0] - stamp))[1])

    def _deliver(self, topic: str, obstacles: list[Obstacle], began: float) -> None:
        self._autopilot.set_obstacles(self._before, topic, obstacles)
        self.intake_seconds = time.monotonic() - began
