"""The world, the other robots and the constraints as they were when a job or a check began."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.control.body import capabilities
from gusto_planner.flight.docking.berth import Berth, Corridors
from gusto_planner.flight.seen_space import SeenSpace
from gusto_planner.flight.settings import Settings
from gusto_planner.models import FreeFlyer
from gusto_planner.problem import Scene
from gusto_planner.sense.sight import Sight
from gusto_planner.verify.clearance import room
from gusto_planner.world import World

SIGMAS = 3.0
"""Deviations of the position's error that flights keep from all things, whatever the clearance."""


@dataclass(frozen=True, eq=False)
class Constraints:
    """What a flight must keep to: the scene with its goal's clearance and rules, and its ports.

    In the corridors of the berth that it leaves and of the one that it makes for, their approaches'
    clearances hold for the hosts.
    """

    scene: Scene
    departure: Berth | None = None
    destination: Berth | None = None

    @property
    def berths(self) -> tuple[Berth, ...]:
        """The berths whose corridors may be entered."""
        return tuple(b for b in (self.departure, self.destination) if b and b.approach)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All that a job may read. `world` replaces the scene's, and its time zero is `stamp`.

    `peers` holds the other robots as balls on their committed flights, from `peers_stamp` on.
    `sight` tells what the mapped obstacles may hide. With `seen`, the robot must keep to that
    space. `uncertainty` is the deviation of the robot's position, in metres.
    """

    constraints: Constraints
    model: FreeFlyer
    settings: Settings
    world: World
    stamp: float
    peers: World = field(default_factory=World)
    peers_stamp: float = 0.0
    sight: Sight | None = None
    seen: SeenSpace | None = None
    uncertainty: float = 0.0

    @cached_property
    def scene(self) -> Scene:
        """The scene, with the clearance and the rules that are in force."""
        scene, least = self.constraints.scene, SIGMAS * self.uncertainty
        return scene if scene.clearance >= least else replace(scene, clearance=least)

    @property
    def caveat(self) -> str:
        """What to add to a refusal for want of room, if the odometry is its likely cause."""
        if self.scene is self.constraints.scene:
            return ""
        kept = f"so flights keep {self.scene.clearance:.3f} m"
        return f"; the odometry is uncertain by {self.uncertainty:.3f} m, {kept}"

    @property
    def is_dynamic(self) -> bool:
        """Whether any obstacle or other robot moves."""
        return self.world.moving or self.peers.moving

    @property
    def horizon(self) -> float:
        """How long ahead a place that is held must stay clear: ample time to step aside."""
        able = capabilities(self.model)
        step = 2 * (able.bounding_radius + self.scene.clearance) + 0.5
        rate = self.settings.authority * able.acceleration
        return float(step / self.model.max_speed + 2 * np.sqrt(step / rate))

    def with_scene(self, scene: Scene) -> Snapshot:
        """The same snapshot under another scene's clearance, rules and cost."""
        return replace(self, constraints=replace(self.constraints, scene=scene))

    def without_peers(self) -> Snapshot:
        """The snapshot of the same robot if it were alone."""
        return replace(self, peers=World()) if self.peers.obstacles else self

    def with_peers_as_obstacles(self, now: float) -> Snapshot:
        """The snapshot in which the other robots are part of the world."""
        if not self.peers.obstacles:
            return self
        balls = self.peers.advanced(now - self.peers_stamp).obstacles
        return replace(
            self, world=self.world_at(now).with_obstacles(balls), stamp=now, peers=World()
        )

    def world_at(self, time: float) -> World:
        """The world whose time zero is `time`."""
        return self.world.advanced(time - self.stamp)

    def room(self, states: Array, times: Array) -> Array:
        """The distance to the nearest obstacle or robot, in states [..., time, state]."""
        when = np.broadcast_to(times, states.shape[:-1])
        states, flat_times = states.reshape(when.size, -1), when.ravel()
        flat = room(self.model, self.world, states, flat_times - self.stamp)
        if self.constraints.berths:
            flat = self.corridors().credited(flat, states, flat_times)
        if self.peers.obstacles:
            flat = np.minimum(
                flat, room(self.model, self.peers, states, flat_times - self.peers_stamp)
            )
        return flat.reshape(when.shape)

    def corridors(self) -> Corridors:
        """The room in the corridors that may be entered."""
        berths = self.constraints.berths
        return Corridors(self.model, self.world, self.stamp, self.scene.clearance, berths)

    def times(self, since: float, until: float) -> Array:
        """Times close enough together that no moving obstacle slips through the robot unseen."""
        speed = max(self.world.top_speed, self.peers.top_speed)
        steps = (until - since) * speed / (capabilities(self.model).bounding_radius / 2 + 0.01)
        return np.linspace(since, until, int(np.clip(steps, 2, 1000)))
