"""A subscription that is read when its message is needed, and not through the executor."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.node import Node

from gusto_planner.ros.subscriptions import SENSOR


class PolledSubscription:
    """Hands the newest message to `take` whenever `poll` is called, on the caller's thread.

    rclpy's executor rebuilds its wait set for every message, which at the rate of odometry costs
    more than flying does. And here no slow callback can hold a message up.
    """

    def __init__(self, node: Node, kind: Any, topic: str, take: Callable[[Any], None]) -> None:
        self._kind, self._take, self._lock = kind, take, threading.Lock()
        self._group = _NeverRun()  # a node holds its groups only weakly
        self._subscription = node.create_subscription(
            kind, topic, take, SENSOR, callback_group=self._group
        )

    def poll(self) -> None:
        """Take the newest message, if one has come since the last call."""
        with self._lock:
            with self._subscription.handle:
                taken = self._subscription.handle.take_message(self._kind, False)
            if taken is not None:
                self._take(taken[0])


class _NeverRun(CallbackGroup):
    """An executor leaves the members of this group out of its wait set."""

    def can_execute(self, entity: Any) -> bool:
        return False

    def beginning_execution(self, entity: Any) -> bool:
        return False

    def ending_execution(self, entity: Any) -> None:
        pass
