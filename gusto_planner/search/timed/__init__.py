"""The search in time: flights of a ball among moving obstacles, within its speed and force."""

from gusto_planner.search.timed.heuristic import Task
from gusto_planner.search.timed.search import TimedPath, search_flight

__all__ = ["Task", "TimedPath", "search_flight"]
