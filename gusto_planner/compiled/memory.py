"""Arrays for `lanes.py` that begin on a cache line, so that no load of lanes straddles two."""

from __future__ import annotations

import numpy as np

from gusto_planner.compiled.kernels import inner
from gusto_planner.compiled.lanes import LANES
from gusto_planner.compiled.signatures import Vector


@inner
def aligned(count: int) -> Vector:
    """Room for `count` numbers, which is not cleared."""
    room = np.empty(count + LANES)
    first = -(np.intp(room.ctypes.data) // room.itemsize) % LANES
    return room[first : first + count]
