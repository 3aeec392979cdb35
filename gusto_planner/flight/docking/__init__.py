"""The geometry of docking: moving targets, the corridor to a port, and the final approach."""
