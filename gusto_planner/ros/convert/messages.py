"""Between the standard messages and states, wrenches, goals and flights."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, Transform, Twist, WrenchStamped
from nav_msgs.msg import Odometry, Path
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from gusto_planner import rotations
from gusto_planner.arrays import Array, ProblemError
from gusto_planner.control.body import Motion
from gusto_planner.control.samples import Samples
from gusto_planner.flight.goals import Pose
from gusto_planner.ros.convert.geometry import Placement, spatial, xyz, xyzw
from gusto_planner.ros.frames import Frames
from gusto_planner.rotations import yaw_of

_MOST_TILT = math.radians(45)  # of a planar robot; a mount or a marker set is off by far less


def seconds(stamp: Any) -> float:
    """A Time or a Duration message as a number."""
    return float(stamp.sec + 1e-9 * stamp.nanosec)


def now_of(node: Any) -> float:
    """A node's time, in seconds."""
    return float(node.get_clock().now().nanoseconds / 1e9)


def set_time(stamp: Any, time: float) -> None:
    """Fill in a Time or a Duration message."""
    whole = math.floor(time)
    stamp.sec, stamp.nanosec = divmod(whole * 10**9 + round((time - whole) * 1e9), 10**9)


def header(time: float, frame_id: str) -> Header:
    """A `std_msgs/Header` for a time and a frame."""
    made = Header(frame_id=frame_id)
    set_time(made.stamp, time)
    return made


def set_xyz(target: Any, values: Any) -> None:
    """Fill in a Point or a Vector3."""
    target.x, target.y, target.z = map(float, values)


def set_xyzw(target: Any, values: Any) -> None:
    """Fill in a Quaternion."""
    target.x, target.y, target.z, target.w = map(float, values)


def set_pose(target: Any, position: Any, attitude: Any) -> None:
    """Fill in a Pose."""
    set_xyz(target.position, position)
    set_xyzw(target.orientation, attitude)


def set_twist(target: Any, values: Sequence[float]) -> None:
    """Fill in a Twist or an Accel from six numbers."""
    set_xyz(target.linear, values[:3])
    set_xyz(target.angular, values[3:])


def set_wrench(target: Any, values: Any) -> None:
    """Fill in a Wrench from six numbers, or from a planar robot's three."""
    if len(values) == 3:
        values = (values[0], values[1], 0, 0, 0, values[2])
    set_xyz(target.force, values[:3])
    set_xyz(target.torque, values[3:])


def wrench_message(time: float, frame_id: str, wrench: Array) -> WrenchStamped:
    """A `WrenchStamped` for a wrench in the body frame."""
    message = WrenchStamped(header=header(time, frame_id))
    set_wrench(message.wrench, wrench)
    return message


def read_wrench(message: WrenchStamped, dimension: int) -> Array:
    """Force then torque: six numbers, or a planar robot's three."""
    wrench = np.array(xyz(message.wrench.force) + xyz(message.wrench.torque))
    return wrench if dimension == 3 else wrench[[0, 1, 5]]


def odometry_message(
    time: float, frame_id: str, body_frame: str, state: Array, height: float = 0.0
) -> Odometry:
    """A state, with its twist in the body frame. `height` is the z of a planar one."""
    motion = spatial(state, height)
    message = Odometry(header=header(time, frame_id), child_frame_id=body_frame)
    set_pose(message.pose.pose, motion.position, motion.attitude)
    velocity_body = motion.velocity @ rotations.to_matrix(motion.attitude)
    set_twist(message.twist.twist, [*velocity_body, *motion.spin])
    return message


def read_odometry(
    message: Odometry,
    frame: Placement,
    dimension: int,
    linear_frame: str = "body",
    angular_frame: str = "body",
) -> Array:
    """The state, given where the message's frame is. It is all NaN if the message is no state.

    Raises `ProblemError` for a planar robot that is not upright, whose wrench would be mirrored.
    """
    pose, twist = message.pose.pose, message.twist.twist
    parts = xyz(pose.position), xyz(twist.linear), xyzw(pose.orientation), xyz(twist.angular)
    numbers = np.concatenate(parts)
    position, velocity, attitude, spin = Motion.of(numbers)
    length = math.hypot(*parts[2])
    if not (np.abs(numbers) < 1e12).all() or length < 1e-6:
        return np.full(13 if dimension == 3 else 6, np.nan)
    body = frame.holding(Placement(position, attitude / length))
    body_to_world = body.matrix
    velocity = (body_to_world if linear_frame == "body" else frame.matrix) @ velocity
    if angular_frame == "world":
        spin = frame.matrix @ spin @ body_to_world
    if dimension == 3:
        return Motion(body.position, velocity, body.attitude, spin).state
    if (tilt := math.acos(min(max(body_to_world[2, 2], -1.0), 1.0))) > _MOST_TILT:
        raise ProblemError(
            "pose.orientation",
            f"the body's z is {math.degrees(tilt):.0f}° from that of the planning frame, but a"
            " planar robot's must point the same way; publish the odometry, and take the wrench, in"
            " a body frame that does (from z down: negate the body's y and z)",
        )
    yaw_rate = body_to_world[2] @ spin
    return np.array([*body.position[:2], *velocity[:2], yaw_of(body.attitude), yaw_rate])


def read_pose(
    key: str, message: PoseStamped, frames: Frames, dimension: int, oriented: bool = True
) -> Pose:
    """A goal or a waypoint in the planning frame. Raises `ProblemError`."""
    pose = message.pose
    given = (
        Placement.of(key, pose.position, pose.orientation)
        if oriented
        else Placement.lenient(key, pose)
    )
    position, attitude = frames.near(message.header).holding(given)
    if not oriented:
        return Pose(position[:dimension])
    return Pose(position[:dimension], attitude if dimension == 3 else yaw_of(attitude))


def trajectory_message(start: Header, body_frame: str, samples: Samples) -> MultiDOFJointTrajectory:
    """A flight that begins at the header's stamp."""
    message = MultiDOFJointTrajectory(header=start, joint_names=[body_frame])
    for time, position, attitude, twist, acceleration, _ in zip(*samples, strict=True):
        point = MultiDOFJointTrajectoryPoint(
            transforms=[Transform()], velocities=[Twist()], accelerations=[Twist()]
        )
        set_time(point.time_from_start, time)
        set_xyz(point.transforms[0].translation, position)
        set_xyzw(point.transforms[0].rotation, attitude)
        set_twist(point.velocities[0], twist)
        set_twist(point.accelerations[0], acceleration)
        message.points.append(point)
    return message


def path_message(start: Header, samples: Samples) -> Path:
    """A flight's poses, each stamped with the time at which it is passed."""
    message = Path(header=start)
    for time, position, attitude in zip(*samples[:3], strict=True):
        pose = PoseStamped(header=header(seconds(start.stamp) + time, start.frame_id))
        set_pose(pose.pose, position, attitude)
        message.poses.append(pose)
    return message
