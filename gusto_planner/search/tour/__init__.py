"""Tours: where to look from, and in which order to fly."""
