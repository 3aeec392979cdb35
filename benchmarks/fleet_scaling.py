"""How a robot's planning time grows with its fleet: all cross a ring at the same instant."""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from gusto_planner.files import load_scene
from gusto_planner.flight.reports import Code
from gusto_planner.simulate.fleet import FleetRig, Radio
from gusto_planner.world import World

_RING = 2.5  # its radius in metres
_SCENE = Path(__file__).parent / "campaigns/modules_3d.yaml"  # for its robot
_RADIO = Radio((0.0, 0.3), 0.2)


def cross(count: int) -> str:
    """A row of the table."""
    scene = replace(
        load_scene(_SCENE), world=World(keep_in=[[[-3.5, -3.5, -1.5], [3.5, 3.5, 1.5]]])
    )
    rig, angles = FleetRig(scene, _RADIO), 2 * np.pi * np.arange(count) / count
    starts = _RING * np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    for start in starts:
        rig.add(start).autopilot.prepare()
    rig.run(2)
    ids = {robot: robot.send(-start) for robot, start in zip(rig.robots, starts, strict=True)}
    rig.run(200, lambda: all(robot.outcome(number) for robot, number in ids.items()))
    arrived = sum(event.code is Code.ARRIVED for robot in ids for event in robot.events)
    seconds = 1e3 * np.array([each for robot in ids for each in robot.planner.seconds])
    rig.close()
    cells = (
        f"{count} | {arrived} | {len(seconds) / count:.1f} | {np.median(seconds):.0f}"
        f" | {seconds.max():.0f} | {seconds.sum() / count:.0f} | {rig.now - 2:.0f}"
        f" | {rig.least_gap():.3f}"
    )
    return f"| {cells} |"


def main() -> int:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("robots", type=int, nargs="*", default=[2, 4, 8, 16], help="fleet sizes")
    counts = parser.parse_args().robots
    if not all(2 <= count <= 20 for count in counts):
        parser.error("the ring holds 2 to 20 robots")
    print(
        "| robots | arrived | decisions a robot | median ms | longest ms | ms a robot in all"
        " | mission s | least gap m |\n" + "|---" * 8 + "|"
    )
    for count in counts:
        print(cross(count), flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
