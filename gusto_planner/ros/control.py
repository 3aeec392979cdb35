"""The wrench's own thread, which no callback, map or plan can hold up."""

from __future__ import annotations

import math
import os
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from geometry_msgs.msg import WrenchStamped
from rclpy.clock import JumpThreshold
from rclpy.duration import Duration
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray

from gusto_planner.flight.autopilot import Autopilot
from gusto_planner.flight.reports import Output
from gusto_planner.ros.convert import messages, wheels
from gusto_planner.ros.frames import own_frame
from gusto_planner.ros.subscriptions import SENSOR

PERIOD = 0.02
_EARLY = 0.001  # a simulated clock that steps by the period must not miss a tick by rounding
_PAUSE_SECONDS = 0.5
_PRIORITY = 10


class Control:
    """Ticks the autopilot at 50 Hz of the node's clock, and publishes what it commands.

    `sense` is called before each tick, to bring in the odometry.
    """

    def __init__(
        self,
        node: Node,
        autopilot: Autopilot,
        sense: Callable[[], None],
        report: Callable[[Output], None],
        send: Callable[[Sequence[str]], None],
    ) -> None:
        self.body_frame = own_frame(node, "base_link")
        self.paused = False
        """Whether the clock stands still."""
        self.failure = ""
        """What the latest tick raised, if it did."""
        self._node, self._autopilot, self._report = node, autopilot, report
        self._sense = sense
        self._to_fleet, self._thrusters = send, autopilot.setup.robot.thrusters
        shut = np.zeros(len(self._thrusters)) if self._thrusters else None
        self._zero = Output(np.zeros(autopilot.model.control_size), thrusters=shut)
        self._commanding = False
        self._wrench = node.create_publisher(WrenchStamped, "wrench", 10)
        self._ticked = node.create_publisher(Clock, "controller_clock", SENSOR)
        if self._thrusters is not None:
            self._duty = node.create_publisher(Float64MultiArray, "thrusters", 10)
            if self._thrusters.has_wheel:
                kind = wheels.message_type(autopilot.model.dimension)
                self._wheel = node.create_publisher(kind, "wheel_torque", 10)
                node.create_subscription(kind, "wheel_speed", self._on_wheel_speed, SENSOR)

        self._wake, self._sending, self._closed = threading.Event(), threading.Lock(), False
        any_change = JumpThreshold(
            min_forward=Duration(nanoseconds=1), min_backward=Duration(nanoseconds=-1)
        )
        self._on_clock = node.get_clock().create_jump_callback(
            any_change, post_callback=lambda _: self._wake.set()
        )
        self._thread = threading.Thread(target=self._run, name="wrench", daemon=True)

    def start(self) -> None:
        """Start the thread that ticks the autopilot."""
        self._thread.start()

    def close(self, expected: bool) -> None:
        """Stop ticking. A last zero wrench follows any other, and is sent too if `expected`."""
        self._closed = True
        self._wake.set()
        self._thread.join(0.3)
        if self._commanding or expected:
            with self._sending:
                self._send(messages.now_of(self._node), self._zero)
            self._wrench.wait_for_all_acked(Duration(seconds=0.2))

    def _on_wheel_speed(self, message: Any) -> None:
        self._autopilot.observe_wheel(messages.now_of(self._node), wheels.read(message))

    def _run(self) -> None:
        with suppress(OSError):  # only where the user may use real-time priorities
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(_PRIORITY))
        due, ticked, ticked_wall = -math.inf, -math.inf, time.monotonic()
        while not self._closed:
            self._wake.clear()
            now = messages.now_of(self._node)
            if now >= due - _EARLY or now < ticked:
                self.paused = False
                due = due + PERIOD if due - _EARLY <= now < due + PERIOD / 2 else now + PERIOD
            elif time.monotonic() - ticked_wall > (5 * PERIOD if self.paused else _PAUSE_SECONDS):
                # Goals still get their answers, but a robot that is not paused too gets no thrust.
                self.paused = now == ticked or self.paused
            else:
                self._wake.wait(min(due - now, PERIOD))
                continue
            ticked, ticked_wall = now, time.monotonic()
            self._tick(now)
            if self._node.get_parameter("use_sim_time").value:  # a simulator may be waiting
                answer = Clock()
                messages.set_time(answer.clock, now)
                self._ticked.publish(answer)

    def _tick(self, now: float) -> None:
        try:
            self._sense()
            output = self._autopilot.tick(now)
            if output.wrench is not None:
                self._command(now, self._zero if self.paused else output)
            elif self._commanding:
                self._command(now, self._zero)
            self._commanding, self.failure = output.wrench is not None, ""
            self._to_fleet(output.messages)
            if output.flights or output.events:
                self._report(output)
        except Exception as error:
            self.failure = f"the controller raised {error!r}"
            if self._commanding:
                self._command(now, self._zero)
            self._node.get_logger().error(traceback.format_exc(), throttle_duration_sec=1.0)

    def _command(self, now: float, output: Output) -> None:
        with self._sending:
            if not self._closed:  # a tick that was held up must not follow the last zero
                self._send(now, output)

    def _send(self, now: float, output: Output) -> None:
        assert output.wrench is not None
        self._wrench.publish(messages.wrench_message(now, self.body_frame, output.wrench))
        if self._thrusters is None or output.thrusters is None:
            return
        if self._thrusters.has_wheel:
            self._wheel.publish(
                wheels.message(self._autopilot.model.dimension, output.wheel_torque)
            )
        self._duty.publish(Float64MultiArray(data=output.thrusters.tolist()))
