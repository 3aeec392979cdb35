"""Writes a point cloud as PCL's tools, and a scene's obstacle of type `cloud`, read it."""

from __future__ import annotations

import os

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.files.disk import replacing

_SINGLE_WITHIN = 2048.0  # metres, within which 32 bits keep a tenth of a millimetre
_HEADER = """VERSION 0.7
FIELDS x y z
SIZE {size} {size} {size}
TYPE F F F
COUNT 1 1 1
WIDTH {count}
HEIGHT 1
VIEWPOINT 0 0 0 1 0 0 0
POINTS {count}
DATA binary
"""


def write_pcd(path: str | os.PathLike[str], points: Array) -> None:
    """Write points [n, 3] as a binary PCD file, atomically.

    PCL's own point types take only 32 bits, so 64 are used just for far points, such as UTM's.
    """
    size = 8 if (np.abs(points) > _SINGLE_WITHIN).any() else 4
    with replacing(path) as scratch:
        header = _HEADER.format(count=len(points), size=size).encode()
        scratch.write_bytes(header + points.astype(f"<f{size}").tobytes())
