"""From a problem to a verified trajectory."""

from gusto_planner.optimize.planner import plan
from gusto_planner.optimize.preparation import prepare

__all__ = ["plan", "prepare"]
