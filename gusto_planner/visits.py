"""What a stop asks besides a state: to rest there, and to look at something from there."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array, ProblemError, finite, nonnegative, norms, vector
from gusto_planner.models import FreeFlyer, Model
from gusto_planner.targets import Aim, Near, Target, bound_parts, check_targets, misses

VISIT_KEYS = ("dwell", "look_at", "distance")
_RATES = ("velocity", "angular_velocity")


def check_stop(key: str, model: Model, given: Mapping[str, Any]) -> dict[str, Any]:
    """A waypoint or a goal, with its parts as by `check_targets` and its `VISIT_KEYS` checked."""
    asked = {name: given[name] for name in VISIT_KEYS if name in given and name not in model.states}
    stop = check_targets(key, model, {k: value for k, value in given.items() if k not in asked})
    if asked and not isinstance(model, FreeFlyer):
        raise ProblemError(f"{key}.{min(asked)}", f"is for free-flyers, not {model.name}")
    parts = bound_parts(stop)
    if "dwell" in asked:
        stop["dwell"] = nonnegative(f"{key}.dwell", asked["dwell"])
        for name in parts.keys() & _RATES:
            if misses(name, parts[name], np.zeros(model.state_parts[name])) > 0:
                raise ProblemError(f"{key}.{name}", "must allow rest, since there is a dwell")
    if "look_at" in asked:
        stop["look_at"] = vector(f"{key}.look_at", asked["look_at"], model.dimension)
        if turned := parts.keys() & {"orientation", "yaw"}:
            raise ProblemError(f"{key}.{turned.pop()}", "give either this or look_at")
        if "position" not in parts and "distance" not in asked:
            raise ProblemError(f"{key}.look_at", "needs a position, or a distance to look from")
        if (place := exact_position(stop)) is not None and math.dist(place, stop["look_at"]) < 1e-6:
            raise ProblemError(f"{key}.look_at", "is the position itself, so it gives no direction")
    if "distance" in asked:
        stop["distance"] = _check_distance(f"{key}.distance", asked["distance"])
        if "look_at" not in asked or exact_position(stop) is not None:
            raise ProblemError(f"{key}.distance", "goes with look_at, in place of one position")
    return stop


def _check_distance(key: str, value: Any) -> tuple[float, float]:
    span = finite(key, value)
    least, most = vector(key, np.repeat(span, 2) if span.ndim == 0 else span, 2).tolist()
    if not 0 <= least <= most > 0:
        raise ProblemError(
            key, f"expected 0 <= min <= max, and max above 0; got {least:g}, {most:g}"
        )
    return least, most


def exact_position(stop: Mapping[str, Any]) -> Array | None:
    """A checked stop's position, if it is one point."""
    target = stop.get("position")
    return target.center if isinstance(target, Near) and not target.radius else None


def needs_viewpoint(stop: Mapping[str, Any]) -> bool:
    """Whether the planner is to pick the place from which a checked stop looks."""
    return "look_at" in stop and exact_position(stop) is None


def stop_targets(model: Model, stop: Mapping[str, Any]) -> dict[str, Target]:
    """The bound parts of a checked stop, with the rest and the attitude that its visit implies."""
    parts = bound_parts({name: value for name, value in stop.items() if name in model.states})
    if not isinstance(model, FreeFlyer):
        return parts
    if "dwell" in stop:
        parts |= {name: Near(np.zeros(model.state_parts[name]), 0.0) for name in _RATES}
    if "look_at" in stop and (place := exact_position(stop)) is not None:
        sight = stop["look_at"] - place
        yaw = math.atan2(sight[1], sight[0])
        if model.dimension == 2:
            return parts | {"yaw": Near(np.array([yaw]), 0.0)}
        pitch = -math.atan2(sight[2], norms(sight[:2]))
        turns = rotations.from_rotation_vector(np.array([[0, 0, yaw], [0, pitch, 0]]))
        parts["orientation"] = Aim(rotations.multiply(*turns), 0.0)
    return parts
