"""Scenes, obstacles and other arguments of the autopilot as JSON, with their arrays' bytes apart.

Nothing is rounded, so a replay gets what the flight got. Only the classes in `KINDS` are ever built
from a log, through their own checks, and none of them opens a file.
"""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from gusto_planner.arrays import ProblemError
from gusto_planner.control.body import Motion
from gusto_planner.files import Robot, Setup
from gusto_planner.models import FreeFlyer2D, FreeFlyer3D
from gusto_planner.models.payload import Payload
from gusto_planner.models.proximity import PassiveSafety, Plume
from gusto_planner.models.rules import FaceForward, Pointing
from gusto_planner.models.thrusters import ThrusterLayout
from gusto_planner.problem import Approach, Cost, Port, Scene
from gusto_planner.sense.sight import Frame
from gusto_planner.targets import Near, Within
from gusto_planner.world import Box, Cylinder, Mesh, OccupancyGrid, PointCloud, Sphere, World

KINDS: dict[str, Callable[..., Any]] = {"Mesh": Mesh.from_triangles}
"""What builds each class, by its name."""
_ATTRIBUTES = {World: ("obstacles", "keep_in", "dimension"), Mesh: ("triangles", "name")}
_KIND = "$"


def register(*kinds: type) -> None:
    """Let logs hold some dataclasses or named tuples."""
    KINDS.update({kind.__name__: kind for kind in kinds})


register(Setup, Robot, Scene, Cost, Port, Approach, Near, Within, Motion, Frame, World)
register(FreeFlyer2D, FreeFlyer3D, ThrusterLayout, Payload)
register(FaceForward, Pointing, PassiveSafety, Plume)
register(Box, Cylinder, Sphere, OccupancyGrid, PointCloud)


def pack(value: Any) -> tuple[str, bytes]:
    """A value as JSON and bytes. Of one that cannot be kept, such as a function, only its type."""
    arrays = bytearray()

    def plain(item: Any) -> Any:
        kind = type(item)
        if item is None or isinstance(item, str | int | float):
            return item
        if isinstance(item, np.generic):
            return item.item()
        if isinstance(item, np.ndarray) and item.dtype.kind in "biuf":
            entry = {_KIND: "array", "type": item.dtype.str, "shape": item.shape, "at": len(arrays)}
            arrays.extend(item.tobytes())
            return entry
        if kind is Mesh or KINDS.get(kind.__name__) is kind:
            names = _ATTRIBUTES.get(kind) or getattr(item, "_fields", None)
            names = names or [field.name for field in fields(item) if field.init]
            return {_KIND: kind.__name__} | {name: plain(getattr(item, name)) for name in names}
        if isinstance(item, Mapping):
            return {str(key): plain(each) for key, each in item.items()}
        if isinstance(item, os.PathLike):
            return os.fspath(item)
        if isinstance(item, Sequence | set | frozenset):
            return [plain(each) for each in item]
        return {_KIND: kind.__name__, "lost": True}

    return json.dumps(plain(value), separators=(",", ":")), bytes(arrays)


def unpack(text: str, arrays: bytes, lost: list[str] | None = None) -> Any:
    """The value that `pack` was given. Raises `ProblemError` if it cannot be built.

    With a list `lost`, a part that was not kept is left out, and its type is added to that list.
    """

    def build(entry: dict[str, Any]) -> Any:
        if (kind := entry.pop(_KIND, None)) is None:
            return entry
        if kind == "array":
            count = int(np.prod(entry["shape"]))
            return np.frombuffer(arrays, entry["type"], count, entry["at"]).reshape(entry["shape"])
        if kind not in KINDS or entry.get("lost"):
            if lost is None:
                raise ProblemError("", f"holds a {str(kind)[:80]}, which a log cannot keep")
            lost.append(str(kind)[:80])
            return None
        for key, item in entry.items():
            if isinstance(item, list):
                entry[key] = [each for each in item if each is not None]
        return KINDS[kind](**entry)

    try:
        return json.loads(text, object_hook=build)
    except ProblemError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise ProblemError("", f"holds arguments that cannot be read: {error}") from None


def name_in(text: str) -> str:
    """The argument `name` of a packed call, without the work of building the others."""
    return str(dict(json.loads(text)).get("name", ""))
