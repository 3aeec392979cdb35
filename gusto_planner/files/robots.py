"""Robots: given in place, or as a preset with a flight mode and changes."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields, replace
from typing import Any, NamedTuple

from gusto_planner.arrays import ProblemError, positive, unit
from gusto_planner.files.bodies import as_spheres
from gusto_planner.files.errors import FileError, warn
from gusto_planner.files.fields import Field
from gusto_planner.files.shipped import find
from gusto_planner.models import MODELS, FreeFlyer, FreeFlyer3D, Model
from gusto_planner.models.thrusters import MAX_THRUSTERS, WHEEL_KEYS, ThrusterLayout

_EXTRAS = ("mode", "modes")
_QUICKEST_ORBIT = 1.0  # rad/s: room for a sped-up rehearsal, but not for revolutions a day
_FLUSH = 1e-3  # metres by which a nozzle may stand out, from rounding


@dataclass(frozen=True, eq=False)
class Robot:
    """A free-flyer in its chosen flight mode, and in each of its modes."""

    model: FreeFlyer
    modes: Mapping[str, FreeFlyer]

    @property
    def thrusters(self) -> Any:
        """The `ThrusterLayout` whose valves or fans the node drives, if the robot has one."""
        return self.model.thrusters


class Vehicle(NamedTuple):
    """Like `Robot`, for any model."""

    model: Model
    modes: Mapping[str, Any]

    def as_robot(self) -> Robot:
        """This vehicle, which must be a free-flyer."""
        if not isinstance(self.model, FreeFlyer):
            raise ProblemError("model", f"only a free-flyer can be flown, not {self.model.name}")
        return Robot(self.model, self.modes)


def load_robot(name_or_path: str | os.PathLike[str]) -> Robot:
    """A shipped preset, or a preset file."""
    source = Field(os.fspath(name_or_path))
    return Field(None, file=source.value).build(read_vehicle(source, None).as_robot)


def read_vehicle(robot: Field, model: Field | None, orbit: Field | None = None) -> Vehicle:
    """The vehicle of a `robot` entry, in any `orbit`. `model` may be left to a preset."""
    named = isinstance(robot.value, str)
    if not named and not isinstance(robot.value, Mapping):
        raise robot.expected("a preset's name or path, or keys with values")
    preset_name = robot if named else robot.entries().get("preset")
    preset = None if preset_name is None else _read_preset(preset_name)
    kind = _model_class(robot, model, preset)
    keys = list(_parameters(kind))
    own = {} if named else robot.entries([*keys, *_EXTRAS, "preset"])
    base = preset.entries([*keys, *_EXTRAS, "model", "format_version"]) if preset else {}
    merged = _with_spheres(base | own, kind)
    modes = merged["modes"].entries() if "modes" in merged else {}
    settings = {name: _with_spheres(mode.entries(keys), kind) for name, mode in modes.items()}
    chosen = merged["mode"].choice(modes) if "mode" in merged else next(iter(modes), None)
    changes = {} if "modes" in own else {key: merged[key] for key in own}
    holder = preset if preset is not None and named else robot
    built = {
        name: _build(holder, kind, merged | _changed(limits, changes, name == chosen))
        for name, limits in settings.items()
    }
    active = _build(holder, kind, merged) if chosen is None else built[chosen]
    if isinstance(active, FreeFlyer):
        _check_places(merged, active)
    return Vehicle(active, built) if orbit is None else _in_orbit(Vehicle(active, built), orbit)


def _in_orbit(vehicle: Vehicle, orbit: Field) -> Vehicle:
    entry = orbit.record(("mean_motion",))["mean_motion"]
    if not isinstance(vehicle.model, FreeFlyer3D):
        raise orbit.error(f"only a {FreeFlyer3D.name} is in orbit, not {vehicle.model.name}")
    if (rate := entry.build(positive, "", entry.number())) > _QUICKEST_ORBIT:
        raise entry.error(f"is in radians a second, and {rate:g} is too quick; the ISS has 0.00113")
    modes = {name: replace(mode, mean_motion=rate) for name, mode in vehicle.modes.items()}
    return Vehicle(replace(vehicle.model, mean_motion=rate), modes)


def _with_spheres(entries: dict[str, Field], kind: type[Model]) -> dict[str, Field]:
    if "body" not in entries:
        return entries
    return entries | {"body": as_spheres(entries["body"], kind.state_parts["position"])}


def _changed(mode: dict[str, Field], changes: dict[str, Field], chosen: bool) -> dict[str, Field]:
    """A change to a preset beats the chosen mode. In the others, it can only lower a limit."""

    def wins(key: str) -> bool:
        if chosen or not key.startswith("max_"):
            return chosen
        return not mode[key].is_list and changes[key].number() < mode[key].number()

    return {key: changes[key] if key in changes and wins(key) else mode[key] for key in mode}


def _read_preset(name: Field) -> Field:
    preset = Field.read(name.build(find, name.text(), "robots", folder=name.folder))
    preset.check_version()
    if "robot" in preset.entries():
        raise preset.error("is a scene or a problem; a preset has the robot's keys at its top")
    return preset


def _model_class(robot: Field, model: Field | None, preset: Field | None) -> type[Model]:
    own = None if preset is None else preset.entries().get("model")
    source = own or model
    if source is None:
        file = robot.file if preset is None else preset.file
        raise FileError(file, "model", f"is missing; expected one of {', '.join(MODELS)}")
    name = source.choice(MODELS)
    if model is not None and (wanted := model.choice(MODELS)) != name:
        raise model.error(f"is {wanted}, but the robot in {source.file} is a {name}")
    return MODELS[name]


def _parameters(kind: Any) -> dict[str, bool]:
    """The keys of a model's `robot` entry, and whether each is required."""
    return {
        item.name: item.default is MISSING for item in fields(kind) if item.name != "mean_motion"
    }


def _build(holder: Field, kind: type[Model], entries: dict[str, Field]) -> Model:
    required = [name for name, needed in _parameters(kind).items() if needed]
    # A free-flyer of no size is possible, but never by oversight.
    if issubclass(kind, FreeFlyer) and not ("body" in entries and entries["body"].items()):
        required.append("radius")
    holder.require(entries, *required)
    names = [name for name in _parameters(kind) if name in entries]
    values = {name: _read_value(kind, name, entries[name]) for name in names}
    try:
        return kind(**values)
    except ProblemError as error:
        name = error.key.partition("[")[0].partition(".")[0]
        if name not in entries:
            raise holder.error(error.cause, error.key) from None
        entry = entries[name]
        raise FileError(entry.file, entry.key + error.key[len(name) :], error.cause) from None


def _read_value(kind: type[Model], name: str, entry: Field) -> Any:
    dimension = kind.state_parts["position"]
    if name == "inertia" and dimension == 3:
        return entry.matrix(3)
    if name.startswith("max_axis_"):
        return entry.vector(kind.control_parts[name.removeprefix("max_axis_")])
    if name == "center_of_mass":
        return entry.vector(dimension)
    if name == "thrusters":
        return None if entry.value is None else _read_thrusters(entry, dimension)
    if name == "body":
        spheres = [item.record(("center", "radius")) for item in entry.items()]
        return [(s["center"].vector(dimension), s["radius"].number()) for s in spheres]
    return entry.number()


def _read_thrusters(field: Field, dimension: int) -> ThrusterLayout:
    entries = field.record(("nozzles",), ("max_thrust", *WHEEL_KEYS))
    nozzles = [
        item.record(("position", "direction"), ("max_thrust",))
        for item in entries.pop("nozzles").items(MAX_THRUSTERS)
    ]
    if not nozzles:
        raise field.error("needs at least one thruster", "nozzles")
    if not all("max_thrust" in nozzle for nozzle in nozzles):
        field.require(entries, "max_thrust")
    limits = [(entries | nozzle)["max_thrust"] for nozzle in nozzles]
    thrusts = [limit.build(positive, "", limit.number()) for limit in limits]
    ways = [nozzle["direction"] for nozzle in nozzles]
    return field.build(
        ThrusterLayout,
        [nozzle["position"].vector(dimension) for nozzle in nozzles],
        [way.build(unit, "", way.vector(dimension), dimension) for way in ways],
        thrusts if len(set(thrusts)) > 1 else thrusts[0],
        **{key: entries[key].number() for key in WHEEL_KEYS if key in entries},
    )


def _check_places(entries: dict[str, Field], model: FreeFlyer) -> None:
    """Refuse a centre of mass outside the robot, and warn of the first nozzle that is."""
    if model.center_of_mass is not None:
        size = max(math.hypot(*at) + radius for at, radius in model.body or [((), model.radius)])
        if math.hypot(*model.center_of_mass) > size:
            cause = f"is outside the robot, which reaches {size:.3g} m from its origin"
            raise entries["center_of_mass"].error(cause)
    for index, position in enumerate(model.thrusters.positions if model.thrusters else ()):
        if (outside := model.gap_to(position)) > _FLUSH:
            cause = f"is {outside:.3g} m outside the robot's radius or body, and may hit things"
            source = entries["thrusters"]
            warn(source.file, f"{source.key}.nozzles[{index}].position", cause)
            return
