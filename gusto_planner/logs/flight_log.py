"""One robot's flight as arrays and lists, from the recorder's log or from a plain `ros2 bag`."""

from __future__ import annotations

import math
from array import array
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gusto_planner.arrays import Array, ProblemError, norms
from gusto_planner.files import FileError, Setup
from gusto_planner.logs import cdr, topics, values
from gusto_planner.logs.reader import Entry, LogReader
from gusto_planner.world import Obstacle, World
from gusto_planner.world.limits import MAX_COORDINATE
from gusto_planner.world.shapes import Shape

_BACK, _AHEAD = 1.0, 600.0  # seconds by which the clock must jump for the time line to be spliced
_MOST_MAP_BYTES = 256 << 20  # beyond this, every other map of the past is dropped
_MAP_CALLS = {topics.CALLS + name for name in ("set_obstacles", "observe_obstacle", "set_world")}
_WIDTHS = {"odom": 14, "wrench": 7, "clearance": 2, "goal_pose": 8, "thrust": 2}


class Plan(NamedTuple):
    """A trajectory: times on the log's time line, and rows of a position and a quaternion."""

    times: Array
    poses: Array


class Notice(NamedTuple):
    """A status, or a change of the diagnostic. `level` is None for a status."""

    time: float
    name: str
    message: str
    goal_id: int = 0
    level: int | None = None


@dataclass(eq=False)
class FlightLog:
    """Times are seconds from the first message, and go on rising where the clock jumped.

    Each table's first column is the time. `odom` goes on with the position, the quaternion and the
    twist, `wrench` with six numbers, `goal_pose` with a pose, and `thrust` with the thrusts' sum.
    """

    paths: Sequence[Path]
    namespace: str = ""
    setup: Setup | None = None
    parameters: dict[str, Any] = field(default_factory=dict)
    began: float = 0.0
    duration: float = 0.0
    tables: dict[str, Array] = field(default_factory=dict)
    plans: list[Plan] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    maps: dict[Any, list[tuple[float, float, Entry]]] = field(default_factory=dict)
    """For each source of obstacles: the time, the clock's own time and the entry of each change."""
    notes: list[str] = field(default_factory=list)
    damage: list[str] = field(default_factory=list)

    @cached_property
    def planned(self) -> Array:
        """Where the robot was to be at each row of `odom`: NaN before the first plan."""
        times = self.tables["odom"][:, 0]
        places, until = np.full((len(times), 3), np.nan), len(times)
        for plan in reversed(self.plans):
            if (first := int(np.searchsorted(times, plan.times[0]))) < until:
                for axis in range(3):
                    column = plan.poses[:, axis]
                    places[first:until, axis] = np.interp(times[first:until], plan.times, column)
                until = first
        return places

    @cached_property
    def gas(self) -> Array:
        """Rows of a time and the N·s spent by then: of the thrusts, or else of the force."""
        rows = self.tables["thrust"] if len(self.tables["thrust"]) else self.tables["wrench"]
        # No command outlasts half a second, so a gap in the log spends nothing.
        held = np.clip(np.diff(rows[:, 0], append=rows[-1:, 0]), 0.0, 0.5)
        return np.column_stack([rows[:, 0], np.cumsum(held * norms(rows[:, 1:4]))])

    def plan_at(self, time: float) -> Plan | None:
        """The trajectory that was in force at a time."""
        return next((plan for plan in reversed(self.plans) if plan.times[0] <= time), None)

    def surroundings(self, time: float) -> tuple[World, list[Obstacle], Array]:
        """At a time: the keep-in zones, the obstacles where they were, and the points seen."""
        world, since = self.setup.scene.world if self.setup else World(), 0.0
        placed: list[tuple[Obstacle, float]] = []
        seen = np.empty((0, 3))
        for changes in self.maps.values():
            if not (count := bisect_right(changes, time, key=lambda change: change[0])):
                continue
            when, clock, entry = changes[count - 1]
            content = _content(entry)
            if isinstance(content, np.ndarray):
                seen = content
            elif content.get("world") is not None:
                world, since = content["world"], when + content["stamp"] - clock
            else:
                items = content.get("obstacles", [content.get("shape")])
                then = when + content.get("now", clock) - clock
                placed += [(item, then) for item in items if item is not None]
        obstacles = [
            item.advanced(time - when) if isinstance(item, Shape) and item.moving else item
            for item, when in [*((item, since) for item in world.obstacles), *placed]
        ]
        return World(keep_in=world.keep_in), obstacles, seen


@lru_cache(maxsize=64)
def _content(entry: Entry) -> Any:
    """The points of a cloud, or the arguments of a call. What cannot be read holds nothing."""
    try:
        message = cdr.decode(entry.kind, entry.data)
        if entry.kind == topics.CALL:
            return dict(values.unpack(message[0], message[1], []))
        points = topics.read_cloud(message).reshape(-1, 3)
        return points[np.isfinite(points).all(axis=1)]
    except (ValueError, TypeError, ProblemError):
        return {}


def read_log(
    paths: Sequence[Path], namespace: str | None = None, setup: Setup | None = None
) -> FlightLog:
    """The flight in one recording's files. Raises `FileError` if they hold none.

    `namespace` picks a robot from a bag of several, and `setup` stands in for the log's own.
    """
    reader = LogReader(paths)
    found = _namespaces(reader)
    chosen = next(iter(found), None) if namespace is None else f"/{namespace.strip('/')}"
    if chosen is None or chosen.rstrip("/") not in found:
        cause = "holds no flight: none of the topics odom, wrench and trajectory"
        if found:
            cause = f"has no robot in {chosen}, only in {', '.join(n or '/' for n in found)}"
        raise FileError(paths[0], "", "; ".join([cause, *reader.damage, *reader.notes]))
    builder = _Builder(FlightLog(paths, chosen.rstrip("/"), setup))
    for entry in reader:
        builder.take(entry)
    log = builder.finish()
    log.notes += reader.notes
    log.damage += reader.damage
    if namespace is None and len(found) > 1:
        others = ", ".join(name or "/" for name in found[1:])
        log.notes.append(f"this is the robot in {chosen or '/'}; --namespace picks from {others}")
    return log


def _namespaces(reader: LogReader) -> list[str]:
    """The namespaces with a planner's topics, the most complete first."""
    heard = set()
    for entry in reader:
        namespace, _, name = entry.topic.rpartition("/")
        if entry.topic.endswith(f"/{topics.CALLS}start"):
            return [namespace.rpartition("/")[0]]
        if name in ("odom", "wrench", "trajectory") and entry.kind == topics.TYPES[name]:
            heard.add((namespace, name))
    return [name for name, _ in Counter(name for name, _ in sorted(heard)).most_common()]


class _Builder:
    """Fills a `FlightLog`. The time line follows the node's clock, by the stamps of its outputs."""

    def __init__(self, log: FlightLog) -> None:
        self._log, self._rows = log, {name: array("d") for name in _WIDTHS}
        self._skew: float | None = None  # the node's clock, less the logger's
        self._logged = self._zero = self._now = self._clock = math.nan
        self._health: Any = None
        self._has_status, self._reported = False, list[Notice]()
        self._frames: dict[str, str] = {}
        self._map_bytes, self._unread = 0, Counter[str]()
        self._takers: dict[str, Callable[[Any], None]] = {
            name: getattr(self, f"_take_{name.rpartition('/')[2]}")
            for name in (
                *("odom", "wrench", "trajectory", "status", "/diagnostics", "goal_pose"),
                *("thrusters", "clearance", f"{topics.CALLS}start", f"{topics.CALLS}gap"),
            )
        }

    def take(self, entry: Entry) -> None:
        name = entry.topic.removeprefix(f"{self._log.namespace}/")
        name = "/diagnostics" if name in ("diagnostics", "/diagnostics") else name
        is_map = name == "seen" or name in _MAP_CALLS
        if not (is_map or name in self._takers):
            return
        self._logged = entry.time
        try:
            if entry.kind != topics.TYPES.get(name, topics.CALL):
                raise ValueError
            if is_map:
                self._take_map(name, entry)
            else:
                self._takers[name](cdr.decode(entry.kind, entry.data))
        except (ValueError, TypeError, LookupError, ProblemError):
            self._unread[entry.topic] += 1

    def finish(self) -> FlightLog:
        log = self._log
        for name, width in _WIDTHS.items():
            rows = np.array(self._rows[name]).reshape(-1, width)
            is_sound = (np.abs(rows) < MAX_COORDINATE * 1e3).all(axis=1)
            if name == "odom" and not is_sound.all():
                log.notes.append(f"{(~is_sound).sum():,} messages of odom held no finite state")
            log.tables[name] = rows[is_sound][rows[is_sound, 0].argsort(kind="stable")]
        log.notices += [] if self._has_status else self._reported
        log.notices.sort(key=lambda notice: notice.time)
        log.damage += [
            f"{log.paths[0]}: {topic}: {count:,} messages cannot be read"
            for topic, count in self._unread.items()
        ]
        if len(set(self._frames.values()) - {""}) > 1:
            frames = " and ".join(f"{name} in {frame}" for name, frame in self._frames.items())
            log.notes.append(f"the frames differ, and tf is not applied: {frames}")
        return log

    def _advance(self, stamp: Any = None) -> float:
        """The present time on the time line. `stamp` is that of an output of the node."""
        if stamp is not None:
            self._skew = topics.seconds(stamp) - self._logged
        clock, log = self._logged + (self._skew or 0.0), self._log
        if math.isnan(self._zero):
            self._zero = log.began = clock
        # A simulated clock reads zero until its first message.
        elif not -_BACK < (step := clock - self._clock) < (_AHEAD if self._clock else _BACK):
            self._zero += step
            log.began = log.began if self._now > _BACK else self._zero
            if self._now > _BACK:
                words = f"the clock jumped by {step:.6g} s; the time line goes on"
                log.notices.append(Notice(self._now, "clock", words, level=1))
        self._clock, self._now = clock, clock - self._zero
        log.duration = max(log.duration, self._now)
        return self._now

    def _stamped(self, stamp: Any) -> float:
        """The time of a message by its stamp, unless that is on another clock."""
        now, age = self._advance(), self._clock - topics.seconds(stamp)
        return now - age if abs(age) < _BACK else now

    def _take_start(self, message: Any) -> None:
        self._skew, lost = 0.0, list[str]()
        if self._log.parameters:
            return
        start = values.unpack(message[0], message[1], lost)
        self._log.parameters = dict(start["parameters"]) | {"scene": start["name"]}
        if self._log.setup is None and isinstance(start["setup"], Setup):
            self._log.setup = start["setup"]
        self._log.notes += [f"the log could not keep a {name} of the scene" for name in lost]

    def _take_gap(self, message: Any) -> None:
        words = f"{values.unpack(*message)['entries']} entries were lost: the disk was too slow"
        self._log.notices.append(Notice(self._advance(), "recorder", words, level=1))

    def _take_odom(self, message: Any) -> None:
        (stamp, self._frames["odom"]), _, pose, twist = message
        if self._skew is None and any(stamp):
            self._advance(stamp)
        self._rows["odom"].extend((self._stamped(stamp), *pose[:7], *twist[:6]))

    def _take_wrench(self, message: Any) -> None:
        self._rows["wrench"].extend((self._advance(message[0][0]), *message[1]))

    def _take_clearance(self, message: Any) -> None:
        self._rows["clearance"].extend((self._advance(), *message))

    def _take_goal_pose(self, message: Any) -> None:
        self._rows["goal_pose"].extend((self._advance(), *message[1]))

    def _take_thrusters(self, message: Any) -> None:
        layout = self._log.setup.robot.thrusters if self._log.setup else None
        if layout is not None and len(layout) == len(message[1]):
            total = float(np.sum(layout.max_thrust * np.array(message[1])))
            self._rows["thrust"].extend((self._advance(), total))

    def _take_trajectory(self, message: Any) -> None:
        (stamp, self._frames["trajectory"]), _, points = message
        rows = np.array([(topics.seconds(point[3]), *point[0][0]) for point in points])
        if not (np.abs(rows) < MAX_COORDINATE * 1e3).all():
            raise ValueError
        if self._skew is None:  # latched, and so of any age: it is placed once the clock is known
            self._zero = self._log.began = self._clock = topics.seconds(stamp)
            self._now = 0.0
        if len(rows):
            self._log.plans.append(
                Plan(rows[:, 0] + topics.seconds(stamp) - self._zero, rows[:, 1:])
            )

    def _take_status(self, message: Any) -> None:
        (stamp, _), _, name, text, goal_id, _, _ = message
        self._has_status = True
        now = self._stamped(stamp) if self._skew is not None else 0.0
        self._log.notices.append(Notice(now, name, text, goal_id))

    def _take_diagnostics(self, message: Any) -> None:
        for level, name, text, _, figures in message[1]:
            node = f"/{name}".removesuffix(": flight")
            if not name.endswith(": flight") or node.rpartition("/")[0] != self._log.namespace:
                continue
            now, figures = self._advance(message[0][0]), dict(figures)
            # An alarm's figures change while it stands, and that is no news.
            health = level, "".join(c for c in text if not c.isdigit()) if level else ""
            if health != (self._health or (0, "")):
                self._log.notices.append(Notice(now, "diagnostic", text, level=min(level, 2)))
            self._health = health
            # A bag has no `status` where the typed messages were not built.
            said = figures.get("status", ""), figures.get("status_message", "")
            if said[0] and not (self._reported and self._reported[-1][1:3] == said):
                self._reported.append(Notice(now, *said, int(figures.get("goal_id", 0))))

    def _take_map(self, name: str, entry: Entry) -> None:
        if name == "seen":
            source = name, ""
        else:
            source = name, values.name_in(cdr.decode(entry.kind, entry.data)[0])
        maps, now = self._log.maps, self._advance()
        maps.setdefault(source, []).append((now, self._clock, entry))
        self._map_bytes += len(entry.data)
        if self._map_bytes > _MOST_MAP_BYTES:
            for changes in maps.values():
                changes[:] = changes[::-2][::-1]
            self._map_bytes = sum(len(c[2].data) for changes in maps.values() for c in changes)
