"""Fly the `rendezvous` example closed loop in Basilisk, with dispersions, and cut its thrust.

It needs an environment with Basilisk: `make bench-orbit`.
"""

import argparse
import sys
import time
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.chaser import THRUSTERS, Chaser
from gusto_planner import (
    Autopilot,
    FreeFlyer3D,
    PassiveSafety,
    Scene,
    load_problem,
    load_scene,
    plan,
)
from gusto_planner.arrays import Array

PERIOD = 1.0
LONGEST = 10_000.0  # seconds
TIME_LIMIT = 120.0  # seconds of wall time for a plan, so that a busy machine changes no result
MOST_MISS, MOST_RATIO = 0.02, 1.3
START = np.repeat([2, 10, 2, 0.002, 0.5, 0.002], [1, 1, 1, 3, 3, 3])
"""The half-widths of the start's position, velocity, turn and spin."""
BUILD = 0.05
"""The half-width of the mass, of the inertia and of each nozzle's thrust, as a share."""
NOISE = np.repeat([0.001, 0.001, 0.001, 0.001], 3)
"""The deviations of the odometry's position, velocity, turn and spin."""
DRIFT_STEP = 10.0  # seconds between two looks at a drift


def displaced(state: Array, change: Array) -> Array:
    """A state after a change of its position, velocity, attitude and spin."""
    attitude = Rotation.from_quat(state[6:10]) * Rotation.from_rotvec(change[6:9])
    return np.r_[state[:6] + change[:6], attitude.as_quat(), state[10:] + change[9:]]


def drift_room(model: FreeFlyer3D, rule: PassiveSafety, state: Array) -> float:
    """The least distance from the robot's surface to the ball, with the thrust cut in a state."""
    chaser, places = Chaser(model, state, DRIFT_STEP), [state[:3] - rule.center]
    while chaser.now < rule.horizon:
        chaser.fly(None, DRIFT_STEP)
        places.append(chaser.state[:3] - rule.center)
    between = np.linspace(places[:-1], places[1:], 20)
    return np.linalg.norm(between, axis=2).min() - rule.keep_out(model)


def approach(scene: Scene, start: Array, seed: int, cuts: int) -> tuple:
    """One flight: its events, seconds, miss, delta-v flown and planned, and least drift room."""
    random, told, port = np.random.default_rng(seed), scene.model, scene.ports[0]
    mass, inertia, *thrusts = 1 + random.uniform(-BUILD, BUILD, 2 + len(THRUSTERS))
    true = replace(
        told,
        mass=mass * told.mass,
        inertia=inertia * np.array(told.inertia),
        thrusters=replace(THRUSTERS, max_thrust=THRUSTERS.thrusts * thrusts),
    )
    chaser = Chaser(true, displaced(start, random.uniform(-START, START)))
    autopilot = Autopilot(
        scene, odometry_timeout=3.0, pwm_period=PERIOD, min_pulse=0.02, time_limit=TIME_LIMIT
    )
    states, pushes, flights, events = [], [], [], []
    while chaser.now < LONGEST and not any(event.final for event in events):
        states.append(chaser.state)
        pushes.append(chaser.pushed)
        autopilot.observe(chaser.now, displaced(states[-1], random.normal(0, NOISE)))
        if chaser.now == 30 * PERIOD:  # the filter has settled
            autopilot.fly_to(chaser.now, port=port.name)
        output = autopilot.tick(chaser.now)
        flights += output.flights
        events += output.events
        chaser.fly(output.thrusters, PERIOD)
    autopilot.close()

    away = np.linalg.norm(np.array(states)[:, :3] - port.position, axis=1)
    before = np.flatnonzero(away > port.approach.length)
    rooms = [drift_room(true, scene.constraints[0], states[i]) for i in random.choice(before, cuts)]
    planned = np.nan
    if flights:  # the first plan, so that any replanning counts against the flight
        times = np.linspace(0, flights[0].trajectory.duration, 100_000)
        force = flights[0].trajectory.sample(times)[1][:, :3]
        planned = np.linalg.norm(force, axis=1).mean() * times[-1] / told.mass
    flown = np.linalg.norm(np.diff(pushes, axis=0), axis=1).sum()
    return events, chaser.now, away[-1], flown, planned, min(rooms)


def main() -> None:
    """Fly the approaches, print a line for each and a summary, and exit 1 if one falls short."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first", type=int, default=0, help="the first run's seed")
    parser.add_argument("--cuts", type=int, default=5, help="random cuts of thrust in each run")
    arguments = parser.parse_args()
    scene, problem, rows = load_scene("rendezvous"), load_problem("rendezvous"), []
    scene = replace(scene, model=replace(scene.model, thrusters=THRUSTERS))
    for seed in range(arguments.first, arguments.first + arguments.runs):
        began = time.process_time()
        events, seconds, miss, flown, planned, room = approach(
            scene, problem.start, seed, arguments.cuts
        )
        rows.append((str(events[-1].code) == "arrived", miss, flown / planned, room, flown))
        print(
            f"{seed}: {', '.join(str(event.code) for event in events[1:])} after {seconds:.0f} s,"
            f" {1000 * miss:.1f} mm off, on {flown:.3f} of {planned:.3f} m/s; drifts clear by"
            f" {room:.2f} m; {time.process_time() - began:.0f} s of CPU",
            flush=True,
        )
    arrived, misses, ratios, rooms, flown = np.array(rows).T
    print(
        f"{arrived.sum():.0f}/{len(rows)} docked, at most {1000 * misses.max():.1f} mm off;"
        f" delta-v {np.median(ratios):.2f} of the plan's (median), {ratios.max():.2f} at most;"
        f" {(rooms < 0).sum()} drift into the ball, and the least room is {rooms.min():.2f} m"
    )
    print(
        f"median delta-v {np.median(flown):.3f} m/s; `gusto plan rendezvous`, with no dispersion,"
        f" margin or stop at the approach point, has {plan(problem).delta_v:.3f}"
    )
    is_met = misses.max() <= MOST_MISS and ratios.max() <= MOST_RATIO and rooms.min() >= 0
    sys.exit(0 if arrived.all() and is_met else 1)


if __name__ == "__main__":
    main()
