"""What the robot has seen: its sensors' frames go in, and obstacles and seen space come out."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gusto_planner.arrays import Array, ProblemError, norms
from gusto_planner.compiled import Flags
from gusto_planner.models import FreeFlyer
from gusto_planner.rotations import lifted
from gusto_planner.sense.images import Lens, RangeImage
from gusto_planner.sense.occupancy import OccupancyMap
from gusto_planner.sense.rays import Rays
from gusto_planner.sense.returns import LONE, NO_HIT, SUPPORTED, classify
from gusto_planner.sense.settings import SightSettings
from gusto_planner.sense.unseen import Layers, Sweep
from gusto_planner.world import PointCloud, World

MAX_SENSORS = 16

_ON_AXIS = math.cos(math.radians(10))  # a sensor with a pixel this near the axis looks ahead
_LEVEL = math.sin(math.radians(7))  # rays that rise or fall less lie in the robot's plane
_PAST_FARTHEST = 0.1  # metres beyond its farthest return for which a sensor is believed
_LAYERS = 0.5  # metres above and below its sensors in which a planar robot looks for free space


class Frame(NamedTuple):
    """Where a frame of reference is in the world: `world = position + matrix @ inner`."""

    position: Array
    matrix: Array


@dataclass
class _Sensor:
    lens: Lens
    stamp: float = -math.inf
    farthest: float = 0.0
    height: float | None = None
    eye: Array | None = None
    """Where it is on the body, if it looks along the axis."""


class Sight:
    """One thread hands in frames. Any may ask what has been seen meanwhile, without waiting."""

    def __init__(self, model: FreeFlyer, settings: SightSettings | None = None) -> None:
        self.settings = settings = settings or SightSettings()
        self._dimension = model.dimension
        if self._dimension == 2 and not any(settings.axis[:2]):
            raise ProblemError("axis", "a planar robot cannot look along its z axis")
        self.map = OccupancyMap(model.dimension, settings.resolution, settings.megabytes)
        self._sensors: dict[str, _Sensor] = {}
        self._model, self._body = model, _spheres(model)

    def set_body(self, model: FreeFlyer, body: Frame) -> None:
        """Take the robot's shape, which a flight mode may change, so that it is never mapped."""
        if model is not self._model:
            self._model, self._body = model, _spheres(model)
            self.erase_body(body)

    def erase_body(self, body: Frame) -> None:
        """Forget the returns that lie within the robot's own body, at a pose."""
        margin = self.settings.self_margin + self.settings.resolution / 2
        for center, radius in self._body:
            self.map.erase(
                (body.position + body.matrix @ center)[: self._dimension], radius + margin
            )

    def image(self, name: str, points: Any) -> RangeImage | None:
        """A sensor's cloud [row, column, 3], in its own frame, as an image for `take`."""
        return self._sensor(name).lens.image(points)

    def take(
        self, name: str, stamp: float, image: RangeImage, sensor: Frame, body: Frame, told: World
    ) -> None:
        """Add a frame, given where the sensor and the body were, and the world at that time.

        Returns from what is in `told` make no obstacle, so that noise does not thicken it.
        """
        settings, mine = self.settings, self._sensor(name)
        kinds, hits, clear = classify(image.ranges, image.pitch)
        directions = image.directions.reshape(-1, 3) @ sensor.matrix.T
        ahead = (directions @ (body.matrix @ settings.axis))[clear > 0].max(initial=0) > _ON_AXIS
        origin = np.array(sensor.position, float)
        if mine.height is None:
            mine.height = round(origin[2] / settings.resolution) * settings.resolution

        # Nothing back means nothing there only as far as this sensor has shown that it can see.
        mine.farthest = hits[kinds == SUPPORTED].max(initial=mine.farthest)
        believed = min(max(mine.farthest + _PAST_FARTHEST, settings.range / 2), settings.range)
        returned = np.isfinite(clear)
        lengths = np.where(returned, np.minimum(clear, settings.range), believed)
        which = ((kinds != NO_HIT) & (hits <= settings.range)).nonzero()[0]
        points = origin + hits[which, None] * directions[which]
        new = self._is_new(points, body, told)
        if self._dimension == 2 and np.abs(directions[:, 2]).max() < _LEVEL:
            # A level fan is put in one layer, where later ones clear it however the robot shakes.
            origin[2], points[:, 2], directions[:, 2] = mine.height, mine.height, 0.0
            directions /= np.maximum(norms(directions), 1e-9)[:, None]
        blind = settings.min_range + settings.resolution
        rays = Rays(origin, directions, lengths, returned, image.pitch, blind)
        self.map.add(points[new], kinds[which[new]] == LONE, rays)
        mine.eye = (sensor.position - body.position) @ body.matrix if ahead else None
        mine.stamp = stamp

    @property
    def eye(self) -> Array:
        """Where on the body the sensor is that looks along the axis."""
        eyes = [sensor.eye for sensor in self._sensors.values()]
        return next((eye for eye in eyes if eye is not None), np.zeros(3))

    def silent(self, now: float) -> list[str]:
        """A line on each sensor that has been heard, and is silent now."""
        return [
            f"no frame from {name} for more than {self.settings.timeout:g} s"
            for name, sensor in self._sensors.items()
            if self.settings.timeout < abs(now - sensor.stamp) < math.inf
        ]

    def warnings(self, now: float) -> list[str]:
        """What is wrong with the sensors or the map, whether or not the robot looks ahead."""
        full = f"the map is full and forgot {self.map.forgotten} voxels: raise depth_megabytes"
        return self.silent(now) + [full] * bool(self.map.forgotten)

    def fault(self, now: float) -> str:
        """Why the robot cannot see ahead, or nothing."""
        sensors = self._sensors.values()
        fresh = [sensor for sensor in sensors if abs(now - sensor.stamp) <= self.settings.timeout]
        if any(sensor.eye is not None for sensor in fresh):
            return ""
        if silent := self.silent(now):
            return silent[0]
        if fresh:
            return f"no sensor looks along the body axis {np.round(self.settings.axis, 3).tolist()}"
        return "no frame has had enough returns" if sensors else "no depth frame has arrived yet"

    def sweep(
        self, path: Array, radius: float, trusted: Array, trusted_radius: float
    ) -> tuple[int, Array]:
        """For how many points of `path` [n, 3] a ball is in seen space, and what is unseen next.

        What is within `trusted_radius` of the point `trusted` counts as seen.
        """
        return self.map.sweep(Sweep(radius, trusted, trusted_radius, self._layers()), path)

    def shadows(self, places: Array, room: float) -> list[PointCloud]:
        """What may be hidden behind the obstacles round some places, but for `room` at each."""
        settings, n = self.settings, self._dimension
        box = places.min(axis=0) - settings.range, places.max(axis=0) + settings.range
        points = self.map.shadows(self._layers(), settings.shadow, *box)[:, :n]
        for place in places:
            points = points[norms(points - place) > room + settings.resolution]
        return [PointCloud(points, settings.resolution, "shadows")] if len(points) else []

    def _layers(self) -> Layers:
        settings = self.settings
        heights = [s.height for s in self._sensors.values() if s.height is not None] or [0.0]
        low = max(min(heights) - _LAYERS, settings.min_height) / settings.resolution
        high = min(max(heights) + _LAYERS, settings.max_height) / settings.resolution
        return Layers(self._dimension == 2, math.ceil(low), math.floor(high))

    def _sensor(self, name: str) -> _Sensor:
        if name not in self._sensors:
            if len(self._sensors) >= MAX_SENSORS:
                raise ProblemError("header.frame_id", f"more than {MAX_SENSORS} sensors are in use")
            lens = Lens(self.settings.resolution / self.settings.range)
            self._sensors = self._sensors | {name: _Sensor(lens)}  # others may be reading the old
        return self._sensors[name]

    def _is_new(self, points: Array, body: Frame, told: World) -> Flags:
        """Which returns are neither the robot, nor something told, nor outside its heights."""
        settings, n = self.settings, self._dimension
        new = np.ones(len(points), bool)
        if told.dimension is not None:
            new = told.distance(points[:, :n], limit=settings.tolerance) >= settings.tolerance
        for center, radius in self._body:
            away = norms((points - (body.position + body.matrix @ center))[:, :n])
            new &= away > radius + settings.self_margin + settings.resolution / 2
        if n == 2:
            new &= (points[:, 2] >= settings.min_height) & (points[:, 2] <= settings.max_height)
        return new


def _spheres(model: FreeFlyer) -> list[tuple[Array, float]]:
    spheres = model.body or [((0.0,) * model.dimension, model.radius)]
    return [(lifted(np.array(center)), radius) for center, radius in spheres]
