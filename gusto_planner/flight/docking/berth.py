"""A place on a target, the corridor that leads to it, and how much room a robot has in there."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gusto_planner.arrays import Array, Indices, norms
from gusto_planner.control.body import Motion
from gusto_planner.flight.docking.target import Target, carried, relative, rotated, unrotated
from gusto_planner.models import FreeFlyer
from gusto_planner.problem import Approach
from gusto_planner.trajectory import Trajectory
from gusto_planner.verify.clearance import spheres
from gusto_planner.world import World
from gusto_planner.world.geometry import FIRST_PIECE
from gusto_planner.world.pieces import Mask
from gusto_planner.world.shapes import Shape

SLACK = 0.02
"""Metres by which the corridor is wider than the cone, whose tip has no room for any error."""
_FACING = math.cos(math.radians(40))  # a surface that is turned further from the axis is beside it
_BEYOND = 0.15  # metres past the clearance up to which room is measured
_STEP = 0.01  # metres between looks; the room changes by its square, beside the robot's radius
_MOST_LOOKS = 6000


@dataclass(frozen=True, eq=False)
class Berth:
    """The robot's pose in the frame of `target`. That of a fixed port is the planning frame.

    In the corridor of its `approach`, if it has one, that clearance holds for the host alone.
    """

    target: Target
    position: Array
    attitude: Array | None = None
    approach: Approach | None = None
    host: Sequence[str] = ()

    @property
    def axis(self) -> Array:
        """The direction from the port out to the approach point, in the target's frame."""
        return np.array(self.approach.direction) if self.approach else 0 * self.position

    @property
    def length(self) -> float:
        """The distance from the port to the approach point, where the corridor begins."""
        return self.approach.length if self.approach else 0.0

    def motion(self, time: float, out: float = 0.0) -> Motion:
        """The motion of a robot that keeps station, `out` metres from the port."""
        frame = self.target.at(time)
        own = relative(frame, frame)
        attitude = own.attitude if self.attitude is None else self.attitude
        place = self.position + out * self.axis
        return carried(frame, own._replace(position=place, attitude=attitude))

    def holds(self, positions: Array, times: Any, slack: float = SLACK) -> Mask:
        """Whether each position is within `slack` of the cone."""
        assert self.approach is not None
        frame = self.target.at(times)
        offset = unrotated(frame.attitude, positions - frame.position) - self.position
        along = offset @ self.axis
        aside = norms(offset - along[..., None] * self.axis)
        width = slack + np.maximum(along, 0.0) * math.tan(self.approach.half_angle)
        return np.asarray((along >= -slack) & (along <= self.length + slack) & (aside <= width))


class Stretch(NamedTuple):
    """A part of a flight that lies in the corridor of one `berth` or, with None, in no corridor."""

    berth: Berth | None
    times: Array
    states: Array


@dataclass(frozen=True, eq=False)
class Corridors:
    """Room in a world whose time zero is `stamp`, for a robot that may enter some `berths`.

    The room to a host is counted as larger by what the approach takes off the `clearance`, so that
    one figure serves everywhere. A moving host is taken as it is at the first of the times asked
    about, and from then on moves with its port: two forecasts would part by more than the gap.
    """

    model: FreeFlyer
    world: World
    stamp: float
    clearance: float
    berths: Sequence[Berth]

    def credited(self, rooms: Array, states: Array, times: Array) -> Array:
        """`rooms`, which are the plain ones in these states, with the hosts counted so."""
        rooms, positions = rooms.copy(), Motion.of(states).position
        for berth in self.berths if self.world.dimension else ():
            if (inside := berth.holds(positions, times)).any():
                rooms[inside] = self.look(berth, states[inside], times[inside], times.min())[0]
        return rooms

    def stretches(self, trajectory: Trajectory, start: float, since: float) -> Iterator[Stretch]:
        """A flight that begins at `start`, from `since` on, cut at each corridor's edge."""
        end = start + trajectory.duration
        if not self.berths:
            yield Stretch(None, np.array([since, end]), trajectory.state[:0])
            return
        looks = (end - since) * (self.model.max_speed + self.world.top_speed) / _STEP
        times = np.linspace(since, end, int(np.clip(looks, 2, _MOST_LOOKS)))
        states, which = trajectory.sample(times - start)[0], np.full(len(times), -1)
        for number, berth in enumerate(self.berths):
            which[berth.holds(Motion.of(states).position, times)] = number
        for first, last in pairwise([0, *np.flatnonzero(np.diff(which)) + 1, len(times)]):
            inside = None if which[first] < 0 else self.berths[which[first]]
            yield Stretch(inside, times[first:last], states[first:last])

    def look(self, berth: Berth, states: Array, times: Array, now: float) -> tuple[Array, Array]:
        """The room in states within one corridor, and the point that is nearest to each."""
        assert berth.approach is not None
        world, credit = self.world, self.clearance - berth.approach.clearance
        centers, radii = spheres(self.model, states)
        centers, when = centers.reshape(-1, self.model.dimension), np.repeat(times, len(radii))
        reach = max(self.clearance, berth.approach.clearance) + radii.max() + _BEYOND
        frames, shapes = berth.target.at(when), self._host_shapes(berth, states[0], now)

        near = world.near(centers, when - self.stamp, reach)
        axes = rotated(frames.attitude, berth.axis)[near.point]
        is_faced = (near.normal * axes).sum(axis=1) > _FACING
        is_surface = near.piece >= world.geometry.first_wall
        is_host = (is_surface & is_faced) | self._is_of_host_field(berth, near.piece)
        kept = ~np.isin(near.piece, shapes)
        rows, gaps = [near.point[kept]], [(near.distance + credit * is_host)[kept]]
        points = [(centers[near.point] - near.distance[:, None] * near.normal)[kept]]
        if berth.target.moves:
            local, then = (
                unrotated(frames.attitude, centers - frames.position),
                berth.target.at(now),
            )
            centers, when = then.position + rotated(then.attitude, local), np.full(len(when), now)
        for piece in shapes:
            distance, normal = world.measure(centers, when - self.stamp, np.full(len(when), piece))
            rows.append(np.arange(len(when)))
            gaps.append(distance + credit)
            points.append(centers - distance[:, None] * normal)

        state, sphere = np.divmod(np.concatenate(rows), len(radii))
        room = np.concatenate(gaps) - radii[sphere]
        order = np.lexsort((room, state))
        least = order[np.unique(state[order], return_index=True)[1]]
        rooms, nearest = (
            np.full(len(states), reach - radii.max()),
            Motion.of(states).position.copy(),
        )
        rooms[state[least]], nearest[state[least]] = room[least], np.concatenate(points)[least]
        return rooms, nearest

    def _host_shapes(self, berth: Berth, state: Array, now: float) -> list[int]:
        """The pieces of the shapes that are named, or else of the one that is faced at the port."""
        if berth.host:
            shapes = (item for item in self.world.obstacles if isinstance(item, Shape))
            return [piece for piece, shape in enumerate(shapes) if shape.name in berth.host]
        docked = berth.motion(now)
        if berth.attitude is None:
            docked = docked._replace(attitude=Motion.of(state).attitude)
        centers, radii = spheres(self.model, docked.state[None])
        near = self.world.near(centers[0], now - self.stamp, self.clearance + radii.max() + SLACK)
        axis = rotated(berth.target.at(now).attitude, berth.axis)
        gaps = np.where(near.normal @ axis > _FACING, near.distance - radii[near.point], np.inf)
        if not np.isfinite(gaps).any():
            return []
        piece = int(near.piece[gaps.argmin()])
        return [piece] if piece < self.world.geometry.first_wall else []

    def _is_of_host_field(self, berth: Berth, pieces: Indices) -> Mask:
        """Which pieces are parts of a mesh, a cloud or a grid that is named as the host."""
        if not berth.host or not self.world.faceted:
            return np.zeros(len(pieces), bool)
        fields = (item for item in self.world.obstacles if not isinstance(item, Shape))
        named = np.array([False, *(item.name in berth.host for item in fields)])
        firsts = self.world.geometry.fields[:, FIRST_PIECE]
        return np.asarray(named[firsts.searchsorted(pieces, "right")])
