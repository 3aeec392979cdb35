"""First guesses for the optimiser, best first."""

from gusto_planner.optimize.guess.sequence import Guess, cold_guesses
from gusto_planner.optimize.guess.warm import is_blocked, warm_sketch

__all__ = ["Guess", "cold_guesses", "is_blocked", "warm_sketch"]
