"""First guesses for the optimiser, best first."""

from gusto_planner.optimize.guess.sequence import Guess, cold_guesses
from gusto_planner.optimize.guess.warm import warm_sketch

__all__ = ["Guess", "cold_guesses", "warm_sketch"]
