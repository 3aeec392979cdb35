"""Result files: strict JSON, with the problem inside so that they can be drawn and exported."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.files.disk import MEGABYTE, write_text
from gusto_planner.files.fields import FORMAT_VERSION, Field
from gusto_planner.files.problems import Reader
from gusto_planner.files.recorded import describe_vehicle, read_recorded, recorded_problem
from gusto_planner.models import Model
from gusto_planner.problem import Problem
from gusto_planner.result import Iteration, Result, Status
from gusto_planner.trajectory import Trajectory

MAX_RESULT_BYTES = 256 * MEGABYTE

_SAMPLES = ("time", "state", "control")
_FIGURES = ("cost", "accuracy", "trust_radius", "penalty", "violation")


@dataclass(frozen=True, eq=False)
class SavedResult:
    """A result from a file, with its problem if that is known."""

    result: Result
    problem: Problem | None


def save_result(
    path: str | os.PathLike[str],
    result: Result,
    document: Mapping[str, Any] | None = None,
    folder: str | os.PathLike[str] | None = None,
) -> None:
    """Write a result atomically, with the `document` and `folder` that `parse_problem` takes.

    With no document, it keeps enough of the vehicle to load, draw and export the trajectory.
    """
    content: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "status": result.status.value,
        "message": result.message,
        "cost": result.cost,
        "propellant": result.propellant,
        "delta_v": result.delta_v,
        "iterations": result.iterations,
        "shooting": bool(result.shooting),
        "solve_seconds": result.solve_seconds,
        "residual": result.residual,
        "trouble": result.trouble,
    }
    if result.trajectory is not None:
        content |= {key: getattr(result.trajectory, key) for key in _SAMPLES}
        content |= {key: getattr(result, key) for key in ("waypoint_times", "waypoint_order")}
        if document is None:
            content["vehicle"] = describe_vehicle(result.trajectory)
    content["costate"] = result.costate
    content["history"] = [
        {key: getattr(step, key) for key in ("attempt", "block", *_FIGURES, "verdict")}
        | {"path": None if step.path is None else np.round(step.path, 6)}
        for step in result.history
    ]
    if document is not None:
        # A relative folder still holds when problems and results are moved together.
        source = Path(folder or "").resolve()
        content["problem"] = document
        content["folder"] = str(source)
        content["relative_folder"] = os.path.relpath(source, Path(path).resolve().parent)
    lines = [f' "{key}": {json.dumps(_plain(v), allow_nan=False)}' for key, v in content.items()]
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def _plain(value: Any) -> Any:
    """`value` in JSON's own types, with null for a number that is not finite."""
    if isinstance(value, (np.ndarray, np.generic)):
        clean = value.dtype.kind != "f" or np.isfinite(value).all()
        return value.tolist() if clean else _plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def load_result(path: str | os.PathLike[str], problem: Problem | None = None) -> SavedResult:
    """Read a result file. `problem` is used in place of the one inside it, or if it has none."""
    file, entries = open_result(path)
    if problem is None and "problem" in entries:
        inside = Field(entries["problem"].value, "problem", file.file, _folder(file, entries))
        problem = Reader().problem(inside)
    status = Status(entries["status"].choice([status.value for status in Status]))
    trajectory = None
    if status is Status.SOLVED:
        if problem is not None:
            trajectory = read_trajectory(file, problem.model)
        elif "vehicle" in entries:
            trajectory = read_trajectory(file, read_recorded(entries["vehicle"]))
            problem = recorded_problem(entries["vehicle"], trajectory)
        else:
            raise file.error("is missing, and the trajectory cannot be read without it", "problem")
    values: dict[str, Any] = {
        key: _figure(entries[key])
        for key in ("cost", "propellant", "delta_v", "solve_seconds")
        if key in entries
    }
    for key, kind in (("waypoint_times", float), ("waypoint_order", int)):
        values[key] = tuple(kind(item.number()) for item in entries.get(key, Field(None)).items())
    if "costate" in entries:
        values["costate"] = _array(entries["costate"])
    if "trouble" in entries:
        values["trouble"] = _positions(entries["trouble"], 1, problem)
    steps = entries["history"].items() if "history" in entries else []
    result = Result(
        status=status,
        message=entries["message"].text() if "message" in entries else "",
        trajectory=trajectory,
        history=tuple(_read_iteration(step, problem) for step in steps),
        shooting="shooting" in entries and entries["shooting"].flag(),
        residual=_figure(entries["residual"]) if "residual" in entries else None,
        **values,
    )
    return SavedResult(result, problem)


def open_result(path: str | os.PathLike[str]) -> tuple[Field, dict[str, Field]]:
    """The document of a result file, and its entries that are not null."""
    file = Field.read(Path(path), MAX_RESULT_BYTES)
    file.check_version()
    entries = {key: entry for key, entry in file.entries().items() if entry.value is not None}
    if "status" not in entries:
        raise file.error("is missing, so this is no result; `gusto plan` makes one", "status")
    return file, entries


def read_trajectory(file: Field, model: Model) -> Trajectory:
    """The trajectory in the document of a result, as one of `model`."""
    entries = file.entries()
    file.require(entries, *_SAMPLES)
    return file.build(Trajectory, model, *(_array(entries[key]) for key in _SAMPLES))


def _folder(file: Field, entries: dict[str, Field]) -> Path:
    """Where the problem's files were, or else where they are if they moved with the result."""
    folders = [
        file.folder / entries[k].text() for k in ("folder", "relative_folder") if k in entries
    ]
    return next((folder for folder in folders if os.path.isdir(folder)), file.folder)


def _array(field: Field) -> Array:
    try:
        return np.array(field.value, dtype=float)
    except (TypeError, ValueError):
        raise field.expected("rows of numbers, all of one length") from None


def _positions(field: Field, rank: int, problem: Problem | None) -> Array:
    array = _array(field)
    sizes = (2, 3) if problem is None else (problem.model.dimension,)
    if array.ndim != rank or array.shape[-1] not in sizes:
        raise field.expected(f"positions of {' or '.join(map(str, sizes))} numbers")
    return array


def _figure(field: Field) -> float:
    return float(field.value) if isinstance(field.value, float) else field.number()


def _read_iteration(field: Field, problem: Problem | None) -> Iteration:
    entries = field.entries()
    field.require(entries, "attempt", "block", "verdict", "path", *_FIGURES)
    return Iteration(
        attempt=int(entries["attempt"].number()),
        block=entries["block"].text(),
        verdict=entries["verdict"].text(),
        path=None if entries["path"].value is None else _positions(entries["path"], 2, problem),
        **{k: math.nan if entries[k].value is None else _figure(entries[k]) for k in _FIGURES},
    )
