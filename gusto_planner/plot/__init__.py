"""Pictures of plans and flights. They need no display."""

from gusto_planner.plot.animation import animate_result
from gusto_planner.plot.sheets import plot_flight, plot_result

__all__ = ["animate_result", "plot_flight", "plot_result"]
