"""`gusto node`, and `ros2 run gusto_planner planner`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from gusto_planner.ros.process import serve

_USAGE = """usage: gusto node [--ros-args -p NAME:=VALUE ...]

Plan to each goal_pose and fly there. For example:
    gusto node --ros-args -p scene:=granite_table -p robot:=atmos -r __ns:=/atmos"""


def main(args: Sequence[str]) -> int:
    """Run the planner node until Ctrl-C, and return the exit code."""
    return serve("gusto node", _USAGE, args, _build)


def _build() -> Any:
    # Imported here, so that Ctrl-C is already honoured while the solvers load.
    from gusto_planner.ros.planner import Planner

    return Planner()
