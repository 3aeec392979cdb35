"""The grid on `map`, with the changes that follow it on `map_updates`."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from typing import Any

from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node
from rclpy.serialization import deserialize_message

from gusto_planner.arrays import ProblemError
from gusto_planner.flight.options import Values
from gusto_planner.ros.convert import maps, wire
from gusto_planner.ros.convert.messages import seconds
from gusto_planner.ros.frames import Frames
from gusto_planner.ros.subscriptions import AnySubscription
from gusto_planner.world import Obstacle

try:
    from map_msgs.msg import OccupancyGridUpdate
except ImportError:
    OccupancyGridUpdate = None

_MOST_WAITING_BYTES = 256_000_000
_WHOLE_MAPS = "have the publisher send whole maps (Nav2: always_send_full_costmap)"


class GridFeed:
    """Callbacks only store bytes, and call `changed`. One other thread calls `read`."""

    def __init__(self, node: Node, changed: Callable[[], None]) -> None:
        self.fault = ""
        """Why changes of the map are being missed, if they are."""
        self.grid: maps.Grid | None = None
        """The grid that was last read."""
        self._node, self._changed = node, changed
        self._topic = f"{node.resolve_topic_name('map')}_updates"
        self._lock = threading.Lock()
        self._waiting: deque[tuple[bytes | None, bytes]] = deque()
        self._waiting_bytes = 0
        self._arrived: bytes | None = None
        self._source: bytes | None = None
        self._message: Any = None
        self._data: Any = None
        self._stamp = 0.0
        self._subscription = OccupancyGridUpdate and AnySubscription(
            node, OccupancyGridUpdate, self._topic, self._receive, keep_all=True
        )

    def find_publishers(self) -> None:
        """Match the publishers of updates that have appeared, or note that they cannot be read."""
        if self._subscription is not None:
            self._subscription.refresh()
            return
        cause = f"{self._topic} cannot be read; install map_msgs, or {_WHOLE_MAPS}"
        self.fault = cause if self._node.count_publishers(self._topic) else ""

    def note_arrival(self, whole: bytes) -> None:
        """Note that a whole map has come. An update without a stamp belongs to the latest."""
        self._arrived = whole

    def read(self, whole: bytes, frames: Frames, values: Values) -> Obstacle | None:
        """The obstacle of a serialised map and of every update since. Raises `ProblemError`."""
        message, data = self._patched(whole)
        grid = maps.read_grid(message, data, frames.near(message.header), values)
        if grid and grid.note and not (self.grid and self.grid.note == grid.note):
            self._node.get_logger().warning(f"map: {grid.note}")
        self.grid = grid
        return grid.obstacle if grid else None

    def _patched(self, whole: bytes) -> tuple[OccupancyGrid, memoryview]:
        if whole is not self._source:
            self._message, self._data = wire.split(whole, OccupancyGrid)
            self._source, self._stamp = whole, seconds(self._message.header.stamp)
            self.fault = self.fault if self._subscription is None else ""
        with self._lock:
            if self._arrived is not whole:
                return self._message, memoryview(self._data)  # the updates wait for the newer map
            waiting, self._waiting, self._waiting_bytes = self._waiting, deque(), 0
        for followed, data in waiting:
            update = deserialize_message(data, OccupancyGridUpdate)
            stamp = seconds(update.header.stamp)
            if stamp >= self._stamp if stamp and self._stamp else followed is whole:
                self._apply(update)
                self._stamp = stamp
        return self._message, memoryview(self._data)

    def _apply(self, update: Any) -> None:
        if not isinstance(self._data, bytearray):
            self._data = bytearray(self._data)
        try:
            maps.patch(maps.cells_of(self._message, memoryview(self._data)), update)
        except ProblemError as error:
            self.fault = f"{self._topic}: {error}; the map lacks this change until it is sent whole"

    def _receive(self, data: bytes) -> None:
        with self._lock:
            self._waiting.append((self._arrived, data))
            self._waiting_bytes += len(data)
            while self._waiting_bytes > _MOST_WAITING_BYTES:
                self._waiting_bytes -= len(self._waiting.popleft()[1])
                self.fault = f"{self._topic} comes faster than it can be read; {_WHOLE_MAPS}"
        self._changed()
