"""The pieces near one point, as rows of a table, and the rule that thins out a field's many."""

from __future__ import annotations

import numpy as np

from gusto_planner.compiled import Matrix, Vector, leaf

DISTANCE, NORMAL, PIECE, POINT = 0, 1, 4, 5
"""The columns of a table of picks."""
PICK_COLUMNS = 6
# The angle that a point's next pick must keep from all its earlier ones. The second may lie in any
# direction, for shallow creases; later ones spread out, so that a few surround the point.
_SPREAD = np.cos(np.radians([0, 0, 25, 45, 60, 60, 60, 60])) + 1e-9
MOST_PICKS = len(_SPREAD)
"""The most pieces of one field that are picked for one point."""


@leaf
def put(pick: Vector, piece: int, measured: tuple[float, float, float, float]) -> None:
    """Write a piece, with its distance and normal."""
    pick[PIECE] = piece
    pick[DISTANCE], pick[NORMAL], pick[NORMAL + 1], pick[NORMAL + 2] = measured


@leaf
def is_new_direction(
    picks: Matrix, measured: tuple[float, float, float, float], roughness: float
) -> bool:
    """Whether a piece adds to the earlier `picks`.

    It must be in front of the tangent plane of each by more than `roughness`, and at an angle.
    """
    distance, nx, ny, nz = measured
    for i in range(len(picks)):
        cosine = nx * picks[i, NORMAL] + ny * picks[i, NORMAL + 1] + nz * picks[i, NORMAL + 2]
        if cosine >= _SPREAD[len(picks)] or distance * cosine >= picks[i, DISTANCE] - roughness:
            return False
    return True
