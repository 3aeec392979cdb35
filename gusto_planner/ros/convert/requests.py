"""The goals of the actions `fly_to` and `fly`. Each reader raises `ProblemError`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from gusto_planner.arrays import ProblemError, finite
from gusto_planner.control.body import Motion
from gusto_planner.flight.docking.target import Target
from gusto_planner.flight.goals import Goal, Pose
from gusto_planner.models.proximity import PassiveSafety, Plume
from gusto_planner.models.rules import FaceForward, Pointing, Rule
from gusto_planner.problem import Approach
from gusto_planner.ros.convert import messages
from gusto_planner.ros.convert.geometry import Placement, xyz
from gusto_planner.ros.frames import Frames
from gusto_planner.rotations import yaw_of

T = TypeVar("T")


class Requests:
    """Reads goals into the planning frame, for a robot of some `dimension`."""

    def __init__(self, frames: Frames, dimension: int, now: Callable[[], float]) -> None:
        self._frames, self._dimension, self._now = frames, dimension, now

    def fly_to(self, request: Any) -> Goal:
        """The fields that both actions have."""
        oriented = request.use_waypoint_orientations
        waypoints = [
            _under(key, messages.read_pose, key, waypoint, self._frames, self._dimension, oriented)
            for key, waypoint in ((f"waypoints[{i}]", w) for i, w in enumerate(request.waypoints))
        ]
        return Goal(
            messages.read_pose("pose", request.pose, self._frames, self._dimension),
            request.position_tolerance,
            request.angle_tolerance,
            waypoints,
            request.plan_only,
        )

    def fly(self, request: Any) -> Goal:
        """Read a goal of `fly`. With a twist or a target, its pose and approach are relative."""
        frame = self._frames.near(request.pose.header)
        place = frame.holding(_placement("pose", request.pose.pose))
        offset, target = _placement("offset", request.offset), self._target(request, frame, place)
        direction = np.array(xyz(request.approach.direction))
        if target is None:
            offset, direction = place.holding(offset), frame.matrix @ direction
        elif isinstance(target, Target):
            direction = place.matrix.T @ frame.matrix @ direction
        rules = [_under(f"rules[{i}]", self._rule, rule) for i, rule in enumerate(request.rules)]
        plain = self.fly_to(request)
        return replace(
            plain,
            waypoints=self._visits(request, plain.waypoints),
            waypoint_order=request.waypoint_order or plain.waypoint_order,
            pose=Pose(offset.position[: self._dimension], self._attitude(offset)),
            target=target,
            port=request.port,
            approach=_under("approach", self._approach, request.approach, direction),
            host=tuple(request.approach.host),
            clearance=None if request.clearance < 0 else request.clearance,
            rules=rules,
            earliest=request.earliest,
            deadline=request.deadline,
        )

    def _visits(self, request: Any, poses: Sequence[Pose]) -> Sequence[Pose]:
        if request.visits and len(request.visits) != len(poses):
            cause = f"expected none, or one for each of the {len(poses)} waypoints"
            raise ProblemError("visits", f"{cause}, got {len(request.visits)}")
        visited = []
        for pose, visit, stamped in zip(poses, request.visits, request.waypoints, strict=False):
            pose = replace(pose, dwell=visit.dwell or None)
            if visit.use_look_at:
                frame = self._frames.near(stamped.header)
                point = frame.position + frame.matrix @ xyz(visit.look_at)
                pose = replace(pose, attitude=None, look_at=point[: self._dimension])
            if visit.max_distance:
                span = visit.min_distance, visit.max_distance
                pose = replace(pose, position=None, distance=span)
            visited.append(pose)
        return visited or poses

    def _attitude(self, place: Placement) -> Any:
        return place.attitude if self._dimension == 3 else np.array([yaw_of(place.attitude)])

    def _target(self, request: Any, frame: Placement, place: Placement) -> Target | str | None:
        twist = finite("twist", [xyz(request.twist.linear), xyz(request.twist.angular)])
        if request.target and twist.any():
            raise ProblemError("twist", "give either a twist or a target")
        if not twist.any():
            return request.target or None
        (velocity, spin), n = twist @ frame.matrix.T, self._dimension
        spin = spin @ place.matrix if n == 3 else spin[2:]
        motion = Motion(place.position[:n], velocity[:n], self._attitude(place), spin)
        return Target(motion, messages.seconds(request.pose.header.stamp) or self._now())

    def _approach(self, message: Any, direction: Any) -> Approach | None:
        sizes = {k: getattr(message, k) for k in ("half_angle", "length", "max_speed", "clearance")}
        if not (direction.any() or any(sizes.values()) or message.host):
            return None
        return Approach(direction=direction[: self._dimension], **sizes)

    def _rule(self, message: Any) -> Rule:
        axis = xyz(message.axis)[: self._dimension] if any(xyz(message.axis)) else None
        if message.type == message.FACE_FORWARD:
            return FaceForward(max_angle=message.angle or FaceForward.max_angle, axis=axis)
        vector = xyz(message.vector)[: self._dimension]
        if message.type == message.PASSIVE_SAFETY:
            return PassiveSafety(center=vector, radius=message.radius, horizon=message.horizon)
        if message.type == message.PLUME:
            return Plume(center=vector, range=message.range, half_angle=message.angle)
        keys = {message.POINT_ALONG: "direction", message.POINT_AT: "target"}
        if message.type not in keys:
            raise ProblemError("type", f"expected 0 to 4, got {message.type}")
        sight: dict[str, Any] = {keys[message.type]: vector}
        return Pointing(angle=message.angle, axis=axis, away=message.away, **sight)


def _placement(key: str, pose: Any) -> Placement:
    return Placement.of(key, pose.position, pose.orientation)


def _under(key: str, read: Callable[..., T], *arguments: Any) -> T:
    """Call `read`, and place any complaint of its under `key`."""
    try:
        return read(*arguments)
    except ProblemError as error:
        where = error.key if error.key.startswith(key) else f"{key}.{error.key}"
        raise ProblemError(where, error.cause) from None
