"""A running planner in the browser. Like RViz, it reads the markers and works the goal marker."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import OccupancyGrid, Path
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger
from visualization_msgs.msg import InteractiveMarkerFeedback as Feedback
from visualization_msgs.msg import InteractiveMarkerUpdate, MarkerArray
from visualization_msgs.srv import GetInteractiveMarkers

from gusto_planner.arrays import ProblemError
from gusto_planner.pages.html import TONES, tag
from gusto_planner.ros.convert import figures as converted
from gusto_planner.ros.convert.geometry import xyz, xyzw
from gusto_planner.ros.convert.messages import set_pose
from gusto_planner.ros.subscriptions import LATCHED, AnySubscription
from gusto_planner.view import figures
from gusto_planner.view.canvas import Canvas, Figure, polyline
from gusto_planner.world.limits import MAX_COORDINATE

_PERIOD = 0.1
_SILENT_SECONDS = 5.0  # without diagnostics, which come once a second
_UPDATES = "goal_marker/update"
_MAPS = {"map": OccupancyGrid, "points": PointCloud2, "seen": PointCloud2}
_PATH_WIDTH = 0.025


def watch(server: Any, namespace: str, check: Callable[[], None] = lambda: None) -> None:
    """Serve the planner of a namespace until Ctrl-C, or until `check` raises."""
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        try:
            node = View(server, f"/{namespace.strip('/')}")
        except rclpy.exceptions.InvalidNamespaceException:
            raise ProblemError("--namespace", f"{namespace!r} is no namespace") from None
        while True:
            rclpy.spin_once(node, timeout_sec=_PERIOD)
            check()
    finally:
        rclpy.shutdown()


class View(Node):
    """The browser view's node: it commands its own namespace's planner, and shows the others."""

    def __init__(self, server: Any, namespace: str) -> None:
        super().__init__("view", namespace=namespace, start_parameter_services=False)
        self._canvas, self._prefix = Canvas(server), namespace.rstrip("/")
        self._goal: _Goal | None = None
        self._status: Any = None
        self._heard, self._is_framed = -np.inf, False
        self._notes: dict[str, str] = {}
        self._robots: set[str] = set()
        self._stop: Any = self.create_client(Trigger, "stop")
        self._markers: Any = self.create_client(
            GetInteractiveMarkers, "goal_marker/get_interactive_markers"
        )
        self._asked: Any = None
        self._maps = [
            AnySubscription(self, kind, topic, partial(self._on_map, topic), False)
            for topic, kind in _MAPS.items()
        ]
        self.create_subscription(MarkerArray, "preview", self._on_preview, LATCHED)
        for topic in {"/diagnostics", f"{self._prefix}/diagnostics"}:
            self.create_subscription(DiagnosticArray, topic, self._on_diagnostics, 10)
        server.gui.add_button("Stop", color="red", order=1).on_click(self._on_stop)
        self.create_timer(_PERIOD, self._step)
        self.create_timer(10 * _PERIOD, self._discover)

    def _discover(self) -> None:
        for subscription in self._maps:
            subscription.refresh()
        for topic, _ in self.get_topic_names_and_types():
            prefix = topic.removesuffix(f"/{_UPDATES}")
            if prefix != topic and prefix not in self._robots:
                self._robots.add(prefix)
                on_markers, on_path = (
                    partial(f, prefix) for f in (self._on_markers, self._on_path)
                )
                self.create_subscription(MarkerArray, f"{prefix}/markers", on_markers, LATCHED)
                self.create_subscription(Path, f"{prefix}/path", on_path, LATCHED)
        if self._goal is None and self._markers.service_is_ready():
            if self._asked is not None:  # discovery may lose the first answer
                self._markers.remove_pending_request(self._asked)
            self._asked = self._markers.call_async(GetInteractiveMarkers.Request())

    def _step(self) -> None:
        if self._goal is None and self._asked is not None and self._asked.done():
            for marker in self._asked.result().markers[:1]:
                self._goal = _Goal(self, self._canvas.server, marker)
        is_live = time.monotonic() < self._heard + _SILENT_SECONDS
        if self._goal is not None:
            self._goal.step(is_live)
        lines = [tag("p", words, tone="warning") for words in list(self._notes.values()) if words]
        if is_live:
            values = {item.key: item.value for item in self._status.values}
            tone = TONES[min(self._status.level[0], 2)]
            lines.append(tag("p", tag("b", self._status.message, tone=tone)))
            if "status" in values:
                what = f"goal {values.get('goal_id')}: {values['status']}"
                lines.append(tag("p", tag("b", what), " ", values.get("status_message", "")))
        else:
            others = ", ".join(sorted(name or "/" for name in self._robots - {self._prefix}))
            hint = f"; --namespace can name {others}" if others else ""
            lines.append(
                tag("p", f"no planner is heard in {self._prefix or '/'}{hint}", tone="bad")
            )
        self._canvas.say(*lines)

    def _on_stop(self, _: Any) -> None:
        def answered(future: Any) -> None:
            answer = future.result()
            self._notes["stop"] = "" if answer.success else f"stop: {answer.message}"

        self._notes["stop"] = "stop: the planner has not answered"
        self._stop.call_async(Trigger.Request()).add_done_callback(answered)

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            node, _, part = f"/{status.name}".rpartition(": ")
            if part == "flight" and node.rpartition("/")[0] == self._prefix:
                self._status, self._heard = status, time.monotonic()

    def _on_markers(self, prefix: str, message: MarkerArray) -> None:
        is_own = prefix == self._prefix
        markers = [m for m in message.markers if is_own or m.ns in ("robot", "goal")]
        # The robot comes first, so that no number of obstacles crowds it out.
        markers.sort(key=lambda marker: marker.ns != "robot")
        drawn = list(filter(None, map(converted.of_marker, markers)))
        if drawn and len(self._robots) > 1:
            drawn.insert(
                0, Figure("text", figures.PLAN, 1, drawn[0].position, content=prefix or "/")
            )
        self._canvas.show(("markers", prefix), drawn)
        if is_own and drawn and not self._is_framed:
            lines = [figure.content for figure in drawn if figure.kind == "lines"]
            marks = [np.reshape(part, (-1, 3)) for part in lines]
            solids = [f.position for f in drawn if f.kind in ("box", "sphere", "cylinder")]
            if len(points := np.concatenate([*marks, np.reshape(solids, (-1, 3))])):
                self._is_framed = True
                self._canvas.frame(points)

    def _on_preview(self, message: MarkerArray) -> None:
        self._canvas.show("preview", filter(None, map(converted.of_marker, message.markers)))
        words = "; ".join(" ".join(m.text.split()) for m in message.markers if m.text)
        self._notes["preview"] = words and f"preview: {words}"

    def _on_path(self, prefix: str, message: Path) -> None:
        points = np.reshape([xyz(pose.pose.position) for pose in message.poses], (-1, 3))
        self._canvas.show(("path", prefix), [polyline(points, figures.PLAN, _PATH_WIDTH)])

    def _on_map(self, topic: str, data: bytes) -> None:
        try:
            frame, figure = converted.of_map(_MAPS[topic], data)
            if self._goal is not None and frame.strip("/") not in ("", self._goal.frame):
                raise ProblemError("", f"is not drawn, since its frame is {frame}")
            self._canvas.show(topic, [figure])
            self._notes[topic] = ""
        except ProblemError as error:
            self._canvas.show(topic, [])
            self._notes[topic] = f"{topic}: {error}"


class _Goal:
    """The handle to drag, its coordinates to type, and a button for each entry of the menu.

    The page's callbacks are coroutines, which viser runs in the order of the user's actions.
    """

    def __init__(self, node: Node, server: Any, marker: Any) -> None:
        self.frame, self._marker = marker.header.frame_id.strip("/"), marker
        self._is_held = self._has_moved = False
        in_space = any(control.name == "move_z" for control in marker.controls)
        self._handle = server.scene.add_transform_controls(
            "/goal",
            1.2 * marker.scale,
            active_axes=(True, True, in_space),
            translation_limits=[(-MAX_COORDINATE, MAX_COORDINATE)] * 3,
            depth_test=False,
        )
        self._typed = server.gui.add_vector3("goal (m)", (0, 0, 0), step=0.001, order=2)
        self._feedback = node.create_publisher(Feedback, "goal_marker/feedback", 100)
        self._buttons = []
        for entry in (entry for entry in marker.menu_entries if entry.title != "Stop"):
            is_fly = entry.title == "Fly"
            looks = {"color": "green", "order": 0} if is_fly else {"color": "gray", "order": 3}
            self._buttons.append(server.gui.add_button(entry.title, **looks))
            self._buttons[-1].on_click(partial(self._on_choice, entry.id, is_fly))
        self._put(marker.pose)
        self._handle.on_update(self._on_drag)
        self._typed.on_update(self._on_typed)
        node.create_subscription(InteractiveMarkerUpdate, _UPDATES, self._on_update, 100)

    def step(self, is_live: bool) -> None:
        """Ask for a preview of where the handle has been moved to."""
        for button in self._buttons:
            button.disabled = not is_live
        if self._has_moved:
            self._send(Feedback.POSE_UPDATE)

    def _put(self, pose: Any) -> None:
        self._handle.position = self._typed.value = tuple(xyz(pose.position))
        self._handle.wxyz = np.roll(xyzw(pose.orientation), 1)

    def _on_update(self, update: InteractiveMarkerUpdate) -> None:
        if update.poses and not self._is_held:
            self._put(update.poses[-1].pose)

    async def _on_drag(self, _: Any) -> None:
        self._is_held = self._has_moved = True
        self._typed.value = tuple(self._handle.position)

    async def _on_typed(self, event: Any) -> None:
        if event.client is not None:
            self._is_held = self._has_moved = True
            self._handle.position = self._typed.value

    async def _on_choice(self, entry: int, is_fly: bool, _: Any) -> None:
        self._is_held = self._is_held and is_fly  # any other choice has the node move the handle
        self._send(Feedback.MENU_SELECT, entry)

    def _send(self, event: int, entry: int = 0) -> None:
        self._has_moved = False
        feedback = Feedback(header=self._marker.header, marker_name=self._marker.name)
        feedback.client_id, feedback.event_type, feedback.menu_entry_id = "view", event, entry
        set_pose(feedback.pose, self._handle.position, np.roll(self._handle.wxyz, -1))
        self._feedback.publish(feedback)
