"""The channels of a log, and their messages from states, wrenches, flights and clouds."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array
from gusto_planner.control.body import Motion, in_space
from gusto_planner.control.samples import sampled
from gusto_planner.control.timeline import Flight

CALLS = "autopilot/"
"""What the channel of each method of the autopilot begins with."""
CALL = "gusto_planner/Call"
TYPES = {
    "odom": "nav_msgs/Odometry",
    "goal_pose": "geometry_msgs/PoseStamped",
    "depth": "sensor_msgs/PointCloud2",
    "seen": "sensor_msgs/PointCloud2",
    "scan": "sensor_msgs/LaserScan",
    "fleet": "std_msgs/String",
    "trajectory": "trajectory_msgs/MultiDOFJointTrajectory",
    "wrench": "geometry_msgs/WrenchStamped",
    "thrusters": "std_msgs/Float64MultiArray",
    "clearance": "std_msgs/Float64",
    "status": "gusto_planner/Status",
    "/diagnostics": "diagnostic_msgs/DiagnosticArray",
}
WHEEL_TYPES = {2: "std_msgs/Float64", 3: "geometry_msgs/Vector3"}
_STATUS_NAMES = {
    1: "accepted flying replanned blocked pushed evading collision_risk holding input_rejected"
    " waiting giving_way fleet_fault pose_reset body_changed waypoint_reached",
    20: "arrived planned preempted cancelled stopped not_settled",
    40: "invalid_goal no_odometry start_in_collision goal_in_collision infeasible not_converged"
    " timeout planner_error odometry_lost time_jumped thrust_fault not_followed deadlock"
    " no_progress",
}
STATUS_CODES = {
    name: number
    for first, names in _STATUS_NAMES.items()
    for number, name in enumerate(names.split(), first)
}
"""The constants of `Status.msg`, which a pip installation does not have."""
REJECTED = "input_rejected"
_FLOATS = {4: 7, 8: 8}  # `PointField`'s numbers for float32 and float64, by their bytes
_LATEST = 2**31 - 1  # seconds that a stamp can hold
_NO_COVARIANCE = (0.0,) * 36


def nanoseconds(time: float) -> int:
    """A time as a log has it: whole, and within what a stamp can hold."""
    time = min(max(time, 0.0), _LATEST) if math.isfinite(time) else 0.0
    return int(time) * 10**9 + round(time % 1 * 1e9)


def header(time: float, frame: str) -> Any:
    """The fields of a `std_msgs/Header`."""
    return divmod(nanoseconds(time), 10**9), frame


def seconds(stamp: Any) -> float:
    """A `Time` or a `Duration` as a number."""
    return float(stamp[0] + 1e-9 * stamp[1])


def odometry(head: Any, body: str, state: Array, covariance: Any, height: float) -> Any:
    """An `Odometry`, with its twist in the body frame. `height` is the z of a planar state."""
    motion = in_space(Motion.of(state), height)
    with np.errstate(all="ignore"):
        velocity_body = motion.velocity @ rotations.to_matrix(motion.attitude)
    spread = np.ravel(covariance).tolist() if np.size(covariance) == 36 else _NO_COVARIANCE
    pose = [*motion.position.tolist(), *motion.attitude.tolist(), *spread]
    return head, body, pose, [*velocity_body.tolist(), *motion.spin.tolist(), *_NO_COVARIANCE]


def wrench(head: Any, values: Array) -> Any:
    """A `WrenchStamped`, from six numbers or a planar robot's three."""
    return head, values.tolist() if len(values) == 6 else (*values[:2], 0, 0, 0, values[2])


def trajectory(frame: str, body: str, flight: Flight, height: float) -> Any:
    """A `MultiDOFJointTrajectory`, as the node publishes it."""
    samples = sampled(flight.trajectory, height)
    points = [
        ([position + attitude], [twist], [acceleration], divmod(nanoseconds(time), 10**9))
        for time, position, attitude, twist, acceleration, _ in zip(*samples, strict=True)
    ]
    return header(flight.start, frame), [body], points


def scan(head: Any, ranges: Any, angle_min: float, angle_increment: float, **rest: Any) -> Any:
    """A `LaserScan`, from the arguments of `observe_scan`."""
    angles = angle_min, angle_min + (len(ranges) - 1) * angle_increment, angle_increment
    timing = rest.get("time_increment", 0.0), 0.0
    return head, *angles, *timing, rest["range_min"], rest["range_max"], list(ranges), []


def cloud(head: Any, points: Array) -> Any:
    """A `PointCloud2` of points [row, column, 3], which keep their precision."""
    points = np.asarray(points, "<f4" if points.dtype == np.float32 else "<f8")
    (height, width, _), size = points.shape, points.itemsize
    fields = [(name, axis * size, _FLOATS[size], 1) for axis, name in enumerate("xyz")]
    return head, height, width, fields, False, 3 * size, 3 * size * width, points.tobytes(), False


def read_cloud(message: Any) -> Array:
    """The points [row, column, 3] of a `PointCloud2` whose first fields are x, y and z."""
    _, height, width, fields, _, step, _, data, _ = message
    size = 8 if fields and fields[0][2] == _FLOATS[8] else 4
    return np.frombuffer(data, f"<f{size}").reshape(height, width, step // size)[..., :3]
