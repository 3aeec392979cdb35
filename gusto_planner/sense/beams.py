"""Which beams of a sensor are known to be alive, so that their silence means free space.

REP 117 marks "nothing in range" by +∞, and NaN says nothing. Most cameras send NaN or zero for
both, and then only a beam's own history tells the two apart.
"""

from __future__ import annotations

import numpy as np

from gusto_planner.compiled import Flags
from gusto_planner.sense.images import Layout, RangeImage
from gusto_planner.sense.poses import Frame

_SWEPT = 1.5  # radians turned among walls, after which every sound pixel has had a return
_SUDDEN = 0.15  # of an image: so many returns do not leave the view in one frame by themselves
_PARALLAX = 1.5  # times the share of the view by which the image has slid, which may be lost too
_WELL_WITHIN = 0.85  # of the farthest return: one that is nearer does not just go out of range


class Beams:
    """A beam is alive once it has had a return, and dead again if many fall silent at one stroke.

    Until the sensor has been swept past walls, a camera's pixels are also taken to be alive between
    its centre and those that are, since the far end of a room gives no returns.
    """

    def __init__(self) -> None:
        self._proven = self._dark = np.zeros((0, 0), bool)
        self._last: tuple[RangeImage, Frame] | None = None
        self._swept, self._farthest, self._marks_far = 0.0, 0.0, False

    @property
    def dark_share(self) -> float:
        """The share of the beams that fell silent together, and have had no return since."""
        return float(self._dark.mean()) if self._dark.size else 0.0

    @property
    def is_dimmed(self) -> bool:
        """Whether enough beams have gone dark to report it."""
        return self.dark_share > _SUDDEN

    def alive(self, image: RangeImage, pose: Frame) -> RangeImage:
        """An image in which the silent beams that may be dead say nothing."""
        returned = np.isfinite(image.ranges)
        if returned.shape != self._proven.shape:
            self._proven, self._dark = np.zeros((2, *returned.shape), bool)
            self._last, self._swept = None, 0.0
        self._follow(image, pose, returned)
        self._marks_far |= image.marks_far
        known = self._proven
        if self._marks_far:
            known = np.zeros_like(known)
        elif image.layout is Layout.LEARNT:
            known = np.ones_like(known)
        elif image.layout is Layout.PINHOLE and self._swept < _SWEPT:
            known = _span(known, 0)[:, None] & _span(known, 1)
        doubted = image.silent & (self._dark | ~known)
        return image._replace(ranges=np.where(doubted, np.nan, image.ranges))

    def _follow(self, image: RangeImage, pose: Frame, returned: Flags) -> None:
        self._farthest = image.ranges[returned].max(initial=self._farthest)
        if self._last is not None:
            before, (moved, turned) = self._last[0].ranges, self._last[1].gap_to(pose)
            self._swept += turned * returned.mean() ** 2 * (turned > 2 * image.pitch)
            lost = image.silent & (before < _WELL_WITHIN * self._farthest)
            if lost.mean() > _SUDDEN:
                width = image.pitch * (min if min(lost.shape) > 8 else max)(lost.shape)
                slid = (turned + moved / np.median(before[lost])) / width
                if lost.mean() > _SUDDEN + _PARALLAX * slid:
                    self._dark |= image.silent & np.isfinite(before)
        self._proven |= returned
        self._dark &= ~returned
        self._last = image, pose


def _span(marked: Flags, axis: int) -> Flags:
    """The rows, or the columns, from the first with a mark to the last, and on to the middle."""
    index = np.arange(marked.shape[axis])
    places = np.r_[index[marked.any(axis=1 - axis)], len(index) // 2]
    return (index >= places.min()) & (index <= places.max())
