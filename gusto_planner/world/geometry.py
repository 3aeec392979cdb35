"""A world as plain arrays, which is all that compiled code sees of it.

Everything here is 3D: a planar world lies at z = 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gusto_planner.compiled import Matrix

Runs = Annotated[NDArray[np.int16], "int16", 2]

CLOUD, MESH, GRID = range(3)
"""The kinds of field."""
KIND, FIRST_PIECE, COUNT, FIRST_ROW, FIGURES = range(5)
"""The columns of `Geometry.fields`. From `FIGURES` on, each kind keeps numbers of its own."""
_FIELD_COLUMNS = FIGURES + 7


class Geometry(NamedTuple):
    """Convex pieces, numbered: the shapes, the walls, the rooms, and then each field's.

    A *field* is a grid, a cloud or a mesh. `solids.py`, `scatter.py` and `cells.py` give the
    layout of their arrays.
    """

    solids: Matrix
    boxes: Matrix
    paths: Matrix
    fields: Matrix
    balls: Matrix
    triangles: Matrix
    runs: Runs
    first_wall: int
    first_room: int
    dimension: int
    top_speed: float


@dataclass(frozen=True, eq=False)
class Field:
    """A prepared grid, cloud or mesh. It stands still, and numbers its pieces below `count`."""

    kind: int
    count: int
    rows: Any
    figures: tuple[float, ...]


def field_table(fields: Sequence[Field], first_piece: int, first_rows: dict[Field, int]) -> Matrix:
    """The table of meshes, clouds and grids that `Geometry.fields` holds."""
    table = np.zeros((len(fields), _FIELD_COLUMNS))
    for row, field in zip(table, fields, strict=True):
        values = field.kind, first_piece, field.count, first_rows[field], *field.figures
        row[: len(values)] = values
        first_piece += field.count
    return table
