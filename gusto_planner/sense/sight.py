"""What the robot has seen: its sensors' frames go in, and obstacles and seen space come out."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gusto_planner.arrays import Array, ProblemError, norms
from gusto_planner.compiled import Flags
from gusto_planner.models import FreeFlyer
from gusto_planner.rotations import lifted
from gusto_planner.sense.images import RangeImage
from gusto_planner.sense.movers import Movers, Returns
from gusto_planner.sense.occupancy import OccupancyMap
from gusto_planner.sense.poses import Frame
from gusto_planner.sense.sensor import Measurement, Sensor, Sweeping, View
from gusto_planner.sense.settings import SightSettings
from gusto_planner.sense.unseen import Layers, Sweep
from gusto_planner.world import PointCloud, World

MAX_SENSORS = 16

_SIGMAS = 3.0  # of noise, within which a return is still of what was told
_LEVEL = math.sin(math.radians(7))  # rays that rise or fall less lie in the robot's plane
_STILL_KNOWN = 2.0  # metres round the robot in which free space outlasts a pose reset
_LAYERS = 0.5  # metres above and below its sensors in which a planar robot looks for free space


class Sight:
    """One thread hands in frames. Any may ask what has been seen meanwhile, without waiting."""

    def __init__(self, model: FreeFlyer, settings: SightSettings | None = None) -> None:
        self.settings = settings = settings or SightSettings()
        self._dimension = model.dimension
        if self._dimension == 2 and not any(settings.axis[:2]):
            raise ProblemError("axis", "a planar robot cannot look along its z axis")
        self.map = OccupancyMap(model.dimension, settings.resolution, settings.megabytes)
        self.movers = Movers(model.dimension)
        self.uncertainty = 0.0
        """The deviation, in metres, of the poses at which frames are placed."""
        self._sensors: dict[str, Sensor] = {}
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

    def clear(self) -> None:
        """Forget all that has been seen."""
        self.map.clear()
        self.movers = Movers(self._dimension)

    def move(self, before: Frame, after: Frame, told: World) -> None:
        """Carry the map along with a pose that the localiser has reset.

        What is near was seen with the error that has just been corrected. What is far was not, and
        may be misplaced now, so its free space must be seen again. What was mapped only since it
        seemed to be beside the things that are `told` now falls on them, and is dropped.
        """
        turn = after.matrix @ before.matrix.T
        shift = after.position - turn @ before.position
        points = self.map.points() @ turn.T + shift
        points = points[self._is_untold(points, told, np.zeros(len(points)))]
        self.map.move(turn, shift, after.position, _STILL_KNOWN, points)
        self.erase_body(after)
        self.movers = Movers(self._dimension)
        for sensor in self._sensors.values():
            sensor.monitor.forget_poses()

    def image(self, name: str, points: Any) -> RangeImage | None:
        """A sensor's cloud [row, column, 3], in its own frame, as an image for `take`."""
        return self._sensor(name).lens.image(points)

    def take(
        self,
        name: str,
        stamp: float,
        image: RangeImage | None,
        sensor: Frame,
        body: Frame,
        told: World,
        sweeping: Sweeping | None = None,
    ) -> None:
        """Add a frame, given where the sensor and the body were, and the world at that time.

        Returns from what is in `told` make no obstacle, so that noise does not thicken it.
        """
        mine, n = self._sensor(name), self._dimension
        if (frame := mine.measure(stamp, image, sensor, sweeping, self.settings)) is None:
            return
        rays, is_own = frame.rays, self._is_own(frame.points, body)
        is_looking = rays.lengths > 0
        is_looking[frame.hit[is_own]] = False
        eye = (sensor.position - body.position) @ body.matrix
        mine.aim(eye, (rays.directions[is_looking] @ body.matrix)[:, :n], self._look_axis)
        is_new = ~is_own & self._is_untold(frame.points, told, frame.sigmas)
        if n == 2 and np.abs(rays.directions[:, 2]).max() < _LEVEL:
            # A level fan is put in one layer, where later ones clear it however the robot shakes.
            rays.origin[2], frame.points[:, 2], rays.directions[:, 2] = mine.height, mine.height, 0
            rays.directions[:] /= np.maximum(norms(rays.directions), 1e-9)[:, None]
        self._track(stamp, frame, is_new)
        if moving := self.movers.obstacles(stamp):  # they would leave trails in the map
            is_new &= self._is_untold(frame.points, World(moving), frame.sigmas)
        self.map.add(frame.points[is_new], frame.is_lone[is_new], rays)

    @property
    def view(self) -> View:
        """The view of the sensor that looks most nearly along the look axis."""
        views = [sensor.view for sensor in self._sensors.values() if sensor.view]
        axis = self._look_axis
        return max(views, key=lambda view: view.axis @ axis, default=View(np.zeros(3), axis))

    def flaws(self, now: float) -> list[str]:
        """A line on each sensor that is heard, and is not to be believed."""
        found, timeout = [], self.settings.timeout
        for name, sensor in self._sensors.items():
            if sensor.is_flawed(now, timeout):
                found.append(f"{name}: {sensor.flaw}")
            elif sensor.monitor.beams.is_dimmed:
                found.append(f"{name}: a part of its view has gone dark, and is not believed")
        return found

    def warnings(self, now: float) -> list[str]:
        """What is wrong with the sensors or the map, whether or not the robot looks ahead."""
        full = f"the map is full and forgot {self.map.forgotten} voxels: raise depth_megabytes"
        return self._silent(now) + self.flaws(now) + [full] * bool(self.map.forgotten)

    def fault(self, now: float) -> str:
        """Why the robot cannot see ahead, or nothing."""
        sensors = self._sensors.values()
        fresh = [
            sensor for sensor in sensors if abs(now - sensor.believed) <= self.settings.timeout
        ]
        if any(sensor.view for sensor in fresh):
            return ""
        flawed = [f"{name}: {sensor.flaw}" for name, sensor in self._sensors.items() if sensor.flaw]
        if causes := self._silent(now) + flawed:
            return causes[0]
        if fresh:
            return f"no sensor looks along the body axis {np.round(self.settings.axis, 3).tolist()}"
        return "no depth frame has arrived yet"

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

    def _sensor(self, name: str) -> Sensor:
        if name not in self._sensors:
            if len(self._sensors) >= MAX_SENSORS:
                raise ProblemError("header.frame_id", f"more than {MAX_SENSORS} sensors are in use")
            new = Sensor(self.settings)
            self._sensors = self._sensors | {name: new}  # others may be reading the old
        return self._sensors[name]

    @property
    def _look_axis(self) -> Array:
        axis = lifted(np.array(self.settings.axis[: self._dimension]))
        return np.asarray(axis / norms(axis))

    def _silent(self, now: float) -> list[str]:
        return [
            f"no frame from {name} for more than {self.settings.timeout:g} s"
            for name, sensor in self._sensors.items()
            if self.settings.timeout < abs(now - sensor.heard) < math.inf
        ]

    def _track(self, stamp: float, frame: Measurement, is_new: Flags) -> None:
        """A return intrudes if its own voxel and the space behind it had been seen to be free."""
        (shape, rays), hit, points = frame[:2], frame.hit[is_new], frame.points[is_new]
        behind = points + 2 * self.settings.resolution * rays.directions[hit]
        ranges, (new, intrudes) = rays.lengths.copy(), np.zeros((2, len(rays.lengths)), bool)
        ranges[hit], new[hit] = norms(points - rays.origin), True
        intrudes[hit] = self.map.is_free(points) & self.map.is_free(behind)
        new, intrudes, ranges = new.reshape(shape), intrudes.reshape(shape), ranges.reshape(shape)
        directions = rays.directions.reshape(*shape, 3)
        self.movers.observe(
            stamp,
            Returns(rays.origin, directions, ranges, new, intrudes, rays.pitch),
        )

    def _is_own(self, points: Array, body: Frame) -> Flags:
        """Which returns are of the robot's own body."""
        margin, own = (
            self.settings.self_margin + self.settings.resolution / 2,
            np.zeros(len(points), bool),
        )
        for center, radius in self._body:
            away = norms((points - (body.position + body.matrix @ center))[:, : self._dimension])
            own |= away <= radius + margin
        return own

    def _is_untold(self, points: Array, told: World, sigmas: Array) -> Flags:
        """Which returns are neither of something told, nor outside a planar robot's heights."""
        settings, n = self.settings, self._dimension
        new = np.ones(len(points), bool)
        if told.dimension is not None:
            near = np.maximum(settings.tolerance, _SIGMAS * np.hypot(sigmas, self.uncertainty))
            new = told.distance(points[:, :n], limit=near.max(initial=settings.tolerance)) >= near
        if n == 2:
            new &= (points[:, 2] >= settings.min_height) & (points[:, 2] <= settings.max_height)
        return new


def _spheres(model: FreeFlyer) -> list[tuple[Array, float]]:
    spheres = model.body or [((0.0,) * model.dimension, model.radius)]
    return [(lifted(np.array(center)), radius) for center, radius in spheres]
