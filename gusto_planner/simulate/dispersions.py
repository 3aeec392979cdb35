"""The dispersions file: what differs from run to run of a rehearsal."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array, unit
from gusto_planner.control.body import attitude_part
from gusto_planner.files import Setup
from gusto_planner.files.fields import Field
from gusto_planner.flight.goals import Pose
from gusto_planner.flight.parameters import read_options
from gusto_planner.simulate.camera import DepthCamera
from gusto_planner.simulate.draws import Spread
from gusto_planner.simulate.faults import FAULTS, settings_of
from gusto_planner.targets import bound_parts, check_targets, middle

RANDOM, START, SWAP, TARGET = "random", "start", "swap", "target"
_ANY = math.inf
# The default of each number, and its least and its greatest value.
_ROBOT = {
    "mass_factor": (Spread(0.9, 1.1), 0.1, 10),
    "noise": (0.002, 0, 1),
    "delay": (0.02, 0, 5),
    "tilt": (0.0, 0, 0.1),
    "plan_time": (Spread(0.05, 0.3), 0, 60),
}
_FLEET = {
    "robots": (2, 1, 26),
    "idle": (0, 0, 25),
    "loss": (0.0, 0, 1),
    "delay": (0.0, 0, 60),
    "jitter": (0.0, 0, 60),
    "clock_offset": (0.0, 0, 1e6),
    "stagger": (0.0, 0, 600),
}
_RUN = {
    "period": (0.02, 0.005, 1.0),
    "timeout": (600.0, 1, 86_400),
    "hold": (2.0, 0, 3600),
    "apart": (1.0, 0, 1e4),
    "clutter": (0, 0, 200),
    "resend": (0, 0, 100),
}
_MOMENT = {"chance": (0, 1), "at": (0, _ANY), "progress": (0, 1), "within": (0, _ANY)}
_REQUIRED = {"arrivals": (1.0, 0, 1), "distance": (0.0, 0, _ANY), "angle": (0.0, 0, _ANY)}
_SECTIONS = (
    "parameters",
    "start",
    "goals",
    "robot",
    "camera",
    "fleet",
    "target",
    "faults",
    "require",
)
_SPARE_TIME = 2.0  # times the longest transfer, for an approach and a replan
_MOST_ITEMS = 100
_USUAL_MOMENT = Spread(0.1, 0.6)  # of the way to the goal


@dataclass(frozen=True, eq=False)
class Place:
    """A start or a goal. `position` is a point, a box to draw from, or one of the four words.

    `attitude` is a value, `RANDOM`, or None: free at a goal, and upright at a start.
    """

    position: Any = RANDOM
    attitude: Any = None
    port: str = ""
    terms: Mapping[str, Any] = field(default_factory=dict)
    """Further fields of the first robot's `Goal`."""


@dataclass(frozen=True)
class Scheduled:
    """A fault of the table, with the `moment` at which it befalls the first robot."""

    name: str
    moment: dict[str, Spread]
    settings: dict[str, Spread]


@dataclass(frozen=True, eq=False)
class Dispersions:
    """A file's checked content, with its defaults filled in. `docs/simulate.md` has the keys."""

    start: Place
    goals: Sequence[Place]
    run: dict[str, Spread]
    robot: dict[str, Spread]
    require: dict[str, float]
    parameters: dict[str, Any] = field(default_factory=dict)
    camera: DepthCamera | None = None
    fleet: dict[str, Spread] | None = None
    idle_at: Array | None = None
    target: dict[str, Any] | None = None
    faults: Sequence[Scheduled] = ()

    def table(self) -> list[tuple[str, str]]:
        """Each key with its value in words, for a report."""
        parts: dict[str, Any] = {"robot": self.robot, "fleet": self.fleet, "target": self.target}
        parts |= {"camera": self.camera and asdict(self.camera), "parameters": self.parameters}
        rows: list[tuple[str, Any]] = [("start", self.start), *(("goal", g) for g in self.goals)]
        rows += [
            (f"{name}.{k}", v) for name, part in parts.items() for k, v in (part or {}).items()
        ]
        rows += [(f"fault {each.name}", each.moment | each.settings) for each in self.faults]
        return [(key, _in_words(value)) for key, value in [*rows, *self.run.items()]]


def _in_words(value: Any) -> str:
    if isinstance(value, Spread):
        return " to ".join(f"{end:g}" for end in dict.fromkeys(value))
    if isinstance(value, Place):
        pose = {"position": value.position, "attitude": value.attitude}
        count = {"waypoints": len(value.terms.get("waypoints", ())) or None}
        value = ({"port": value.port} if value.port else pose) | count
    if isinstance(value, dict):
        return ", ".join(f"{key} {_in_words(v)}" for key, v in value.items() if v is not None)
    return str(value.round(4).tolist() if isinstance(value, np.ndarray) else value)


Source = str | os.PathLike[str] | Mapping[str, Any] | None


def open_dispersions(source: Source) -> Field:
    """The document of a dispersions file, or of a mapping that is laid out as one."""
    if source is None or isinstance(source, Mapping):
        return Field(dict(source or {}), file="dispersions")
    return Field.read(Path(source))


def read_dispersions(document: Field, setup: Setup, parameters: Mapping[str, Any]) -> Dispersions:
    """The dispersions for one scene. `parameters` override the file's. Raises `FileError`."""
    document.check_version()
    top, size = document.entries(("format_version", *_SECTIONS, *_RUN)), setup.robot.model.dimension

    def section(name: str, keys: Any = None) -> dict[str, Field]:
        return top[name].entries(keys) if name in top and top[name].value is not None else {}

    values = read_options(section("parameters")) | dict(parameters)
    for name in sorted({"scene", "robot", "record"} & values.keys()):
        raise document.error("is an argument of the command itself", f"parameters.{name}")
    has_camera = "camera" in top or values.get("look_ahead")
    fleet = section("fleet", (*_FLEET, "idle_at"))
    idle_at = _point(fleet.pop("idle_at"), size) if "idle_at" in fleet else None
    start = _place(top["start"], setup, (RANDOM,)) if "start" in top else _scene_start(setup)
    words = RANDOM, START, *[SWAP] * ("fleet" in top), *[TARGET] * ("target" in top)
    if "goals" in top:
        goals = [_place(item, setup, words) for item in top["goals"].items(_MOST_ITEMS)]
        if not goals:
            raise top["goals"].expected("at least one goal")
    else:
        goals = [_scene_goal(document, setup)]
    if start.port:
        raise top["start"].error("a run cannot start at a port; give its position", "port")
    for port in setup.scene.ports:
        is_lost = port.target and (port.target != TARGET or "target" not in top)
        if is_lost and any(goal.port == port.name for goal in goals):
            cause = f"the port {port.name} needs the key target here, and that name in the scene"
            raise top["goals"].error(cause)
    run = dict(_RUN)
    if setup.robot.model.drifts:  # a flight in orbit lasts hours
        usual, least, most = run["timeout"]
        longest = _SPARE_TIME * setup.scene.final_time[1] * len(goals)
        run["timeout"] = min(max(usual, longest), most), least, most
    return Dispersions(
        start,
        goals,
        _spreads(top, run),
        _spreads(section("robot", _ROBOT), _ROBOT),
        {k: v.low for k, v in _spreads(section("require", _REQUIRED), _REQUIRED).items()},
        values,
        _camera(document, top.get("camera"), size) if has_camera else None,
        _spreads(fleet, _FLEET) if "fleet" in top else None,
        idle_at,
        _target(top["target"], size) if "target" in top else None,
        [_fault(item, setup) for item in top["faults"].items(_MOST_ITEMS)]
        if "faults" in top
        else (),
    )


def _spread(entry: Field, least: float = 0.0, most: float = _ANY) -> Spread:
    if isinstance(entry.value, Mapping):
        ends = entry.record(("min", "max"))
        spread = Spread(ends["min"].number(), ends["max"].number())
    elif entry.is_list:
        raise entry.expected("one number, or {min: ..., max: ...}")
    else:
        spread = Spread(entry.number(), entry.number())
    if spread.low > spread.high:
        raise entry.error(f"min, {spread.low:g}, is above max, {spread.high:g}")
    if spread.low < least or spread.high > most:
        span = f"from {least:g} to {most:g}" if most < _ANY else f"at least {least:g}"
        raise entry.error(f"must be {span}, in SI units and radians")
    return spread


def _spreads(entries: dict[str, Field], table: Mapping[str, Any]) -> dict[str, Spread]:
    return {
        name: _spread(entries[name], *limits) if name in entries else _fixed(default)
        for name, (default, *limits) in table.items()
    }


def _fixed(value: Any) -> Spread:
    return value if isinstance(value, Spread) else Spread(value, value)


def _point(entry: Field, size: int) -> Array:
    """A planar robot drops a third number, so that one file serves both kinds."""
    return np.array(entry.vector(3 if entry.is_list and len(entry.value) == 3 else size))[:size]


def _place(entry: Field, setup: Setup, words: Sequence[str]) -> Place:
    size = setup.robot.model.dimension
    if not isinstance(entry.value, Mapping):
        if entry.is_list:
            return Place(_point(entry, size))
        return Place(word := entry.choice(words), RANDOM if word == RANDOM else None)
    keys = entry.entries(("position", "orientation", "yaw", "port"))
    if "port" in keys:
        entry.record(("port",))
        return Place(port=keys["port"].choice([port.name for port in setup.scene.ports]))
    entry.require(keys, "position")
    where, turn = keys["position"], keys.get("orientation", keys.get("yaw"))
    if isinstance(where.value, Mapping):
        corners = [_point(corner, size) for corner in where.record(("min", "max")).values()]
        position: Any = np.sort(corners, axis=0)
    else:
        position = _point(where, size) if where.is_list else where.choice(words)
    if turn is None or turn.value == RANDOM:
        return Place(position, turn and RANDOM)
    if "orientation" not in keys:
        yaw = np.array(turn.vector(1))
        return Place(position, yaw if size == 2 else rotations.as_quaternion(yaw))
    if size == 2:
        raise turn.error("a planar robot has a yaw")
    return Place(position, turn.build(unit, "", turn.vector(4), 4))


def _scene_start(setup: Setup) -> Place:
    if setup.home is None:
        return Place(RANDOM, RANDOM)
    model = setup.robot.model
    position, turn = (setup.home[model.states[name]] for name in ("position", attitude_part(model)))
    return Place(position, turn)


def _scene_goal(document: Field, setup: Setup) -> Place:
    """The goal of the scene's own file, by way of its waypoints. Sets stand for their middles."""
    model = setup.robot.model
    if setup.demo_goal is None:
        return Place(RANDOM, RANDOM)

    def pose(stop: Mapping[str, Any]) -> Pose:
        sets = {name: part for name, part in stop.items() if name in model.state_parts}
        parts = bound_parts(check_targets("goal", model, sets))
        position, turn = (
            middle(parts[n]) if n in parts else None for n in ("position", attitude_part(model))
        )
        return Pose(
            position, turn, **{name: value for name, value in stop.items() if name not in sets}
        )

    terms = {"waypoints": [*map(pose, setup.waypoints)], "waypoint_order": setup.waypoint_order}
    if any(port.name == "goal" for port in setup.scene.ports):
        return Place(port="goal", terms=terms)
    if (goal := pose(setup.demo_goal)).position is None:
        raise document.error("is needed, since the scene's own goal has no position", "goals")
    return Place(goal.position, goal.attitude, terms=terms)


def _camera(document: Field, entry: Field | None, size: int) -> DepthCamera:
    """By default it has few pixels, so that runs are quick."""
    values: dict[str, Any] = {"width": 80, "height": 60 if size == 3 else 5}
    if entry is not None and entry.value is not None:
        for name, item in entry.entries([each.name for each in fields(DepthCamera)]).items():
            values[name] = round(item.number()) if name in ("width", "height") else item.number()
    return (entry or document).build(DepthCamera, **values)


def _target(entry: Field, size: int) -> dict[str, Any]:
    keys = entry.record(("position",), ("velocity", "spin"))
    return {
        "position": _point(keys["position"], size),
        "velocity": _point(keys["velocity"], size) if "velocity" in keys else np.zeros(size),
        "spin": _spread(keys["spin"]) if "spin" in keys else _fixed(0.0),
    }


def _fault(entry: Field, setup: Setup) -> Scheduled:
    name = entry.typed(FAULTS)
    defaults = settings_of(name)
    keys = entry.entries(("type", *_MOMENT, *defaults))
    moment = {key: _spread(keys[key], *span) for key, span in _MOMENT.items() if key in keys}
    if not moment.keys() - {"chance"}:
        moment["progress"] = _USUAL_MOMENT
    count = len(setup.robot.thrusters or ())
    if "index" in defaults and not count:
        raise entry.error("needs a robot that is driven by its thrusters", "type")
    limits = {"by": (-_ANY, _ANY), "index": (-1, count - 1), "share": (0, 1), "told": (0, 1)}
    settings = {
        key: _spread(keys[key], *limits.get(key, ())) if key in keys else _fixed(default)
        for key, default in defaults.items()
    }
    return Scheduled(name, moment, settings)
