"""The relay for Stanford's freeflyer2."""

from __future__ import annotations

from typing import Any

import numpy as np
from std_msgs.msg import Bool

from gusto_planner.arrays import Array
from gusto_planner.flight.options import Option
from gusto_planner.ros.convert import messages
from gusto_planner.ros.relays.nozzles import ROBOT_OPTIONS, Push, order_of, planner_layout
from gusto_planner.ros.relays.pulses import Pulser
from gusto_planner.ros.relays.relay import Relay, relay_options, robot_messages
from gusto_planner.ros.subscriptions import SENSOR

PUSHES: tuple[Push, ...] = (
    (0, -1, -1), (-1, 0, 1), (1, 0, -1), (0, -1, 1), (0, 1, -1), (1, 0, 1), (-1, 0, -1), (0, 1, 1),
)  # fmt: skip
"""How each of freeflyer2's thrusters 0 to 7 pushes."""

OPTIONS = relay_options("world", ("valves", "thrusters")) | ROBOT_OPTIONS
OPTIONS["pwm_period"] = Option(0.1, "Seconds in which a valve pulses once.", (0.02, 1), fixed=True)


def read_state(state: Any) -> Array:
    """The planar state in a `FreeFlyerState`, whose velocity is in the world frame."""
    pose, twist = state.pose, state.twist
    return np.array([pose.x, pose.y, twist.vx, twist.vy, pose.theta, twist.wz])


class FreeFlyer2Relay(Relay):
    """By default it switches the valves itself.

    The robot's own pulse generator repeats its last duty cycles for ever, which keeps the robot's
    safety filter from timing out when the relay is killed or cut off.
    """

    def __init__(self) -> None:
        super().__init__(OPTIONS, usual_namespace="/robot")
        self._types = types = robot_messages(
            "ff_msgs", "StanfordASL/freeflyer2", "FreeFlyerStateStamped", "ThrusterCommand"
        )
        self._order = order_of(planner_layout(self.values, "freeflyer2"), PUSHES)
        self._killed = False
        self._pulser: Pulser | None = None
        if self.values["drive"] == "valves":
            kind, name = types.ThrusterCommand, "ctrl/binary_thrust"
            self._pulser = Pulser(len(PUSHES), self.values["pwm_period"], self._switch)
        else:
            kind, name = types.ThrusterPWMCommand, "ctrl/pwm_thrust"
        self._commands = self.create_publisher(kind, self.topic(name), 10)
        self.create_subscription(
            types.FreeFlyerStateStamped, self.topic("est/state"), self._on_state, SENSOR
        )
        self.create_subscription(Bool, self.topic("kill"), self._on_kill, 10)
        self.every(1.0, self._check_alone)
        self.start(thrusters=len(PUSHES))

    def send(self, command: Array) -> None:
        """Pass on duty cycles, unless the robot has been killed."""
        duty = np.clip(command[self._order], 0, 0 if self._killed else 1)
        if self._pulser is not None:
            self._pulser.hold(duty)
        else:
            self._publish(self._types.ThrusterPWMCommand(duty_cycles=duty.tolist()))

    def cut(self) -> None:
        """Shut the valves."""
        if self._pulser is not None:
            self._pulser.cut()
        else:
            super().cut()

    def close(self) -> None:
        """Shut the valves, and stop pulsing."""
        super().close()
        if self._pulser is not None:
            self._pulser.close()

    def _switch(self, opened: list[bool]) -> None:
        self._publish(self._types.ThrusterCommand(switches=opened))

    def _publish(self, message: Any) -> None:
        message.header.stamp = self.get_clock().now().to_msg()
        self._commands.publish(message)

    def _on_state(self, message: Any) -> None:
        self.publish_state(messages.seconds(message.header.stamp), read_state(message.state))

    def _on_kill(self, message: Bool) -> None:
        if message.data != self._killed:
            self._killed = message.data
            self.cut()
            self.stop_planner("kill cuts all thrust" if self._killed else "kill is lifted")

    def _check_alone(self) -> None:
        if self.count_publishers(self._commands.topic_name) > 1:
            self.warn(f"another node publishes {self._commands.topic_name} too; end it")
