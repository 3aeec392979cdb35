"""The relay for KTH's ATMOS, through PX4.

PX4's world is north-east-down and its body forward-right-down. Ours are east-north-up and
forward-left-up.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from gusto_planner import rotations
from gusto_planner.arrays import Array
from gusto_planner.models.thrusters import ThrusterLayout
from gusto_planner.ros.convert import messages
from gusto_planner.ros.relays.nozzles import ROBOT_OPTIONS, Push, order_of, planner_layout
from gusto_planner.ros.relays.relay import Relay, relay_options, robot_messages
from gusto_planner.ros.subscriptions import SENSOR

PUSHES: tuple[Push, ...] = (
    (1, 0, -1), (-1, 0, 1), (1, 0, 1), (-1, 0, -1), (0, -1, -1), (0, 1, 1), (0, -1, 1), (0, 1, -1),
)  # fmt: skip
"""Motors 1 to 8 of the airframe `70000_atmos`, in the forward-left-up frame."""

OPTIONS = relay_options("map", ("wrench", "thrusters")) | ROBOT_OPTIONS

_NED_TO_ENU = np.array([1.0, 1.0, 0.0, 0.0]) / np.sqrt(2)
_FLU_TO_FRD = np.array([1.0, 0.0, 0.0, 0.0])
_FLIP = np.array([1.0, -1.0, -1.0])  # the same half turn, for a vector
_HEARTBEAT_SECONDS = 0.1  # PX4 leaves offboard mode below 2 Hz
_UNSYNCHRONISED_SECONDS = 60.0  # a stamp this far off counts from PX4's boot, and is no delay
_OBEYING = "armed and in offboard mode"
_TO_PX4 = QoSProfile(
    depth=1, reliability=ReliabilityPolicy.BEST_EFFORT, durability=DurabilityPolicy.TRANSIENT_LOCAL
)


def versioned(topic: str, kind: Any) -> str:
    """A PX4 topic's name, which ends in its message's version unless that is 0."""
    version = getattr(kind, "MESSAGE_VERSION", 0)
    return f"{topic}_v{version}" if version else topic


def read_state(odometry: Any) -> Array | None:
    """The state in a `VehicleOdometry`, or None if it names no frame or has no attitude."""
    q = np.roll(np.array(odometry.q, dtype=float), -1)
    world_velocity_frame = {
        odometry.POSE_FRAME_NED: odometry.VELOCITY_FRAME_NED,
        odometry.POSE_FRAME_FRD: odometry.VELOCITY_FRAME_FRD,
    }.get(odometry.pose_frame)
    in_body = odometry.velocity_frame == odometry.VELOCITY_FRAME_BODY_FRD
    if world_velocity_frame is None or not np.linalg.norm(q) > 0:
        return None
    if not in_body and odometry.velocity_frame != world_velocity_frame:
        return None
    q /= np.linalg.norm(q)
    velocity_ned = rotations.to_matrix(q) @ odometry.velocity if in_body else odometry.velocity
    attitude = rotations.multiply(_NED_TO_ENU, rotations.multiply(q, _FLU_TO_FRD))
    spin = _FLIP * odometry.angular_velocity
    return np.concatenate([_enu(odometry.position), _enu(velocity_ned), attitude, spin])


def _enu(ned: Any) -> Array:
    return np.array([ned[1], ned[0], -ned[2]], dtype=float)


def read_status(status: Any) -> str:
    """A `VehicleStatus` in words. PX4 stays in offboard mode while it is disarmed."""
    armed = status.arming_state == status.ARMING_STATE_ARMED
    offboard = status.nav_state == status.NAVIGATION_STATE_OFFBOARD
    return f"{'armed' if armed else 'disarmed'} and {'in' if offboard else 'not in'} offboard mode"


def sample_time(microseconds: int, now: float) -> float:
    """A PX4 stamp on our clock. Without PX4's time synchronisation, it is the time of arrival."""
    stamp = microseconds * 1e-6
    return stamp if abs(stamp - now) < _UNSYNCHRONISED_SECONDS else now


def setpoints(wrench: Array, layout: ThrusterLayout) -> tuple[list[float], list[float]]:
    """PX4's thrust and torque for a body wrench, as shares of all that the thrusters can give."""
    shares = wrench[[0, 1, 5]] / np.maximum(layout.matrix, 0).sum(axis=1)
    x, y, z = (shares / max(np.abs(shares).max(), 1.0) * _FLIP).tolist()
    return [x, y, 0.0], [0.0, 0.0, z]


class AtmosRelay(Relay):
    """Commands only while armed in offboard mode. PX4 takes its messages' stamp, 0, for now."""

    def __init__(self) -> None:
        super().__init__(OPTIONS)
        self._types = types = robot_messages("px4_msgs", "PX4/px4_msgs", "VehicleOdometry")
        self._layout = planner_layout(self.values, "atmos")
        self._order = order_of(self._layout, PUSHES)
        self._direct = self.values["drive"] == "thrusters"
        self._status: str | None = None
        self._mode = self._publisher(types.OffboardControlMode, "offboard_control_mode")
        if self._direct:
            self._motors = self._publisher(types.ActuatorMotors, "actuator_motors")
        else:
            self._thrust = self._publisher(types.VehicleThrustSetpoint, "vehicle_thrust_setpoint")
            self._torque = self._publisher(types.VehicleTorqueSetpoint, "vehicle_torque_setpoint")
        for kind, name, take in (
            (types.VehicleOdometry, "vehicle_odometry", self._on_odometry),
            (types.VehicleStatus, "vehicle_status", self._on_status),
        ):
            topic = versioned(self.topic(f"fmu/out/{name}"), kind)
            self.create_subscription(kind, topic, take, SENSOR)
        self.every(_HEARTBEAT_SECONDS, self._beat)
        self.start(thrusters=len(PUSHES) if self._direct else 0)

    def send(self, command: Array) -> None:
        """Pass on a command. In any other mode it would fight PX4's own controllers."""
        types = self._types
        if self._status is None:
            status = versioned(self.topic("fmu/out/vehicle_status"), types.VehicleStatus)
            self.warn(f"nothing comes on {status}; px4_msgs must be of the firmware's release")
        elif self._status != _OBEYING:
            self.warn(f"PX4 is {self._status}, so it gets no commands")
        elif self._direct:
            motors = types.ActuatorMotors()
            motors.control[: len(PUSHES)] = np.clip(command[self._order], 0, 1)
            self._motors.publish(motors)
        else:
            thrust, torque = setpoints(command, self._layout)
            self._thrust.publish(types.VehicleThrustSetpoint(xyz=thrust))
            self._torque.publish(types.VehicleTorqueSetpoint(xyz=torque))

    def _publisher(self, kind: Any, name: str) -> Any:
        return self.create_publisher(kind, versioned(self.topic(f"fmu/in/{name}"), kind), _TO_PX4)

    def _beat(self) -> None:
        if not self.is_loop_closed():
            self.warn("the planner or the odometry is silent, so PX4 gets no offboard heartbeat")
            return
        mode = self._types.OffboardControlMode
        self._mode.publish(mode(thrust_and_torque=not self._direct, direct_actuator=self._direct))

    def _on_odometry(self, message: Any) -> None:
        stamp = sample_time(message.timestamp_sample, messages.now_of(self))
        self.publish_state(stamp, read_state(message))

    def _on_status(self, message: Any) -> None:
        was, self._status = self._status, read_status(message)
        if was not in (None, self._status):
            # Someone else has moved the robot, or will: it must not go back to an old goal.
            self.stop_planner(f"PX4 is now {self._status}")
        if self._status == _OBEYING != was:
            self.cut()  # PX4 would go on with its last setpoint
