"""Feeds a log's inputs through a new `Autopilot`, and finds where its outputs first differ."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gusto_planner.arrays import Array, ProblemError, printable
from gusto_planner.files import FileError
from gusto_planner.flight.autopilot import Autopilot
from gusto_planner.flight.recorder import UNRECORDED, WORKERS
from gusto_planner.flight.reports import Output
from gusto_planner.flight.worker import Done, Job, SimulatedWorker
from gusto_planner.logs import cdr, topics, values
from gusto_planner.logs.reader import LogReader

EXACT, THREADED = 1e-9, 0.05
"""The share of its limit by which a force or a torque may differ. Threads shuffle the ticks."""
_SLIP = 0.25  # seconds by which an output of threads may come earlier or later
_UNRECORDED_JOB = 0.1  # seconds for a job after the log's last answer
_TOPICS = "wrench", "status", "depth"


@dataclass
class Replay:
    """How a replay went. `difference` is empty if there is none, and else it came at `time`."""

    calls: int = 0
    wrenches: int = 0
    statuses: int = 0
    largest: float = 0.0
    """The largest difference between wrenches, as a share of the limit."""
    time: float = 0.0
    difference: str = ""
    notes: list[str] = field(default_factory=list)
    damage: list[str] = field(default_factory=list)


class _RecordedWorker(SimulatedWorker):
    """Answers each job when the recorded worker next answered."""

    def __init__(self) -> None:
        super().__init__()
        self.answers: deque[tuple[int, float]] = deque()
        """The number of the tick in which each answer came, and its time."""
        self.tick = 0

    def submit(self, now: float, job: Job) -> None:
        while self.answers and self.answers[0][0] < self.tick:
            self.answers.popleft()
        super().submit(now, job)
        self.latency = self.answers[0][1] - now if self.answers else _UNRECORDED_JOB

    def poll(self, now: float) -> Done | None:
        if (done := super().poll(now)) is not None and self.answers:
            self.answers.popleft()
        return done


def replay(paths: Sequence[Path], tolerance: float | None = None, **changes: Any) -> Replay:
    """Replay one recording, with changes to its parameters, up to the first difference.

    The odometry is the recorded one, so after a difference it no longer answers to the wrench.
    """
    reader, found = LogReader(paths), Replay()
    workers = {name: _RecordedWorker() for name in WORKERS}
    start, ticks = None, 0
    for name, message in _messages(reader, ("start", "tick", "answer", "gap")):
        ticks += name == "tick"
        if name == "answer":
            answer = _arguments(paths, name, message)
            if worker := workers.get(str(answer.get("worker"))):
                worker.answers.append((ticks, float(answer["now"])))
        elif name == "start" and start is None:
            start = _arguments(paths, name, message)
        elif name == "gap" and not found.notes:
            found.notes.append("the log has gaps, after which the outputs may differ")
    if start is None or not {"setup", "parameters", "threads", "is_whole"} <= start.keys():
        cause = "holds no calls of the autopilot: only a log of the parameter `record` has them"
        raise FileError(paths[0], "", "; ".join([cause, *reader.damage]))
    if not start["is_whole"]:
        found.notes.append("the log begins in mid-flight, so the outputs will differ")
    for fixed in {"scene", "robot", "record"} & changes.keys():
        raise ProblemError(f"parameter {fixed}", "cannot be changed in a replay")
    parameters = start["parameters"] | changes | {"record": ""}
    parameters.pop("scene", None)
    autopilot = Autopilot(start["setup"], workers=(*workers.values(),), **parameters)  # type: ignore[arg-type]
    share = tolerance or (THREADED if start["threads"] else EXACT)
    comparison = _Comparison(found, autopilot, share, _SLIP if start["threads"] else 0.0)
    try:
        _feed(reader, autopilot, list(workers.values()), changes, comparison)
    finally:
        autopilot.close()
    found.notes += reader.notes
    found.damage += reader.damage
    return found


def _messages(reader: LogReader, names: Sequence[str] | None = None) -> Iterator[tuple[str, Any]]:
    """The calls of some `names` or else every call, wrench, status and depth frame, by name."""
    for entry in reader:
        name = entry.topic.rpartition("/")[2]
        is_call = entry.kind == topics.CALL
        if (is_call and name in names) if names else (is_call or name in _TOPICS):
            try:
                yield name, cdr.decode(entry.kind, entry.data)
            except ValueError as error:
                raise FileError(reader.paths[0], entry.topic, f"a message is {error}") from None


def _arguments(paths: Sequence[Path], name: str, message: Any) -> dict[str, Any]:
    try:
        if not isinstance(arguments := values.unpack(*message), dict):
            raise ProblemError("", "holds no arguments")
    except ProblemError as error:
        raise FileError(paths[0], topics.CALLS + name, str(error)) from None
    return arguments


def _feed(
    reader: LogReader,
    autopilot: Autopilot,
    workers: list[_RecordedWorker],
    changes: dict[str, Any],
    comparison: _Comparison,
) -> None:
    frame, found = np.empty((0, 0, 3)), comparison.found
    files = 0
    for name, message in _messages(reader):
        if name == "depth":
            frame = topics.read_cloud(message)
        elif name in _TOPICS:
            comparison.recorded(name, message)
        elif name == "start":
            files += 1
        elif name not in ("answer", "gap"):
            if name.startswith("_") or name in UNRECORDED or not hasattr(Autopilot, name):
                raise FileError(reader.paths[0], name, "is no input of this release's autopilot")
            arguments = _arguments(reader.paths, name, message)
            if arguments.pop("restated", False) and files > 1:
                continue  # a later file begins with maps that the autopilot already has
            arguments |= {"points": frame} if name == "observe_depth" else {}
            arguments |= changes if name == "configure" else {}
            found.calls += 1
            if name == "tick":
                if comparison.differs(arguments["now"]):
                    return
                for worker in workers:
                    worker.tick += 1
                comparison.replayed(arguments["now"], autopilot.tick(**arguments))
            else:
                # The flight's own caller was refused in the same way.
                with suppress(ProblemError, TypeError):
                    getattr(autopilot, name)(**arguments)


class _Comparison:
    """Statuses must agree in their order, and each wrench with one of the other side within `slip`.

    The last tick is not judged, since a log that was cut short may lack its outputs.
    """

    def __init__(self, found: Replay, autopilot: Autopilot, share: float, slip: float) -> None:
        self.found, self._share, self._slip = found, share, slip
        self._limits = np.repeat([autopilot.model.max_force, autopilot.model.max_torque], 3)
        self._began = self._now = math.nan
        self._statuses: tuple[deque[Any], deque[Any]] = deque(), deque()
        self._wrenches: list[Array | None] = [None, None]
        self._apart: tuple[float, str] | None = None

    def recorded(self, name: str, message: Any) -> None:
        if name == "wrench":
            self._wrenches[0] = np.array(message[1])
        elif message[2] != topics.REJECTED:
            self._statuses[0].append((self._now, message[2], message[4], message[3]))

    def replayed(self, now: float, output: Output) -> None:
        # A simulated clock reads zero until its first message.
        is_first = math.isnan(self._now) or (self._now == 0 and now > 1)
        self._began, self._now = now if is_first else self._began, now
        wrench = None if output.wrench is None else np.array(topics.wrench(0, output.wrench)[1])
        self._wrenches = [None, wrench]
        self._statuses[1].extend((now, str(e.code), e.goal_id, e.message) for e in output.events)

    def differs(self, now: float) -> bool:
        """Judge the ticks before the one at `now`."""
        if math.isnan(self._now):
            return False
        self.found.time = self._now - self._began
        self._judge_wrench()
        findings = [self._apart, self._judge_statuses()]
        overdue = [each for each in findings if each and abs(self._now - each[0]) >= self._slip]
        if overdue:
            when, words = min(overdue, key=lambda finding: finding[0])
            self.found.time, self.found.difference = when - self._began, printable(words)
        return bool(overdue)

    def _judge_wrench(self) -> None:
        old, new = self._wrenches
        if old is None or new is None:
            gap = 0.0 if old is new else math.inf
        else:
            gap = float(np.abs((old - new) / self._limits).max())
            self.found.wrenches += 1
        if gap <= self._share:
            self._apart, self.found.largest = None, max(self.found.largest, gap)
        elif self._apart is None:
            was, now = ("none" if w is None else f"{w.round(9).tolist()}" for w in (old, new))
            self._apart = self._now, f"the wrench was {was}, and is now {now}"

    def _judge_statuses(self) -> tuple[float, str] | None:
        old, new = self._statuses
        while old and new and old[0][1:3] == new[0][1:3]:
            old.popleft()
            new.popleft()
            self.found.statuses += 1
        if not old and not new:
            return None
        was, now = (f"{side[0][1]} ({side[0][3]})" if side else "none" for side in (old, new))
        return min(
            side[0][0] for side in (old, new) if side
        ), f"the status was {was}, and is now {now}"
