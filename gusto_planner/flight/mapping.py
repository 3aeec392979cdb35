"""The robot's map: the scene's world, with layers of obstacles from markers, maps and sensors."""

from __future__ import annotations

import threading
from collections.abc import Sequence

from gusto_planner.arrays import ProblemError
from gusto_planner.sense.motion import Track
from gusto_planner.sense.movers import NAME as TRACKED
from gusto_planner.world import Obstacle, World
from gusto_planner.world.shapes import Shape

_LONGEST_TICK = 1.0  # seconds; a simulated clock reads zero until its first message
_OBSERVED = "observed obstacles"


class WorldModel:
    """Each change builds a new world on the caller's thread, and holds up no reader."""

    def __init__(self, base: World, dimension: int) -> None:
        self._dimension, self._lock = dimension, threading.Lock()
        self._base = self._checked(base)
        self._layers: dict[str, tuple[tuple[Obstacle, ...], float]] = {}
        self._observed: dict[str, tuple[Obstacle, Track]] = {}
        self._ticked = -1.0
        self._epoch: float | None = None
        self.current = self._base, 0.0
        """The newest world, and the time that is its zero."""
        self._told = self.current

    def follow_clock(self, now: float) -> None:
        """Make `now` the time zero of the scene's world, if it has none or the clock is earlier."""
        has_started, self._ticked = self._ticked == 0 and now > _LONGEST_TICK, now
        if self._epoch is None or now < self._epoch or has_started:
            with self._lock:
                self._epoch = now
                self._build()
        if sum(track.lapse(now) for _, track in self._observed.values()):
            self._show_observed()

    def replace_scene(self, world: World, stamp: float) -> None:
        """Take a world in place of the scene's, with its time zero at `stamp`."""
        with self._lock:
            if world is not self._base or (world.moving and stamp != self._epoch):
                self._base, self._epoch = self._checked(world), stamp
                self._build()

    def set_layer(self, name: str, obstacles: Sequence[Obstacle], stamp: float) -> None:
        """Replace one layer. What moves in it is at its `center` at the time `stamp`."""
        with self._lock:
            before = self._layers
            self._layers = before | {name: (tuple(obstacles), stamp)}
            try:
                self._build()
            except ProblemError:
                self._layers = before
                raise

    def observe(self, now: float, name: str, shape: Obstacle | None, stamp: float) -> None:
        """Take the place of one obstacle, whose places show its motion. None deletes it."""
        observed = dict(self._observed)
        track = observed.pop(name, (None, Track()))[1]
        if shape is not None:
            self._checked(World([shape]))
            if isinstance(shape, Shape) and not shape.moving:
                track.observe(stamp, shape.center, now)
            observed[name] = (
                shape.advanced(-stamp) if isinstance(shape, Shape) and shape.moving else shape,
                track,
            )
        self._observed = observed
        self._show_observed()

    def told(self, time: float) -> World:
        """What a sensor need not map, at a time: the scene, and movers that would leave trails."""
        world, epoch = self._told
        return world.advanced(time - epoch)

    def _show_observed(self) -> None:
        shapes = [
            track.estimate.applied(shape, 0.0) if track.estimate else shape
            for shape, track in self._observed.values()
        ]
        self.set_layer(_OBSERVED, shapes, 0.0)

    def _checked(self, world: World) -> World:
        if world.dimension not in (None, self._dimension):
            raise ProblemError(
                "world", f"is {world.dimension}D, but the robot is {self._dimension}D"
            )
        return world if world.dimension else World(dimension=self._dimension)

    def _build(self) -> None:
        epoch = self._epoch or 0.0
        more = [
            item.advanced(epoch - stamp) if isinstance(item, Shape) and item.moving else item
            for obstacles, stamp in self._layers.values()
            for item in obstacles
        ]
        movers = [item for item in more if isinstance(item, Shape) and item.moving]
        movers = [item for item in movers if item.name != TRACKED]  # the sensors follow those
        world = self._base.with_obstacles(more)
        told = world if len(movers) == len(more) else self._base.with_obstacles(movers)
        self.current, self._told = (world, epoch), (told, epoch)
