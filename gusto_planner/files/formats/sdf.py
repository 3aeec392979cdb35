"""The collision shapes of an SDF world or model, where its poses or its saved state put them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from gusto_planner.arrays import Array, unit
from gusto_planner.files.formats.collisions import Collision, Pose, shape_of
from gusto_planner.files.formats.markup import fault, numbers
from gusto_planner.files.formats.urdf import urdf_collisions

Opener = Callable[[Element, Path], tuple[Element, Path]]
"""From an `include` and its file, to the root that it names and that file."""

_FRAMES = ("link", "joint", "frame", "model", "include")
_STATES = ("model", "link", "model_state", "link_state")  # SDF 1.12 has the longer names
_DEEPEST = 32  # models within models, and poses that are relative to others


def sdf_collisions(root: Element, file: Path, opener: Opener) -> Iterator[Collision]:
    """The shapes under an `sdf`. Of several worlds or states the first counts, as in Gazebo."""
    world = next(root.iterfind("world"), root)
    state = next(world.iterfind("state"), Element("state"))
    deleted = {(name.text or "").strip() for name in state.iterfind("deletions/name")}
    world.extend(state.findall("insertions/model"))
    scope = _Scope(world, file, opener, 0)
    scope.frames = [frame for frame in scope.frames if frame[0] not in deleted]
    return scope.collisions(Pose(), (), _Saved(state))


class _Saved:
    """A world's `state`, which Gazebo saves beside the models' first poses, and prefers to them."""

    def __init__(self, state: Element) -> None:
        self._elements = dict(self._within(state, ""))

    def _within(self, parent: Element, prefix: str) -> Iterator[tuple[str, Element]]:
        for child in parent:
            if child.tag in _STATES:
                name = prefix + child.get("name", "")
                yield name, child
                yield from self._within(child, f"{name}::")

    def pose(self, names: tuple[str, ...], otherwise: Pose) -> Pose:
        """The pose of a model or a link in the world: every saved pose is in that frame."""
        element = self._elements.get("::".join(names))
        return otherwise if element is None else _read_pose(_pose_element(element))

    def scale(self, names: tuple[str, ...]) -> Array:
        """The scale of a model, which stretches its own links' shapes and does not move them."""
        return numbers(self._elements.get("::".join(names), Element("model")), "scale", 3, "1 1 1")


class _Scope:
    """A world or a model: the frames that it names, and the models in it."""

    def __init__(self, element: Element, file: Path, opener: Opener, depth: int) -> None:
        if depth > _DEEPEST:
            raise fault(element, f"lies in more than {_DEEPEST} models; does it include itself?")
        self.element, self.file = element, file
        self.frames: list[tuple[str, Element, _Scope | None]] = []
        for child in element:
            if child.tag == "population" or child.get("placement_frame"):
                raise fault(child, "populations and placement frames are not understood")
            if child.tag == "include":
                self._include(child, opener, depth)
            elif child.tag in _FRAMES and element.tag != "robot":
                inner = _Scope(child, file, opener, depth + 1) if child.tag == "model" else None
                self.frames.append((child.get("name", ""), child, inner))
        self._named = {name: (child, inner) for name, child, inner in self.frames}
        self._poses: dict[str, Pose] = {}

    def _include(self, include: Element, opener: Opener, depth: int) -> None:
        if include.find("placement_frame") is not None:
            raise fault(include, "placement frames are not understood")
        root, file = opener(include, self.file)
        if (model := root if root.tag == "robot" else root.find("model")) is None:
            if root.find("include") is not None:
                raise fault(include, f"{file} only includes another file; name that one")
            return  # a light or an actor
        placed = Element("include", include.attrib)
        placed.extend(include.findall("pose") or model.findall("pose"))
        try:
            inner = _Scope(model, file, opener, depth + 1)
        except ValueError as error:
            raise _within(file, error) from None
        self.frames.append((include.findtext("name") or model.get("name", ""), placed, inner))

    def collisions(self, pose: Pose, names: tuple[str, ...], saved: _Saved) -> Iterator[Collision]:
        """The shapes, given the scope's own pose, and its name after those of the outer models."""

        def place(name: str, within: Pose) -> Pose:
            return saved.pose((*names, name), pose @ within)

        scale = saved.scale(names)
        if self.element.tag == "robot":
            for found in urdf_collisions(self.element, self.file, place):
                yield found._replace(name="/".join((*names, found.name)), scale=scale)
        for name, element, inner in self.frames:
            if inner is not None:
                placed = place(name, self._pose(element))
                try:
                    yield from inner.collisions(placed, (*names, name), saved)
                except ValueError as error:
                    raise error if inner.file == self.file else _within(inner.file, error) from None
            for collision in element.iterfind("collision"):
                if (shape := shape_of(collision)) is not None:
                    link = self._pose(element)
                    placed = place(name, link) @ link.inverse() @ self._pose(collision, element)
                    yield Collision("/".join((*names, name)), placed, shape, self.file, scale)

    def _pose(self, element: Element, link: Element | None = None, depth: int = 0) -> Pose:
        """An element's pose in this scope. A collision's is relative to its `link` by default."""
        if depth > _DEEPEST:
            raise fault(element, "its pose is relative to itself, or to too long a chain")
        given = _pose_element(element)
        base = given.get("relative_to") or given.get("frame") or element.get("attached_to")
        if not base and link is not None:
            return self._pose(link) @ _read_pose(given)
        base = base or (element.findtext("child") if element.tag == "joint" else "")
        return self._frame(element, (base or "").strip(), depth) @ _read_pose(given)

    def _frame(self, user: Element, name: str, depth: int) -> Pose:
        if name in ("", "__model__", "world"):
            return Pose()
        first, rest = self._split(name)
        element, inner = self._named.get(first, (None, None))
        if element is None or (rest and inner is None):
            raise fault(user, f"there is no frame {name[:80]!r}")
        if first not in self._poses:
            self._poses[first] = self._pose(element, depth=depth + 1)
        pose = self._poses[first]
        return pose @ inner._frame(user, rest, depth + 1) if inner else pose

    def _split(self, name: str) -> tuple[str, str]:
        """The frame or the model that a name starts with, and the rest of it within that model."""
        if name in self._named:  # Gazebo saves an included model's links as `model::link`.
            return name, ""
        first, _, rest = name.partition("::")
        for own, (element, inner) in self._named.items():
            merged = element.get("merge", "").lower() in ("true", "1")
            if merged and inner and inner._split(name)[0] in inner._named:
                return own, name
        return first, rest


def _within(file: Path, error: ValueError) -> ValueError:
    return error if str(error).startswith("in ") else ValueError(f"in {file}: {error}")


def _pose_element(owner: Element) -> Element:
    return next(owner.iterfind("pose"), Element("pose"))


def _read_pose(pose: Element) -> Pose:
    if pose.get("rotation_format") == "quat_xyzw":
        values = numbers(pose, "", 7, "0 0 0 0 0 0 1")
        return Pose(values[:3], unit("pose", values[3:], 4))
    values = numbers(pose, "", 6, "0 0 0 0 0 0")
    degrees = pose.get("degrees", "").lower() in ("true", "1")
    return Pose.of(values[:3], np.radians(values[3:]) if degrees else values[3:])
