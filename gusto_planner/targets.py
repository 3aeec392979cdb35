"""Sets that a part of the state must reach: a value, a box or a ball."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array, ProblemError, nonnegative, norms, unit, vector
from gusto_planner.models.base import ANGLES, Model
from gusto_planner.world.limits import check_extent

FREE = "free"


@dataclass(frozen=True, eq=False)
class Within:
    """A box: each number of the part lies between `min` and `max`."""

    min: Any
    max: Any


@dataclass(frozen=True, eq=False)
class Near:
    """A ball. For `orientation`, `radius` is the angle from the attitude `center`."""

    center: Any
    radius: float


@dataclass(frozen=True, eq=False)
class Aim(Near):
    """The attitudes whose x axis is that of the attitude `center`: any roll. `radius` is zero."""


Target = Within | Near
"""A checked target. A single value is a `Near` of radius zero."""


def check_part(key: str, model: Model, name: str, value: Any) -> Array:
    """The value of one part of the state; a quaternion is scaled to length one."""
    if name not in model.state_parts:
        close = get_close_matches(str(name), list(model.state_parts), 1)
        hint = f"did you mean {close[0]!r}?" if close else f"it has {', '.join(model.state_parts)}"
        raise ProblemError(key, f"the {model.name} model has no such part; {hint}")
    part = (unit if name == "orientation" else vector)(key, value, model.state_parts[name])
    if name == "position" and not key.endswith((".min", ".max")):  # A box may be left open.
        check_extent(key, np.abs(part).max())
    return part


def check_targets(key: str, model: Model, given: Mapping[str, Any]) -> dict[str, Any]:
    """Each part of `given` as `FREE` or as a `Target` that holds arrays."""
    checked: dict[str, Any] = {}
    for name, value in given.items():
        at = f"{key}.{name}"
        if isinstance(value, str) and value == FREE and name in model.state_parts:
            checked[name] = FREE
        elif isinstance(value, Within):
            if name == "orientation":
                raise ProblemError(at, "an attitude takes a value or a ball, not a box")
            low = check_part(f"{at}.min", model, name, value.min)
            high = check_part(f"{at}.max", model, name, value.max)
            checked[name] = Within(np.minimum(low, high), np.maximum(low, high))
        elif isinstance(value, Near):
            center = check_part(f"{at}.center", model, name, value.center)
            checked[name] = Near(center, nonnegative(f"{at}.radius", value.radius))
        else:
            checked[name] = Near(check_part(at, model, name, value), 0.0)
    return checked


def bound_parts(targets: Mapping[str, Any]) -> dict[str, Target]:
    """The parts of checked targets that are not free."""
    return {name: target for name, target in targets.items() if not isinstance(target, str)}


def middle(target: Target) -> Array:
    """The centre of a target."""
    return np.asarray(target.center if isinstance(target, Near) else (target.min + target.max) / 2)


def facing(name: str, target: Target, value: Array) -> Target:
    """The copy of a target nearest to `value`: angles repeat every turn, and -q equals q."""
    if name == "orientation" and type(target) is Near and target.center.dot(value) < 0:
        return Near(-target.center, target.radius)
    if name not in ANGLES or abs(gap := value.item() - middle(target).item()) <= math.pi:
        return target
    turns = math.tau * np.rint(gap / math.tau)
    if isinstance(target, Near):
        return Near(target.center + turns, target.radius)
    return Within(target.min + turns, target.max + turns)


def nearest(name: str, target: Target, value: Array) -> Array:
    """The member of a target that is nearest to `value`."""
    target = facing(name, target, value)
    if type(target) is Near and target.radius == 0:
        return np.asarray(target.center)
    if isinstance(target, Within):
        return np.asarray(np.clip(value, target.min, target.max))
    if isinstance(target, Aim):
        roll = rotations.multiply(rotations.inverse(target.center), value) * (1, 0, 0, 1)
        return rotations.multiply(
            target.center, roll / size if (size := norms(roll)) > 1e-9 else rotations.IDENTITY
        )
    attitude = name == "orientation"
    offset = rotations.between(target.center, value) if attitude else value - target.center
    if (away := math.hypot(*offset.tolist())) > target.radius:
        offset = offset * (target.radius / away)
    if attitude:
        return rotations.multiply(target.center, rotations.from_rotation_vector(offset))
    return np.asarray(target.center + offset)


def misses(name: str, target: Target, values: Array) -> Array:
    """How far each row of `values` is from a target, in the part's units; radians for attitude."""
    if isinstance(target, Aim):
        turn = rotations.multiply(rotations.inverse(target.center), values)
        return np.asarray(2 * np.arctan2(norms(turn[..., 1:3]), norms(turn[..., ::3])))
    offset = values - middle(target)
    if name == "orientation":
        offset = rotations.between(middle(target), values)
    elif name in ANGLES:
        offset = rotations.wrap(offset)
    if isinstance(target, Near):
        return np.asarray(np.maximum(norms(offset) - target.radius, 0.0))
    return norms(np.maximum(np.abs(offset) - (target.max - target.min) / 2, 0.0))
