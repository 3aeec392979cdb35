"""Dock imperfect robots, and undock them: `python -m benchmarks.docking`.

Odd missions dock at a port on a ball that drifts at 2 cm/s and turns at 1°/s, and even ones at a
fixed box. Astrobee and the table robot take turns, with the faults of `benchmarks.campaign`. Every
third is shoved in the approach. `--follow` keeps station with such a target instead. All is judged
on the true states of the robot and the target.
"""

from __future__ import annotations

import argparse
import sys
from dataclasses import dataclass, replace

import numpy as np
from tqdm import tqdm

from benchmarks.campaign import SCENES, random_conditions
from gusto_planner.arrays import Array, norms
from gusto_planner.control.body import Motion, capabilities, length, turn_between
from gusto_planner.files import load_setup
from gusto_planner.flight.docking.target import Target, origin, relative, rotated
from gusto_planner.flight.reports import Code
from gusto_planner.problem import Approach, Port, Scene
from gusto_planner.simulate.rig import Rig
from gusto_planner.verify.clearance import room
from gusto_planner.world import Box, Sphere, World

DRIFT, SPIN = 0.02, float(np.radians(1.0))
GAP, HOST = 0.015, 0.25
APPROACH_SPEED = 0.03
DOCKED, FOLLOWING = (0.005, np.radians(1.0)), (0.01, np.radians(1.0))
_SHOVE = 0.008  # m/s aside
_AT_MOUTH = 0.01  # metres
_TICKS_A_SIGHTING = 5
_LONGEST = 400.0


@dataclass(frozen=True)
class Log:
    """The errors are the worst while berthed. `speed` is the highest in the approach."""

    seed: int
    kind: str
    outcome: str
    distance: float
    angle: float
    speed: float = 0.0
    gap: float = np.inf
    room: float = np.inf
    undocked: bool = True

    def is_good(self, limits: tuple[float, float]) -> bool:
        """Whether it meets every target."""
        near = self.distance < limits[0] and self.angle < limits[1]
        safe = self.speed < APPROACH_SPEED and min(self.gap, self.room) > 0
        return self.outcome == Code.ARRIVED and near and safe and self.undocked


def _direction(random: np.random.Generator, size: int) -> Array:
    vector = random.normal(size=size)
    return vector / length(vector)


def _attitude(random: np.random.Generator, dimension: int) -> Array:
    return _direction(random, 4) if dimension == 3 else random.uniform(-np.pi, np.pi, 1)


def _stage(seed: int, moving: bool, docking: bool) -> tuple[Rig, Target, Port]:
    """A target at the origin, the robot beside its way, and a post between them."""
    random, setup = np.random.default_rng(seed), load_setup(SCENES[seed // 2 % 2])
    model, n = setup.robot.model, setup.robot.model.dimension
    way, attitude = _direction(random, n), _attitude(random, n)
    spin = moving * SPIN * _direction(random, 2 * n - 3)
    target = Target(Motion(np.zeros(n), moving * DRIFT * way, attitude, spin))
    side = _direction(random, n)
    side -= (side @ way) * way
    side /= length(side)
    home = random.uniform(2.6, 3.2) * side + random.uniform(-0.5, 0.5) * way
    start = origin(n)._replace(position=home, attitude=_attitude(random, n))

    back = -np.eye(n)[0]
    cone = Approach(
        direction=back, half_angle=0.3, length=0.35, max_speed=APPROACH_SPEED, clearance=0.005
    )
    place = (HOST + GAP + capabilities(model).bounding_radius) * back
    port = Port(name="port", position=place, attitude=origin(n).attitude, approach=cone)
    host: Sphere | Box = Sphere(np.zeros(n), HOST, target.motion.velocity)
    told = replace(port, target="target")
    if not moving:
        host = Box(np.zeros(n), np.full(n, 2 * HOST), attitude)
        cone = replace(cone, direction=rotated(attitude, back))
        told = replace(port, position=rotated(attitude, place), attitude=attitude, approach=cone)
    post = Sphere(1.75 * side + random.uniform(-0.2, 0.2) * way, 0.2)
    world = World([host, post] if docking else [post])
    scene: Scene = replace(setup.scene, world=world, ports=[told] if docking else [])
    conditions = random_conditions(scene, random, seed)
    rig = Rig(replace(setup, scene=scene), start.state, conditions)
    rig.target = target if moving else None
    rig.autopilot.prepare()
    return rig, target, port


def _seen_from(target: Target, rig: Rig, since: int = 0) -> Motion:
    return relative(target.at(np.array(rig.times[since:])), Motion.of(np.array(rig.states[since:])))


def _worst(local: Motion, position: Array) -> tuple[float, float]:
    upright = origin(len(position)).attitude
    turns = turn_between(upright, local.attitude)
    return float(norms(local.position - position).max()), float(norms(turns).max())


def dock(seed: int) -> Log:
    """One docking and undocking, which depend on nothing but the seed."""
    moving = seed % 2 == 1
    rig, target, port = _stage(seed, moving, docking=True)
    try:
        rig.run(2.0)
        home, model = Motion.of(rig.robot.state), rig.scene.model
        goal = rig.send(port="port")

        def is_halfway() -> bool:
            if len(rig.times) % _TICKS_A_SIGHTING:
                return False
            local = _seen_from(target, rig, -1)
            return length(local.position[0] - port.position) < port.approach.length / 2

        if seed % 3 == 0 and rig.run(_LONGEST, lambda: rig.outcome(goal) or is_halfway()):
            true, aside = Motion.of(rig.robot.state), np.eye(model.dimension)[1]
            shove = _SHOVE * rotated(target.at(rig.now).attitude, aside)
            rig.robot.state = true._replace(velocity=true.velocity + shove).state
        rig.run(_LONGEST, lambda: rig.outcome(goal))
        outcome, ended = rig.outcome(goal), len(rig.states)
        rig.run(2.0)
        errors = _worst(_seen_from(target, rig, ended), port.position)
        away = rig.send(home.position, home.attitude)
        rig.run(_LONGEST, lambda: rig.outcome(away))
        left, local = rig.outcome(away), _seen_from(target, rig)
        offset = local.position - port.position
        along, far = offset @ np.array(port.approach.direction), norms(offset)
        in_cone = (along > far * np.cos(port.approach.half_angle)) | (far < 0.03)
        host, post = (World([thing]) for thing in rig.world.obstacles)
        states, times = np.array(rig.states), np.array(rig.times)
        gaps = room(model, host, states, times)
        # The approach runs from the last pass of the mouth; the way out, to the full clearance.
        outside = np.flatnonzero(along[:ended] > port.approach.length - _AT_MOUTH)
        closing = gaps < rig.scene.clearance
        closing[max(outside, default=ended) : ended] = True
        return Log(
            seed,
            f"{model.name}, {'moving' if moving else 'fixed'} port",
            str(outcome.code) if outcome else "no outcome",
            *errors,
            float(norms(local.velocity[closing]).max(initial=0.0)),
            float(gaps.min()),
            float(min(room(model, post, states).min(), gaps[~in_cone].min())),
            left is not None and left.code is Code.ARRIVED,
        )
    finally:
        rig.close()


def follow(seed: int) -> Log:
    """Meet a target that is sent as a goal, and keep station for a minute."""
    rig, target, _ = _stage(2 * seed, moving=True, docking=False)
    try:
        rig.run(2.0)
        rig.tell = rig.autopilot.follow
        rig.run(_LONGEST, lambda: rig.outcome(1))
        outcome, ended = rig.outcome(1), len(rig.states)
        rig.run(60.0)
        errors = _worst(_seen_from(target, rig, ended), 0 * target.motion.position)
        least = float(room(rig.scene.model, rig.world, np.array(rig.states)).min())
        code = str(outcome.code) if outcome else "no outcome"
        return Log(seed, rig.scene.model.name, code, *errors, room=least)
    finally:
        rig.close()


def _line(title: str, logs: list[Log], limits: tuple[float, float]) -> str:
    line = (
        f"{title}: {sum(log.is_good(limits) for log in logs)} of {len(logs)} good,"
        f" at worst {1e3 * max(log.distance for log in logs):.1f} mm"
        f" and {np.degrees(max(log.angle for log in logs)):.2f}° off"
    )
    if limits is DOCKED:
        line += (
            f", {1e3 * max(log.speed for log in logs):.1f} mm/s in the approach,"
            f" {1e3 * min(log.gap for log in logs):.1f} mm from the host,"
            f" {sum(log.undocked for log in logs)} undocked"
        )
    return f"{line}; least room elsewhere {min(log.room for log in logs):.3f} m"


def main() -> int:
    """The exit code is 0 if every mission meets its targets."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--missions", type=int, default=50, help="how many (default: 50)")
    parser.add_argument("--seed", type=int, default=0, help="the first mission's seed")
    parser.add_argument("--follow", action="store_true", help="keep station, and do not dock")
    parser.add_argument("-v", "--verbose", action="store_true", help="a line for every mission")
    options = parser.parse_args()
    if options.missions < 1 or options.seed < 0:
        parser.error("--missions must be at least 1, and --seed at least 0")
    fly, limits = (follow, FOLLOWING) if options.follow else (dock, DOCKED)
    logs = []
    for seed in tqdm(range(options.seed, options.seed + options.missions), disable=None):
        logs.append(log := fly(seed))
        if options.verbose or not log.is_good(limits):
            tqdm.write(_line(f"mission {seed} ({log.kind}, {log.outcome})", [log], limits))
    for kind in sorted({log.kind for log in logs}):
        print(_line(kind, [log for log in logs if log.kind == kind], limits))
    print(_line("following" if options.follow else "docking", logs, limits))
    return 0 if all(log.is_good(limits) for log in logs) else 1


if __name__ == "__main__":
    sys.exit(main())
