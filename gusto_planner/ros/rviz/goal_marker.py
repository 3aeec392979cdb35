"""A goal by mouse: dragging the marker previews a plan, and only its menu moves the robot."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from visualization_msgs.msg import InteractiveMarkerFeedback as Feedback

from gusto_planner.arrays import Array, ProblemError
from gusto_planner.flight.autopilot import Autopilot
from gusto_planner.flight.goals import Goal, Pose
from gusto_planner.models import FreeFlyer
from gusto_planner.problem import Port
from gusto_planner.ros.convert import messages
from gusto_planner.ros.convert.geometry import Placement, placed, pose_of
from gusto_planner.ros.frames import Frames
from gusto_planner.ros.rviz.handle import handle
from gusto_planner.ros.rviz.previews import Previews
from gusto_planner.ros.rviz.server import MarkerServer

_NOTICEABLE = 2e-3  # metres, or of a quaternion: a robot that moves less leaves the marker be


class GoalMarker:
    """RViz's goal, which rides on the robot until it is touched, and goes to `submit`."""

    def __init__(
        self,
        node: Node,
        frames: Frames,
        model: FreeFlyer,
        autopilot: Autopilot,
        submit: Callable[[Callable[[], Goal]], int],
        ports: Sequence[Port],
    ) -> None:
        self._node, self._frames, self._dimension = node, frames, model.dimension
        self._autopilot, self._submit = autopilot, submit
        self._lock = threading.Lock()
        self._put: Pose | None = None
        """Where the user has put it."""
        self._previewing, self._height = False, 0.0
        self._place: Placement | None = None
        menu: dict[str, Callable[[Feedback], None]] = {
            "Fly": self._fly,
            "Stop": self._stop,
            "Back to the robot": lambda _: self._put_at(None),
        }
        menu |= {f"To port {p.name}": partial(self._to_port, p) for p in ports if not p.target}
        self._choices = dict(enumerate(menu.values(), 1))
        self._previews = Previews(node, frames.frame_id, model, autopilot)
        marker = handle(frames.frame_id, model, menu)
        self._server = MarkerServer(node, "goal_marker", marker, self._on_feedback)

    def update(self, state: Array | None, height: float) -> None:
        """Follow the robot or work on the preview, while an RViz looks. For the drawing thread."""
        watched = self._server.is_watched
        with self._lock:
            self._height, put = height, self._put
            if watched and put is None and state is not None:
                self._follow(placed(pose_of(state), height))
        self._previews.show(put if watched and self._previewing else None, height)

    def close(self) -> None:
        """End any preview."""
        self._previews.close()

    def _follow(self, robot: Placement) -> None:
        place = self._place
        if place is None or np.abs(np.hstack(robot) - np.hstack(place)).max() > _NOTICEABLE:
            self._place = robot
            self._server.move(robot)

    def _on_feedback(self, feedback: Feedback) -> None:
        try:
            self._obey(feedback)
        except ProblemError as error:
            self._node.get_logger().warning(str(error), throttle_duration_sec=1.0)

    def _obey(self, feedback: Feedback) -> None:
        if feedback.event_type == Feedback.MENU_SELECT:
            if choice := self._choices.get(feedback.menu_entry_id):
                choice(feedback)
        elif feedback.event_type == Feedback.POSE_UPDATE:
            self._put_at(self._read(feedback))

    def _read(self, feedback: Feedback) -> Pose:
        stamped = PoseStamped(header=feedback.header, pose=feedback.pose)
        return messages.read_pose("goal_marker", stamped, self._frames, self._dimension)

    def _put_at(self, pose: Pose | None) -> None:
        with self._lock:
            self._put, self._place, self._previewing = pose, None, True
            if pose is not None:
                self._server.move(placed(pose, self._height))

    def _to_port(self, port: Port, feedback: Feedback) -> None:
        attitude = self._read(feedback).attitude if port.attitude is None else port.attitude
        self._put_at(Pose(port.position, attitude))

    def _fly(self, feedback: Feedback) -> None:
        """To where this RViz shows the marker, whatever was heard before."""
        self._previewing = False
        self._submit(lambda: Goal(self._read(feedback)))

    def _stop(self, _: Feedback) -> None:
        self._autopilot.stop(messages.now_of(self._node))
