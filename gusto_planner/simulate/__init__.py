"""Simulated robots, their sensors and their radio, in closed loop with an `Autopilot`."""
