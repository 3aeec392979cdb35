"""The sensor monitor: which frames of a depth sensor, and which of their beams, can be believed."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.compiled import Flags
from gusto_planner.sense.beams import Beams
from gusto_planner.sense.images import RangeImage
from gusto_planner.sense.poses import Frame

_SAME_VIEW = 0.04  # metres, and radians, within which a frame may repeat: a pose is noisy too
_REMEMBERED = 8  # frames, for a driver that cycles through its buffers
_ALIKE = 0.3  # metres within which two adjacent returns are of one thing, and not both strays
_WRONG_UNIT = 5.0  # times the sensor's range: no return of a cloud in metres is all beyond that
_EMPTY = 1.5, 10.0  # metres and seconds from the last return, for which emptiness is believed
_LANDMARKS, _MISSED = 64, 3  # returns that are kept, and how many of them must not go missing
_NEAREST_CLIP = 1.5  # metres
_ON_CLIP, _CLIP_SHARE = 1e-5, 0.002  # the rounding of a range, and the least share of an image

_FROZEN = "its frames repeat although the robot moves"
_BLANK = "its frames have no returns: the lens is covered, or nothing is in range"


class SensorMonitor:
    """One sensor's history. `flaw` says why its newest frame was not believed, if it was not."""

    def __init__(self) -> None:
        self.flaw, self.beams = "", Beams()
        self._recent: deque[tuple[int, Frame]] = deque(maxlen=_REMEMBERED)
        self._landmarks: tuple[float, Array, Array] | None = None
        self._greatest, self._is_clip = np.zeros(2), np.zeros(2, bool)

    def judge(
        self, image: RangeImage, stamp: float, pose: Frame, span: tuple[float, float], most: float
    ) -> tuple[RangeImage, Frame] | None:
        """What can be believed of a frame, and the pose that it belongs to.

        `span` is the ranges between which the sensor is known to see, and `most` is its limit.
        """
        ranges, returned = image.ranges, np.isfinite(image.ranges)
        if _has_surface(ranges):
            first = self._first_pose(ranges, pose)
            self.flaw = _wrong_unit(ranges[returned], most) or _FROZEN * (first is None)
            if self.flaw or first is None:
                return None
            image, pose = self._unclipped(image), first
            self._keep_landmarks(image, stamp, pose, most)
        elif not ((ranges == np.inf) & ~image.silent).any():
            self.flaw = "" if self._may_be_empty(image, stamp, pose, span) else _BLANK
            if self.flaw:
                self._landmarks = None
                return None
        self.flaw = ""
        return self.beams.alive(image, pose), pose

    def forget_poses(self) -> None:
        """Drop all that is in coordinates which no longer hold."""
        self._recent.clear()
        self._landmarks = None

    def _first_pose(self, ranges: Array, pose: Frame) -> Frame | None:
        """Where the sensor was when it first gave this frame, or None if that is far from here."""
        digest = hash(ranges.tobytes())
        for known, first in self._recent:
            if known == digest:
                return first if max(first.gap_to(pose)) < _SAME_VIEW else None
        self._recent.append((digest, pose))
        return pose

    def _unclipped(self, image: RangeImage) -> RangeImage:
        """The image without the points on its far clip: many at the greatest range or depth ever.

        A flat wall that a noiseless sensor faces looks the same, but only until it comes nearer.
        """
        ranges, reach = image.ranges, image.reach
        returned = np.isfinite(ranges)
        axis = np.abs(image.directions.sum(axis=(0, 1))).argmax()
        lengths = np.where(returned, ranges, 0.0)
        for kind, values in enumerate((lengths, lengths * np.abs(image.directions[..., axis]))):
            if (most := values.max()) > self._greatest[kind] * (1 + _ON_CLIP):
                self._greatest[kind], self._is_clip[kind] = most, False
            clipped = values >= self._greatest[kind] * (1 - _ON_CLIP)
            self._is_clip[kind] |= clipped.sum() > max(_CLIP_SHARE * values.size, 8)
            if self._is_clip[kind] and self._greatest[kind] > _NEAREST_CLIP:
                ranges, reach = np.where(clipped, np.inf, ranges), min(reach, self._greatest[kind])
        return image._replace(ranges=ranges, reach=reach)

    def _keep_landmarks(self, image: RangeImage, stamp: float, pose: Frame, most: float) -> None:
        near = np.flatnonzero(image.ranges < most)
        near = near[:: len(near) // _LANDMARKS + 1]
        points = image.directions.reshape(-1, 3)[near] * image.ranges.ravel()[near, None]
        self._landmarks = stamp, pose.position, pose.position + points @ pose.matrix.T

    def _may_be_empty(
        self, image: RangeImage, stamp: float, pose: Frame, span: tuple[float, float]
    ) -> bool:
        """Whether what the sensor last saw has only just left its view."""
        if self._landmarks is None or not (image.ranges == np.inf).any():
            return False
        then, there, points = self._landmarks
        if norms(pose.position - there) > _EMPTY[0] or not 0 <= stamp - then <= _EMPTY[1]:
            return False
        rays = (points - pose.position) @ pose.matrix
        away = norms(rays)
        inner = image.directions[:, 2:-2].reshape(-1, 3)
        cosines = (rays @ inner.T).max(axis=1, initial=0.0) / np.maximum(away, 1e-9)
        in_range = (away > span[0]) & (away < 0.95 * span[1])
        return bool((in_range & (cosines > math.cos(image.pitch))).sum() < _MISSED)


def _has_surface(ranges: Array) -> bool:
    with np.errstate(invalid="ignore"):
        pairs: list[Flags] = [np.abs(np.diff(ranges, axis=axis)) < _ALIKE for axis in range(2)]
    are_many = np.count_nonzero(np.isfinite(ranges)) > 0.02 * ranges.size
    return bool(are_many or sum(np.count_nonzero(each) for each in pairs) > 1)


def _wrong_unit(ranges: Array, most: float) -> str:
    if (nearest := np.partition(ranges, len(ranges) // 50)[len(ranges) // 50]) < _WRONG_UNIT * most:
        return ""
    size = "millimetres" if nearest > 100 else "centimetres"
    return (
        f"its returns are all over {_WRONG_UNIT * most:.0f} m away: check the unit; is it {size}?"
    )
