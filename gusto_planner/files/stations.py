"""The stations of an Astrobee flight plan, `.fplan`, as a problem's waypoints."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array, nonnegative, unit
from gusto_planner.files.errors import warn
from gusto_planner.files.fields import Field
from gusto_planner.files.formats.collisions import Pose
from gusto_planner.models import FreeFlyer, Model

_STATIONS = ("Station", "ModuleBayStation")
_WAITS = ("wait", "stationkeep")  # Astrobee takes a command's type in any case
_SETPOINT_SIZE = 20  # time, position, velocity, acceleration, quaternion, and its two rates
_SAME_PLACE, _SAME_ANGLE = 1e-3, 1e-4  # metres and radians: Astrobee keeps plans in 32 bits


def names_flight_plan(entries: Mapping[str, Field]) -> bool:
    """Whether a problem's `waypoints` is a file's name."""
    return "waypoints" in entries and isinstance(entries["waypoints"].value, str)


def with_stations(entries: dict[str, Field], model: Model) -> dict[str, Field]:
    """Entries with the stations written out. The first and the last serve as start and goal."""
    if not names_flight_plan(entries):
        return entries
    source = entries["waypoints"]
    if not isinstance(model, FreeFlyer):
        raise source.error(f"only a free-flyer can fly an Astrobee plan, not {model.name}")
    if not source.text().lower().endswith((".fplan", ".json")):
        raise source.expected("a list, or the path of an Astrobee .fplan file")
    stations = _read_stations(Field.read(source.path(), jsoncpp=True), model)
    ends = {}
    for key, index in (("start", 0), ("goal", -1)):
        if key not in entries:
            ends[key] = source.holding(
                {k: v for k, v in stations[index].items() if k != "dwell" or index}
            )
    for key, index in (("start", 0), ("goal", -1)):
        if stations and "dwell" in stations[index] and not (key == "goal" and key in ends):
            continue  # its wait is still to be made
        if stations and (key in ends or _is_at(entries[key].value, stations[index])):
            del stations[index]
    return entries | ends | {"waypoints": source.holding(stations)}


def _is_at(end: Any, station: dict[str, Any]) -> bool:
    """Whether a start or a goal makes a station needless."""
    given = end if isinstance(end, Mapping) else {}
    parts = station.keys() - {"velocity", "angular_velocity", "dwell"}
    unturned = {"orientation": [0, 0, 0, 1], "yaw": [0]}
    return all(np.array_equal(given.get(key, unturned.get(key)), station[key]) for key in parts)


def _read_stations(file: Field, model: FreeFlyer) -> list[dict[str, Any]]:
    entries = file.entries()
    file.require(entries, "sequence")
    stations: list[dict[str, Any]] = []
    commands, stopping = set(), False
    items = entries["sequence"].items()
    for i, item in enumerate(items):
        kind, keys = item.typed((*_STATIONS, "Segment")), item.entries()
        steps = keys.get("sequence", Field(None)).items()
        waits = [step for step in steps if kind != "Segment" and _command(step).lower() in _WAITS]
        commands |= {_command(step) for step in steps if step not in waits}
        if kind == "Segment":
            stopping = _is_set(keys, "stopAtEnd")
            continue
        item.require(keys, "coordinate")
        flown = _setpoint(items[i - 1], -1) if i else None
        if flown is None and i + 1 < len(items):
            flown = _setpoint(items[i + 1], 0)
        station = _pose(keys["coordinate"], flown, model.dimension)
        if stopping or _is_set(keys, "stopOnArrival"):
            rates = ("velocity", "angular_velocity")
            station |= {part: [0.0] * model.state_parts[part] for part in rates}
        if stations and _is_at(station, stations[-1]):
            station = stations.pop() | station
        if seconds := sum(map(_duration, waits)):
            station["dwell"] = station.get("dwell", 0.0) + seconds
        stations.append(station)
    if not stations:
        raise entries["sequence"].error("has no station")
    if commands:
        warn(file.file, "", f"its commands are not carried out: {', '.join(sorted(commands))}")
    return stations


def _command(step: Field) -> str:
    return step.entries().get("type", Field("unnamed")).text()[:40]


def _duration(wait: Field) -> float:
    wait.require(keys := wait.entries(), "duration")
    return keys["duration"].build(nonnegative, "", keys["duration"].number())


def _is_set(keys: dict[str, Field], name: str) -> bool:
    return name in keys and keys[name].flag()


def _setpoint(segment: Field, index: int) -> Pose | None:
    """The pose that Astrobee is commanded at one end of a segment, if the file gives it."""
    rows = segment.entries().get("waypoints", Field(None)).items()
    if not rows or len(rows[index].items()) < _SETPOINT_SIZE:
        return None
    values = np.array([item.number() for item in rows[index].items()])
    return Pose(values[1:4], rows[index].build(unit, "", values[10:14], 4))


def _pose(coordinate: Field, flown: Pose | None, dimension: int) -> dict[str, Any]:
    keys = coordinate.entries()
    coordinate.require(keys, "x", "y", "z", "roll", "pitch", "yaw")
    position = [keys[axis].number() for axis in "xyz"]
    pose: dict[str, Any] = {"position": position[:dimension]}
    if _is_set(keys, "ignoreOrientation"):
        return pose
    angles = np.radians([keys[name].number() for name in ("roll", "pitch", "yaw")])
    attitude, yaw = Pose.of(np.zeros(3), angles).attitude, angles[2]
    # Older plans turn about the body's axes, and do not say so. Astrobee flies the setpoints.
    if flown is None or np.abs(flown.position - position).max() > _SAME_PLACE:
        if _differ(attitude, Pose.of(np.zeros(3), -angles).inverse().attitude):
            cause = "no setpoint is at this station, so its angles are taken about fixed axes"
            warn(coordinate.file, coordinate.key, f"{cause}; older plans mean the body's")
    elif _differ(attitude, flown.attitude):
        attitude, forward = flown.attitude, rotations.to_matrix(flown.attitude)[:, 0]
        yaw = np.arctan2(forward[1], forward[0])
    if dimension == 2:
        return pose | {"yaw": [float(rotations.wrap(yaw))]}
    return pose | {"orientation": attitude.tolist()}


def _differ(first: Array, second: Array) -> bool:
    return bool(abs(first @ second) < np.cos(_SAME_ANGLE / 2))
