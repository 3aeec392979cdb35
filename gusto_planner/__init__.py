"""Trajectory planning for free-flying robots with GuSTO.

The names in `__all__` are the public API, which later releases keep working. Each is imported when
first used, so that the command and the nodes start quickly. Everything else is internal.
"""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

# Generated ROS interfaces may be installed under another folder of this name.
__path__ = extend_path(__path__, __name__)

if TYPE_CHECKING:
    from gusto_planner.arrays import ProblemError
    from gusto_planner.files import (
        load_problem,
        load_result,
        load_scene,
        parse_problem,
        save_result,
    )
    from gusto_planner.flight.autopilot import Autopilot
    from gusto_planner.models import Airplane, Dubins, FreeFlyer2D, FreeFlyer3D, Limit, Model
    from gusto_planner.models.payload import Payload
    from gusto_planner.models.proximity import PassiveSafety, Plume
    from gusto_planner.models.rules import Constraint, FaceForward, Pointing
    from gusto_planner.models.thrusters import ThrusterLayout
    from gusto_planner.planning import plan, prepare
    from gusto_planner.problem import Approach, Cost, Problem, Scene
    from gusto_planner.result import Result, Status
    from gusto_planner.simulate.rehearsal import rehearse
    from gusto_planner.targets import Near, Within
    from gusto_planner.trajectory import Trajectory
    from gusto_planner.world import Box, Cylinder, Mesh, OccupancyGrid, PointCloud, Sphere, World

__all__ = [
    "Airplane", "Approach", "Autopilot", "Box", "Constraint", "Cost", "Cylinder", "Dubins",
    "FaceForward", "FreeFlyer2D", "FreeFlyer3D", "Limit", "Mesh", "Model", "Near", "OccupancyGrid",
    "PassiveSafety", "Payload", "Plume", "PointCloud", "Pointing", "Problem", "ProblemError",
    "Result", "Scene", "Sphere", "Status", "ThrusterLayout", "Trajectory", "Within", "World",
    "load_problem", "load_result", "load_scene", "parse_problem", "plan", "prepare", "rehearse",
    "save_result",
]  # fmt: skip

_HOMES = (
    "arrays", "world", "models", "models.payload", "models.proximity", "models.rules",
    "models.thrusters", "targets", "problem", "trajectory", "result", "planning", "files",
    "flight.autopilot", "simulate.rehearsal",
)  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in _HOMES:
            if found := getattr(import_module(f"{__name__}.{home}"), name, None):
                globals()[name] = found
                return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
