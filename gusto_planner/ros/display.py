"""Keeps the `markers` topic up to date, at a small share of the processor."""

from __future__ import annotations

import time
import weakref
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from rclpy.node import Node
from visualization_msgs.msg import Marker, MarkerArray

from gusto_planner.arrays import Array
from gusto_planner.control.body import attitude_part
from gusto_planner.control.timeline import Flight
from gusto_planner.flight.goals import Pose, Targets
from gusto_planner.flight.reports import Refusal
from gusto_planner.models import FreeFlyer
from gusto_planner.problem import Scene
from gusto_planner.ros.convert import drawing
from gusto_planner.ros.convert.geometry import pose_of
from gusto_planner.ros.subscriptions import LATCHED
from gusto_planner.world import Obstacle, World

_LEAST_SECONDS = 0.1
_REST_PER_WORK = 10
_ON_OWN_TOPICS = ("map", "points", "depth")


class Display:
    """One latched message holds the whole picture, so a late RViz misses nothing."""

    def __init__(self, node: Node, frame_id: str, model: FreeFlyer, scene: Scene) -> None:
        self._publisher = node.create_publisher(MarkerArray, "markers", LATCHED)
        self._frame_id, self.model, self._fixed = frame_id, model, len(scene.world.obstacles)
        ports = [drawing.port(model, port) for port in scene.ports if not port.target]
        self._scenery = {"zones": drawing.zones(scene.world), "ports": [*chain(*ports)]}
        self._drawn: dict[Obstacle, Marker] = {}
        self._shown: tuple[Any, ...] = ()
        self._state: Array | None = None
        self._next = 0.0

    def show(
        self,
        world: World,
        age: float,
        state: Array | None,
        flight: Flight | None,
        refusal: Refusal | None,
        height: float = 0.0,
        targets: Sequence[Targets] = (),
    ) -> None:
        """Publish, if something has changed and it is not too soon. `age` is the world's time.

        `height` is the z of a planar robot, and `targets` are those of the goal that is flown to.
        """
        if time.monotonic() < self._next:
            return
        # The reference is weak since an old map may be large.
        shown = weakref.ref(world), flight, refusal, state is None, bool(targets)
        if shown == self._shown:
            before = self._state
            moved = state is not None and before is not None and np.ptp(state - before) > 1e-3
            if not (moved or world.moving) or not self._publisher.get_subscription_count():
                return
        began = time.thread_time()
        self._shown, self._state = shown, state
        groups: dict[str, Any] = {**self._scenery, "obstacles": self._obstacles(world, age)}
        if state is not None:
            groups["robot"] = drawing.robot(self.model, state)
        if flight is not None:
            groups["attitude"] = drawing.attitudes(self.model, flight.trajectory)
        if poses := self._goal(targets, flight):
            groups["goal"] = drawing.goal(self.model, poses)
        if refusal is not None:
            robot = None if state is None else pose_of(state)
            groups["refusal"] = drawing.refusal(self.model, refusal, robot)
        picture = drawing.marker_array(self._frame_id, groups)
        if self.model.dimension == 2:
            drawing.put_on_table(picture.markers, height)
        self._publisher.publish(picture)
        rest = _REST_PER_WORK * (time.thread_time() - began)
        self._next = time.monotonic() + max(rest, _LEAST_SECONDS)

    def _goal(self, targets: Sequence[Targets], flight: Flight | None) -> list[Pose]:
        """The waypoints and the goal or else, as in a dry run, where the latest plan ends."""
        if not targets and flight is not None and not flight.braking:
            return [pose_of(flight.trajectory.state[-1])]
        name = attitude_part(self.model)
        return [
            Pose(parts["position"].center, parts[name].center if name in parts else None)
            for parts in targets
        ]

    def _obstacles(self, world: World, age: float) -> list[Marker]:
        every = (world.advanced(age) if world.moving else world).obstacles
        items = [*every[: self._fixed]]
        items += [item for item in every[self._fixed :] if item.name not in _ON_OWN_TOPICS]
        self._drawn = {
            item: self._drawn.get(item) or drawing.obstacle(item)
            for item in items[: drawing.MOST_OBSTACLES]
        }
        return list(self._drawn.values())
