"""Random places, obstacles and balls for a run, which always leave the robot a way."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gusto_planner.arrays import Array, ProblemError, norms
from gusto_planner.control.body import Motion, capabilities, length
from gusto_planner.problem import Scene
from gusto_planner.simulate.rig import Rig
from gusto_planner.simulate.robot import GRAVITY
from gusto_planner.world import Box, Cylinder, Obstacle, Sphere, World

SPARE = 0.05
"""Metres beyond the clearance that a drawn place has, and that a way through clutter has."""
_CELL, _MOST_CELLS = 0.06, 1e6  # of the flood fill, in metres; a large world gets larger cells
_TRIES = 30
_ON_THE_LINE = 3  # pieces of clutter between the start and the first goal


class Spread(NamedTuple):
    """A number that each run draws evenly from `low` to `high`."""

    low: float
    high: float

    def draw(self, random: np.random.Generator) -> float:
        """Draw one value from the range."""
        return float(random.uniform(self.low, self.high))

    def whole(self, random: np.random.Generator) -> int:
        """Draw one whole number from the range."""
        return int(random.integers(round(self.low), round(self.high) + 1))


def direction(size: int, random: np.random.Generator) -> Array:
    """Draw a unit vector in a random direction."""
    vector = random.normal(size=size)
    return vector / length(vector)


def attitude(dimension: int, random: np.random.Generator) -> Array:
    """A quaternion, or on a table a yaw."""
    return direction(4, random) if dimension == 3 else random.uniform(-np.pi, np.pi, 1)


def free_place(
    scene: Scene,
    box: Array,
    taken: Sequence[Array],
    origin: Array | None,
    apart: float,
    random: np.random.Generator,
) -> Array:
    """A place in a box with room for the robot, clear of the robots in the places `taken`.

    It is at least `apart` from any `origin`, and there is a way between them.
    """
    needed = _needed(scene) + SPARE
    points = random.uniform(box[0], box[1], (4000, scene.model.dimension))
    is_good = scene.world.distance(points) > needed
    for place in taken:
        is_good &= norms(points - place) > 2 * needed
    if origin is not None:
        is_good &= norms(points - origin) >= apart
    for point in points[is_good][:_TRIES]:
        if origin is None or connected(scene, scene.world, np.array([origin, point])):
            return np.asarray(point)
    raise ProblemError("", "no random place has room for the robot, and a way to it")


def connected(scene: Scene, world: World, places: Array) -> bool:
    """Whether a flood fill, which owes nothing to the planner, finds a way through some places."""
    from scipy import ndimage

    needed = _needed(scene)
    corners = np.concatenate([places, np.reshape(world.bounds or (), (-1, places.shape[1]))])
    beyond = 0.0 if len(world.keep_in) else 2 * needed + 4 * _CELL
    low, high = corners.min(axis=0) - beyond, corners.max(axis=0) + beyond
    cell = max(_CELL, float(np.prod(high - low) / _MOST_CELLS) ** (1 / len(low)))
    cells = np.stack(np.meshgrid(*map(np.arange, low, high, [cell] * 3), indexing="ij"), axis=-1)
    points = cells.reshape(-1, len(low))
    free = world.distance(points, limit=needed + cell) > needed + cell / 4
    labels = ndimage.label(free.reshape(cells.shape[:-1]))[0].ravel()[free]
    return len({labels[norms(points[free] - at).argmin()] for at in places if free.any()}) == 1


def clutter(
    scene: Scene, box: Array, places: Array, count: int, random: np.random.Generator
) -> list[Obstacle]:
    """Things all over a box, some of them between the first two places, that leave a way."""
    wide = replace(scene, clearance=scene.clearance + SPARE)
    for _ in range(_TRIES):
        things: list[Obstacle] = []
        for attempt in range(_TRIES * (count + 3)):
            center = random.uniform(box[0], box[1], box.shape[1])
            if len(things) < _ON_THE_LINE and attempt < 3 * _TRIES:
                center = places[0] + random.uniform(0.2, 0.8) * (places[1] - places[0])
                center += random.normal(0, 0.2, len(center))
            thing = _thing(center, random)
            if (
                len(things) < count
                and World([thing]).distance(places).min() > _needed(wide) + SPARE
            ):
                things.append(thing)
            if len(things) == count:
                break
        if len(things) == count and connected(wide, scene.world.with_obstacles(things), places):
            return things
    raise ProblemError("", f"{count} pieces of clutter leave the robot no way")


def obstacle_ahead(rig: Rig, goal: Array, random: np.random.Generator) -> Sphere | Box | None:
    """An obstacle on the path, beyond the braking distance, that leaves a way to the goal."""
    scene, flight, robot = rig.scene, rig.flights[-1], Motion.of(rig.robot.state)
    able, speed, flaws = capabilities(scene.model), length(robot.velocity), rig.conditions
    weakest = able.acceleration / max(flaws.mass_factor, 1) - GRAVITY * np.hypot(*flaws.tilt)
    braking = speed**2 / (2 * max(weakest, 1e-9)) + (0.16 + flaws.delay) * speed
    for _ in range(_TRIES):
        size = random.uniform(0.3, 1.0) * able.bounding_radius
        center = flight.sample(random.uniform(rig.now, max(flight.end, rig.now)))[0].position
        center = center + random.uniform(-size, size, len(center))
        cube = random.random() < 0.5
        obstacle = Box(center, np.full(len(center), 1.6 * size)) if cube else Sphere(center, size)
        ends = np.array([robot.position, goal])
        spare = World([obstacle]).distance(ends) - _needed(scene)
        world = rig.truth.with_obstacles([obstacle])
        if spare[0] > braking and spare[1] > SPARE and connected(scene, world, ends):
            return obstacle
    return None


def crossing_ball(rig: Rig, random: np.random.Generator) -> Sphere:
    """A ball that will cross where the robot is bound, with notice enough to brake and step aside.

    It goes straight on, through the walls and the clutter.
    """
    model, flight = rig.autopilot.model, rig.flights[-1]
    able, robot = capabilities(model), Motion.of(rig.robot.state)
    radius, rate = random.uniform(0.5, 1.0) * able.bounding_radius, able.acceleration / 2
    step = _needed(rig.scene) + radius
    notice = 3.0 + length(robot.velocity) / rate + 2 * np.sqrt(step / rate)
    there = flight.sample(rig.now + notice)[0].position
    way = there - robot.position + 1e-6
    across = random.normal(size=len(way))
    across -= way * (across @ way) / (way @ way)
    heading = across / length(across) + random.uniform(-0.5, 0.5) * way / length(way)
    speed = max(random.uniform(0.3, 1.0) * model.max_speed, 3 * step / notice)
    velocity = speed * heading / length(heading)
    return Sphere(there - (rig.now - rig.skew + notice) * velocity, radius, velocity, "the ball")


def _needed(scene: Scene) -> float:
    return capabilities(scene.model).bounding_radius + scene.clearance


def _thing(center: Array, random: np.random.Generator) -> Obstacle:
    """A crate, a ball, a tank, a panel or a handrail of 3 cm, turned at random."""
    n, kind = len(center), random.integers(5)
    turn = random.normal(size=4) if n == 3 else random.uniform(-np.pi, np.pi)
    if kind == 0:
        return Box(center, random.uniform(0.2, 0.9, n), turn, name="a crate")
    if kind == 1:
        return Sphere(center, random.uniform(0.1, 0.45), name="a ball")
    if kind == 2:
        sizes = random.uniform(0.08, 0.3), random.uniform(0.5, 2.4)
        return Cylinder(center, *sizes, turn, name="a tank")
    if kind == 3:
        return Box(center, [0.04, *random.uniform(0.8, 1.8, n - 1)], turn, name="a panel")
    return Cylinder(center, 0.015, random.uniform(0.5, 2.0), turn, name="a handrail")
