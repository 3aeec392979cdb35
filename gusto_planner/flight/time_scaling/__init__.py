"""Flying a path at another pace than was planned: to a stop on it, with the attitude steered."""
