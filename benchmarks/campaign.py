"""Fly seeded missions with imperfect robots: `python -m benchmarks.campaign`.

Even missions fly Astrobee in the station, and odd ones the table robot on its on/off thrusters.
Each has a random start and goal, a wrong mass, noisy and late odometry, a tilt on the table, and up
to two obstacles that appear on the path. Collisions are judged on the simulated robot's true state.
"""

from __future__ import annotations

import argparse
import sys
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from tqdm import tqdm

from gusto_planner.arrays import Array
from gusto_planner.control.body import Motion, capabilities, length, turn_between
from gusto_planner.files import load_setup
from gusto_planner.flight.reports import Code
from gusto_planner.problem import Scene
from gusto_planner.simulate.rig import Conditions, Rig
from gusto_planner.verify.clearance import room
from gusto_planner.world import Box, Sphere, World

SCENES = ("station", "granite_table")
MASS_ERROR = 0.15
NOISE = 0.005
DELAY = 0.04
TILT = float(np.radians(0.015))
ARRIVED = 0.02, float(np.radians(2.0))
LONGEST = 600.0
_CELL = 0.06


@dataclass(frozen=True)
class Log:
    """How one mission went. The errors are true ones, at the worst of the 2 s after the outcome."""

    seed: int
    scene: str
    outcome: str
    distance: float
    angle: float
    least_room: float
    seconds: float
    obstacles: int
    replans: int
    pushes: int
    planning_seconds: tuple[float, ...]

    @property
    def arrived(self) -> bool:
        """Whether the autopilot said so, and was right."""
        near = self.distance < ARRIVED[0] and self.angle < ARRIVED[1]
        return near and self.outcome == Code.ARRIVED

    def __str__(self) -> str:
        return (
            f"mission {self.seed} ({self.scene}): {self.outcome} after {self.seconds:.0f} s,"
            f" {1e3 * self.distance:.1f} mm and {np.degrees(self.angle):.2f}° off,"
            f" least room {self.least_room:.3f} m, {self.obstacles} new obstacles,"
            f" {self.replans} replans, {self.pushes} pushes"
        )


def fly_mission(seed: int) -> Log:
    """One mission, which depends on nothing but its seed."""
    random, name = np.random.default_rng(seed), SCENES[seed % 2]
    setup = load_setup(name)
    scene = setup.scene
    start, goal = random_ends(scene, random)
    rig = Rig(setup, start.state, random_conditions(scene, random, seed))
    try:
        rig.run(0.5)
        goal_id = rig.send(goal.position, goal.attitude)
        rig.run(5.0, lambda: rig.flights or rig.outcome(goal_id))
        worlds = [(0, rig.world)]
        for _ in range(2):
            rig.run(
                random.uniform(0.05, 0.25) * (rig.flights[-1].end - rig.now if rig.flights else 0)
            )
            if rig.flights and (obstacle := _surprise(rig, goal, random)):
                rig.add(obstacle)
                worlds.append((len(rig.states), rig.world))
                rig.run(2.0)
        return finish(rig, goal_id, goal, worlds, seed, name)
    finally:
        rig.close()


def random_conditions(scene: Scene, random: np.random.Generator, seed: int) -> Conditions:
    """What is wrong with one mission's robot."""
    planar = scene.model.dimension == 2
    downhill = random.uniform(0, 2 * np.pi)
    return Conditions(
        mass_factor=1 + random.uniform(-MASS_ERROR, MASS_ERROR),
        tilt=planar * random.uniform(0, TILT) * np.array([np.cos(downhill), np.sin(downhill)]),
        noise=NOISE,
        delay=DELAY,
        latency=random.uniform(0.05, 0.5),
        seed=seed,
    )


def finish(
    rig: Rig, goal_id: int, goal: Motion, worlds: list[tuple[int, World]], seed: int, name: str
) -> Log:
    """Fly to the outcome, and judge. `worlds` are the true ones, each with its first tick."""
    rig.run(LONGEST, lambda: rig.outcome(goal_id))
    outcome, ended = rig.outcome(goal_id), len(rig.states)
    rig.run(2.0)
    states, times, model = np.array(rig.states), np.array(rig.times), rig.scene.model
    last = Motion.of(states[ended:])
    codes = Counter(event.code for event in rig.events)
    return Log(
        seed,
        name,
        str(outcome.code) if outcome else "no outcome",
        float(np.linalg.norm(last.position - goal.position, axis=1).max()),
        float(np.linalg.norm(turn_between(last.attitude, goal.attitude), axis=1).max()),
        min(float(room(model, world, states[n:], times[n:]).min()) for n, world in worlds),
        rig.now,
        len(worlds) - 1,
        codes[Code.REPLANNED],
        codes[Code.PUSHED],
        tuple(e.planning_seconds for e in rig.events if e.code in (Code.FLYING, Code.REPLANNED)),
    )


def random_ends(
    scene: Scene, random: np.random.Generator, apart: float = 2.0
) -> tuple[Motion, Motion]:
    """Two poses with room, some metres `apart`, with a way between them."""
    n, (low, high) = scene.model.dimension, scene.world.bounds
    while True:
        places = random.uniform(low, high, (2, n))
        spare = (
            scene.world.distance(places)
            - capabilities(scene.model).bounding_radius
            - scene.clearance
        )
        roomy = spare.min() > 0.05 and length(places[1] - places[0]) > apart
        if roomy and connected(scene, scene.world, places):
            break
    turns = random.normal(size=(2, 4))
    turns = turns / np.linalg.norm(turns, axis=1)[:, None]
    attitudes = turns if n == 3 else random.uniform(-np.pi, np.pi, (2, 1))
    first, second = (
        Motion(place, np.zeros(n), attitude, np.zeros(2 * n - 3))
        for place, attitude in zip(places, attitudes, strict=True)
    )
    return first, second


def _surprise(rig: Rig, goal: Motion, random: np.random.Generator) -> Sphere | Box | None:
    """An obstacle on the path, beyond the braking distance, that leaves a way to the goal."""
    scene, flight, robot = rig.scene, rig.flights[-1], Motion.of(rig.robot.state)
    able, speed = capabilities(scene.model), length(robot.velocity)
    weakest = able.acceleration / (1 + MASS_ERROR) - 9.81 * TILT * (len(robot.position) == 2)
    braking = speed**2 / (2 * weakest) + 0.2 * speed
    for _ in range(30):
        size = random.uniform(0.3, 1.0) * able.bounding_radius
        center = flight.sample(random.uniform(rig.now, max(flight.end, rig.now)))[0].position
        center = center + random.uniform(-size, size, len(center))
        cube = random.random() < 0.5
        obstacle = Box(center, np.full(len(center), 1.6 * size)) if cube else Sphere(center, size)
        ends = np.array([robot.position, goal.position])
        spare = World([obstacle]).distance(ends) - able.bounding_radius - scene.clearance
        world = rig.world.with_obstacles([obstacle])
        if spare[0] > braking and spare[1] > 0.05 and connected(scene, world, ends):
            return obstacle
    return None


def connected(scene: Scene, world: World, places: Array) -> bool:
    """Whether a flood fill, which owes nothing to the planner, finds a way between two places."""
    from scipy import ndimage

    low, high = scene.world.bounds
    cells = np.stack(np.meshgrid(*map(np.arange, low, high, [_CELL] * 3), indexing="ij"), axis=-1)
    points, needed = (
        cells.reshape(-1, len(low)),
        capabilities(scene.model).bounding_radius + scene.clearance,
    )
    free = world.distance(points, limit=needed + _CELL) > needed + _CELL / 4
    labels = ndimage.label(free.reshape(cells.shape[:-1]))[0].ravel()[free]
    nearest = [np.linalg.norm(points[free] - place, axis=1).argmin() for place in places]
    return bool(labels[nearest[0]] == labels[nearest[1]])


def summary(
    logs: list[Log], wall_seconds: float, title: str = "campaign", arrivals: float = 0.99
) -> tuple[bool, str]:
    """Whether the targets are met, and the closing lines."""
    lines = []
    for name in dict.fromkeys(log.scene for log in logs):
        mine = [log for log in logs if log.scene == name]
        arrived = [log for log in mine if log.arrived]
        plans = [seconds for log in mine for seconds in log.planning_seconds] or [np.nan]
        lines.append(
            f"{name}: {len(arrived)} of {len(mine)} arrived,"
            f" at worst {1e3 * max((log.distance for log in arrived), default=np.nan):.1f} mm"
            f" and {np.degrees(max((log.angle for log in arrived), default=np.nan)):.2f}° off;"
            f" least room {min(log.least_room for log in mine):.3f} m;"
            f" {sum(log.obstacles for log in mine)} new obstacles,"
            f" {sum(log.replans for log in mine)} replans,"
            f" {sum(log.pushes for log in mine)} pushes;"
            f" a plan took {1e3 * np.median(plans):.0f} ms at the median,"
            f" {1e3 * max(plans):.0f} at most"
        )
    collisions = sum(log.least_room <= 0 for log in logs)
    share, flown = np.mean([log.arrived for log in logs]), sum(log.seconds for log in logs)
    good = collisions == 0 and share >= arrivals and flown > wall_seconds
    lines.append(
        f"{title}: {'meets its targets' if good else 'FALLS SHORT'}: {len(logs)} missions,"
        f" {collisions} collisions, {share:.1%} arrived within 2 cm and 2°, {flown:.0f} s flown"
        f" in {wall_seconds:.0f} s ({flown / wall_seconds:.0f} times real time)"
    )
    return bool(good), "\n".join(lines)


def run(fly: Callable[[int], Log], description: str | None, **targets: Any) -> int:
    """A campaign's command line. The exit code is 0 if it meets its targets."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--missions", type=int, default=200, help="how many (default: 200)")
    parser.add_argument("--seed", type=int, default=0, help="the first mission's seed")
    parser.add_argument("-v", "--verbose", action="store_true", help="a line for every mission")
    options = parser.parse_args()
    if options.missions < 1 or options.seed < 0:
        parser.error("--missions must be at least 1, and --seed at least 0")
    began, logs = time.perf_counter(), []
    for seed in tqdm(range(options.seed, options.seed + options.missions), disable=None):
        logs.append(log := fly(seed))
        if options.verbose or not log.arrived or log.least_room <= 0:
            tqdm.write(str(log))
    good, lines = summary(logs, time.perf_counter() - began, **targets)
    print(lines)
    return 0 if good else 1


if __name__ == "__main__":
    sys.exit(run(fly_mission, __doc__))
