"""What a result file keeps of a vehicle that has no problem file: enough to draw and export."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from gusto_planner.arrays import Array, ProblemError, finite
from gusto_planner.files.fields import Field
from gusto_planner.models.base import Limit, Model, Parts, Symbol
from gusto_planner.problem import Problem
from gusto_planner.trajectory import Trajectory
from gusto_planner.verify.clearance import spheres

_MOST_NUMBERS = 1000
"""The most numbers in one part of a recorded state or control."""


@dataclass(frozen=True)
class Recorded(Model):
    """The layout, the limits and the size of a saved vehicle. It has no dynamics to plan with."""

    layout: tuple[tuple[tuple[str, int], ...], ...]
    bounds: tuple[Limit, ...]
    radius: float

    def __post_init__(self) -> None:
        vars(self).update(state_parts=dict(self.layout[0]), control_parts=dict(self.layout[1]))

    def drift(self, x: Parts) -> Symbol:
        """Zero, since it is not known."""
        return np.zeros(self.state_size)

    def control_matrix(self, x: Parts) -> Symbol:
        """Zero, since it is not known."""
        return np.zeros((self.state_size, self.control_size))

    def limits(self) -> Sequence[Limit]:
        """The limits that were saved."""
        return self.bounds

    def rates(self, state: Array, control: Array) -> Array:
        """Raises, since only the rates at the saved samples are known."""
        raise ProblemError("model", "its dynamics were not saved; give load_result the problem")


def describe_vehicle(trajectory: Trajectory) -> dict[str, Any]:
    """The `vehicle` entry of a result file."""
    model, first = trajectory.model, trajectory.state[0]
    centers, radii = spheres(model, first[None])
    arms = np.linalg.norm(centers[0] - first[model.states["position"]], axis=1)
    return {
        "state_parts": dict(model.state_parts),
        "control_parts": dict(model.control_parts),
        "limits": [asdict(limit) for limit in model.limits()],
        "radius": (arms + radii).max(),
        "rate": trajectory.rates,
    }


def read_recorded(field: Field) -> Recorded:
    """The vehicle of a `vehicle` entry."""
    entries = field.record(("state_parts", "control_parts", "limits", "radius", "rate"))
    layout = tuple(
        tuple((name, _count(size)) for name, size in entries[key].entries().items())
        for key in ("state_parts", "control_parts")
    )
    limits = []
    for item in entries["limits"].items():
        part, high, low = map(item.record(keys := ("part", "maximum", "minimum")).__getitem__, keys)
        limits.append(
            Limit(part.text(), high.number(), None if low.value is None else low.number())
        )
    return Recorded(layout, tuple(limits), entries["radius"].number())


def recorded_problem(field: Field, trajectory: Trajectory) -> Problem:
    """The trajectory's own ends in an empty world. The trajectory is given the saved rates."""
    entry = field.entries()["rate"]
    if (rates := entry.build(finite, "", entry.value)).shape != trajectory.state.shape:
        raise entry.expected("one row for each state")
    vars(trajectory)["rates"] = rates
    model, (first, last) = trajectory.model, trajectory.state[[0, -1]]
    goal = {name: last[at] for name, at in model.states.items()}
    return field.build(Problem, model=model, start=first, goal=goal, final_time=trajectory.duration)


def _count(field: Field) -> int:
    if not (count := field.number()).is_integer() or not 0 < count <= _MOST_NUMBERS:
        raise field.expected(f"a whole number from 1 to {_MOST_NUMBERS}")
    return int(count)
