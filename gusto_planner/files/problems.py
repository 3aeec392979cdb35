"""Problem and scene files."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import MISSING, dataclass, fields, replace
from pathlib import Path
from typing import Any, TypeVar

from gusto_planner.arrays import Array, ProblemError
from gusto_planner.files.errors import FileError
from gusto_planner.files.fields import Field
from gusto_planner.files.robots import Robot, Vehicle, read_vehicle
from gusto_planner.files.shipped import find
from gusto_planner.files.stations import names_flight_plan, with_stations
from gusto_planner.files.worlds import read_world
from gusto_planner.models import Model
from gusto_planner.models.proximity import PassiveSafety, Plume
from gusto_planner.models.rules import FaceForward, Pointing, Rule
from gusto_planner.problem import (
    GIVEN,
    OBJECTIVES,
    ORDERS,
    PROPELLANT,
    Approach,
    Cost,
    Port,
    Problem,
    Scene,
)
from gusto_planner.targets import FREE, Near, Within, middle

MAX_WAYPOINTS = 100
MAX_CONSTRAINTS = 100
MAX_PORTS = 100

_SCENE_KEYS = (
    "model",
    "robot",
    "orbit",
    "world",
    "clearance",
    "final_time",
    "time_weight",
    "cost",
    "constraints",
    "height",
    "ports",
)
_FLIGHT_KEYS = ("start", "goal", "waypoints", "waypoint_order", "approach")
_RULES: dict[str, Any] = {kind.name: kind for kind in (FaceForward, Pointing, PassiveSafety, Plume)}
_AUTO = "auto"
_BURNING = 0.1  # of a move, with `auto` under the cost of propellant: the rest is a coast
_ANY_FLIGHT = {"min": 1, "max": 3600}  # seconds, for a scene that gives no final time

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Setup:
    """A scene with its robot, and the scene's `start` and `goal` if it has them.

    `home` is the state in which a simulated robot starts, and `demo_goal` is a goal for `Problem`,
    with the file's `waypoints` on the way to it.
    """

    scene: Scene
    robot: Robot
    home: Array | None
    demo_goal: Mapping[str, Any] | None
    waypoints: Sequence[Mapping[str, Any]] = ()
    waypoint_order: str = GIVEN


class Recent:
    """The few things that were last built, by key."""

    def __init__(self, size: int = 8) -> None:
        self._size = size
        self._things: dict[Hashable, Any] = {}

    def get(self, key: Hashable, build: Callable[[], T]) -> T:
        """The thing kept under `key`, or else a new one from `build`."""
        thing: T = self._things.pop(key) if key in self._things else build()
        self._things[key] = thing
        if len(self._things) > self._size:
            del self._things[next(iter(self._things))]
        return thing


class Reader:
    """Reads many problems, and gives those with equal robots or worlds the same objects."""

    def __init__(self) -> None:
        self._models = Recent(64)
        self._worlds = Recent()

    def problem(self, document: Field) -> Problem:
        """The problem of a whole document."""
        entries = _entries(document)
        document.require(entries, "final_time")
        if not names_flight_plan(entries):
            document.require(entries, "start", "goal")
        scene = self.scene(document, entries)[0]
        return _read_flight(document, with_stations(entries, scene.model), scene)

    def scene(self, document: Field, entries: dict[str, Field]) -> tuple[Scene, Vehicle]:
        """The scene of a document's entries."""
        vehicle = _read_vehicle(entries)
        model = self._models.get(vehicle.model, lambda: vehicle.model)
        world = entries.get("world", Field(None))
        values: dict[str, Any] = {
            "final_time": _read_span(entries["final_time"]),
            "world": self._worlds.get(
                (model.dimension, _identity(world)), lambda: read_world(world, model.dimension)
            ),
        }
        values["has_zone_file"] = isinstance(world.value, Mapping) and "zones" in world.value
        values |= {k: entries[k].number() for k in ("clearance", "height") if k in entries}
        values["cost"] = cost = _read_cost(entries.get("cost", Field({})), model)
        if (weight := entries.get("time_weight")) is not None:
            auto = weight.value == _AUTO
            values["time_weight"] = weight.build(_brisk, vehicle, cost) if auto else weight.number()
        rules = _few(entries, "constraints", MAX_CONSTRAINTS)
        values["constraints"] = [_read_rule(item, model.dimension) for item in rules]
        ports = _few(entries, "ports", MAX_PORTS)
        values["ports"] = [_read_port(item, model.dimension) for item in ports]
        try:
            return Scene(model=model, **values), vehicle
        except ProblemError as error:
            source = entries.get(error.key.partition("[")[0].partition(".")[0], document)
            raise FileError(source.file, error.key, error.cause) from None


def open_problem(name_or_path: str | os.PathLike[str]) -> Field:
    """The document of a problem file, or of a shipped example or scene."""
    return Field.read(Field(None).build(find, name_or_path, "examples", "scenes"))


def load_problem(name_or_path: str | os.PathLike[str]) -> Problem:
    """The problem in a YAML or JSON file, or a shipped example. Raises `FileError`."""
    return Reader().problem(open_problem(name_or_path))


def parse_problem(
    document: Mapping[str, Any], folder: str | os.PathLike[str] | None = None
) -> Problem:
    """The problem in a mapping laid out as a file is. Its paths are relative to `folder`."""
    return Reader().problem(Field(document, folder=Path(folder or "")))


def load_scene(name_or_path: str | os.PathLike[str], robot: str | None = None) -> Scene:
    """The scene in a scene or problem file, or a shipped one. A `robot` preset replaces its own."""
    document = open_problem(name_or_path)
    entries = _entries(document, robot)
    entries = entries if "final_time" in entries else _paced(entries)
    scene = Reader().scene(document, entries)[0]
    return _with_own_port(scene, _read_flight(document, with_stations(entries, scene.model), scene))


def load_setup(scene: str | os.PathLike[str], robot: str | None = None) -> Setup:
    """Read a scene, with all that it takes to simulate and fly a free-flyer there.

    Where the final time is free, `time_weight` is by default `auto`.
    """
    document = open_problem(scene)
    entries = _paced(_entries(document, robot))
    built, vehicle = Reader().scene(document, entries)
    entries = with_stations(entries, built.model)
    flight = _read_flight(document, entries, built)
    return Setup(
        scene=_with_own_port(built, flight),
        robot=document.build(vehicle.as_robot),
        home=flight.start if "start" in entries else None,
        demo_goal=_read_targets(entries["goal"], built.model) if "goal" in entries else None,
        waypoints=flight.waypoints,
        waypoint_order=flight.waypoint_order,
    )


def load_scene_robot(scene: str | os.PathLike[str], robot: str | None = None) -> Robot:
    """The robot of `load_setup`, without the work of reading the world."""
    document = open_problem(scene)
    entries = _entries(document, robot)
    return document.build(_read_vehicle(entries).as_robot)


def _read_vehicle(entries: dict[str, Field]) -> Vehicle:
    return read_vehicle(entries["robot"], entries.get("model"), entries.get("orbit"))


def _entries(document: Field, robot: str | None = None) -> dict[str, Field]:
    """The top-level entries, over those of the scene that the document names."""
    entries = _own_entries(document)
    if (name := entries.get("scene")) is not None:
        path = name.build(find, name.text(), "scenes", "examples", folder=name.folder)
        shared = _own_entries(Field.read(path))
        if "scene" in shared:
            raise name.error(f"{path} names a scene itself; name that one instead")
        entries = {key: shared[key] for key in _SCENE_KEYS if key in shared} | entries
    if robot:
        entries["robot"] = Field(os.fspath(robot), "robot")
    document.require(entries, "robot")
    return entries


def _paced(entries: dict[str, Field]) -> dict[str, Field]:
    """A scene with a time weight for flights, each of which would else take the longest time."""
    time = entries.get("final_time") or Field(_ANY_FLIGHT, "final_time")
    weight = {"time_weight": Field(_AUTO, "time_weight")} if isinstance(time.value, Mapping) else {}
    return weight | {"final_time": time} | entries


def _brisk(vehicle: Vehicle, cost: Cost) -> float:
    """The time weight at which a move from rest to rest begins with the robot's whole force.

    Under the cost of propellant, it is that at which the burns take `_BURNING` of the move.
    """
    robot = vehicle.as_robot()
    force = max(model.max_force for model in (robot.model, *robot.modes.values()))
    return _BURNING * force if cost.minimize == PROPELLANT else force**2


def _read_cost(field: Field, model: Model) -> Cost:
    values = {
        key: entry.choice(OBJECTIVES) if key == "minimize" else entry.matrix(model.control_size)
        for key, entry in field.entries(("minimize", "control_weight")).items()
    }
    return field.build(Cost, **values)


def _own_entries(document: Field) -> dict[str, Field]:
    document.check_version()
    if {"status", "solve_seconds"} <= document.entries().keys():
        raise document.error("is a result, not a problem or a scene")
    return document.entries((*_SCENE_KEYS, *_FLIGHT_KEYS, "scene", "format_version"))


def _identity(world: Field) -> Hashable:
    """What two `world` entries share if they describe the same world."""
    try:
        text = json.dumps(world.value, sort_keys=True)
    except (TypeError, ValueError, RecursionError):
        return object()
    return (text, world.folder) if '"file"' in text or '"zones"' in text else text


def _few(entries: dict[str, Field], key: str, limit: int) -> list[Field]:
    return entries[key].items(limit) if key in entries else []


def _read_span(field: Field) -> Any:
    if isinstance(field.value, Mapping):
        span = field.record(("min", "max"))
        return span["min"].number(), span["max"].number()
    if field.is_list:
        raise field.expected("one number, or {min: ..., max: ...}")
    return field.number()


def _read_rule(field: Field, dimension: int) -> Rule:
    kind = _RULES[field.typed(_RULES)]
    required = [item.name for item in fields(kind) if item.default is MISSING]
    entries = field.record(
        ("type", *required), [i.name for i in fields(kind) if i.name not in required]
    )
    del entries["type"]
    return field.build(kind, **_read_settings(entries, dimension))


def _read_settings(entries: dict[str, Field], dimension: int) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, entry in entries.items():
        if key in ("axis", "center", "direction", "target"):
            values[key] = entry.vector(dimension)
        else:
            values[key] = entry.flag() if key == "away" else entry.number()
    return values


def _read_flight(document: Field, entries: dict[str, Field], scene: Scene) -> Problem:
    model = scene.model
    parts = entries["start"].entries(model.state_parts) if "start" in entries else {}
    start = {name: entry.vector(model.state_parts[name]) for name, entry in parts.items()}
    goal = _read_targets(entries["goal"], model) if "goal" in entries else {}
    waypoints = [_read_targets(item, model) for item in _few(entries, "waypoints", MAX_WAYPOINTS)]
    cone = entries.get("approach")
    approach = None if cone is None else _read_approach(cone, model.dimension)
    order = entries["waypoint_order"].choice(ORDERS) if "waypoint_order" in entries else GIVEN
    return document.build(
        scene.problem, start, goal, waypoints=waypoints, approach=approach, waypoint_order=order
    )


def _read_approach(field: Field, dimension: int) -> Approach:
    keys = field.record(("direction", "half_angle", "length", "max_speed"), ("clearance",))
    return field.build(Approach, **_read_settings(keys, dimension))


def _read_port(field: Field, dimension: int) -> Port:
    turn, size = ("orientation", 4) if dimension == 3 else ("yaw", 1)
    entries = field.record(("name", "position", "approach"), (turn, "host", "target"))
    values: dict[str, Any] = {k: entries[k].text() for k in ("name", "target") if k in entries}
    if turn in entries:
        values["attitude"] = entries[turn].vector(size)
    if (host := entries.get("host")) is not None:
        values["host"] = [item.text() for item in (host.items() if host.is_list else [host])]
    approach = _read_approach(entries["approach"], dimension)
    position = entries["position"].vector(dimension)
    return field.build(Port, position=position, approach=approach, **values)


def _with_own_port(scene: Scene, flight: Problem) -> Scene:
    """A file's goal, if it has an approach, is the port `goal`."""
    if flight.approach is None or any(port.name == "goal" for port in scene.ports):
        return scene
    turn = flight.goal.get("orientation", flight.goal.get("yaw"))
    port = Port(
        name="goal",
        position=flight.goal["position"].center,
        approach=flight.approach,
        attitude=middle(turn) if isinstance(turn, (Near, Within)) else None,
    )
    return replace(scene, ports=(*scene.ports, port))


def _read_targets(field: Field, model: Model) -> dict[str, Any]:
    readers: dict[str, Callable[[Field], Any]] = {
        "dwell": Field.number,
        "distance": _read_span,
        "look_at": lambda own: own.vector(model.dimension),
    }
    return {
        name: readers[name](entry)
        if name in readers
        else _read_target(entry, model.state_parts[name])
        for name, entry in field.entries([*model.state_parts, *readers]).items()
    }


def _read_target(field: Field, size: int) -> Any:
    if isinstance(field.value, str) and field.value.strip().isalpha():
        if field.text().lower() in ("nan", "inf", "infinity", "pi"):
            field.number()
        return field.choice((FREE,))
    if not isinstance(field.value, Mapping):
        return field.vector(size)
    entries = field.entries(("center", "radius", "min", "max"))
    if not entries.keys() & {"min", "max"}:
        field.require(entries, "center", "radius")
        return Near(entries["center"].vector(size), entries["radius"].number())
    if entries.keys() & {"center", "radius"}:
        raise field.error("give either center and radius, or min and max")
    field.require(entries, "min", "max")
    return Within(entries["min"].vector(size), entries["max"].vector(size))
