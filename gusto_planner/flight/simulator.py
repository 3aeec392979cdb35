"""Where the manuals of the first releases import the simulated robot from."""

from __future__ import annotations

from gusto_planner.simulate.robot import SimulatedRobot

__all__ = ["SimulatedRobot"]
