"""The relay for the ROS 2 port of NASA's Astrobee."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message
from std_srvs.srv import SetBool, Trigger

from gusto_planner.arrays import Array
from gusto_planner.ros.convert import messages
from gusto_planner.ros.convert.geometry import xyz, xyzw
from gusto_planner.ros.relays.relay import Relay, relay_options, robot_messages
from gusto_planner.ros.subscriptions import SENSOR, AnySubscription

OPTIONS = relay_options("world", ("wrench",))

_ANSWER_SECONDS = 1.0  # after which a request to Astrobee's controller is sent again
_REPEAT_SECONDS = 0.05  # the fans shut down after 20 periods of 62.5 Hz without a command
_HANDOVER_SECONDS = 0.25  # for which its controller's last commands may still be on their way
_DISCOVERY_SECONDS = 0.25
_REMEMBERED = 100  # of our own commands, to tell them from another publisher's when they come back
_TYPES = ("EkfState", "FamCommand", "FlightMode", "LocalizationState")


def read_state(ekf: Any) -> Array | None:
    """The state in an `EkfState`, whose velocity is in the world frame. None while it is lost."""
    attitude = np.array(xyzw(ekf.pose.orientation))
    if ekf.confidence == ekf.CONFIDENCE_LOST or not np.linalg.norm(attitude) > 0:
        return None
    attitude /= np.linalg.norm(attitude)
    return np.concatenate([xyz(ekf.pose.position), xyz(ekf.velocity), attitude, xyz(ekf.omega)])


def is_localizing(manager: Any) -> bool:
    """Whether a `LocalizationState` vouches for the filter. `confidence` is 0 even when lost."""
    return manager.state in (manager.LOCALIZING, manager.SWITCH_WAITING_FOR_PIPELINE)


class AstrobeeRelay(Relay):
    """Astrobee's own controller keeps the robot until the first wrench, which switches it off.

    Once anything else commands the fans, the relay is silent until `take_control` is called.
    """

    def __init__(self) -> None:
        super().__init__(OPTIONS)
        self._types = types = robot_messages("ff_msgs", "nasa/astrobee's ROS 2 port", *_TYPES)
        commands = self.topic("gnc/ctl/command")
        self._commands = self.create_publisher(types.FamCommand, commands, 5)
        self._enable: Any = self.create_client(SetBool, self.topic("gnc/ctl/enable"))
        self._request: Any = None
        self._in_control = self._yielded = self._fans_off = False
        self._localizing: bool | None = None
        self._sent: deque[Any] = deque(maxlen=_REMEMBERED)
        self._sent_at = self._handover_at = -math.inf
        self._wrench = np.zeros(6)
        self.create_subscription(types.EkfState, self.topic("gnc/ekf"), self._on_ekf, SENSOR)
        self.create_subscription(types.FamCommand, commands, self._on_command, 5)
        self._follow(types.FlightMode, "mob/flight_mode", self._on_mode)
        self._follow(types.LocalizationState, "loc/manager/state", self._on_manager)
        self.create_service(Trigger, "take_control", self._on_take_control)
        self.every(_ANSWER_SECONDS, self._forget_request)
        self.every(_REPEAT_SECONDS, self._keep_fans_running)
        self.start()

    def send(self, command: Array) -> None:
        """Pass on a wrench, once Astrobee's controller has let go and if the fans run."""
        if self._yielded:
            self.refuse("another controller has the robot until take_control is called")
        elif self._fans_off:
            self.refuse("Astrobee's fans are off")
        elif self._in_control:
            self._publish(command)
        else:
            self._take_control()

    def cut(self) -> None:
        """Send a zero wrench, unless Astrobee's controller still has the robot."""
        if self._in_control:
            self._publish(np.zeros(6))

    def close(self) -> None:
        """Send zero. Only the operator knows whether Astrobee's controller may take over."""
        super().close()
        if self._in_control:
            self.get_logger().warning(
                f"Astrobee's controller is still off: call {self._enable.srv_name} with true"
            )

    def _publish(self, wrench: Array) -> None:
        message = self._types.FamCommand(header=messages.header(messages.now_of(self), "body"))
        messages.set_wrench(message.wrench, wrench)
        self._sent.appendleft(message)
        self._wrench, self._sent_at = wrench, time.monotonic()
        self._commands.publish(message)

    def _keep_fans_running(self) -> None:
        """Repeat the last wrench through a silence. From `command_timeout` on, it is zero."""
        if self._in_control and time.monotonic() - self._sent_at > _REPEAT_SECONDS:
            self._publish(self._wrench)

    def _follow(self, kind: Any, name: str, take: Callable[[Any], None]) -> None:
        """Subscribe to a topic that Astrobee latches, though a bridge from ROS 1 may not."""
        subscription = AnySubscription(
            self, kind, self.topic(name), lambda data: take(deserialize_message(data, kind)), False
        )
        self.every(_DISCOVERY_SECONDS, subscription.refresh)

    def _take_control(self) -> None:
        if not self._enable.service_is_ready():
            self.warn(f"there is no service {self._enable.srv_name}, so no wrench is passed on")
        elif self._request is None:
            self._handover_at = time.monotonic()
            self._request = self._enable.call_async(SetBool.Request(data=False))
            self._request.add_done_callback(self._on_answer)

    def _on_answer(self, request: Any) -> None:
        # Astrobee answers with a failure only if its controller was off already.
        if not request.cancelled():
            self._in_control, self._handover_at = not self._yielded, time.monotonic()
            self.get_logger().info("Astrobee's own controller is off")

    def _forget_request(self) -> None:
        if self._request is not None and not self._request.done():
            self._enable.remove_pending_request(self._request)
        self._request = None

    def _on_command(self, message: Any) -> None:
        # Astrobee's controller keeps its publisher while it is off, so only messages tell.
        settled = time.monotonic() - self._handover_at > _HANDOVER_SECONDS
        if self._in_control and settled and message not in self._sent:
            self._in_control, self._yielded, self._wrench = False, True, np.zeros(6)
            self.stop_planner("another controller commands the fans, and the relay yields")

    def _on_take_control(self, _: Any, response: Any) -> Any:
        self._yielded, self._request = False, None
        self.stop_planner("take_control was called")
        response.success, response.message = True, "the planner's next wrench takes the robot"
        return response

    def _on_ekf(self, message: Any) -> None:
        if self._localizing is None:
            self.warn("nothing comes on loc/manager/state, so a lost pose would go unnoticed")
        state = None if self._localizing is False else read_state(message)
        self.publish_state(messages.seconds(message.header.stamp), state)

    def _on_manager(self, message: Any) -> None:
        self._localizing = is_localizing(message)

    def _on_mode(self, message: Any) -> None:
        self.get_logger().info(f"Astrobee is in mode {message.name}; give the planner that mode")
        self._fans_off = message.speed == message.SPEED_OFF
        if self._fans_off:
            self.cut()
        if self._in_control:  # In some releases a new mode switches the controller on again.
            self._request = None
            self._take_control()
