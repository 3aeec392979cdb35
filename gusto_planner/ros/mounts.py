"""Where a sensor and the body were when a frame was taken, with tf2 or without it."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from gusto_planner.arrays import ProblemError, unit
from gusto_planner.ros.convert.geometry import HERE, Placement
from gusto_planner.ros.frames import Frames, UnknownFrameError
from gusto_planner.rotations import as_quaternion, lifted, to_matrix
from gusto_planner.sense.poses import Frame, PoseHistory

_PATIENCE = 0.3  # seconds by which odometry may lag a frame
_START_UP = 2.0  # seconds; a frame that is older still is on another clock


class Mounts:
    """The body's pose comes from odometry. `mount` places one frame that tf2 does not know."""

    def __init__(self, frames: Frames, mount: list[float]) -> None:
        self._frames, self._poses, self._body_frame = frames, PoseHistory(), ""
        self._began: float | None = None
        self._mount, self._mounted = None, ""
        if mount:
            attitude = unit("parameter depth_mount", mount[3:], 4)
            self._mount = Placement(np.array(mount[:3]), attitude)

    def observe(self, stamp: float, body_frame: str, body: Placement) -> None:
        """Note the body's frame and its pose at a stamp."""
        self._body_frame = body_frame.lstrip("/")
        self._poses.add(stamp, *body)
        self._began = stamp if self._began is None else self._began

    def is_early(self, stamp: float) -> bool:
        """Whether a frame is from before the odometry began, which is no fault of its own."""
        return self._began is None or self._began - _START_UP < stamp < self._began

    def locate(self, header: Any, stamp: float, dimension: int) -> Frame:
        """The sensor at `stamp`, in the body frame. This waits briefly: keep it off callbacks.

        A planar robot's state has no height and no tilt, so those become part of the mount.
        """
        sensor, body = self._in_world(header, stamp)
        if dimension == 2:
            yaw = np.arctan2(body.matrix[1, :1], body.matrix[0, :1])
            body = Frame(lifted(body.position[:2]), to_matrix(as_quaternion(yaw)))
        return Frame((sensor.position - body.position) @ body.matrix, body.matrix.T @ sensor.matrix)

    def _in_world(self, header: Any, stamp: float) -> tuple[Frame, Frame]:
        deadline = time.monotonic() + _PATIENCE
        while (body := self._poses.at(stamp)) is None:
            if stamp < self._poses.newest or time.monotonic() > deadline:
                lead = stamp - self._poses.newest
                side = f"{abs(lead):.3g} s {'after' if lead > 0 else 'before'} the newest"
                raise ProblemError("header.stamp", f"no odometry tells the pose then, {side}")
            time.sleep(0.005)
        name = header.frame_id.lstrip("/")
        if name in ("", self._frames.frame_id):
            cause = "must name the sensor's own frame; a map in the planning frame goes on `points`"
            raise ProblemError("header.frame_id", cause)
        mount = HERE if name == self._body_frame else self._on_body(name, header.stamp)
        if mount is None:
            sensor = self._frames.exact(header)
            return Frame(sensor.position, sensor.matrix), body
        return Frame(body.position + body.matrix @ mount.position, body.matrix @ mount.matrix), body

    def _on_body(self, name: str, stamp: Any) -> Placement | None:
        """A frame in the body's, or None if only tf2 may yet tell where it is."""
        try:
            found = self._frames.within(self._body_frame, name, stamp)
        except UnknownFrameError:
            if self._mount is None and not self._frames.has_tf:
                cause = (
                    f"{name!r} is not the odometry's child_frame_id, {self._body_frame!r}, and"
                    " tf2_ros is not installed: give its pose in the parameter depth_mount"
                )
                raise ProblemError("header.frame_id", cause) from None
            return self._mount and self._claimed(name, self._mount)
        self._mounted = "" if name == self._mounted else self._mounted
        return found

    def _claimed(self, name: str, mount: Placement) -> Placement:
        """The mount, for the first frame that needs it. Another sensor is somewhere else."""
        self._mounted = self._mounted or name
        if name != self._mounted:
            cause = (
                f"{name!r} is not known to tf2, and depth_mount places {self._mounted!r} already:"
                f" publish its transform from {self._body_frame!r}"
            )
            raise ProblemError("header.frame_id", cause)
        return mount
