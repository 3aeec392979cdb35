# Astrobee on its air-bearing carriage, on a granite table
#
# Its world has z down, so yaw turns clockwise as seen from above.
# A mode's force is its acceleration limit times the mass, and its torque is its angular
# acceleration limit times the inertia. The real robot halves both unless it flies face
# forward: add the constraint face_forward, or halve max_force and max_torque.
format_version: 1
model: freeflyer_2d
mass: 18.97
inertia: 0.2517
radius: 0.28
mode: nominal
modes:
  nominal: {max_speed: 0.2, max_force: 0.3319, max_angular_speed: 0.1745, max_torque: 0.04392}
  difficult: {max_speed: 0.4, max_force: 0.3794, max_angular_speed: 0.5236, max_torque: 0.06292}
  quiet: {max_speed: 0.02, max_force: 0.03794, max_angular_speed: 0.0174, max_torque: 0.004379}
  precision: {max_speed: 0.02, max_force: 0.1897, max_angular_speed: 0.1745, max_torque: 0.04392}
