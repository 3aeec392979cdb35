"""Trajectory planning for free-flying robots with GuSTO.

The names in `__all__` are the public API, which later releases keep working. Each is imported when
first used, so that the command and the nodes start quickly. Everything else is internal.
"""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

# Generated ROS interfaces may be installed under another folder of this name.
__path__ = extend_path(__path__, __name__)

_HOMES = {
    "arrays": ["ProblemError"],
    "files": ["load_problem", "load_scene"],
    "models": ["Airplane", "Dubins", "FreeFlyer2D", "FreeFlyer3D", "Limit", "Model"],
    "models.rules": ["Constraint", "FaceForward", "Pointing"],
    "optimize": ["plan", "prepare"],
    "problem": ["Approach", "Cost", "Problem", "Scene"],
    "result": ["Result", "Status"],
    "targets": ["Near", "Within"],
    "trajectory": ["Trajectory"],
    "world": ["Box", "Cylinder", "Mesh", "OccupancyGrid", "PointCloud", "Sphere", "World"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)  # noqa: PLE0605


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
