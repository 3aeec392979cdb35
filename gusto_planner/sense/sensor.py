"""One depth sensor: all that is learnt about it, and its frames as beams in the world."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gusto_planner.arrays import Array, Indices, norms
from gusto_planner.compiled import Flags
from gusto_planner.rotations import lifted
from gusto_planner.sense.images import Lens, RangeImage
from gusto_planner.sense.monitor import SensorMonitor
from gusto_planner.sense.noise import RangeNoise
from gusto_planner.sense.poses import Frame, deskewed
from gusto_planner.sense.rays import Rays
from gusto_planner.sense.returns import LONE, NO_HIT, SUPPORTED, classify
from gusto_planner.sense.settings import SightSettings

_ON_AXIS = math.cos(math.radians(30))  # a sensor with a beam this near the look axis looks ahead
_AHEAD = math.cos(math.radians(60))  # its beams within this angle of the axis make up its view
_SAME_AXIS = math.cos(math.radians(4))  # the gaze is not moved for less
_PAST_FARTHEST = 0.1  # metres beyond its farthest return for which a sensor is believed


class View(NamedTuple):
    """Where a sensor is, and the `axis` about which it really sees, both in the body frame."""

    eye: Array
    axis: Array


class Sweeping(NamedTuple):
    """A sensor's pose at the `end` of a sweep, and each reading's share of the sweep's time."""

    end: Frame
    shares: Array


class Measurement(NamedTuple):
    """A frame of some `shape` as `rays`, and the returns of the pixels `hit`, all in the world.

    For each return: its place, whether no neighbour agrees with it, and the noise of its range.
    """

    shape: tuple[int, ...]
    rays: Rays
    hit: Indices
    points: Array
    is_lone: Flags
    sigmas: Array


class Sensor:
    """A sensor is `heard` with every frame, and `believed` with those that its monitor passes."""

    def __init__(self, settings: SightSettings) -> None:
        self.lens, self.monitor = Lens(settings.resolution / settings.range), SensorMonitor()
        self.heard = self.believed = -math.inf
        self.flaw = ""
        """Why the sensor's newest frame was not believed, if it was not."""
        self.view: View | None = None
        """The sensor's view, if that is near the look axis."""
        self.height: float | None = None
        """The z of the map's layer in which it first was."""
        self._noise, self._farthest, self._flawed_since = RangeNoise(), 0.0, -math.inf

    def is_flawed(self, now: float, timeout: float) -> bool:
        """Whether frames are coming, and none has been believed for the timeout."""
        return bool(self.flaw) and abs(now - self.heard) <= timeout < abs(now - self._flawed_since)

    def measure(
        self,
        stamp: float,
        image: RangeImage | None,
        pose: Frame,
        sweeping: Sweeping | None,
        settings: SightSettings,
    ) -> Measurement | None:
        """What can be believed of a frame that was begun at a pose, if anything."""
        span = settings.min_range, min(self._farthest or math.inf, settings.range)
        judged = image and self.monitor.judge(image, stamp, pose, span, settings.range)
        self._flawed_since, self.heard = self._flawed_since if self.flaw else stamp, stamp
        self.flaw = "no frame has had enough returns" if image is None else self.monitor.flaw
        if not judged:
            return None
        (image, pose), self.believed = judged, stamp
        sigmas = self._noise.deviations(image.ranges, settings.range)
        kinds, ranges, clear = classify(image.ranges, image.pitch, sigmas, image.vouched)
        hit = ((kinds != NO_HIT) & (ranges <= settings.range)).nonzero()[0]
        origin, beams = np.array(pose.position, float), image.directions.reshape(-1, 3)
        if sweeping is None:
            origins, directions = origin, beams @ pose.matrix.T
        else:
            shares = sweeping.shares[image.source.ravel()]
            origins, directions = deskewed(beams, shares, pose, sweeping.end)
            origins, origin = origins[hit], origins.mean(axis=0)
        if self.height is None:
            self.height = round(origin[2] / settings.resolution) * settings.resolution

        # Nothing back means nothing there only as far as this sensor has shown that it can see.
        self._farthest = ranges[kinds == SUPPORTED].max(initial=self._farthest)
        believed = min(max(self._farthest + _PAST_FARTHEST, settings.range / 2), image.reach)
        returned, blind = np.isfinite(clear), settings.min_range + settings.resolution
        lengths = np.minimum(np.where(returned, clear, believed), settings.range)
        rays = Rays(origin, directions, lengths, returned, image.pitch, blind)
        points = origins + ranges[hit, None] * directions[hit]
        lone = kinds[hit] == LONE
        return Measurement(image.ranges.shape, rays, hit, points, lone, sigmas.ravel()[hit])

    def aim(self, eye: Array, looking: Array, look_axis: Array) -> None:
        """Set the view to the middle of the directions `looking` that are near the look axis.

        All are in the body frame, and the directions have two columns for a planar robot.
        """
        looking = lifted(looking / np.maximum(norms(looking), 1e-9)[:, None])
        if (along := looking @ look_axis).max(initial=0.0) < _ON_AXIS:
            self.view = None
            return
        middle = looking[along > _AHEAD].mean(axis=0)
        middle /= norms(middle)
        kept = [look_axis] if self.view is None else [look_axis, self.view.axis]
        self.view = View(eye, next((axis for axis in kept if axis @ middle > _SAME_AXIS), middle))
