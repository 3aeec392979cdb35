"""The simulator node: a wrench, or thruster commands, in; odometry and what it senses out."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped, WrenchStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rosgraph_msgs.msg import Clock as ClockMessage
from std_msgs.msg import Float64MultiArray

from gusto_planner.arrays import Array, ProblemError, vector
from gusto_planner.files import Setup
from gusto_planner.flight.options import Option, Values
from gusto_planner.flight.parameters import SETUP, chosen_setup, indices, told_payload
from gusto_planner.ros import parameters, surroundings
from gusto_planner.ros.convert import messages, wheels
from gusto_planner.ros.convert.geometry import xyz
from gusto_planner.ros.frames import own_frame, tf2_ros
from gusto_planner.ros.subscriptions import SENSOR
from gusto_planner.simulate.robot import SimulatedRobot
from gusto_planner.verify.clearance import room

PERIOD = 0.02
_LONGEST_STEP = 1.0
_MOST_LAG = 0.07  # simulated seconds by which the clock may run ahead of the controller
_SILENCE = 1.0  # wall seconds without a command, after which the clock stops slowing for one
_GONE = 10.0  # wall seconds without its clock, after which a controller is no longer awaited

OPTIONS = SETUP | {
    **surroundings.OPTIONS,
    "start_position": Option([], "Where the robot starts. Empty: the scene's start.", fixed=True),
    "drive": Option(
        "wrench",
        "What moves the robot: the wrench, or on/off thrusters and the wheel.",
        choices=("wrench", "thrusters"),
        fixed=True,
    ),
    "mass_factor": Option(
        1.0, "The true mass and inertia over the preset's.", (0.1, 10), fixed=True
    ),
    "dead_thrusters": Option([], "The indices of thrusters that give no thrust."),
    "weak_thrusters": Option([], "The indices of thrusters that give weak_share of their thrust."),
    "weak_share": Option(0.5, "The share of its thrust that a weak thruster gives.", (0, 1)),
    "stuck_thrusters": Option([], "The indices of thrusters that are stuck open."),
    "payload": Option("", "What the robot truly carries, written as for the planner."),
    "tilt": Option([0.0, 0.0], "The table's downward slope along x and y, in radians.", fixed=True),
    "clock_speed": Option(
        0.0,
        "Above 0: publish /clock, at up to this multiple of real time. 0: follow the node's clock.",
        (0, 50),
        fixed=True,
    ),
}


class Simulator(Node):
    """Steps a `SimulatedRobot` at 50 Hz."""

    def __init__(self) -> None:
        super().__init__("simulator")
        values = parameters.declare(self, OPTIONS)
        setup = chosen_setup(values)[1]
        thrusters = setup.robot.thrusters if values["drive"] == "thrusters" else None
        if values["drive"] == "thrusters" and thrusters is None:
            raise ProblemError("parameter drive", "this robot's file describes no thrusters")
        self._robot = SimulatedRobot(
            setup.robot.model,
            start_state(setup, values["start_position"]),
            mass_factor=values["mass_factor"],
            tilt=values["tilt"],
            thrusters=thrusters,
        )
        self._configure(setup, values)
        parameters.watch(self, OPTIONS, values, lambda values: self._configure(setup, values))
        self._dimension, self._height = setup.robot.model.dimension, setup.scene.height
        self._frames = values["frame_id"].lstrip("/"), own_frame(self, "base_link")
        self._surroundings = surroundings.Surroundings(self, setup.scene, self._frames[1], values)
        self._time, self._commanded, self._commanded_wall = math.nan, 0.0, -math.inf
        self._answered, self._answered_wall = 0.0, -math.inf
        self._stepped_wall, self._wheel_torque = 0.0, 0.0

        self._odometry = self.create_publisher(Odometry, "odom", 10)
        self._tf = tf2_ros and tf2_ros.TransformBroadcaster(self)
        self._wheel_speed = None
        if thrusters is None:
            self.create_subscription(WrenchStamped, "wrench", self._on_wrench, SENSOR)
        else:
            self.create_subscription(Float64MultiArray, "thrusters", self._on_duty, SENSOR)
            if thrusters.has_wheel:
                kind = wheels.message_type(self._dimension)
                self.create_subscription(kind, "wheel_torque", self._on_wheel, SENSOR)
                self._wheel_speed = self.create_publisher(kind, "wheel_speed", 10)
        if speed := values["clock_speed"]:
            self._time = 0.0
            self._ticks = self.create_publisher(ClockMessage, "/clock", 10)
            self.create_subscription(ClockMessage, "controller_clock", self._on_answer, SENSOR)
            steady = Clock(clock_type=ClockType.STEADY_TIME)
            self.create_timer(PERIOD / speed, self._lead_clock, clock=steady)
        else:
            self.create_timer(PERIOD, self._follow_clock)
        self.get_logger().info(f"ready: driven by {values['drive']}, at {self._position()}")

    def close(self) -> None:
        """There is nothing to send: the robot ends with the process."""

    def _configure(self, setup: Setup, values: Values) -> None:
        """Give the robot its faults and its payload, or raise `ProblemError` and change neither."""
        if (payload := told_payload(setup, values)) is not None:
            setup.robot.model.carrying(payload)
        shares = dict.fromkeys(indices("weak_thrusters", values), float(values["weak_share"]))
        shares |= dict.fromkeys(indices("dead_thrusters", values), 0.0)
        self._robot.set_faults(shares, indices("stuck_thrusters", values))
        self._robot.carry(payload)

    def _position(self) -> list[float]:
        return self._robot.state[: self._dimension].round(3).tolist()

    def _on_wrench(self, message: WrenchStamped) -> None:
        wrench = messages.read_wrench(message, self._dimension)
        self._obey("wrench", lambda: self._robot.apply_wrench(wrench))

    def _on_duty(self, message: Float64MultiArray) -> None:
        self._obey(
            "thrusters", lambda: self._robot.apply_thrusters(message.data, self._wheel_torque)
        )

    def _on_wheel(self, message: Any) -> None:
        self._wheel_torque = wheels.read(message)

    def _on_answer(self, _: ClockMessage) -> None:
        self._answered, self._answered_wall = self._time, time.monotonic()

    def _obey(self, topic: str, command: Callable[[], None]) -> None:
        self._commanded, self._commanded_wall = self._time, time.monotonic()
        try:
            command()
        except ProblemError as error:
            self.get_logger().warning(f"{topic} is ignored: {error}", throttle_duration_sec=1.0)

    def _lead_clock(self) -> None:
        wall = time.monotonic()
        if self._time - self._answered > _MOST_LAG and wall - self._answered_wall < _GONE:
            return  # time waits for a controller that tells its clock
        lagging = (
            self._time - self._commanded > _MOST_LAG and wall - self._commanded_wall < _SILENCE
        )
        if lagging and wall - self._stepped_wall < PERIOD:
            return  # for any other, which may only be slow by design, it falls to real time
        self._stepped_wall, self._time = wall, self._time + PERIOD
        self._robot.step(PERIOD)
        tick = ClockMessage()
        messages.set_time(tick.clock, self._time)
        self._ticks.publish(tick)
        self._publish()

    def _follow_clock(self) -> None:
        now = messages.now_of(self)
        if 0 < now - self._time <= _LONGEST_STEP:  # else the clock has just started, or has jumped
            self._robot.step(now - self._time)
        self._time = now
        self._publish()

    def _publish(self) -> None:
        odometry = messages.odometry_message(
            self._time, *self._frames, self._robot.state, self._height
        )
        self._odometry.publish(odometry)
        if self._wheel_speed is not None:
            self._wheel_speed.publish(wheels.message(self._dimension, self._robot.wheel_speed))
        if self._tf is not None:
            pose = odometry.pose.pose
            link = TransformStamped(header=odometry.header, child_frame_id=odometry.child_frame_id)
            messages.set_xyz(link.transform.translation, xyz(pose.position))
            link.transform.rotation = pose.orientation
            self._tf.sendTransform(link)
        self._surroundings.step(self._time, self._robot.state)


def start_state(setup: Setup, position: Any = ()) -> Array:
    """The scene's start, moved to `position` if that is given.

    A scene that has none starts at rest at the origin or, if the robot does not fit there, in the
    middle of a keep-in zone.
    """
    scene, size = setup.scene, setup.robot.model.dimension
    state = np.array(scene.problem({}, {}).start if setup.home is None else setup.home)
    if setup.home is None:
        places = [state[:size], *(zone.mean(axis=0) for zone in scene.world.keep_in)]
        states = np.array([np.r_[place, state[size:]] for place in places])
        state = states[np.argmax(room(scene.model, scene.world, states) > 0)]
    if len(position):
        state[:size] = vector("parameter start_position", position, size)
    return state
