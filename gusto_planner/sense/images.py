"""From what a sensor sends to a range image, in which a pixel without a return has a direction too.

A cloud says nothing of where such a pixel looked, so each sensor's pixels are learnt from its
returns. A sensor that has never had a return has seen nothing: its lens may be covered.
"""

from __future__ import annotations

import math
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from gusto_planner.arrays import Array, Indices, norms
from gusto_planner.compiled import Flags
from gusto_planner.sense.thinning import thinned

_NEAREST = 1e-3  # metres: a lidar marks a missing return by (0, 0, 0)
_FARTHEST = 1e6
_ROUNDING = 1e-4  # of a scanner's greatest range, which it sends in single precision
_LEAST_SAMPLES = 12  # returns from which a pinhole is fitted
_SAMPLES = 400
_WIDEST_ERROR = 0.03  # radians by which a pixel may be off the pinhole that is to stand for it
_MOST_POINTS = 40_000  # of an unordered cloud that are used
_SPARSE = 1.2  # bins are so much wider than the spacing of an unordered cloud, to leave few empty
_WIDEST_GAP = 0.1  # radians between its points that may only be thinning, and not empty space
_STRAYS = 2  # returns within that angle that still leave it empty


class Layout(Enum):
    """How the direction of a pixel without a return is known."""

    PINHOLE = auto()  # from the camera's geometry
    LEARNT = auto()  # from an earlier return of its own
    SCAN = auto()  # from the message


class RangeImage(NamedTuple):
    """Unit `directions` [row, column, 3] in the sensor's frame, about `pitch` radians apart.

    `ranges` is infinite where nothing came back, and NaN where a pixel says nothing. Of the former,
    the `silent` ones may as well be dead. `marks_far`: the sensor has said +∞ for some others.
    `source` is each pixel's flat index in the message, and `vouched` marks returns that were
    confirmed before thinning. The sensor sees no farther than `reach`.
    """

    directions: Array
    ranges: Array
    pitch: float
    layout: Layout
    silent: Flags
    source: Indices
    marks_far: bool = False
    vouched: Indices | None = None
    reach: float = math.inf


def scan_image(ranges: Any, first: float, step: float, least: float, most: float) -> RangeImage:
    """A laser scan in the x-y plane, whose readings count between `least` and `most` metres.

    Minus infinity, or a reading below `least`, means too near (REP 117). One of `most` or more
    means that nothing is in range. NaN and zero may mean that too, or a beam that is masked.
    """
    ranges = np.array(ranges, float)[None]
    silent, far = np.isnan(ranges) | (ranges == 0), ranges >= most * (1 - _ROUNDING)
    ranges[ranges < least] = np.nan
    ranges[silent | far] = np.inf
    index = np.arange(ranges.size)[None]
    angles = first + step * index
    directions = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=-1)
    marks_far = bool(far.any())
    return RangeImage(
        directions, ranges, abs(step), Layout.SCAN, silent, index, marks_far, reach=most
    )


class Lens:
    """One sensor's pixels. Images are thinned until they are about `finest` radians apart."""

    def __init__(self, finest: float) -> None:
        self._finest = finest
        self._shape: tuple[int, ...] = ()
        self._pixels: _Grid | _Bins | None = None

    def image(self, points: Any) -> RangeImage | None:
        """A cloud [row, column, 3] as an image, or None while no direction is known."""
        shape = points.shape[:2] if min(points.shape[:2]) > 1 else ()
        if self._pixels is None or shape != self._shape:
            self._shape = shape
            self._pixels = _Grid(shape, self._finest) if shape else _Bins(self._finest)
        return self._pixels.image(points)


def _polar(points: Any) -> tuple[Array, Array]:
    """Directions and ranges. Both are NaN where there is no return."""
    with np.errstate(invalid="ignore", over="ignore"):
        points = np.ascontiguousarray(points, float)
        ranges = norms(points)
        ranges[~((ranges > _NEAREST) & (ranges < _FARTHEST))] = np.nan
        return points / ranges[..., None], ranges


class _Grid:
    """An ordered cloud. A pixel looks where it last had a return or, till then, as a pinhole's."""

    def __init__(self, shape: tuple[int, ...], finest: float) -> None:
        self._shape, self._finest = shape, finest
        self._samples = np.empty((0, 5))
        self._directions: Array | None = None
        self._pitch, self._strides, self._layout = finest, (1, 1), Layout.LEARNT
        self._all = np.arange(math.prod(shape)).reshape(shape)

    def image(self, points: Any) -> RangeImage | None:
        if self._directions is None and not self._learn(*_polar(points)):
            return None
        assert self._directions is not None
        source, vouched = self._all, None
        if self._strides != (1, 1):
            source, vouched = thinned(points, self._strides, self._pitch)
        points = points[np.divmod(source, self._shape[1])]
        directions, ranges = _polar(points)
        missing = np.isnan(ranges)
        np.copyto(self._directions, directions, where=~missing[..., None])
        known = np.nan_to_num(self._directions)
        missing &= known.any(axis=2)
        # An infinite point lies ahead if nothing is in range, and behind if something is too near.
        axis = np.abs(known.sum(axis=(0, 1))).argmax()
        depth = np.where(missing, points[..., axis], 0.0) * np.where(known[..., axis] < 0, -1, 1)
        ranges[missing & (depth != -np.inf)] = np.inf
        silent, marks_far = missing & ~np.isinf(depth), bool((depth == np.inf).any())
        return RangeImage(
            known, ranges, self._pitch, self._layout, silent, source, marks_far, vouched
        )

    def _learn(self, directions: Array, ranges: Array) -> bool:
        """Find the spacing of the pixels, from a pinhole or else from neighbouring returns."""
        pixels = np.argwhere(~np.isnan(ranges))
        pixels = np.random.default_rng(0).permutation(pixels)[:_SAMPLES]
        found = np.hstack([pixels, directions[pixels[:, 0], pixels[:, 1]]])
        self._samples = np.vstack([found, self._samples])[:_SAMPLES]
        pinhole = _pinhole(self._samples, self._shape)
        known = directions if pinhole is None else pinhole
        self._layout = Layout.LEARNT if pinhole is None else Layout.PINHOLE
        steps = [norms(np.diff(known, axis=axis)) for axis in range(2)]
        steps = [step[step > 0] for step in steps]
        if min(map(len, steps)) < _LEAST_SAMPLES:
            return False
        down, across = (float(np.median(step)) for step in steps)
        self._strides = max(int(self._finest / down), 1), max(int(self._finest / across), 1)
        self._pitch = max(down * self._strides[0], across * self._strides[1])
        self._directions = known[:: self._strides[0], :: self._strides[1]].copy()
        return True


def _pinhole(samples: Array, shape: tuple[int, ...]) -> Array | None:
    """Each pixel's direction, if rows of a pixel and its direction fit a pinhole camera.

    On the plane one unit along the optical axis, a direction is linear in its row and column.
    """
    if len(samples) < _LEAST_SAMPLES:
        return None
    pixels, directions = np.c_[samples[:, :2], np.ones(len(samples))], samples[:, 2:]
    best, least = None, min(_WIDEST_ERROR, _spinning_error(pixels, directions))
    for depth in directions.T:
        if np.abs(depth).min() > 0.1 and abs(np.sign(depth).sum()) == len(depth):
            on_plane = directions / np.abs(depth)[:, None]
            fit, _, rank, _ = np.linalg.lstsq(pixels, on_plane, rcond=1e-6)
            if rank == 3 and (error := np.abs(pixels @ fit - on_plane).max()) < least:
                best, least = fit, error
    if best is None:
        return None
    return _polar(np.stack([*np.indices(shape), np.ones(shape)], axis=-1) @ best)[0]


def _spinning_error(pixels: Array, directions: Array) -> float:
    """By how much directions miss those of a lidar, whose azimuth is linear in row and column.

    A narrow sector of its returns fits a pinhole too, but never as well.
    """
    around = directions[:, 0] + 1j * directions[:, 1]
    azimuths = np.angle(around * around.mean().conjugate())
    return float(np.abs(pixels @ np.linalg.lstsq(pixels, azimuths, rcond=1e-6)[0] - azimuths).max())


class _Bins:
    """An unordered cloud, by azimuth and elevation. A bin that has had a return is a pixel."""

    def __init__(self, finest: float) -> None:
        self._pitch, self._axes = finest, [0, 1, 2]
        self._directions: Array | None = None
        self._low, self._high = np.full(2, 2**30), np.zeros(2, int)

    def image(self, points: Any) -> RangeImage | None:
        from scipy import ndimage

        points = points.reshape(-1, 3)
        stride = len(points) // _MOST_POINTS + 1
        directions, ranges = _polar(points[::stride])
        order = np.argsort(-ranges)[: np.count_nonzero(ranges > 0)]  # the nearest is written last
        directions, ranges = directions[order], ranges[order]
        if self._directions is None and not self._learn(directions):
            return None
        assert self._directions is not None
        x, y, z = directions.T[self._axes]
        angles = np.stack([np.arcsin(np.clip(z, -1, 1)) + np.pi / 2, np.arctan2(y, x) + np.pi], 1)
        bins = (angles / self._pitch).astype(int)
        self._low = np.minimum(self._low, bins.min(axis=0, initial=2**30))
        self._high = np.maximum(self._high, bins.max(axis=0, initial=0))
        known = self._directions[tuple(map(slice, self._low, self._high + 1))]
        image, where = np.full(known.shape[:2], np.nan), tuple((bins - self._low).T)
        source = np.zeros(image.shape, np.intp)
        image[where], known[where], source[where] = ranges, directions, stride * order
        window = 2 * math.ceil(_WIDEST_GAP / self._pitch) + 1
        around = ndimage.uniform_filter(1.0 * (image > 0), window, mode="constant") * window**2
        image[np.isnan(image) & (around < _STRAYS + 0.5) & known.any(axis=2)] = np.inf
        return RangeImage(known.copy(), image, self._pitch, Layout.LEARNT, np.isinf(image), source)

    def _learn(self, directions: Array) -> bool:
        from scipy.spatial import cKDTree

        if len(directions) < _SAMPLES / 4:
            return False
        some = directions[:: len(directions) // _SAMPLES + 1]
        spacing = float(np.median(cKDTree(directions).query(some, 2)[0][:, 1]))
        self._pitch = max(self._pitch, _SPARSE * spacing)
        if abs(directions[:, 2].mean()) > 0.7:  # an optical frame: keep the poles out of its view
            self._axes = [2, 0, 1] if directions[:, 2].mean() > 0 else [0, 2, 1]
        size = int(np.pi / self._pitch) + 1
        self._directions = np.zeros((size, 2 * size, 3))
        return True
