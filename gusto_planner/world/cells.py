"""Exact distances to the occupied squares of a grid.

Every cell knows where its run of like cells begins and ends, along its row and along its column.
That gives the nearest unlike cell of any row in one look-up, so a query reads only the rows within
its distance. A piece is a whole run, which makes a straight wall one piece.

Lengths here are in cells. The grid has a border one cell wide, whose cells reach to infinity.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gusto_planner.arrays import Array, Indices
from gusto_planner.world.pieces import Contacts, Mask, batches, joined, no_contacts, spread_out
from gusto_planner.world.solids import box_distance

# Inside occupied space, `distance` falls no lower than minus this many cells.
DEEPEST = 4.0
_BLOCK = 32_000


def _runs(state: Mask) -> Any:
    """For each cell, the first cell of its run along the row and the one after its last."""
    height, width = state.shape
    runs = np.empty((2, height, width), np.int16)
    runs[0, :, 0], runs[1, :, -1] = 0, width
    between = np.arange(1, width, dtype=np.int16)
    for rows in batches(height, 1 + 8 * _BLOCK // width):
        part = np.ascontiguousarray(state[rows])
        change = part[:, 1:] != part[:, :-1]
        runs[0, rows, 1:] = np.maximum.accumulate(change * between, axis=1)
        back = np.maximum.accumulate(change[:, ::-1] * between, axis=1)
        runs[1, rows, :-1] = width - back[:, ::-1]
    return runs.reshape(2, -1)


class Cells:
    """A prepared grid. Piece `2 * cell + upright` is the run along that cell's row or column."""

    def __init__(self, state: Mask, resolution: float, origin: Array, rotation: Array) -> None:
        self.count = 2 * state.size
        self._height, self._width = state.shape
        self._state = state.ravel()
        self._resolution, self._origin, self._rotation = resolution, origin, rotation
        self._along_row, self._along_column = _runs(state), _runs(state.T)
        self._x, self._y = (np.r_[-np.inf, 1.0:size, np.inf] for size in state.shape[::-1])
        # A summed-area table counts the occupied cells of any window in four look-ups.
        self._sums = np.zeros((self._height + 1, self._width + 1), np.int32)
        for row in range(self._height):
            np.add(self._sums[row, 1:], state[row].cumsum(), out=self._sums[row + 1, 1:])

    def distance(self, points: Array, limit: float) -> Array:
        """The signed distance to the occupied squares, between `-DEEPEST` cells and `limit`."""
        result = np.empty(len(points))
        for part in batches(len(points), _BLOCK // 4):
            place, cell, inside = self._locate(points[part])
            most = np.where(inside, DEEPEST, limit / self._resolution)
            gap = self._to_unlike(place, cell, inside, most)
            outside = np.where(gap < most, gap * self._resolution, limit)
            result[part] = np.where(inside, -gap * self._resolution, outside)
        return result

    def near(self, points: Array, reach: float) -> Contacts:
        """The nearest runs in different directions. A point in occupied space gets one free run."""
        place, cell, inside = self._locate(points)
        most = np.full(len(points), reach / self._resolution)
        if inside.any():
            endless = np.full(np.count_nonzero(inside), np.inf)
            depth = self._to_unlike(place[:, inside], cell[:, inside], inside[inside], endless)
            most[inside] = depth * (1 + 1e-9) + 1e-9
        parts = [no_contacts(points.shape[1])]
        busy = self._mixed(cell, most)
        for buried in (False, True):
            group = (busy & (inside == buried)).nonzero()[0]
            rows = math.ceil(min(most[group].max(initial=0.0), self._height))
            for part in batches(len(group), 1 + _BLOCK // (rows + 1)):
                mine = group[part]
                point, piece = self._choose(place[:, mine], cell[:, mine], buried, most[mine], rows)
                point = mine[point]
                parts.append(Contacts(point, piece, *self.measure(points[point], piece)))
        return joined(parts)

    def measure(self, points: Array, pieces: Indices) -> tuple[Array, Array]:
        """Signed distances to runs, and gradients. For a free run, the depth inside it."""
        cell, upright = np.divmod(pieces, 2)
        y, x = np.divmod(cell, self._width)
        step = np.array([[0], [1]])
        xs = np.where(upright, x + step, self._along_row.take(cell, axis=1))
        ys = np.where(upright, self._along_column.take(x * self._height + y, axis=1), y + step)
        low, high = np.stack([self._x[xs], self._y[ys]], axis=1)
        distance, normal = box_distance(self._place(points), low, high)
        sign = np.where(self._state[cell], 1.0, -1.0)
        gradient = np.zeros(points.shape)
        gradient[:, :2] = (self._rotation @ (normal * sign)).T
        return distance * sign * self._resolution, gradient

    def is_way_back(self, pieces: Indices) -> Mask:
        """Which pieces are runs of free cells."""
        return ~self._state[pieces // 2]

    def _place(self, points: Array) -> Array:
        return self._rotation.T @ (points[:, :2] - self._origin).T / self._resolution + 1.0

    def _locate(self, points: Array) -> tuple[Array, Indices, Mask]:
        """Each point in grid coordinates [2, n], its cell, and whether that is occupied."""
        place = self._place(points)
        last = [[self._width - 1], [self._height - 1]]
        cell = np.minimum(np.maximum(place, 0), last).astype(np.intp)
        return place, cell, self._state[cell[1] * self._width + cell[0]]

    def _mixed(self, cell: Indices, radius: Array) -> Mask:
        """Whether the square of this radius round each cell holds both free and occupied cells."""
        span = np.minimum(radius, self._width + self._height).astype(np.intp) + 1
        x0, y0 = np.maximum(cell - span, 0)
        x1, y1 = np.minimum(cell + span + 1, [[self._width], [self._height]])
        count = self._sums[y1, x1] - self._sums[y0, x1] - self._sums[y1, x0] + self._sums[y0, x0]
        return (count > 0) & (count < (x1 - x0) * (y1 - y0))

    def _scan(self, place: Array, column: Indices, rows: Indices, inside: Any) -> tuple[Any, ...]:
        """For `rows` [m, n]: the runs met, how far their ends are to each side, and the rise.

        The distances to the sides are zero where the cell in the point's own column is unlike it.
        """
        flat = rows * self._width + column
        like = self._state.take(flat) == inside
        runs = self._along_row.take(flat, axis=1)
        sides = self._x.take(runs) - place[0]
        np.copyto(sides, 0.0, where=~like)
        rise = np.minimum(np.maximum(place[1], self._y.take(rows)), self._y[1:].take(rows))
        return like, runs, sides, rise - place[1]

    def _to_unlike(self, place: Array, cell: Indices, inside: Mask, most: Array) -> Array:
        """The distance to the nearest cell unlike the point's own, or `most` if that is less."""
        best = most.copy()
        active = self._mixed(cell, most).nonzero()[0]
        done = -1
        while len(active) and done < self._height:
            count = min(max(_BLOCK // (2 * len(active)), 1), max(done, 8))
            count = math.ceil(min(count, best[active].max() - done))
            steps = np.arange(done + 1, done + 1 + count)
            x, y = cell.take(active, axis=1)
            rows = np.clip(y + np.concatenate([steps, -steps])[:, None], 0, self._height - 1)
            _, _, sides, rise = self._scan(place.take(active, axis=1), x, rows, inside[active])
            squares = np.minimum(-sides[0], sides[1]) ** 2 + rise * rise
            best[active] = nearest = np.minimum(best[active], np.sqrt(squares.min(axis=0)))
            done += count
            active = active[nearest > done]
        return best

    def _choose(
        self, place: Array, cell: Indices, inside: bool, most: Array, span: int
    ) -> tuple[Indices, Indices]:
        """Pairs of a point and a piece, from the unlike cells in `span` rows above and below."""
        size = cell.shape[1]
        rows = np.clip(cell[1] + np.arange(-span, span + 1)[:, None], 0, self._height - 1)
        like, runs, sides, rise = self._scan(place, cell[0], rows, inside)
        squares = sides * sides + rise * rise
        within = squares < most * most
        within[1] &= like
        # Along a straight wall, only the row nearest the point can matter.
        hidden = sides[:, 1:] == sides[:, :-1]
        within[:, span + 1 :] &= ~(hidden & (like[1:] == like[:-1]))[:, span:]
        within[:, :span] &= ~(hidden & (like[1:] == like[:-1]))[:, :span]
        index = within.ravel().nonzero()[0]
        side, where = np.divmod(index, rows.size)
        point, gap = where % size, np.sqrt(squares.take(index))
        towards = np.stack([sides.take(index), rise.take(where)])
        x = np.where(like.take(where), runs.take(index) + side - 1, cell[0, point])
        y = rows.take(where)
        upright = np.abs(towards[0]) > np.abs(towards[1])
        first_x = self._along_row[0, y * self._width + x]
        first_y = self._along_column[0, x * self._height + y].astype(np.intp)
        start = np.where(upright, first_y * self._width + x, y * self._width + first_x)
        found = Contacts(point, 2 * start + upright, gap, (towards / -np.maximum(gap, 1e-300)).T)
        found = spread_out(found, np.inf if inside else 1e-6)
        piece, point = np.divmod(np.unique(found.piece * size + found.point), size)
        return point, piece
