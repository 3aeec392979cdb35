"""Triangles from a mesh file of any format."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from gusto_planner.arrays import Array, ProblemError
from gusto_planner.files.disk import narrowed
from gusto_planner.files.errors import warn
from gusto_planner.files.formats.collada import read_collada
from gusto_planner.files.formats.gltf import read_gltf
from gusto_planner.files.formats.ply import read_ply_triangles
from gusto_planner.files.formats.stl_obj import read_obj, read_stl
from gusto_planner.files.resources import resolve
from gusto_planner.world.limits import MAX_MESH_BYTES, check_count

FORMATS = "STL, OBJ, PLY, COLLADA (.dae) and glTF (.gltf, .glb)"

_READERS: dict[str, Callable[..., Array]] = {
    ".stl": read_stl,
    ".obj": read_obj,
    ".ply": read_ply_triangles,
    ".dae": read_collada,
    ".gltf": read_gltf,
    ".glb": read_gltf,
}
# The readers of these hold the GIL for about 6 ms a megabyte, which would hold up the node's
# wrench. A larger file is read by a process of its own.
_HOLD_THE_GIL, _LARGEST_HELD = (".ply", ".dae", ".gltf"), 4_000_000
_REFUSED = 3
_MILLIMETRES_WITHIN = 16_384.0  # metres, for a number of 32 bits


def read_triangles(path: Path) -> Array:
    """The corners [n, 3, 3] of a file's triangles. Errors have the key `path`."""
    try:
        if path.suffix.lower() not in _READERS:
            raise ValueError(f"is of no format that is read; those of meshes are {FORMATS}")
        if not path.is_file():
            raise ValueError("no such file")
        status = path.stat()
        if path.suffix.lower() in _HOLD_THE_GIL and status.st_size > _LARGEST_HELD:
            corners = _read_apart(path, (status.st_ino, status.st_size, status.st_ctime_ns))
        else:
            corners = _read(path)
    except (OSError, ValueError) as error:
        raise ProblemError("path", f"{path}: {_cause(error)}") from None
    if path.suffix.lower() == ".dae" and (np.abs(corners) > _MILLIMETRES_WITHIN).any():
        warn(path, "", "is read in 32 bits, which round it; save it near 0 and give it a center")
    return corners


def _cause(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error)


def _content(path: Path) -> bytes:
    check_count("", path.stat().st_size, MAX_MESH_BYTES, "bytes")
    return path.read_bytes()


def _read(path: Path) -> Array:
    reader = _READERS[path.suffix.lower()]
    if reader is read_gltf:
        reader = partial(reader, fetch=lambda name: _content(resolve(name, path.parent)))
    data = _content(path)
    with np.errstate(over="ignore", invalid="ignore"):
        triangles = reader(data if reader is read_collada else narrowed(data))
    if not len(triangles):
        raise ValueError("holds no triangles")
    if not np.isfinite(triangles).all():
        raise ValueError("every corner must be finite")
    return triangles


@lru_cache(maxsize=2)  # A marker that moves is read again each time.
def _read_apart(path: Path, version: object) -> Array:
    command = [sys.executable, "-c", f"import {__name__} as m; m._serve()", os.fspath(path)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(command, capture_output=True, env=environment)
    if done.returncode:
        said = done.stdout if done.returncode == _REFUSED else done.stderr.strip()
        last = said.decode(errors="replace").rpartition("\n")[2]
        raise ValueError(last or f"its reader ended with the code {done.returncode}")
    return np.frombuffer(done.stdout).reshape(-1, 3, 3)


def _serve() -> None:
    """The other end of `_read_apart`."""
    try:
        sys.stdout.buffer.write(_read(Path(sys.argv[1])).astype(float).tobytes())
    except (OSError, ValueError) as error:
        sys.stdout.buffer.write(_cause(error).encode(errors="replace"))
        sys.exit(_REFUSED)
