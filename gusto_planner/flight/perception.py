"""Raw frames of depth sensors into the map, less what the robot knows them to be."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array, unit, vector
from gusto_planner.control.body import Motion, in_space
from gusto_planner.flight.fleet.member import Member
from gusto_planner.flight.loop import ControlLoop, Fix
from gusto_planner.flight.mapping import WorldModel
from gusto_planner.sense import movers
from gusto_planner.sense.images import RangeImage
from gusto_planner.sense.poses import Frame, PoseHistory
from gusto_planner.sense.sensor import Sweeping
from gusto_planner.sense.sight import Sight
from gusto_planner.world import Sphere

LAYER = "depth"
"""The name of the map's layer that holds what has been seen."""
AT_THE_ORIGIN = Frame(np.zeros(3), np.eye(3))
"""The mount of a sensor whose frame is the body's."""
_MOST_WAITING = 16  # frames that are newer than the odometry
_LONGEST_SWEEP = 1.0  # seconds
_PATIENCE = 0.3  # seconds by which odometry may lag a frame


class _Frame(NamedTuple):
    sensor: str
    stamp: float
    mount: Frame
    read: Callable[[], RangeImage | None]
    shares: Array | None
    seconds: float


class Perception:
    """Frames are taken on the caller's thread, one at a time, and hold up nothing else."""

    def __init__(self, sight: Sight, world: WorldModel, member: Member, loop: ControlLoop) -> None:
        self.sight, self._world, self._member, self._loop = sight, world, member, loop
        self._poses, self._lock = PoseHistory(), threading.RLock()
        self._waiting: deque[_Frame] = deque(maxlen=_MOST_WAITING)
        self._resets: deque[tuple[float, Frame, Frame]] = deque()
        self._shown: object = sight.map.obstacles()
        self._has_movers = False

    def observe(self, stamp: float, fix: Fix) -> None:
        """Note where the robot was, to place the frames that it took then."""
        pose = in_space(fix.robot)
        if fix.before is not None:
            self._poses = PoseHistory()
            self._resets.append((stamp, _frame_of(fix.before), _frame_of(pose)))
        self._poses.add(stamp, pose.position, pose.attitude)

    def take(
        self,
        sensor: str,
        stamp: float,
        mount: Frame,
        read: Callable[[], RangeImage | None],
        times: Array | None = None,
    ) -> None:
        """Add a sensor's frame, which `read` gives. One that is newer than the odometry waits.

        `times` are the seconds from the stamp to each of its readings, if they were not at once.
        """
        if times is not None and not (len(times) and np.abs(times).max() <= _LONGEST_SWEEP):
            times = None  # a driver that does not fill them in, or does so in another unit
        first, seconds = (0.0, 0.0) if times is None else (float(times.min()), float(np.ptp(times)))
        shares = (times - first) / seconds if times is not None and seconds else None
        with self._lock:
            self._waiting.append(_Frame(sensor, stamp + first, mount, read, shares, seconds))
            self.catch_up()

    def catch_up(self, wait: bool = False) -> None:
        """Add the frames that the odometry can now place. Those that it never will are dropped.

        After a pose reset the map is first moved with the robot. `wait` for another caller, or go.
        """
        if not (self._waiting or wait) or not self._lock.acquire(blocking=wait):
            return
        try:
            while self._resets:
                stamp, before, after = self._resets.popleft()
                self.sight.move(before, after, self._world.told(stamp))
            for frame in [self._waiting.popleft() for _ in range(len(self._waiting))]:
                body, end = self._poses.at(frame.stamp), frame.stamp + frame.seconds
                if body and (last := self._poses.at(end) if frame.seconds else body):
                    self._integrate(frame, body, last)
                elif 0 < end - self._poses.newest < _PATIENCE + frame.seconds:
                    self._waiting.append(frame)
            self._show()
        finally:
            self._lock.release()

    def clear(self) -> None:
        """Forget all that has been seen."""
        with self._lock:
            self.sight.clear()
            self._shown = None
            self._show()

    def points(self) -> Array:
        """One point for each occupied voxel: [n, 3]."""
        with self._lock:
            return self.sight.map.points()

    def _integrate(self, frame: _Frame, body: Frame, last: Frame) -> None:
        sensor, self.sight.uncertainty = body.carrying(frame.mount), self._loop.uncertainty[0]
        sweeping = (
            None if frame.shares is None else Sweeping(last.carrying(frame.mount), frame.shares)
        )
        # A fleet mate is avoided by its own word, and would stay in the map as a wall.
        off_track = self._loop.settings.max_tracking_error
        mates = [
            Sphere(at, radius + off_track)
            for at, radius in self._member.traffic.bodies(frame.stamp)
        ]
        told = self._world.told(frame.stamp).with_obstacles(mates)
        self.sight.set_body(self._loop.model, body)
        self.sight.take(frame.sensor, frame.stamp, frame.read(), sensor, body, told, sweeping)
        for mate in mates:
            self.sight.map.erase(mate.center, mate.radius)

    def _show(self) -> None:
        if (obstacles := self.sight.map.obstacles()) is not self._shown:
            self._shown = obstacles
            self._world.set_layer(LAYER, obstacles, 0.0)
        if (moving := self.sight.movers.obstacles(0.0)) or self._has_movers:
            self._has_movers = bool(moving)
            self._world.set_layer(movers.NAME, moving, 0.0)


def _frame_of(robot: Motion) -> Frame:
    pose = in_space(robot)
    return Frame(pose.position, rotations.to_matrix(pose.attitude))


def mount_of(pose: Frame | Sequence[float] | None) -> Frame:
    """A sensor's place on the body, from its position and quaternion as seven numbers."""
    if pose is None or isinstance(pose, Frame):
        return pose or AT_THE_ORIGIN
    if not len(pose):
        return AT_THE_ORIGIN
    numbers = vector("mount", pose, 7)
    return Frame(numbers[:3], rotations.to_matrix(unit("mount", numbers[3:], 4)))
