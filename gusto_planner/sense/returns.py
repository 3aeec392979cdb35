"""Tells a range image's real returns from its false ones, by what the neighbouring pixels read.

A range is in metres, infinite where nothing came back, and NaN where the pixel says nothing.
"""

from __future__ import annotations

import numpy as np

from gusto_planner.compiled import IndexMatrix, IndexVector, Matrix, Vector, kernel, leaf

NO_HIT, LONE, SUPPORTED = 0, 1, 2

_NOISE = 0.04  # metres by which neighbours on one surface differ: three sigmas of 1 cm of noise
_SIGMAS = 3.0  # of a noisier sensor's own, which then count instead
_SLOPE = 1.5  # and in widths of a pixel, for a surface that is slanted by up to 56°
_THINNEST = 0.03  # metres: a handrail. Where it would fill two pixels, one alone is a stray.
_IN_LINE = 0.3  # of its step in range, by which a pixel on a grazed plane may be off that plane


def classify(
    ranges: Matrix, pitch: float, sigmas: Matrix, vouched: IndexMatrix | None
) -> tuple[IndexVector, Vector, Vector]:
    """Pixel by pixel: what kind of hit it is, its smoothed range, and how far its ray is clear.

    A ray is clear as far as all its neighbours are, so nothing can hide between two clear rays.
    `sigmas` is the noise of each range, and a return that is `vouched` for needs no neighbour.
    """
    kinds, (hits, clear) = np.empty(ranges.shape, np.intp), np.empty((2, *ranges.shape))
    sure = np.zeros(ranges.shape, np.intp) if vouched is None else vouched
    _classify(ranges, pitch, np.maximum(_NOISE, _SIGMAS * sigmas), sure, kinds, hits, clear)
    return kinds.ravel(), hits.ravel(), clear.ravel()


@kernel
def _classify(
    ranges: Matrix,
    pitch: float,
    noise: Matrix,
    vouched: IndexMatrix,
    kinds: IndexMatrix,
    hits: Matrix,
    clear: Matrix,
) -> None:
    rows, columns = ranges.shape
    for row in range(rows):
        for column in range(columns):
            kinds[row, column], hits[row, column] = _judge(
                ranges, row, column, pitch, noise[row, column], vouched[row, column]
            )
    for row in range(rows):
        for column in range(columns):
            least = np.inf
            for r in range(max(row - 1, 0), min(row + 2, rows)):
                for c in range(max(column - 1, 0), min(column + 2, columns)):
                    if hits[r, c] < least:
                        least = hits[r, c]
            least -= noise[row, column] - _NOISE  # a noisy ray must not outrun its surface
            clear[row, column] = 0.0 if np.isnan(hits[row, column]) else least


@leaf
def _judge(
    ranges: Matrix, row: int, column: int, pitch: float, noise: float, vouched: int
) -> tuple[int, float]:
    own = ranges[row, column]
    if not np.isfinite(own):
        return NO_HIT, own
    step = noise + _SLOPE * pitch * own
    total, alike, near, known = 0.0, 0, -1, -1
    for r in range(max(row - 1, 0), min(row + 2, ranges.shape[0])):
        for c in range(max(column - 1, 0), min(column + 2, ranges.shape[1])):
            gap = abs(ranges[r, c] - own)
            known += not np.isnan(gap)
            near += gap < step
            if gap < noise:
                total, alike = total + ranges[r, c], alike + 1
    grazed = False
    for down in range(2):
        before = _at(ranges, row - down, column - 1 + down)
        after = _at(ranges, row + down, column + 1 - down)
        if min(before, after) + step < own < max(before, after) - step:
            first = _at(ranges, row - 2 * down, column - 2 + 2 * down)
            last = _at(ranges, row + 2 * down, column + 2 - 2 * down)
            if not (_continues(first, before, own) or _continues(last, after, own)):
                return NO_HIT, own  # a flying pixel, between an edge and what is behind it
            grazed = True
    if near or grazed or vouched:
        return SUPPORTED, total / alike
    if known >= 2 and 2 * pitch * own < _THINNEST:
        return NO_HIT, np.nan
    return LONE, own


@leaf
def _at(ranges: Matrix, row: int, column: int) -> float:
    inside = 0 <= row < ranges.shape[0] and 0 <= column < ranges.shape[1]
    return ranges[row, column] if inside else np.nan


@leaf
def _continues(first: float, second: float, third: float) -> bool:
    """Whether three pixels in a row lie on one plane, where the inverse range is linear."""
    return abs(1 / first - 2 / second + 1 / third) < _IN_LINE * abs(1 / second - 1 / third)
