"""The obstacle markers that are in force, by namespace and id."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import cycle
from typing import Any

import numpy as np
from visualization_msgs.msg import Marker

from gusto_planner.arrays import Array, ProblemError
from gusto_planner.flight.options import Values
from gusto_planner.ros.convert.geometry import Placement, xyz
from gusto_planner.ros.convert.marker_shapes import obstacles_of, velocity_of
from gusto_planner.ros.convert.messages import seconds
from gusto_planner.ros.frames import UnknownFrameError
from gusto_planner.sense.motion import LONGEST_GAP, Track
from gusto_planner.world import Box, Cylinder, Obstacle, Sphere
from gusto_planner.world.limits import MAX_OBSTACLES, check_count

_VELOCITY = "/velocity"
# Small NumPy calls let go of the interpreter so briefly and so often that a waiting thread neither
# gets it nor is given its turn. A loop of them has to pause, or the wrench starves.
_WORK_SECONDS, _REST_SECONDS = 0.003, 0.0001
_LISTS = Marker.CUBE_LIST, Marker.SPHERE_LIST
_TRACK_SECONDS = 5 * LONGEST_GAP  # after its last place, by when any motion has lapsed
_MOST_TRACKED_PARTS = 32  # a longer list is a map, and moves only with its pose

Key = tuple[str, int]
Locate = Callable[[Marker], Placement]


@dataclass
class _Entry:
    """A marker, and what was made of the last one under its key that could be understood."""

    marker: Marker
    received: float
    expires: float = math.inf
    due: bool = True
    frame: Placement | None = None
    obstacles: list[Obstacle] = field(default_factory=list)
    velocity: Array | None = None
    stamp: float = 0.0
    tracked_stamp: float = math.nan
    fault: str = ""


class MarkerTable:
    """Applies add, modify, delete, delete-all and lifetime. For use by one thread.

    A marker that cannot be understood leaves the one that it was to replace in force.
    `spare` is the number of obstacles that the rest of the world may take. A marker without a
    velocity arrow moves as its successive poses show.
    """

    def __init__(self, dimension: int, spare: int = 0) -> None:
        self._dimension, self._spare = dimension, spare
        self._entries: dict[Key, _Entry] = {}
        # Apart from the entries, since many publishers delete all markers before each set.
        self._tracks: dict[Key, list[Track]] = {}
        self._changed = False
        self._news: list[str] = []

    def take(self, now: float, markers: Iterable[Marker]) -> None:
        """Note a message's markers. They are read by the next `update`, so only the last count."""
        entries = self._entries
        for marker in markers:
            key = marker.ns, marker.id
            if marker.action == Marker.DELETE:
                self._drop([key] if key in entries else [])
            elif marker.action == Marker.DELETEALL:
                self._drop([k for k in entries if marker.ns in ("", k[0])])
            elif marker.action != Marker.ADD:
                self._news.append(f"{_name(key)}: action: {marker.action} is not known")
            elif key in entries:
                entries[key].marker, entries[key].received, entries[key].due = marker, now, True
                entries[key].frame = None
            elif len(entries) < MAX_OBSTACLES:
                entries[key] = _Entry(marker, now)
            else:
                self._news.append(f"{_name(key)}: the limit is {MAX_OBSTACLES:,} markers")

    def read_again(self) -> None:
        """Have the next `update` read every marker anew, as after a change of the options."""
        for entry in self._entries.values():
            entry.due = True

    def rewind(self, seconds_back: float) -> None:
        """Keep what is left of each lifetime when the clock jumps back."""
        self._changed |= any(track.estimate for tracks in self._tracks.values() for track in tracks)
        self._tracks = {}
        for entry in self._entries.values():
            entry.received -= seconds_back
            entry.expires -= seconds_back
            entry.stamp -= seconds_back

    def update(self, now: float, locate: Locate, values: Values) -> tuple[bool, list[str]]:
        """Whether the obstacles have changed, and what has newly been found wrong."""
        count = self._spare + sum(len(entry.obstacles) for entry in self._entries.values())
        rested = time.monotonic()
        for key, entry in self._entries.items():
            if entry.due or (entry.marker.frame_locked and not entry.fault):
                if time.monotonic() > rested + _WORK_SECONDS:
                    time.sleep(_REST_SECONDS)
                    rested = time.monotonic()
                count -= len(entry.obstacles)
                if self._read(key, entry, locate, values, count):
                    self._track(now, key, entry)
                count += len(entry.obstacles)
        self._drop([key for key, entry in self._entries.items() if now >= entry.expires])
        self._age_tracks(now)
        changed, news = self._changed, self._news
        self._changed, self._news = False, []
        return changed, news

    @property
    def faults(self) -> list[str]:
        """What is wrong with markers that have not been replaced or deleted since."""
        return [entry.fault for entry in self._entries.values() if entry.fault]

    def obstacles(self, epoch: float) -> list[Obstacle]:
        """The obstacles of a world whose time zero is `epoch`."""
        found: list[Obstacle] = []
        for (namespace, number), entry in self._entries.items():
            arrow = self._entries.get((namespace + _VELOCITY, number))
            if arrow is None or arrow.velocity is None:
                found += self._as_tracked((namespace, number), entry.obstacles, epoch)
                continue
            for item in entry.obstacles:
                if isinstance(item, Sphere | Box | Cylinder):
                    moving: Any = replace(item, velocity=arrow.velocity)
                    found.append(moving.advanced(epoch - entry.stamp))
                else:
                    found.append(item)
        return found

    def _as_tracked(self, key: Key, obstacles: list[Obstacle], epoch: float) -> list[Obstacle]:
        estimates = [track.estimate for track in self._tracks.get(key, ())]
        if not any(estimates):
            return obstacles
        return [
            estimate.applied(item, epoch) if estimate else item
            for item, estimate in zip(obstacles, cycle(estimates))
        ]

    def _track(self, now: float, key: Key, entry: _Entry) -> None:
        """Note where a marker is: each point of a short list, or else its pose."""
        marker, parts = entry.marker, entry.obstacles
        if not parts or entry.frame is None:
            return
        is_short = marker.type in _LISTS and len(parts) == len(marker.points) <= _MOST_TRACKED_PARTS
        points = [xyz(point) for point in marker.points] if is_short else [[0.0, 0.0, 0.0]]
        pose = entry.frame.holding(Placement.lenient("pose", marker.pose))
        places = pose.points(np.array(points))[:, : self._dimension]
        if len(self._tracks.get(key, ())) != len(places):
            self._tracks[key] = [Track() for _ in places]
        stamp = now if marker.frame_locked else entry.stamp
        # A stamp that never changes, or is on another clock, says nothing of when it was there.
        if abs(stamp - now) > LONGEST_GAP or stamp == entry.tracked_stamp:
            stamp = entry.received
        entry.tracked_stamp = entry.stamp
        for track, place in zip(self._tracks[key], places, strict=True):
            track.observe(stamp, place, now)

    def _age_tracks(self, now: float) -> None:
        for key, tracks in list(self._tracks.items()):
            if now - tracks[0].seen > _TRACK_SECONDS:
                del self._tracks[key]
            for track in tracks:
                self._changed |= track.lapse(now)

    def _drop(self, keys: list[Key]) -> None:
        for key in keys:
            del self._entries[key]
            self._changed = True

    def _read(self, key: Key, entry: _Entry, locate: Locate, values: Values, others: int) -> bool:
        """Make an entry's obstacles or its velocity. True if they are new."""
        marker, due, fault = entry.marker, entry.due, ""
        entry.due = False
        try:
            frame = locate(marker) if marker.frame_locked or not entry.frame else entry.frame
            if not due and entry.frame and all(map(np.array_equal, frame, entry.frame)):
                return False
            if marker.ns.endswith(_VELOCITY):
                self._check_mover(key)
                entry.velocity = velocity_of(marker, frame, self._dimension)
            else:
                obstacles = obstacles_of(marker, frame, self._dimension, values, _name(key))
                check_count("the world", others + len(obstacles), MAX_OBSTACLES, "obstacles")
                entry.obstacles = obstacles
            entry.frame, entry.stamp = frame, seconds(marker.header.stamp) or entry.received
            self._changed = True
        except ProblemError as error:
            entry.due = isinstance(error, UnknownFrameError)
            fault = f"{_name(key)}: {error}"
        if not fault or not entry.obstacles:
            lifetime = seconds(marker.lifetime)
            entry.expires = entry.received + lifetime if lifetime > 0 else math.inf
        if fault and (not entry.fault or (not entry.due and fault != entry.fault)):
            self._news.append(fault)
        entry.fault = fault
        return not fault

    def _check_mover(self, key: Key) -> None:
        mover = self._entries.get((key[0].removesuffix(_VELOCITY), key[1]))
        if mover and mover.marker.type in (Marker.MESH_RESOURCE, Marker.TRIANGLE_LIST):
            raise ProblemError("type", "a mesh cannot be given a velocity")


def _name(key: Key) -> str:
    return f"marker {key[0]}/{key[1]}" if key[0] else f"marker {key[1]}"
