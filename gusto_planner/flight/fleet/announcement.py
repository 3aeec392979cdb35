"""What a robot tells its fleet, and that as JSON. Each announcement is whole: any may be lost."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from gusto_planner.arrays import Array, ProblemError, printable
from gusto_planner.world.limits import MAX_COORDINATE

VERSION = 1
_MOST_CHARACTERS = 1_000_000
_LONGEST_WORD = 200
_LONGEST_TRACK, _LATEST, _LARGEST_ROBOT = 1e7, 1e11, 1e3
_FASTEST = 1e3  # m/s


class Rank(NamedTuple):
    """The lesser goes first: a goal before a return, and then the older.

    A robot that cannot make way for another takes that one's rank, with a `depth` of one less, and
    so has way made for itself.
    """

    returning: bool
    since: float
    instance: str
    depth: int = 0


@dataclass(frozen=True, kw_only=True, eq=False)
class Announcement:
    """`instance` tells one run of a robot's node from any other, and `serial` counts within it."""

    name: str
    instance: str
    serial: int
    time: float
    frame: str
    radius: float
    clearance: float
    committed: Array
    """The track that the robot is flying."""
    proposed: Array | None = None
    """The track that the robot will fly in place of that, once all have agreed."""
    wish: Array | None = None
    """The intended path: a polyline on which the robot asks others not to rest."""
    rank: Rank | None = None
    """The priority of the proposal and of the intended path."""
    fixed: str = ""
    """Why the robot will not make way, or empty if it will."""
    waits_for: tuple[str, ...] = ()
    heard: Mapping[str, int] = field(default_factory=dict)
    """By instance, the serial of the newest announcement that it has taken in."""
    ages: Mapping[str, float] = field(default_factory=dict)
    """By instance, how old that announcement was on its arrival, by the two robots' clocks."""
    leaving: bool = False

    def earlier(self, seconds: float) -> Announcement:
        """The announcement on a clock that is behind its sender's by some seconds."""
        shift = np.r_[seconds, np.zeros(self.committed.shape[1] - 1)]
        proposed = None if self.proposed is None else self.proposed - shift
        return replace(
            self, time=self.time - seconds, committed=self.committed - shift, proposed=proposed
        )

    def encode(self) -> str:
        """The announcement as JSON text."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return json.dumps(
            {"version": VERSION} | values, default=np.ndarray.tolist, separators=(",", ":")
        )


def decode(text: str) -> Announcement:
    """Read an announcement, or raise `ProblemError`. Keys that are not known are passed over."""
    if len(text) > _MOST_CHARACTERS:
        raise ProblemError("message", f"is longer than {_MOST_CHARACTERS:,} characters")
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ProblemError("message", f"is not JSON: {error}") from None
    if not isinstance(data, dict):
        raise ProblemError("message", "must be a JSON object")
    if data.get("version") != VERSION:
        raise ProblemError("version", f"expected {VERSION}, got {data.get('version')!r:.40}")
    committed = _track("committed", data.get("committed"), (3, 4))
    columns = committed.shape[1]
    proposed, wish = data.get("proposed"), data.get("wish")
    heard = _typed("heard", data.get("heard", {}), dict)
    ages = _typed("ages", data.get("ages", {}), dict)
    waits_for = _typed("waits_for", data.get("waits_for", []), list)
    return Announcement(
        name=_word("name", data.get("name")),
        instance=_word("instance", data.get("instance")),
        serial=_typed("serial", data.get("serial"), int),
        time=_number("time", data.get("time"), -_LATEST, _LATEST),
        frame=_word("frame", data.get("frame")),
        radius=_number("radius", data.get("radius"), 0.0, _LARGEST_ROBOT),
        clearance=_number("clearance", data.get("clearance"), 0.0, _LARGEST_ROBOT),
        committed=committed,
        proposed=None if proposed is None else _track("proposed", proposed, (columns,)),
        wish=None if wish is None else _rows("wish", wish, (columns - 1,), MAX_COORDINATE),
        rank=None if proposed is None and wish is None else _rank(data.get("rank")),
        fixed=printable(_typed("fixed", data.get("fixed", ""), str)[:_LONGEST_WORD]),
        waits_for=tuple(_word("waits_for", name) for name in waits_for),
        heard={key: _typed("heard", serial, int) for key, serial in heard.items()},
        ages={key: _number("ages", age, -2 * _LATEST, 2 * _LATEST) for key, age in ages.items()},
        leaving=_typed("leaving", data.get("leaving", False), bool),
    )


def _typed(key: str, value: Any, kind: type) -> Any:
    if type(value) is not kind:
        raise ProblemError(key, f"expected {kind.__name__}, got {value!r:.40}")
    return value


def _word(key: str, value: Any) -> str:
    if not 0 < len(_typed(key, value, str)) <= _LONGEST_WORD or not value.isprintable():
        raise ProblemError(key, f"must be 1 to {_LONGEST_WORD} printable characters")
    return str(value)


def _number(key: str, value: Any, low: float, high: float) -> float:
    if type(value) not in (int, float) or not low <= value <= high:
        raise ProblemError(key, f"expected a number from {low:g} to {high:g}, got {value!r:.40}")
    return float(value)


def _rank(value: Any) -> Rank:
    if len(_typed("rank", value, list)) != len(Rank._fields):
        raise ProblemError("rank", f"expected {', '.join(Rank._fields)}")
    return Rank(
        _typed("rank", value[0], bool),
        _number("rank", value[1], -_LATEST, _LATEST),
        _word("rank", value[2]),
        _typed("rank", value[3], int),
    )


def _rows(key: str, value: Any, sizes: tuple[int, ...], largest: float) -> Array:
    try:
        rows = np.array(value, float)
    except (TypeError, ValueError, OverflowError):
        rows = np.array(math.nan)
    if rows.ndim != 2 or rows.shape[1] not in sizes:
        raise ProblemError(key, f"expected rows of {' or '.join(map(str, sizes))} numbers")
    if not np.abs(rows).max() <= largest:
        raise ProblemError(key, "holds a number that is not finite, or is out of all range")
    return rows


def _track(key: str, value: Any, sizes: tuple[int, ...]) -> Array:
    rows = _rows(key, value, sizes, _LATEST)
    steps = np.diff(rows, axis=0)
    if (steps[:, 0] <= 0).any():
        raise ProblemError(key, "its times must rise")
    too_fast = (np.abs(steps[:, 1:]) > _FASTEST * steps[:, :1]).any()
    if (
        too_fast
        or np.abs(rows[:, 1:]).max() > MAX_COORDINATE
        or np.ptp(rows[:, 0]) > _LONGEST_TRACK
    ):
        raise ProblemError(key, "is out of all range")
    return rows
