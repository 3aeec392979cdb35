"""The collision shapes of a URDF, with every joint at zero."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from gusto_planner.files.formats.collisions import Collision, Pose, shape_of
from gusto_planner.files.formats.markup import fault, numbers


def urdf_collisions(
    robot: Element, file: Path, place: Callable[[str, Pose], Pose] = lambda _, pose: pose
) -> Iterator[Collision]:
    """The shapes of a `robot`. `place` may move a link, given its name and its pose in the root."""
    for element in robot.iter():
        if element.tag.startswith("xacro:"):
            raise fault(element, "run xacro on the file first")
    poses = _link_poses(robot)
    for link in robot.iterfind("link"):
        name = link.get("name", "")
        for collision in link.iterfind("collision"):
            if (shape := shape_of(collision)) is not None:
                pose = place(name, poses[name]) @ _origin(collision)
                yield Collision(collision.get("name", name), pose, shape, file)


def _origin(element: Element) -> Pose:
    if (origin := element.find("origin")) is None:
        return Pose()
    return Pose.of(numbers(origin, "xyz", 3, "0 0 0"), numbers(origin, "rpy", 3, "0 0 0"))


def _link_poses(robot: Element) -> dict[str, Pose]:
    links = {link.get("name", ""): link for link in robot.iterfind("link")}
    below, attached = defaultdict(list), set()
    for joint in robot.iterfind("joint"):
        parent, child = (_link_name(joint, end) for end in ("parent", "child"))
        if child not in links or (parent not in links and parent != "world"):
            raise fault(joint, f"there is no link {child if child not in links else parent!r}")
        if child in attached:
            raise fault(joint, f"gives the link {child!r} a second parent")
        attached.add(child)
        below[parent].append((child, joint))
    waiting = sorted({*links, "world"} - attached)
    poses = dict.fromkeys(waiting, Pose())
    while waiting:
        parent = waiting.pop()
        for child, joint in below[parent]:
            poses[child] = poses[parent] @ _origin(joint)
            waiting.append(child)
    for name in sorted(links.keys() - poses.keys()):
        raise fault(links[name], "its joints form a loop")
    return poses


def _link_name(joint: Element, end: str) -> str:
    if (element := joint.find(end)) is None:
        raise fault(joint, f"lacks its {end}")
    return element.get("link", "")
