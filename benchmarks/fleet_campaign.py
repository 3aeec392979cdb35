"""Seeded missions of 2 to 8 robots, through narrow hatches, with late and lost messages."""

from __future__ import annotations

import argparse
import sys
from dataclasses import dataclass, field, replace
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from tqdm import tqdm

from gusto_planner.arrays import Array, norms
from gusto_planner.files import load_robot
from gusto_planner.flight.reports import Code
from gusto_planner.models import FreeFlyer
from gusto_planner.problem import Scene
from gusto_planner.simulate.fleet import FleetRig, Mate, Radio
from gusto_planner.simulate.rig import Conditions
from gusto_planner.world import World

PRESETS = ("atmos", "paper_astrobee")
SPEED, ACCELERATION = 0.8, 0.4
"""In place of the presets' limits. Quick robots keep missions short, and late news dangerous."""
CLEARANCE = 0.05
LOSS, DELAY = 0.2, 0.3
OUTAGE = 5.0  # seconds for which one robot neither hears nor is heard, in some missions
ARRIVALS = 0.98
_FIRST_GOAL, _LONGEST = 2.0, 200.0
_TOLERANCE = 0.02


@dataclass
class Log:
    """How one mission went. It has `arrived` if every goal has, and every idle robot is back."""

    seed: int
    robots: int
    arrived: bool
    least_gap: float
    least_room: float
    seconds: float
    given_way: int
    planning_seconds: list[float] = field(repr=False)


def quick_model(preset: str) -> FreeFlyer:
    """A preset with the campaign's limits."""
    model = load_robot(preset).model
    return replace(model, max_speed=SPEED, max_force=ACCELERATION * model.mass)


def modules(preset: str, random: np.random.Generator) -> Scene:
    """Two or three modules in a row. Each hatch, or corridor, is too narrow for two robots."""
    model = quick_model(preset)
    size, lane = model.dimension, model.radius + CLEARANCE
    zones, x = [], 0.0
    for number in range(random.integers(2, 4)):
        half = np.array([random.uniform(1.3, 1.6), 0.7] if size == 3 else [random.uniform(1.6, 2)])
        if number:
            long, wide = random.choice([0.2, 0.4, 1.2]), lane + random.uniform(0.05, 0.15)
            middle = np.r_[random.uniform(-0.6, 0.6), 0.0][: size - 1]
            zones.append([[x, *(middle - wide)], [x + long, *(middle + wide)]])
            x += long
        zones.append([[x, *-half], [x := x + random.uniform(2.2, 2.8), *half]])
    world = World(keep_in=zones)
    return Scene(
        model=model,
        world=world,
        clearance=CLEARANCE,
        time_weight=model.max_force**2,
        final_time=(1, 200),
    )


def scattered(scene: Scene, count: int, taken: list[Array], random: np.random.Generator) -> Array:
    """Free places that are apart from each other and from those taken."""
    needed = scene.model.radius + CLEARANCE + 0.03
    points = random.uniform(*scene.world.bounds, (2000, scene.model.dimension))
    places = list(taken)
    for point in points[scene.world.distance(points) > needed]:
        if all(norms(point - place) > 2 * needed for place in places):
            places.append(point)
        if len(places) == len(taken) + count:
            break
    return np.array(places[len(taken) :])


def fly_mission(seed: int) -> tuple[Log, FleetRig]:
    """In turn the robots change places, or fly to new ones. In some, one idles in a hatch."""
    random = np.random.default_rng(seed)
    count, scene = 2 + seed % 7, modules(PRESETS[seed % 2], random)
    idle = [scene.world.keep_in[1].mean(axis=0)] if random.random() < 0.4 else []
    starts = scattered(scene, count - len(idle), idle, random)
    goals = np.roll(starts[starts[:, 0].argsort()], len(starts) // 2, axis=0)
    goals = goals[starts[:, 0].argsort().argsort()]
    if seed // 2 % 2 or len(starts) == 1:
        goals = scattered(scene, len(starts), idle, random)
    radio = Radio((random.choice([0.0, DELAY]), DELAY), LOSS)
    rig = FleetRig(scene, radio, seed)
    for number, start in enumerate([*starts, *idle]):
        flaws = Conditions(
            mass_factor=random.uniform(0.9, 1.1),
            noise=0.002,
            latency=random.uniform(0.05, 0.4),
            seed=100 * seed + number,
        )
        rig.add(start, flaws)
    rig.robots[0].autopilot.prepare()
    sent = _FIRST_GOAL + random.choice([0.0, 4.0]) * random.random(len(starts))
    cut_off = random.uniform(3, 10) if count > 2 and random.random() < 0.3 else np.inf
    arrived = _fly(rig, [*goals, *idle], sent, cut_off)
    events = [event for robot in rig.robots for event in robot.events]
    given_way = sum(event.code is Code.GIVING_WAY for event in events)
    plans = [seconds for robot in rig.robots for seconds in robot.planner.seconds]
    rig.close()
    log = Log(seed, count, arrived, rig.least_gap(), rig.least_room(), rig.now, given_way, plans)
    return log, rig


def _fly(rig: FleetRig, places: list[Array], sent: Array, cut_off: float) -> bool:
    """Whether all goals arrive and then all robots are in their places at once."""
    ids: dict[Mate, int] = {}
    while rig.now < _LONGEST:
        for robot, place, due in zip(rig.robots, places, sent, strict=False):
            if robot not in ids and rig.now >= due:
                ids[robot] = robot.send(place)
        rig.robots[0].mute = rig.robots[0].deaf = cut_off <= rig.now < cut_off + OUTAGE
        rig.run(0.5)
        outcomes = [robot.outcome(number) for robot, number in ids.items()]
        if len(ids) == len(sent) and all(outcomes):
            if any(event.code is not Code.ARRIVED for event in outcomes if event):
                return False
            if (
                norms(np.array([robot.position for robot in rig.robots]) - places).max()
                < _TOLERANCE
            ):
                return True
    return False


def summary(logs: list[Log]) -> tuple[bool, str]:
    """Whether the targets are met, and the closing lines."""
    lines = []
    for count in sorted({log.robots for log in logs}):
        mine = [log for log in logs if log.robots == count]
        plans = [seconds for log in mine for seconds in log.planning_seconds]
        lines.append(
            f"{count} robots: {sum(log.arrived for log in mine)} of {len(mine)} arrived,"
            f" in {np.median([log.seconds for log in mine]):.0f} s at the median;"
            f" least gap {min(log.least_gap for log in mine):.3f} m;"
            f" gave way {sum(log.given_way for log in mine)} times;"
            f" a decision took {1e3 * np.median(plans):.0f} ms at the median,"
            f" {1e3 * max(plans):.0f} at most"
        )
    collisions = sum(min(log.least_gap, log.least_room) <= 0 for log in logs)
    share = float(np.mean([log.arrived for log in logs]))
    good = collisions == 0 and share >= ARRIVALS
    lines.append(
        f"fleet campaign: {'meets its targets' if good else 'FALLS SHORT'}: {len(logs)} missions,"
        f" {sum(log.robots for log in logs)} robots, {collisions} collisions,"
        f" all arrived in {share:.1%}, least gap {min(log.least_gap for log in logs):.3f} m,"
        f" least room {min(log.least_room for log in logs):.3f} m"
    )
    return good, "\n".join(lines)


def _run(seed: int, picture: Path | None, pictured: int) -> tuple[Log, str]:
    log, rig = fly_mission(seed)
    if picture and seed == pictured:
        from benchmarks.fleet_picture import save_picture

        save_picture(rig, picture)
    return log, rig.story()


def main() -> int:
    """The exit code is 0 if the campaign meets its targets."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--missions", type=int, default=100, help="how many (default: 100)")
    parser.add_argument("--seed", type=int, default=0, help="the first mission's seed")
    parser.add_argument("--jobs", type=int, default=1, help="how many processes (default: 1)")
    parser.add_argument("--picture", type=Path, help="where to save a picture of the last mission")
    parser.add_argument("-v", action="count", default=0, help="each mission; twice: its events too")
    options = parser.parse_args()
    if min(options.missions, options.jobs) < 1 or options.seed < 0:
        parser.error("--missions and --jobs must be at least 1, and --seed at least 0")
    seeds, logs = range(options.seed, options.seed + options.missions), []
    with Pool(options.jobs) as pool:
        runs = pool.imap(partial(_run, picture=options.picture, pictured=seeds[-1]), seeds)
        for log, story in tqdm(runs, total=len(seeds), disable=None):
            logs.append(log)
            if options.v > 1:
                tqdm.write(story)
            if options.v or not log.arrived or min(log.least_gap, log.least_room) <= 0:
                tqdm.write(str(log))
                sys.stdout.flush()
    good, lines = summary(logs)
    print(lines)
    return 0 if good else 1


if __name__ == "__main__":
    sys.exit(main())
