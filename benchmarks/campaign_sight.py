"""Fly seeded missions by sight: `python -m benchmarks.campaign_sight`.

Four robots take turns, two in space and two on a table, with the faults of `benchmarks.campaign`.
The planner is told only the room's walls. Its camera finds the random clutter, with noise and false
returns. In every other mission a ball heads for the robot's way, and only its place is reported.
"""

from __future__ import annotations

import sys
from dataclasses import replace

import numpy as np

from benchmarks.campaign import Log, connected, finish, random_conditions, random_ends, run
from gusto_planner.arrays import Array
from gusto_planner.control.body import Motion, capabilities, length
from gusto_planner.files import Setup, load_robot
from gusto_planner.problem import Scene
from gusto_planner.simulate.camera import DepthCamera
from gusto_planner.simulate.rig import Rig
from gusto_planner.world import Box, Cylinder, Obstacle, Sphere, World

ROBOTS = ("astrobee", "table_robot", "paper_astrobee", "atmos")
ROOMS = {3: np.array([7.0, 3.0, 2.4]), 2: np.array([6.0, 4.0])}
CLEARANCE = 0.08
APART = 4.0
"""Metres from the start to the goal, at least."""
MAP_ERROR = 0.05
"""Metres by which some way to the goal is wider than the clearance needs, on each side."""


def fly_mission(seed: int) -> Log:
    """One mission, which depends on nothing but its seed."""
    rig, goal, random = prepare(seed)
    try:
        rig.run(1.0)
        goal_id = rig.send(goal.position, goal.attitude)
        worlds = [(0, rig.truth)]
        if seed // len(ROBOTS) % 2:
            origin, far = Motion.of(rig.robot.state).position, random.uniform(0.2, 1.5)
            if rig.run(200, lambda: length(Motion.of(rig.states[-1]).position - origin) > far):
                rig.release(_crossing(rig, random))
                worlds.append((len(rig.states), rig.truth))
        return finish(rig, goal_id, goal, worlds, seed, ROBOTS[seed % len(ROBOTS)])
    finally:
        rig.close()


def prepare(seed: int) -> tuple[Rig, Motion, np.random.Generator]:
    """A mission's rig and its goal."""
    random, robot = np.random.default_rng(seed), load_robot(ROBOTS[seed % len(ROBOTS)])
    size = ROOMS[robot.model.dimension]
    told = Scene(
        model=robot.model,
        world=World(keep_in=[[0 * size, size]]),
        clearance=CLEARANCE,
        time_weight=0.7 * robot.model.max_force**2,
        final_time=(2, 900),
    )
    start, goal = random_ends(replace(told, clearance=CLEARANCE + MAP_ERROR), random, APART)
    truth = _cluttered(told, np.array([start.position, goal.position]), random)
    camera = DepthCamera(width=80, height=60 if len(size) == 3 else 5, false_returns=0.002)
    conditions = random_conditions(told, random, seed)
    setup = Setup(told, robot, None, None)
    return (
        Rig(setup, start.state, conditions, camera=camera, truth=truth, look_ahead=True),
        goal,
        random,
    )


def _cluttered(told: Scene, ends: Array, random: np.random.Generator) -> World:
    """Things all over the room, three of them on the straight line, that leave a way."""
    wide = replace(told, clearance=CLEARANCE + MAP_ERROR)
    needed, count = (
        capabilities(told.model).bounding_radius + wide.clearance + 0.05,
        random.integers(8, 15),
    )
    while True:
        things: list[Obstacle] = []
        while len(things) < count:
            center = random.uniform(*told.world.bounds)
            if len(things) < 3:
                center = ends[0] + random.uniform(0.2, 0.8) * (ends[1] - ends[0])
                center += random.normal(0, 0.2, len(center))
            thing = _thing(center, random)
            if World([thing]).distance(ends).min() > needed:
                things.append(thing)
        if connected(wide, world := told.world.with_obstacles(things), ends):
            return world


def _thing(center: Array, random: np.random.Generator) -> Obstacle:
    """A crate, a ball, a tank, a panel or a handrail of 3 cm, turned at random."""
    n, kind = len(center), random.integers(5)
    turn = random.normal(size=4) if n == 3 else random.uniform(-np.pi, np.pi)
    if kind == 0:
        return Box(center, random.uniform(0.2, 0.9, n), turn)
    if kind == 1:
        return Sphere(center, random.uniform(0.1, 0.45))
    if kind == 2:
        return Cylinder(center, random.uniform(0.08, 0.3), random.uniform(0.5, 2.4), turn)
    if kind == 3:
        return Box(center, [0.04, *random.uniform(0.8, 1.8, n - 1)], turn)
    return Cylinder(center, 0.015, random.uniform(0.5, 2.0), turn)


def _crossing(rig: Rig, random: np.random.Generator) -> Sphere:
    """A ball that will cross where the robot is bound, with notice enough to brake and step aside.

    It goes straight on, through the walls and the clutter.
    """
    model, flight = rig.scene.model, rig.flights[-1]
    able, robot = capabilities(model), Motion.of(rig.robot.state)
    radius, rate = random.uniform(0.5, 1.0) * able.bounding_radius, able.acceleration / 2
    step = able.bounding_radius + radius + CLEARANCE
    notice = 3.0 + length(robot.velocity) / rate + 2 * np.sqrt(step / rate)
    there = flight.sample(rig.now + notice)[0].position
    way = there - robot.position + 1e-6
    across = random.normal(size=len(way))
    across -= way * (across @ way) / (way @ way)
    direction = across / length(across) + random.uniform(-0.5, 0.5) * way / length(way)
    speed = max(random.uniform(0.3, 1.0) * model.max_speed, 3 * step / notice)
    velocity = speed * direction / length(direction)
    return Sphere(there - (rig.now + notice) * velocity, radius, velocity)


if __name__ == "__main__":
    sys.exit(run(fly_mission, __doc__, title="campaign by sight", arrivals=0.98))
