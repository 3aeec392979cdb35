"""A sensor's range noise, measured at each range, since a stereo camera's grows with its square."""

from __future__ import annotations

import numpy as np

from gusto_planner.arrays import Array

_BINS, _LEAST_SAMPLES, _MEMORY = 8, 12, 400  # of range; the fewest and most samples in one
_MOST_ROWS = 12
_SPARE, _NOISIEST = 1.5, 0.03  # a factor for the estimates' own scatter; the most noise per metre
_SPREAD = 0.6745 * 6**0.5  # the median size of a second difference of unit noise


class RangeNoise:
    """On any plane the inverse range is linear along a row, so its second difference is noise."""

    def __init__(self) -> None:
        self._sigma, self._weight, self._place = np.zeros((3, _BINS))

    def deviations(self, ranges: Array, most: float) -> Array:
        """Learn from an image, and give the standard deviation of each of its ranges in metres."""
        rows = ranges[:: len(ranges) // _MOST_ROWS + 1]
        with np.errstate(invalid="ignore"):
            bends = np.abs(np.diff(1 / rows, 2, axis=1)) * rows[:, 1:-1] ** 2
            whole = rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:] < 3.2 * most
        middle, bends = rows[:, 1:-1][whole], bends[whole]
        bins = np.minimum(middle * (_BINS / most), _BINS - 1).astype(int)
        for index in np.flatnonzero(np.bincount(bins) >= _LEAST_SAMPLES):
            mine = np.sort(bends[within := bins == index])
            self._weight[index] = min(self._weight[index] + len(mine), _MEMORY)
            share = min(len(mine) / self._weight[index], 1.0)
            self._sigma[index] += share * (mine[len(mine) // 2] / _SPREAD - self._sigma[index])
            self._place[index] += share * (middle[within].mean() - self._place[index])
        if not (known := self._weight > 0).any():
            return np.zeros(ranges.shape)
        # Some ranges hold only edges. But noise never falls with range, nor outgrows its square.
        place, sigma = self._place[known], np.minimum.accumulate(self._sigma[known][::-1])[::-1]
        sigma = np.minimum(sigma, _SPARE * place**2 * np.minimum.accumulate(sigma / place**2))
        return np.nan_to_num(np.interp(ranges, place, np.minimum(sigma, _NOISIEST * place)))
