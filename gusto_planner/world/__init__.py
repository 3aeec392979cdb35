"""Geometry: obstacles and keep-in zones, with distances and gradients for many points at once."""

from gusto_planner.world.cloud import PointCloud
from gusto_planner.world.footprint import flatten
from gusto_planner.world.grid import OccupancyGrid
from gusto_planner.world.mesh import Mesh
from gusto_planner.world.pieces import NearPieces
from gusto_planner.world.shapes import Box, Cylinder, Sphere
from gusto_planner.world.world import Obstacle, World

__all__ = [
    "Box",
    "Cylinder",
    "Mesh",
    "NearPieces",
    "Obstacle",
    "OccupancyGrid",
    "PointCloud",
    "Sphere",
    "World",
    "flatten",
]
