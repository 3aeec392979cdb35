"""The collision shapes of a URDF or an SDF file, as obstacles."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array, ProblemError, unit
from gusto_planner.files.disk import read_bytes
from gusto_planner.files.errors import FileError
from gusto_planner.files.formats.collisions import Collision, Pose
from gusto_planner.files.formats.markup import fault, numbers, parse_xml
from gusto_planner.files.formats.polygons import check_triangles
from gusto_planner.files.formats.sdf import sdf_collisions
from gusto_planner.files.formats.urdf import urdf_collisions
from gusto_planner.files.meshes import read_triangles
from gusto_planner.files.resources import resolve
from gusto_planner.files.syntax import MAX_BYTES
from gusto_planner.world import Box, Cylinder, Mesh, Obstacle, Sphere
from gusto_planner.world.limits import MAX_OBSTACLES, check_count

MAX_INCLUDED_BYTES = 4 * MAX_BYTES

_PLANE_DEPTH = 1.0  # metres of solid under a plane, which to a physics engine is a half-space
_GROUND = b"""<sdf><model name="ground_plane"><link name="link"><collision><geometry>
<plane><size>100 100</size></plane></geometry></collision></link></model></sdf>"""
# Nearly every Gazebo world includes these two, which come with Gazebo.
_STOCK = {"sun": b"<sdf/>", "ground_plane": _GROUND}


def read_description(
    path: Path, center: Any = (0, 0, 0), orientation: Any = rotations.IDENTITY, name: str = ""
) -> list[Obstacle]:
    """The shapes of a file or of a Gazebo model's folder, with its origin put at `center`."""
    origin = Pose(np.array(center, float), unit("orientation", orientation, 4))
    obstacles: list[Obstacle] = []
    triangles, read_mesh, file = 0, cache(read_triangles), path
    try:
        for found in _collisions(path):
            label, file = f"{name}/{found.name}" if name else found.name, found.file
            placed = found._replace(name=label, pose=origin @ found.pose)
            obstacles.append(_obstacle(placed, read_mesh))
            file = path
            triangles += len(getattr(obstacles[-1], "triangles", ()))
            check_triangles(triangles)
            check_count("", len(obstacles), MAX_OBSTACLES, "shapes or more")
    except FileError:
        raise
    except ValueError as error:
        raise FileError(file, "", str(error)) from None
    if not obstacles:
        raise FileError(path, "", "has no collision shapes; those under visual are not read")
    return obstacles


def _collisions(path: Path) -> Iterator[Collision]:
    included = files = 0

    def open_file(path: Path) -> tuple[Element, Path]:
        nonlocal included, files
        file = _model_file(path) if path.is_dir() else path
        data = read_bytes(file, MAX_BYTES)
        included, files = included + len(data), files + 1
        check_count("", files, MAX_OBSTACLES, "includes or more")
        check_count("", included, MAX_INCLUDED_BYTES, "bytes with all that it includes")
        try:
            root = parse_xml(data)
            if root.tag not in ("robot", "sdf"):
                raise fault(root, "expected robot or sdf")
        except ValueError as error:
            raise FileError(file, "", f"is no URDF or SDF file: {error}") from None
        return root, file

    def open_include(include: Element, file: Path) -> tuple[Element, Path]:
        uri = include.findtext("uri", "").strip()
        try:
            path = resolve(uri or "(no uri)", file.parent, search=True)
        except ValueError as error:
            stock = uri.rstrip("/").rpartition("/")[2].lower().replace("%20", " ").replace(" ", "_")
            if stock not in _STOCK:
                raise fault(include, str(error)) from None
            return parse_xml(_STOCK[stock]), file
        return open_file(path)

    root, file = open_file(path)
    if root.tag == "robot":
        return urdf_collisions(root, file)
    return sdf_collisions(root, file, open_include)


def _model_file(folder: Path) -> Path:
    """The file of the newest version that a model's `model.config` lists."""
    name, config = "model.sdf", folder / "model.config"
    if config.is_file():
        listed = parse_xml(read_bytes(config, MAX_BYTES)).findall("sdf")
        listed.sort(key=lambda sdf: list(map(int, re.findall(r"\d{1,9}", sdf.get("version", "")))))
        name = (listed[-1].text or name).strip() if listed else name
    return resolve(name, folder)


def _obstacle(collision: Collision, read_mesh: Any) -> Obstacle:
    """A shape, or the simplest that holds it."""
    name, (center, attitude), shape, file, scale = collision

    def length(key: str) -> float:
        return float(numbers(shape, key, 1)[0])

    try:
        match shape.tag:
            case "box":
                return Box(center, scale * numbers(shape, "size", 3), attitude, name=name)
            case "ellipsoid":
                return Box(center, 2 * scale * numbers(shape, "radii", 3), attitude, name=name)
            case "sphere":
                return Sphere(center, scale.max() * length("radius"), name=name)
            case "cylinder" | "cone" | "capsule":
                height = length("length") + 2 * length("radius") * (shape.tag == "capsule")
                radius = scale[:2].max() * length("radius")
                return Cylinder(center, radius, scale[2] * height, attitude, name=name)
            case "plane":
                return _slab(collision)
        corners = read_mesh(_mesh_file(shape, file)) * numbers(shape, "scale", 3, "1 1 1")
        return Mesh.from_triangles(corners * scale, center, attitude, name=name)
    except ProblemError as error:
        raise fault(shape, error.cause if error.key == "path" else str(error)) from None


def _mesh_file(shape: Element, file: Path) -> Path:
    if shape.find("submesh") is not None:
        raise fault(shape, "a submesh is not understood; save it as a file of its own")
    if not (reference := shape.get("filename", shape.findtext("uri", "")).strip()):
        raise fault(shape, "names no file")
    try:
        return resolve(reference, file.parent, search=True)
    except ValueError as error:
        raise fault(shape, str(error)) from None


def _slab(plane: Collision) -> Box:
    normal = unit("normal", numbers(plane.shape, "normal", 3, "0 0 1"), 3)
    halfway: Array = np.array([-normal[1], normal[0], 0.0, 1 + normal[2]])
    upright = unit("normal", halfway if halfway.any() else [1, 0, 0, 0], 4)
    center, attitude = plane.pose @ Pose(-normal * _PLANE_DEPTH / 2, upright)
    size = [*plane.scale[:2] * numbers(plane.shape, "size", 2, "100 100"), _PLANE_DEPTH]
    return Box(center, size, attitude, name=plane.name)
