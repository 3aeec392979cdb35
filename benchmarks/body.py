"""Flights on a robot's own nozzles: the gas that they take, dead nozzles, and a bag off centre.

python -m benchmarks.body
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gusto_planner import Payload
from gusto_planner.files import load_robot
from gusto_planner.flight.propellant import planned_propellant
from gusto_planner.flight.reports import Code
from gusto_planner.problem import PROPELLANT, Cost, Scene
from gusto_planner.simulate.rig import Conditions, Rig
from gusto_planner.world import Box, World

GOAL = np.array([4.0, 0.0, 0.3])
BAG = Payload(mass=5, position=[0, 0.15, 0], radius=0.1)
HOLD = 60.0


def rig_for(preset: str, noise: float = 0.002, min_pulse: float = 0.0, **terms: Any) -> Rig:
    """A robot at rest in a corridor, with a box between it and the goal."""
    model = load_robot(preset).model
    n, zone = model.dimension, np.array([[-0.8, -1.2, -1.2], [4.6, 1.2, 1.2]])
    world = World([Box([2, 0.1, 0][:n], [0.4, 0.6, 0.6][:n])], [zone[:, :n]])
    terms = {"final_time": (1, 400), "time_weight": 0.3 * model.max_force**2} | terms
    scene = Scene(model=model, world=world, clearance=0.05, **terms)
    rig = Rig(scene, {}, Conditions(noise=noise, delay=0.04), min_pulse=min_pulse, time_limit=120)
    rig.run(2)
    return rig


def fly(rig: Rig, yaw: float) -> str:
    """Fly to the goal, and tell how that went."""
    n = rig.scene.model.dimension
    goal = rig.send(GOAL[:n], yaw if n == 2 else [0, 0, np.sin(yaw / 2), np.cos(yaw / 2)])
    rig.run(300, lambda: rig.outcome(goal))
    outcome, miss = rig.outcome(goal), np.linalg.norm(rig.robot.state[:n] - GOAL[:n])
    pushes = sum(event.code is Code.PUSHED for event in rig.events)
    found = "".join(f"; {e.message}" for e in rig.events if e.code is Code.BODY_CHANGED)
    return f"{outcome and outcome.code} {1e3 * miss:.0f} mm off, {pushes} pushed{found}"


def gas(preset: str, noise: float) -> str:
    """The propellant of a flight of 100 s, and of the hold after it."""
    rig = rig_for(
        preset, noise, 0.01, cost=Cost(minimize=PROPELLANT), final_time=100, time_weight=0
    )
    flight, spent = fly(rig, 0.0), rig.robot.spent
    planned = planned_propellant(rig.flights[0].trajectory)
    rig.run(HOLD)
    rig.close()
    return (
        f"{flight}; {spent / planned:.2f} times the plan's {planned:.2f} N·s,"
        f" and {rig.robot.spent - spent:.2f} N·s in a hold of {HOLD:g} s"
    )


def main() -> None:
    """Print a line for each flight."""
    for preset in ("freeflyer2", "astrobee"):
        for noise in (0.002, 0.005):
            print(f"{preset}, {1e3 * noise:g} mm of noise: {gas(preset, noise)}", flush=True)
    print(f"intball2: {fly(rig_for('intball2'), 1.0)}")
    for told in (BAG, None):
        rig = rig_for("astrobee")
        rig.robot.carry(BAG)
        rig.autopilot.carry(rig.now, told)
        print(f"astrobee, bag {'declared' if told else 'undeclared'}: {fly(rig, 1.0)}", flush=True)
    for index in range(12):
        rig = rig_for("astrobee")
        rig.robot.set_faults({index: 0.0})
        print(f"astrobee without nozzle {index}: {fly(rig, 1.0)}", flush=True)


if __name__ == "__main__":
    main()
