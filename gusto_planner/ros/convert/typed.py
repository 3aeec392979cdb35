"""The package's own messages and actions, which exist only where they have been built."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from rclpy.type_support import check_for_type_support
from std_msgs.msg import Header

from gusto_planner.control.samples import Samples
from gusto_planner.control.timeline import Flight
from gusto_planner.flight.reports import Event
from gusto_planner.ros.convert import messages


class Interfaces:
    """The generated classes, and conversions to them. Raises `ImportError` if there are none."""

    def __init__(self) -> None:
        self.msg: Any = import_module("gusto_planner.msg")
        actions = import_module("gusto_planner.action")
        self.fly_to: Any = actions.FlyTo
        self.fly: Any = getattr(actions, "Fly", None)
        """None in a build that is older than this action."""
        try:
            check_for_type_support(self.fly_to)
        except Exception as error:  # rosidl's own class, for libraries that do not load
            raise ImportError(str(error)) from None

    def status(self, stamp: Header, name: str, text: str, event: Event | None = None) -> Any:
        """A `Status`. `name` is its code in lower case."""
        code = getattr(self.msg.Status, name.upper(), 0)  # an older build lacks the newer codes
        message = self.msg.Status(header=stamp, code=code, name=name, message=text)
        if event is not None:
            message.goal_id, message.finished = event.goal_id, event.final
            message.planning_seconds = float(event.planning_seconds)
            if event.waypoint is not None:
                message.waypoint = event.waypoint
        return message

    def trajectory(self, start: Header, flight: Flight, samples: Samples) -> Any:
        """A `Trajectory` that begins at the header's stamp."""
        message = self.msg.Trajectory(header=start, goal_id=flight.goal_id, braking=flight.braking)
        for time, position, attitude, twist, acceleration, wrench in zip(*samples, strict=True):
            point = self.msg.TrajectoryPoint()
            messages.set_time(point.time_from_start, time)
            messages.set_pose(point.pose, position, attitude)
            messages.set_twist(point.twist, twist)
            messages.set_twist(point.acceleration, acceleration)
            messages.set_wrench(point.wrench, wrench)
            message.points.append(point)
        return message
