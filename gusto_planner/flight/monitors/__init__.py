"""Monitors, each of which judges one input or one part of the flight, and names the cause."""
