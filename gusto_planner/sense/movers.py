"""Things that move, from the frames alone: as in Dynablox, they are where space was seen free."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.compiled import Flags
from gusto_planner.sense.motion import Track
from gusto_planner.world import Obstacle, Sphere

NAME = "something that moves"
"""The name, in messages, of the obstacles that are tracked."""

_LEAST_PIXELS, _INTRUDING = 4, 0.5  # of a cluster, and the share of it that is in free space
_EDGE = 0.15  # metres between adjacent returns that belong to two things
_LARGEST, _MOST = 1.0, 8  # the radius in metres, and the number, of things that are tracked
_GATE = 0.25  # metres beyond its radius from where a thing is expected, within which it is found
_SLOWEST = 0.08  # m/s; the map keeps up with anything slower
_UNSURE, _OUT_OF_VIEW = 1.0, 10.0  # seconds for which one is kept: not yet moving, and unseen
_LONGEST_UNSEEN = 60.0  # seconds, for one that is still coming nearer
_WELL_SEEN, _SPEEDS = 8, (1.0, 1.25, 1.5)  # frames; with fewer, it may be so much faster
_HEADING_ERROR, _MOST_GROWTH = 0.12, 0.4  # radians off its course, and metres, for one out of view
_SLIVER = 0.25  # of its length: the width below which a cluster is one
_MOST_ABSENT = 3  # frames in which the sensor looks right through a thing, before it is dropped


class Returns(NamedTuple):
    """A frame's pixels [row, column]: their `ranges` and `directions` from `origin`, in the world.

    `is_new` marks returns of things that the robot was not told of, and `intrudes` those of them
    that lie in space which had been seen to be free.
    """

    origin: Array
    directions: Array
    ranges: Array
    is_new: Flags
    intrudes: Flags
    pitch: float


class _Cluster(NamedTuple):
    """A thing's nearest point, the line of `sight` to it, and the radius of the ball round it.

    Along the directions `cut`, it goes on beyond the image.
    """

    front: Array
    sight: Array
    radius: float
    intrudes: bool
    cut: list[Array]

    def behind(self, depth: float) -> Array:
        return self.front + depth * self.sight


@dataclass(eq=False)
class _Mover:
    """Its `place` is a fixed `depth` behind its front, or it would lag while more comes in view."""

    place: Array
    radius: float
    depth: float
    sight: Array
    track: Track = field(default_factory=Track)
    absent: int = 0
    sightings: int = 1

    def at(self, time: float) -> Array:
        motion = self.track.estimate
        return (
            self.place if motion is None else self.place + (time - motion.stamp) * motion.velocity
        )

    @property
    def moves(self) -> bool:
        motion = self.track.estimate
        return motion is not None and float(norms(motion.velocity)) > _SLOWEST

    def is_kept(self, time: float, sensor: Array) -> bool:
        """One that moves is kept until it has passed the sensor, and for a while after."""
        unseen, motion = abs(time - self.track.seen), self.track.estimate
        if self.absent >= _MOST_ABSENT or motion is None or not self.moves:
            return self.absent < _MOST_ABSENT and unseen < _UNSURE
        is_coming = (sensor - self.at(time - _OUT_OF_VIEW)) @ motion.velocity > 0
        return unseen < (_LONGEST_UNSEEN if is_coming else _OUT_OF_VIEW)

    def balls(self, epoch: float, now: float, sensor: Array) -> list[Obstacle]:
        """The thing as obstacles.

        Out of view, it is as much larger as it may stray on its way to the sensor. If it was only
        glimpsed, it is there at several speeds.
        """
        motion, center = self.track.estimate, self.place + (self.radius - self.depth) * self.sight
        if motion is None or not self.moves:
            return []
        is_lost = now - self.track.seen > _UNSURE
        is_glimpsed = is_lost and self.sightings < _WELL_SEEN
        stray = min(_HEADING_ERROR * float(norms(sensor - self.place)), _MOST_GROWTH)
        ball = Sphere(center, self.radius + is_lost * max(stray - motion.margin, 0.0), name=NAME)
        return [
            motion._replace(velocity=factor * motion.velocity).applied(ball, epoch)
            for factor in (_SPEEDS if is_glimpsed else _SPEEDS[:1])
        ]


class Movers:
    """Tracks what moves. A thing that leaves the view is taken to go on in a line for a while."""

    def __init__(self, dimension: int) -> None:
        self._dimension, self._viewpoint = dimension, (0.0, np.zeros(dimension))
        self._movers: list[_Mover] = []

    def obstacles(self, epoch: float) -> list[Obstacle]:
        """Each thing that moves, as a ball with its velocity and a margin, at the time `epoch`."""
        return [ball for mover in self._movers for ball in mover.balls(epoch, *self._viewpoint)]

    def observe(self, stamp: float, frame: Returns) -> None:
        """Follow the known things into a frame, and begin to track those that intrude."""
        sensor = frame.origin[: self._dimension]
        self._viewpoint = stamp, sensor
        if not self._movers and np.count_nonzero(frame.intrudes) < _LEAST_PIXELS:
            return
        clusters = list(self._clusters(frame))
        for mover in self._movers:
            expected = mover.at(stamp)
            gaps = [float(norms(cluster.behind(mover.depth) - expected)) for cluster in clusters]
            if gaps and min(gaps) < mover.radius + _GATE:
                _follow(mover, stamp, clusters.pop(int(np.argmin(gaps))))
            else:
                mover.absent += self._is_seen_through(frame, expected, mover.radius)
        self._movers = [mover for mover in self._movers if mover.is_kept(stamp, sensor)]
        for cluster in clusters:
            if cluster.intrudes and len(self._movers) < _MOST:
                size = cluster.radius
                self._movers.append(
                    mover := _Mover(cluster.behind(size), size, size, cluster.sight)
                )
                mover.track.observe(stamp, mover.place)

    def _clusters(self, frame: Returns) -> Iterator[_Cluster]:
        from scipy import ndimage

        ranges, whole = frame.ranges, frame.is_new.copy()
        with np.errstate(invalid="ignore"):  # at an edge, the farther of two things gives way
            for near, far in ((np.s_[:-1], np.s_[1:]), (np.s_[1:], np.s_[:-1])):
                whole[far] &= ~(frame.is_new[near] & (ranges[far] > ranges[near] + _EDGE))
                whole[:, far] &= ~(
                    frame.is_new[:, near] & (ranges[:, far] > ranges[:, near] + _EDGE)
                )
        labels, n = ndimage.label(whole)[0], self._dimension
        sizes = np.bincount(labels.ravel())
        for label, box in enumerate(ndimage.find_objects(labels), 1):
            if sizes[label] < _LEAST_PIXELS:
                continue
            mine = labels[box] == label
            rays = (frame.directions[box][mine] * ranges[box][mine, None])[:, :n]
            middle = rays.mean(axis=0)
            away = float(norms(middle))
            radius = float(norms(rays - middle).max()) + frame.pitch * away / 2
            # A sliver at the border may be a fixed thing's edge, along which the view slides.
            cut = self._cuts(frame, box)
            if radius < _LARGEST and not (
                cut and n == 3 and min(mine.shape) < _SLIVER * max(mine.shape)
            ):
                sight = middle / away
                front = frame.origin[:n] + (rays @ sight).min() * sight
                intrudes = frame.intrudes[box][mine].mean() > _INTRUDING
                yield _Cluster(front, sight, radius, bool(intrudes), cut)

    def _cuts(self, frame: Returns, box: tuple[slice, ...]) -> list[Array]:
        """The ways across the image in which a cluster reaches its border."""
        cuts, corner = [], (box[0].start, box[1].start)
        for axis, size in enumerate(frame.ranges.shape):
            line = np.take(frame.directions, corner[1 - axis], 1 - axis)
            step = line[min(corner[axis] + 1, size - 1)] - line[max(corner[axis] - 1, 0)]
            flat, whole = float(norms(step[: self._dimension])), float(norms(step))
            is_cut = box[axis].start == 0 or box[axis].stop == size
            if is_cut and flat > max(whole, frame.pitch / 2) / 2:
                cuts.append(step[: self._dimension] / flat)
        return cuts

    def _is_seen_through(self, frame: Returns, place: Array, radius: float) -> bool:
        ray, n = place - frame.origin[: self._dimension], self._dimension
        away = float(norms(ray))
        along = frame.directions[..., :n] @ ray
        through = along > np.sqrt(max(away**2 - (radius / 2) ** 2, 0.0))
        return bool(through.any() and (frame.ranges[through] > away + radius).all())


def _follow(mover: _Mover, stamp: float, cluster: _Cluster) -> None:
    """The border of an image hides how far a thing has moved across it, so that is predicted."""
    expected = mover.at(stamp)
    shift = cluster.behind(mover.depth) - expected
    for way in cluster.cut:
        shift = shift - (shift @ way) * way
    mover.absent = 0
    if cluster.cut and mover.moves:
        return
    if cluster.intrudes or mover.moves or norms(shift) > _SLOWEST / 4:
        mover.place, mover.sight = expected + shift, cluster.sight
        mover.sightings += 1
        mover.radius = max(cluster.radius, (mover.radius + cluster.radius) / 2)
        mover.track.observe(stamp, mover.place)
