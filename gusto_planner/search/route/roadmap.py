"""A graph of free points and passable edges, for a whole world or for a window around one trip."""

from __future__ import annotations

import itertools
import math
import weakref
from operator import sub
from typing import NamedTuple

import numpy as np

from gusto_planner.arrays import Array, Indices, norms
from gusto_planner.compiled import Matrix
from gusto_planner.search.route.cells import Cells
from gusto_planner.search.route.graphs import Graph, undirected
from gusto_planner.search.route.probe import Probe
from gusto_planner.search.route.trip import node_table
from gusto_planner.world import World
from gusto_planner.world.pieces import Mask

# By dimension: the finest first cell size, in radii, and the most such cells in one window.
_FINEST = {2: 0.6, 3: 1.3}
_CELLS = {2: 6000, 3: 8000}
_MOST_PREPARED_CELLS = 20_000
_MOST_TILES = 30_000
_MOST_PREPARED_RADII = 4


class Roadmap(NamedTuple):
    """Free points as a `node_table`, and the edges between them. `size` is the cell size."""

    nodes: Matrix
    graph: Graph
    size: float


_PREPARED: weakref.WeakKeyDictionary[World, dict[float, dict[float, Roadmap]]] = (
    weakref.WeakKeyDictionary()
)


Corners = tuple[list[float], list[float]]
"""A box. Every search makes one, and for so few numbers lists are quicker than arrays."""


class Window(NamedTuple):
    """The ellipse holding every path from `start` to within `spread` of `end`, up to `length`.

    The nearest goal is `direct` away.
    """

    start: list[float]
    end: list[float]
    spread: float
    length: float
    direct: float

    def touches(self, centers: Array, radius: float) -> Mask:
        """Which balls reach into the window."""
        detour = norms(centers - self.start) + norms(centers - self.end)
        return detour <= self.length + self.spread + 2 * radius

    def box(self, world: World, pad: float = 0.0) -> Corners:
        """The bounding box of the window, padded, within that of the keep-in zones."""
        across = (self.length + self.spread) ** 2 - math.dist(self.start, self.end) ** 2
        low, high = [], []
        for a, b in zip(self.start, self.end, strict=True):
            half = math.sqrt(across + (b - a) ** 2) / 2 + pad
            low.append((a + b) / 2 - half)
            high.append((a + b) / 2 + half)
        if len(world.keep_in) and (bounds := world.bounds):
            return [*map(max, low, bounds[0].tolist())], [*map(min, high, bounds[1].tolist())]
        return low, high

    def covers(self, world: World, pad: float) -> bool:
        """Whether the map holds the keep-in zones, or else the obstacles and `pad` around them."""
        if (bounds := world.bounds) is None:
            return True
        longest = self.length + self.spread - (0.0 if len(world.keep_in) else 2 * pad)
        corners = itertools.product(*zip(bounds[0].tolist(), bounds[1].tolist(), strict=True))
        return all(math.dist(c, self.start) + math.dist(c, self.end) <= longest for c in corners)


def _volume(world: World, box: Corners) -> float:
    whole = math.prod(map(sub, box[1], box[0]))
    if not len(zones := world.keep_in):
        # A window fills only part of its box, and open space needs few cells.
        return float(whole / 2)
    inside = 0.0
    for low, high in zones.tolist():
        sides = [*map(sub, map(min, high, box[1]), map(max, low, box[0]))]
        inside += math.prod(sides) if min(sides) > 0 else 0.0
    return float(min(whole, inside))


def cell_size(probe: Probe, box: Corners) -> float:
    """The finest size, from a fixed ladder, at which the box holds few enough cells."""
    dimension = len(box[0])
    finest = _FINEST[dimension] * probe.radius
    least = (_volume(probe.world, box) / _CELLS[dimension]) ** (1 / dimension)
    size = finest * 2.0 ** math.ceil(math.log2(max(least / finest, 1.0)))
    # Zones may be long and thin, and fill little of their box.
    while math.prod(side / (4 * size) + 2 for side in map(sub, box[1], box[0])) > _MOST_TILES:
        size *= 2
    return size


def window_cells(probe: Probe, window: Window, size: float) -> Cells:
    """The cells of one window."""
    return Cells(probe, size, window.box(probe.world, 2 * size), window.touches)


def join(cells: Cells, first: Indices, second: Indices) -> tuple[Indices, Indices]:
    """The pairs of cells whose points have a passable edge between them."""
    usable = cells.usable
    keep = usable[first] & usable[second]
    first, second = first[keep], second[keep]
    passes = cells.probe.passable(cells.point, cells.room, first, second)
    return first[passes], second[passes]


def assemble(cells: Cells, edges: tuple[Indices, Indices], size: float) -> Roadmap:
    """The roadmap of the usable cells and these edges between them."""
    usable = cells.usable
    number, points = np.cumsum(usable) - 1, cells.point[usable]
    first, second = number[edges[0]], number[edges[1]]
    # A lattice has many equal paths. A slight toll, fixed for each place, chooses among them.
    toll = np.sin((cells.center[usable] / size * [12.99, 78.23, 37.72][: points.shape[1]]).sum(1))
    toll = 1 + 0.002 * (437.585 * toll % 1)
    length = norms(points.take(first, axis=0) - points.take(second, axis=0)) + 1e-6 * size
    graph = undirected(len(points), first, second, length * (toll[first] * toll[second]))
    return Roadmap(node_table(points, cells.room[usable]), graph, size)


def window_roadmap(probe: Probe, window: Window) -> Roadmap:
    """The unrefined roadmap of a window. A prepared one holds the window's own as a part."""
    prepared = _PREPARED.get(probe.world, {}).get(probe.radius, {})
    size = _FINEST[len(window.start)] * probe.radius
    # If the whole world takes the finest cells, then so does each part of it.
    if next(iter(prepared), None) != size:
        size = cell_size(probe, window.box(probe.world))
    if (roadmap := prepared.get(size)) is None:
        cells = window_cells(probe, window, size)
        roadmap = assemble(cells, join(cells, *cells.pairs()), size)
    return roadmap


def prepare_routes(world: World, radius: float) -> None:
    """Build the roadmaps that `routes` reuses for this very world object and radius.

    It makes searches quicker and leaves their answers as they are. A world with no keep-in zones
    has no whole to prepare.
    """
    if not len(world.keep_in) or (bounds := world.bounds) is None:
        return
    box = bounds[0].tolist(), bounds[1].tolist()
    probe = Probe.of(world, radius, lambda: None)
    known = _PREPARED.get(world, {})
    if probe.radius in known:
        return
    dimension, volume = len(box[0]), _volume(world, box)
    size = cell_size(probe, box)
    roadmaps: dict[float, Roadmap] = {}
    while size > 0.99 * _FINEST[dimension] * probe.radius and len(roadmaps) < 3:
        if volume / size**dimension > _MOST_PREPARED_CELLS:
            break
        cells = Cells(probe, size, box)
        roadmaps[size] = assemble(cells, join(cells, *cells.pairs()), size)
        size /= 2
    _PREPARED[world] = dict([*known.items(), (probe.radius, roadmaps)][-_MOST_PREPARED_RADII:])
