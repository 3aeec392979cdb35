"""Publishes all but the wrench, on a thread of its own: long messages are slow to build."""

from __future__ import annotations

import threading
import time
import traceback
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from nav_msgs.msg import Path
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory

from gusto_planner.control.samples import Samples, sampled
from gusto_planner.control.timeline import Flight
from gusto_planner.flight.reports import Code, Event, Level, Output
from gusto_planner.ros.convert import messages
from gusto_planner.ros.convert.typed import Interfaces
from gusto_planner.ros.subscriptions import LATCHED

_POLL_SECONDS = 0.1
_DIAGNOSTICS_SECONDS = 1.0
_MOST_WAITING = 10_000
_STATUS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_QUIET = (Code.ACCEPTED, Code.PREEMPTED)

Diagnosis = tuple[Level, str, dict[str, str]]


class Reporter:
    """Trajectories, status, the log and diagnostics.

    `draw` is called with the newest flight whenever there is time, and `answer` with each final
    event and its status message. `explain` may add a hint to an event's message.
    """

    def __init__(
        self,
        node: Node,
        frame_id: str,
        interfaces: Interfaces | None,
        *,
        body_frame: Callable[[], str],
        height: Callable[[], float],
        diagnose: Callable[[], Diagnosis],
        explain: Callable[[str], str],
        draw: Callable[[Flight | None], None],
        answer: Callable[[Event, object], None],
    ) -> None:
        self.dry_run = False
        """Whether plans that are not flown are drawn."""
        self.record: Callable[[float, str], None] = lambda now, reason: None
        """Takes each rejection of an input for the log."""
        self._node, self._frame_id, self._interfaces = node, frame_id, interfaces
        self._body_frame, self._height, self._diagnose = body_frame, height, diagnose
        self._explain, self._draw, self._answer = explain, draw, answer
        self._trajectory = node.create_publisher(MultiDOFJointTrajectory, "trajectory", LATCHED)
        self._path = node.create_publisher(Path, "path", LATCHED)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        if interfaces is not None:
            self._plan = node.create_publisher(interfaces.msg.Trajectory, "plan", LATCHED)
            self._status = node.create_publisher(interfaces.msg.Status, "status", _STATUS)
        self._waiting: deque[Output | str] = deque(maxlen=_MOST_WAITING)
        self._flight: Flight | None = None
        self._latest: dict[str, str] = {}
        self._next_diagnostics = 0.0
        self._wake, self._closed = threading.Event(), False
        self._thread = threading.Thread(target=self._run, name="reports", daemon=True)

    def start(self) -> None:
        """Start the thread that publishes."""
        self._thread.start()

    def report(self, news: Output | str) -> None:
        """Queue a tick's output, or the reason for which input was rejected. For any thread."""
        self._waiting.append(news)
        self._wake.set()

    def close(self) -> None:
        """Publish what is waiting, briefly, and end the thread."""
        self._closed = True
        self._wake.set()
        self._thread.join(0.2)

    def _run(self) -> None:
        while not self._closed or self._waiting:
            self._wake.clear()
            self._guarded(self._publish_news)
            self._guarded(self._publish_diagnostics)
            if not self._waiting and not self._closed:
                self._guarded(lambda: self._draw(self._flight))
                self._wake.wait(_POLL_SECONDS)

    def _guarded(self, step: Callable[[], None]) -> None:
        try:
            step()
        except Exception:
            self._node.get_logger().error(traceback.format_exc(), throttle_duration_sec=1.0)

    def _publish_news(self) -> None:
        batch = [self._waiting.popleft() for _ in range(len(self._waiting))]
        flights: list[Flight] = []
        for flight in (f for news in batch if isinstance(news, Output) for f in news.flights):
            now = messages.now_of(self._node)
            flights = [f for f in flights if f.start < flight.start > now] + [flight]
        try:
            for flight in flights:
                self._publish_flight(flight)
        finally:
            for news in batch:
                if isinstance(news, str):
                    self._publish_rejection(news)
                else:
                    for event in news.events:
                        self._publish_event(replace(event, message=self._explain(event.message)))

    def _publish_flight(self, flight: Flight) -> None:
        start, samples = self._show(flight)
        self._trajectory.publish(messages.trajectory_message(start, self._body_frame(), samples))
        if self._interfaces is not None:
            self._plan.publish(self._interfaces.trajectory(start, flight, samples))

    def _show(self, flight: Flight) -> tuple[Header, Samples]:
        """Draw a flight, on topics that no controller follows."""
        self._flight = flight
        start = messages.header(flight.start, self._frame_id)
        samples = sampled(flight.trajectory, self._height())
        self._path.publish(messages.path_message(start, samples))
        return start, samples

    def _publish_rejection(self, reason: str) -> None:
        self._node.get_logger().warning(f"input_rejected: {reason}")
        self.record(messages.now_of(self._node), reason)
        if self._interfaces is not None:
            stamp = messages.header(messages.now_of(self._node), self._frame_id)
            self._status.publish(self._interfaces.status(stamp, "input_rejected", reason))

    def _publish_event(self, event: Event) -> None:
        if event.code is Code.PLANNED and event.flight is not None and self.dry_run:
            self._show(event.flight)
        about = f"goal {event.goal_id}: " if event.goal_id else ""
        line, log = f"{about}{event.code}: {event.message}", self._node.get_logger()
        # rclpy ties each place that logs to one severity.
        if event.code in _QUIET:
            log.debug(line)
        elif event.level is Level.OK:
            log.info(line)
        elif event.level is Level.WARN:
            log.warning(line)
        else:
            log.error(line)
        self._latest = {
            "goal_id": str(event.goal_id),
            "status": str(event.code),
            "status_message": event.message,
            "finished": str(event.final).lower(),
            "planning_seconds": f"{event.planning_seconds:.4g}",
        }
        if event.level is Level.ERROR or (event.final and event.code not in _QUIET):
            self._next_diagnostics = 0.0
        if self._interfaces is not None:
            stamp = messages.header(event.time, self._frame_id)
            status = self._interfaces.status(stamp, event.code.value, event.message, event)
            self._status.publish(status)
            if event.final:
                self._answer(event, status)

    def _publish_diagnostics(self) -> None:
        wall = time.monotonic()
        if wall < self._next_diagnostics:
            return
        late = wall - self._next_diagnostics
        self._next_diagnostics = wall + _DIAGNOSTICS_SECONDS - (late if late < 0.5 else 0.0)
        level, summary, values = self._diagnose()
        status = DiagnosticStatus(
            level=bytes([level.value]),
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: flight",
            message=summary,
            hardware_id=self._body_frame(),
            values=[KeyValue(key=k, value=v) for k, v in (values | self._latest).items()],
        )
        stamp = messages.header(messages.now_of(self._node), "")
        self._diagnostics.publish(DiagnosticArray(header=stamp, status=[status]))
