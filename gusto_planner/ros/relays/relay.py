"""What every relay does: odometry out, commands in, and no thrust once the commands stop."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Mapping, Sequence
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from gusto_planner.arrays import Array, ProblemError
from gusto_planner.flight.options import Option
from gusto_planner.ros import parameters
from gusto_planner.ros.convert import messages
from gusto_planner.ros.frames import own_frame
from gusto_planner.ros.subscriptions import SENSOR

_PERIOD = 0.02
# A zero may be lost on a best-effort link, so it is repeated: for this many seconds after the
# commands stop, and this many times on exit.
_ZERO_SECONDS = 1.0
_LAST_ZEROS = 5
_REMINDER_SECONDS = 5.0
_STOP_SECONDS = 1.0  # the longest wait for the answer to `stop`, and the pause between refusals
_STATE_SECONDS = 0.5  # after which the planner, too, takes the odometry for lost


def relay_options(frame: str, drives: Sequence[str]) -> dict[str, Option]:
    """The parameters of a relay whose robot reports in `frame`. The first drive is the default."""
    return {
        "drive": Option(drives[0], "How the robot is commanded.", choices=drives, fixed=True),
        "robot_namespace": Option(
            "", "Where the robot's own topics are. Empty: the relay's namespace.", fixed=True
        ),
        "frame_id": Option(frame, "The name of the frame that the robot reports in.", fixed=True),
        "command_timeout": Option(
            0.25, "Seconds without a command, after which the thrust is cut.", (0.05, 5), fixed=True
        ),
    }


def robot_messages(package: str, source: str, *needed: str) -> ModuleType:
    """The messages of a robot's `package`, which is built from the repository `source`."""
    try:
        module = import_module(f"{package}.msg")
    except ImportError as error:
        raise ProblemError(package, f"{error}; build it from {source}, and source it") from None
    if missing := [name for name in needed if not hasattr(module, name)]:
        raise ProblemError(package, f"has no {missing[0]}; source the {package} of {source}")
    return module


class Relay(Node):
    """A subclass gives `send`, calls `publish_state`, and ends its constructor with `start`."""

    def __init__(self, options: Mapping[str, Option], usual_namespace: str = "") -> None:
        super().__init__("relay")
        self.values = parameters.declare(self, options)
        own = self.get_namespace().rstrip("/")
        self._prefix = (self.values["robot_namespace"] or own or usual_namespace).strip("/")
        self._odometry = self.create_publisher(Odometry, "odom", 10)
        self._stop: Any = self.create_client(Trigger, "stop")
        self._sending = threading.Lock()
        self._commanded = self._located = self._stop_called = -math.inf
        self._size = 0
        self._warned: dict[str, float] = {}
        self._stop_call: Any = None
        self._thrusting = self._closed = self._stop_wanted = False

    def start(self, thrusters: int = 0) -> None:
        """Pass on the duty cycles of that many thrusters, or else the wrench."""
        self._size = thrusters or 6
        if thrusters:
            self.create_subscription(Float64MultiArray, "thrusters", self._on_duty, SENSOR)
        else:
            self.create_subscription(WrenchStamped, "wrench", self._on_wrench, SENSOR)
        self.every(_PERIOD, self._watch)
        self.every(_REMINDER_SECONDS, self._remind)
        self.get_logger().info(f"ready: drive {self.values['drive']}, robot in /{self._prefix}")

    def send(self, command: Array) -> None:
        """Give the robot finite duty cycles, or a body wrench of six numbers."""
        raise NotImplementedError

    def cut(self) -> None:
        """End all thrust now."""
        self.send(np.zeros(self._size))

    def topic(self, name: str) -> str:
        """The full name of one of the robot's topics."""
        return f"/{self._prefix}/{name}" if self._prefix else f"/{name}"

    def every(self, seconds: float, callback: Any) -> None:
        """Call back by the wall clock, which goes on when a simulated one stops."""
        self.create_timer(seconds, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def publish_state(self, stamp: float, state: Array | None) -> None:
        """Publish either free-flyer's state as `odom`, unless the robot has no valid one."""
        if state is None or not np.isfinite(state).all():
            self.warn("the robot has lost its pose, so there is no odom")
            return
        frames = self.values["frame_id"], own_frame(self, "base_link")
        self._odometry.publish(messages.odometry_message(stamp, *frames, state))
        self._located = time.monotonic()

    def is_loop_closed(self) -> bool:
        """Whether the robot's state comes, and the planner commands or has yet to begin."""
        now = time.monotonic()
        if self._commanded == -math.inf:
            planner = self._stop.service_is_ready()
        else:  # The services of a planner that was killed or is frozen stay in sight.
            planner = now - self._commanded < self.values["command_timeout"]
        return bool(planner) and now - self._located < _STATE_SECONDS

    def stop_planner(self, reason: str) -> None:
        """Call the planner's `stop`, as soon as there is a planner."""
        self.get_logger().warning(f"{reason}: calling stop")
        self._stop_wanted = True

    def refuse(self, reason: str) -> None:
        """End the goal of a command that cannot be passed on. Call it for each such command."""
        self.warn(f"{reason}, so goals are refused")
        self._stop_wanted |= time.monotonic() - self._stop_called > _STOP_SECONDS

    def warn(self, text: str) -> None:
        """Log a fault that lasts, without filling the log. Up to its colon, a text names it."""
        now, cause = time.monotonic(), text.partition(":")[0]
        if now - self._warned.get(cause, -math.inf) > _REMINDER_SECONDS:
            self._warned[cause] = now
            self.get_logger().warning(text)

    def close(self) -> None:
        """Leave the robot with no thrust, if it was ever given any."""
        with self._sending:
            self._closed = True
            for _ in range(_LAST_ZEROS if self._commanded > -math.inf else 0):
                self.cut()
                time.sleep(_PERIOD)

    def _on_wrench(self, message: WrenchStamped) -> None:
        self._obey("wrench", messages.read_wrench(message, 3))

    def _on_duty(self, message: Float64MultiArray) -> None:
        self._obey("thrusters", np.array(message.data))

    def _obey(self, topic: str, command: Array) -> None:
        with self._sending:
            if self._closed:
                return
            self._commanded, self._thrusting = time.monotonic(), True
            if self._await_stop():
                self.cut()  # The command is still for the old goal.
            elif len(command) == self._size and np.isfinite(command).all():
                self.send(command)
            else:
                self.cut()
                self.warn(f"{topic}: expected {self._size} finite numbers, got {command.tolist()}")

    def _await_stop(self) -> bool:
        """Call `stop` if that is wanted, and tell whether a call has yet to be answered."""
        now, call = time.monotonic(), self._stop_call
        if call is not None and (call.done() or now - self._stop_called > _STOP_SECONDS):
            if not call.done():
                self._stop.remove_pending_request(call)
            self._stop_call = None
        if self._stop_wanted and self._stop_call is None and self._stop.service_is_ready():
            self._stop_wanted, self._stop_called = False, now
            self._stop_call = self._stop.call_async(Trigger.Request())
        return self._stop_call is not None

    def _watch(self) -> None:
        self._await_stop()
        timeout = self.values["command_timeout"]
        with self._sending:
            overdue = time.monotonic() - self._commanded - timeout
            if self._closed or overdue < 0:
                return
            if self._thrusting or overdue < _ZERO_SECONDS:
                self.cut()
            if self._thrusting:
                self.get_logger().warning(f"no command for {timeout:g} s: the thrust is cut")
            self._thrusting = False

    def _remind(self) -> None:
        if self._located == -math.inf:
            self.warn(f"no state has come from the robot in /{self._prefix}; check robot_namespace")
