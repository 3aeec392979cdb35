"""Vehicles: drift, control matrix, limits and body."""

from gusto_planner.models.airplane import Airplane
from gusto_planner.models.base import Limit, Model
from gusto_planner.models.dubins import Dubins
from gusto_planner.models.freeflyer import FreeFlyer, FreeFlyer2D, FreeFlyer3D

MODELS: dict[str, type[Model]] = {m.name: m for m in (FreeFlyer3D, FreeFlyer2D, Dubins, Airplane)}

__all__ = [
    "MODELS",
    "Airplane",
    "Dubins",
    "FreeFlyer",
    "FreeFlyer2D",
    "FreeFlyer3D",
    "Limit",
    "Model",
]
