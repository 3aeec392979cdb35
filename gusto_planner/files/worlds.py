"""The `world` entry: keep-in zones, obstacles and Astrobee's zone files."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gusto_planner.arrays import ProblemError
from gusto_planner.files.clouds import read_cloud
from gusto_planner.files.descriptions import read_description
from gusto_planner.files.errors import FileError
from gusto_planner.files.fields import Field
from gusto_planner.files.maps import read_grid
from gusto_planner.files.placement import (
    HEIGHTS,
    TURNED,
    read_heights,
    read_placement,
    read_spatial_placement,
)
from gusto_planner.world import Box, Cylinder, Mesh, Obstacle, Sphere, World
from gusto_planner.world.footprint import flatten
from gusto_planner.world.limits import MAX_KEEP_IN, MAX_OBSTACLES, check_count

Corners = tuple[list[float], list[float]]

_SOLID = ("name", "velocity", "path")
_THINNEST = 1e-6
_ZONE_NOTES = ("name", "notes", "author", "dateCreated", "dateModified")


def read_world(field: Field, dimension: int) -> World:
    """The world of a model with `dimension` axes."""
    entries = {} if field.value is None else field.entries(("keep_in", "obstacles", "zones"))
    keep_in, obstacles = [], []
    for item in entries["keep_in"].items(MAX_KEEP_IN) if "keep_in" in entries else ():
        zone = item.record(("min", "max"), ("name",))
        keep_in.append((zone["min"].vector(dimension), zone["max"].vector(dimension)))
    for item in entries["obstacles"].items(MAX_OBSTACLES) if "obstacles" in entries else ():
        read = _READERS[item.typed(_READERS)](item, dimension)
        obstacles += read if isinstance(read, list) else [read]
        entries["obstacles"].build(check_count, "", len(obstacles), MAX_OBSTACLES, "obstacles")
    if (zones := entries.get("zones")) is not None:
        for item in [zones] if isinstance(zones.value, str | Mapping) else zones.items():
            keys = item.record(("file",), ("grow",)) if isinstance(item.value, Mapping) else {}
            file = Field.read(keys.get("file", item).path(), jsoncpp=True)
            inside, outside = _read_zones(file, dimension)
            keep_in += [_grown(zone, keys["grow"]) for zone in inside] if "grow" in keys else inside
            obstacles += outside
            zones.build(check_count, "", len(obstacles), MAX_OBSTACLES, "obstacles")
    return field.build(World, obstacles, keep_in, dimension if obstacles else None)


def _grown(corners: Corners, grow: Field) -> Corners:
    if (metres := grow.number()) < 0:
        raise grow.error(f"must not be negative, got {metres:g}")
    return (np.minimum(*corners) - metres).tolist(), (np.maximum(*corners) + metres).tolist()


def _between(corners: Corners) -> dict[str, Any]:
    """The centre and size of a box with opposite `corners`, which may be as flat as a wall."""
    first, second = np.array(corners)
    return {"center": (first + second) / 2, "size": np.maximum(np.abs(second - first), _THINNEST)}


def _read_box(field: Field, dimension: int) -> Box:
    entries = field.entries(("type", "center", "size", "min", "max", *TURNED, *_SOLID))
    keywords = read_placement(field, entries, dimension)
    if "min" not in entries and "max" not in entries:
        field.require(entries, "center", "size")
        return field.build(Box, size=entries["size"].vector(dimension), **keywords)
    if "center" in entries or "size" in entries:
        raise field.error("give either center and size, or min and max")
    field.require(entries, "min", "max")
    corners = (entries["min"].vector(dimension), entries["max"].vector(dimension))
    return field.build(Box, **_between(corners), **keywords)


def _read_sphere(field: Field, dimension: int) -> Sphere:
    entries = field.record(("type", "center", "radius"), _SOLID)
    keywords = read_placement(field, entries, dimension)
    return field.build(Sphere, radius=entries["radius"].number(), **keywords)


def _read_cylinder(field: Field, dimension: int) -> Cylinder:
    entries = field.record(("type", "center", "radius"), ("height", *TURNED, *_SOLID))
    if dimension == 3:
        field.require(entries, "height")
    height = entries["height"].number() if "height" in entries else 1.0
    keywords = read_placement(field, entries, dimension)
    return field.build(Cylinder, radius=entries["radius"].number(), height=height, **keywords)


def read_mesh(field: Field, entries: dict[str, Field], dimension: int) -> Mesh:
    """The mesh in the `file` of some entries, in its place."""
    keywords = read_spatial_placement(field, entries, dimension)
    try:
        return Mesh(entries["file"].resource(), **keywords)
    except FileError:
        raise
    except ProblemError as error:
        raise field.error(error.cause, "file" if error.key == "path" else error.key) from None


def _read_solids(field: Field, dimension: int) -> list[Obstacle]:
    """A mesh, or the collision shapes of a URDF or an SDF. For a planar model, their footprints."""
    meshed = field.typed(_READERS) == "mesh"
    optional = ("center", "name", *TURNED, *(["scale"] if meshed else []))
    entries = field.record(("type", "file"), (*optional, *(HEIGHTS if dimension == 2 else ())))
    if dimension == 2 and not entries.keys() & HEIGHTS:
        cause = "needs a model that flies in 3D, or a min_height and a max_height to cut it at"
        raise field.error(cause, "type")
    solids: list[Obstacle]
    if meshed:
        solids = [read_mesh(field, entries, dimension)]
    else:
        keywords = read_spatial_placement(field, entries, dimension)
        solids = field.build(read_description, entries["file"].resource(), **keywords)
    if dimension == 3:
        return solids
    heights = read_heights(field, entries)
    return [part for solid in solids for part in flatten(solid, *heights)]


_READERS: dict[str, Callable[[Field, int], Any]] = {
    "box": _read_box,
    "sphere": _read_sphere,
    "cylinder": _read_cylinder,
    "mesh": _read_solids,
    "urdf": _read_solids,
    "sdf": _read_solids,
    "grid": read_grid,
    "cloud": read_cloud,
}


def _read_zones(file: Field, dimension: int) -> tuple[list[Corners], list[Box]]:
    """The keep-ins and keep-outs of an Astrobee zone file. A planar model drops their heights."""
    keep_in, keep_out = [], []
    top = file.entries()
    for group in top["zones"].items() if "zones" in top and "sequence" not in top else [file]:
        entries = group.entries()
        if "safe" not in entries or "sequence" not in entries:
            group.record(("sequence", "safe"), _ZONE_NOTES)
        safe, rows = entries["safe"].flag(), entries["sequence"].items(MAX_OBSTACLES)
        if safe and not rows:
            raise entries["sequence"].error("is empty, which leaves the robot nowhere to be")
        label = str(group.value.get("name") or "keep-out")[:80]
        for i, row in enumerate(rows):
            numbers = row.vector(6)
            corners = (numbers[:dimension], numbers[3 : 3 + dimension])
            if safe:
                keep_in.append(corners)
            else:
                keep_out.append(row.build(Box, **_between(corners), name=f"{label} {i}"))
    return keep_in, keep_out
