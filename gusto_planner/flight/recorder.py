"""The flight recorder: every call of an `Autopilot` and all that it gives, as a log.

A caller only puts copies in a queue. With threads, the recorder's own thread serialises and writes,
and a full queue loses entries and holds up nobody.
"""

from __future__ import annotations

import inspect
import json
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial, wraps
from pathlib import Path
from typing import Any

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array, printable
from gusto_planner.files.disk import MEGABYTE
from gusto_planner.flight.docking.target import Target
from gusto_planner.flight.goals import Goal, Pose
from gusto_planner.flight.options import Values
from gusto_planner.flight.reports import Health, Level, Output
from gusto_planner.logs import cdr, topics, values
from gusto_planner.logs.writer import LogWriter
from gusto_planner.verify.clearance import room

values.register(Goal, Pose, Target)

UNRECORDED = {"prepare", "health", "state", "progress", "seen", "preview", "fly_to", "close"}
"""The public methods that are no inputs. `fly_to` is recorded as the `request` that it makes."""
WORKERS = "planner", "checker"
_FLUSH_SECONDS = 0.5  # so a kill loses this, and the time that one flush takes
_RETRY_SECONDS = 10.0  # after a failure to write
_HEALTH_SECONDS, _SEEN_SECONDS = 1.0, 5.0
_MOST_WAITING = 128 * MEGABYTE
_ENTRY_BYTES = 2000  # about what an entry takes without its arrays
_CLOSING_SECONDS = 1.0
_NO_GOAL = 0, False, 0.0, -1  # the last fields of a status


class Recorder:
    """Stands in for the autopilot's public methods, so that a new input is recorded unasked."""

    def __init__(self, autopilot: Any, parameters: Values, workers: Any, threads: bool) -> None:
        self.namespace = ""
        self.body_frame: Callable[[], str] = lambda: "base_link"
        """The node sets these two before its first call."""
        self.diagnose: Callable[[], tuple[Level, str, dict[str, str]]] = self._diagnose
        """What goes on the channel `/diagnostics`. The node adds its own findings."""
        self.fault = ""
        """Why the log is not being written, if it is not."""
        self._autopilot, self._parameters, self._threads = autopilot, dict(parameters), threads
        self._frame, self._height = parameters["frame_id"], autopilot.scene.height
        self._folder = Path(parameters["record"]).expanduser()
        limit = round(parameters["record_megabytes"] * MEGABYTE)
        self._log = LogWriter(self._folder, parameters["robot_name"], limit)
        self._waiting: deque[tuple[int, Callable[[], None]]] = deque()
        self._counting, self._writing = threading.Lock(), threading.Lock()
        self._waiting_bytes = self._dropped = 0
        self._standing: dict[Any, tuple[str, Callable[[], Any]]] = {}
        """The messages that still hold, with which each later file begins."""
        self._now, self._retry_at = 0.0, -math.inf
        self._diagnosed = self._mapped = -math.inf
        self._seen_version = autopilot.sight.map.version
        self._inside, self._closed = threading.local(), threading.Event()
        for name, _ in inspect.getmembers(type(autopilot), inspect.isfunction):
            if not name.startswith("_") and name not in UNRECORDED:
                setattr(autopilot, name, self._recording(name, getattr(autopilot, name)))
        autopilot.health = partial(self._health, autopilot.health)
        for name, worker in zip(WORKERS, workers, strict=True):
            worker.poll = partial(self._poll, name, worker.poll)
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        if threads:
            self._thread.start()

    def add_refusal(self, now: float, reason: str) -> None:
        """Record the status that is the node's own: that of an input which it has rejected."""
        self._put(partial(self._write_status, now, topics.REJECTED, reason))

    def add_message(self, topic: str, kind: str, schema: bytes, data: bytes) -> None:
        """Record a message that is already serialised."""
        self._put(partial(self._write_data, topic, kind, data, schema), len(data))

    def close(self) -> None:
        """Write what is waiting, and finish the file. A disk that hangs is not waited for."""
        self._closed.set()
        if self._threads:
            self._thread.join(_CLOSING_SECONDS)
        else:
            self._drain(self._log.close)

    # On the callers' threads

    def _recording(self, name: str, method: Callable[..., Any]) -> Callable[..., Any]:
        names = list(inspect.signature(method).parameters)

        @wraps(method)
        def call(*given: Any, **named: Any) -> Any:
            if getattr(self._inside, "call", False):
                return method(*given, **named)
            pairs = [*zip(names, given, strict=False), *named.items()]
            arguments = {key: _copied(value) for key, value in pairs}
            size = sum(map(_bytes_in, arguments.values()))
            self._put(partial(self._write_call, name, arguments, self._autopilot.world), size)
            self._inside.call = True
            try:
                answer = method(*given, **named)
            finally:
                self._inside.call = False
            if name == "tick":
                self._put(partial(self._write_output, arguments["now"], answer))
                if not self._threads:
                    self._drain()
            return answer

        return call

    def _poll(self, name: str, poll: Callable[[float], Any], now: float) -> Any:
        """Note when each job was answered, so that a replay's jobs take as long."""
        if (done := poll(now)) is not None:
            self._put(partial(self._write_packed, "answer", {"now": now, "worker": name}))
        return done

    def _health(self, health: Callable[[float], Health], now: float) -> Health:
        found = health(now)
        if self.fault and found.level is Level.OK:
            return replace(found, level=Level.WARN, message=self.fault)
        return found

    def _put(self, write: Callable[[], None], size: int = 0) -> None:
        size += _ENTRY_BYTES
        # Large entries give way first, so that the flight itself is kept.
        limit = _MOST_WAITING if size < MEGABYTE // 16 else 0.75 * _MOST_WAITING
        with self._counting:
            if self._threads and self._waiting_bytes > limit:
                self._dropped += 1
                self.fault = self.fault or "the log has gaps: its disk is too slow"
            elif not self._closed.is_set():
                self._waiting_bytes += size
                self._waiting.append((size, write))

    # On the recorder's thread

    def _run(self) -> None:
        while not self._closed.wait(_FLUSH_SECONDS):
            self._drain(self._log.flush)
        self._drain(self._log.close)

    def _drain(self, finish: Callable[[], None] | None = None) -> None:
        with self._writing:
            for _ in range(len(self._waiting)):
                size, write = self._waiting.popleft()
                self._guarded(write)
                with self._counting:
                    self._waiting_bytes -= size
            with self._counting:
                dropped, self._dropped = self._dropped, 0
            if dropped:
                self._guarded(partial(self._write_packed, "gap", {"entries": dropped}))
            elif self._log.is_open:
                self.fault = ""
            if self._log.part >= 0 and not 0 <= self._now - self._diagnosed < _HEALTH_SECONDS:
                self._diagnosed = self._now
                self._guarded(self._write_health)
                self._guarded(self._write_seen)
                finish = finish or self._log.flush
            if finish is not None:
                self._guarded(finish)

    def _guarded(self, write: Callable[[], None]) -> None:
        try:
            write()
        except OSError as error:
            self._log.abandon()
            self._retry_at, was_known = time.monotonic() + _RETRY_SECONDS, self.fault
            cause = str(error.strerror or error).lower()
            self.fault = printable(f"the flight is not being recorded: {self._folder}: {cause}")
            if self.fault != was_known:
                logging.getLogger("gusto_planner").warning("%s", self.fault)
        except Exception:  # malformed arguments, of which the autopilot has told their caller
            logging.getLogger("gusto_planner").debug("an entry is not recorded", exc_info=True)

    def _write_call(self, name: str, arguments: dict[str, Any], world: Any) -> None:
        now = float(arguments.get("now", self._now))
        self._now = now if name == "tick" else max(now, self._now)  # only a tick turns time back
        stamp = now if arguments.get("stamp") is None else arguments["stamp"]
        if name == "observe_depth":  # a frame is kept once: as the message before its call
            points = np.asarray(arguments.pop("points"))
            head = topics.header(stamp, arguments.get("sensor", "depth"))
            self._write("depth", topics.cloud(head, points if points.ndim == 3 else points[None]))
        elif name == "configure":
            self._parameters |= {k: v for k, v in arguments.items() if k in self._parameters}
        try:
            self._write_packed(name, arguments)
        finally:
            if name in ("set_obstacles", "set_world", "carry"):
                restated = partial(values.pack, arguments | {"restated": True})
                self._standing[name, arguments.get("name")] = topics.CALLS + name, restated
        if name == "observe":
            self._write_odometry(stamp, np.asarray(arguments["state"], float), arguments, world)
        elif name == "observe_scan":
            head = topics.header(stamp, arguments.get("sensor", "scan"))
            self._write("scan", topics.scan(head, **arguments))
        elif name == "receive":
            self._write("fleet", [arguments["text"]])
        elif name == "request" and isinstance(goal := arguments["goal"], Goal):
            with suppress(TypeError):  # a port has no pose of its own
                self._write_goal(goal.pose)

    def _write_odometry(self, stamp: float, state: Array, arguments: Any, known: Any) -> None:
        head, spread = topics.header(stamp, self._frame), arguments.get("covariance")
        self._write("odom", topics.odometry(head, self.body_frame(), state, spread, self._height))
        world, epoch = known
        if np.isfinite(state).all():
            gap = room(self._autopilot.model, world, state[None], np.array([stamp - epoch]))
            self._write("clearance", gap.tolist())

    def _write_goal(self, pose: Pose) -> None:
        position = [*pose.position, self._height][:3]
        turn = rotations.IDENTITY if pose.attitude is None else np.atleast_1d(pose.attitude)
        head = topics.header(self._now, self._frame)
        self._write("goal_pose", (head, [*position, *rotations.as_quaternion(turn)]))

    def _write_output(self, now: float, output: Output) -> None:
        for flight in output.flights:
            message = topics.trajectory(self._frame, self.body_frame(), flight, self._height)
            self._write("trajectory", message, stands=True)
        for event in output.events:
            waypoint = -1 if event.waypoint is None else event.waypoint
            about = event.goal_id, event.final, event.planning_seconds, waypoint
            self._write_status(event.time, str(event.code), event.message, about)
        if output.wrench is not None:
            self._write(
                "wrench", topics.wrench(topics.header(now, self.body_frame()), output.wrench)
            )
        if output.thrusters is not None:
            self._write("thrusters", (([], 0), output.thrusters.tolist()))
            if self._autopilot.setup.robot.thrusters.has_wheel:
                kind = topics.WHEEL_TYPES[self._autopilot.model.dimension]
                torque = cdr.encode(kind, np.atleast_1d(output.wheel_torque))
                self._write_data("wheel_torque", kind, torque)
        for text in output.messages:
            self._write("fleet", [text])

    def _write_status(self, now: float, name: str, text: str, about: Any = _NO_GOAL) -> None:
        head = topics.header(now, self._frame)
        self._write("status", (head, topics.STATUS_CODES.get(name, 0), name, text, *about))

    def _diagnose(self) -> tuple[Level, str, dict[str, str]]:
        health = self._autopilot.health(self._now)
        figures = {key: f"{value:.6g}" for key, value in health.values.items()}
        return health.level, health.message, {"phase": str(health.phase)} | figures

    def _write_health(self) -> None:
        level, message, figures = self.diagnose()
        name = f"{self.namespace}/planner: flight".lstrip("/")
        status = int(level), name, message, self.body_frame(), list(figures.items())
        self._write("/diagnostics", (topics.header(self._now, ""), [status]))

    def _write_seen(self) -> None:
        version = self._autopilot.sight.map.version
        if version != self._seen_version and not 0 <= self._now - self._mapped < _SEEN_SECONDS:
            self._seen_version, self._mapped = version, self._now
            points = self._autopilot.seen().astype(np.float32)[None]
            head = topics.header(self._now, self._frame)
            self._write("seen", topics.cloud(head, points), stands=True)

    def _write_packed(self, name: str, arguments: Any) -> None:
        self._write(topics.CALLS + name, values.pack(arguments))

    def _write(self, topic: str, message: Any, stands: bool = False) -> None:
        kind = topics.TYPES.get(topic, topics.CALL)
        try:
            self._write_data(topic, kind, cdr.encode(kind, message))
        finally:
            if stands:
                self._standing[topic] = topic, lambda: message

    def _write_data(self, topic: str, kind: str, data: bytes, schema: bytes = b"") -> None:
        if not self._log.is_open:
            if time.monotonic() < self._retry_at:
                return
            self._begin_file()
        self._append(topic, kind, data, schema)

    def _begin_file(self) -> None:
        """Each file has the scene, the parameters and the maps, so that it can be read alone."""
        self._log.open({name: json.dumps(value) for name, value in self._parameters.items()})
        start = {"setup": self._autopilot.setup, "parameters": self._parameters}
        start |= {"threads": self._threads, "is_whole": not self._log.part and not self.fault}
        start |= {"name": self._autopilot.scene_name}
        first: Any = f"{topics.CALLS}start", partial(values.pack, start)
        for topic, message in [first, *self._standing.values()]:
            kind = topics.TYPES.get(topic, topics.CALL)
            self._append(topic, kind, cdr.encode(kind, message()), b"")

    def _append(self, topic: str, kind: str, data: bytes, schema: bytes) -> None:
        topic = topic if topic.startswith("/") else f"{self.namespace}/{topic}"
        self._log.write(topic, kind, topics.nanoseconds(self._now), data, schema)


def _copied(value: Any) -> Any:
    """An argument as it is now, since its caller may go on to change it."""
    if isinstance(value, Goal) and isinstance(value.pose, Pose):
        pose = Pose(_copied(value.pose.position), _copied(value.pose.attitude))
        return replace(value, pose=pose)
    if hasattr(value, "typecode"):  # an `array.array`, as ROS has for a scan's ranges
        return np.array(value)
    return value.copy() if isinstance(value, np.ndarray | list) else value


def _bytes_in(value: Any) -> int:
    """About how much memory an argument holds: an array, or a list of obstacles."""
    if isinstance(value, list | tuple):
        parts = (getattr(each, "points", getattr(each, "occupied", None)) for each in value)
        return sum(_ENTRY_BYTES // 10 + _bytes_in(part) for part in parts)
    return int(getattr(value, "nbytes", 0))
