"""What a grid's numbers mean: other nodes do not all send chances of occupancy in percent."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import ndimage

from gusto_planner.flight.options import Values

_LETHAL, _INSCRIBED = 100, 99  # in a costmap of Nav2: an obstacle, and within its robot's radius
_RINGED = (
    0.75  # the share of the cells beside obstacles that inflation has made inscribed, at least
)


def occupancy(cells: Any, values: Values) -> tuple[Any, str]:
    """The cells as chances in percent, and a note if they were not, or may not be."""
    threshold, highest, lowest = values["map_threshold"], int(cells.max()), int(cells.min())
    if lowest < -1 or highest > _LETHAL:
        return cells, (
            f"data: has values from {lowest} to {highest}, but a grid's run from -1 to 100; those"
            " below zero are read as unknown, as map_unknown says"
        )
    if highest == 1 < threshold:
        return np.where(cells == 1, np.int8(_LETHAL), cells), (
            "data: has no value above 1, so 1 is read as occupied; send 100, or set map_threshold"
            " to 1"
        )
    if 0 < highest < threshold:
        return cells, (
            f"data: has no value above {highest}, so with map_threshold at {threshold:g} nothing in"
            " it is an obstacle"
        )
    if values["map_inflation"] == "remove" and threshold <= _INSCRIBED and _is_inflated(cells):
        return _deflated(cells, threshold), (
            "data: is an inflated costmap, so only its lethal cells are obstacles, or the robot's"
            " radius would count twice; set map_inflation to keep to avoid the inflation too"
        )
    return cells, ""


def _is_inflated(cells: Any) -> bool:
    if not (cells == _INSCRIBED).any():
        return False
    lethal = cells == _LETHAL
    beside = cells[ndimage.binary_dilation(lethal) & ~lethal & (cells >= 0)]
    return bool(len(beside) and (beside == _INSCRIBED).mean() >= _RINGED)


def _deflated(cells: Any, threshold: float) -> Any:
    """A costmap less the costs round its lethal cells. A costly patch that has none stays."""
    patches, count = ndimage.label(cells >= threshold, np.ones((3, 3)))
    is_halo = np.zeros(count + 1, bool)
    is_halo[patches[cells == _LETHAL]] = True
    return np.where(is_halo[patches] & (cells != _LETHAL), np.int8(0), cells)
