"""`gusto sim`, and `ros2 run gusto_planner simulator`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from gusto_planner.ros.process import serve

_USAGE = """usage: gusto sim [--ros-args -p NAME:=VALUE ...]

A simulated robot: wrench in, odom out. For example:
    gusto sim --ros-args -p scene:=granite_table -p drive:=thrusters"""


def main(args: Sequence[str]) -> int:
    """Run the simulator node until Ctrl-C, and return the exit code."""
    return serve("gusto sim", _USAGE, args, _build)


def _build() -> Any:
    from gusto_planner.ros.simulator import Simulator

    return Simulator()
