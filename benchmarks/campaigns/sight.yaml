# Dispersions for room_3d and room_2d: the robot is told the walls, and its camera finds the rest.
format_version: 1
parameters: {look_ahead: true}
start: random
goals: [random]
apart: 4
clutter: {min: 8, max: 14}
camera: {false_returns: 0.002}
robot:
  mass_factor: {min: 0.85, max: 1.15}
  noise: 0.005
  delay: 0.04
  tilt: {min: 0, max: 0.00026}  # 0.015°
  plan_time: {min: 0.05, max: 0.5}
faults:
  - {type: crossing_ball, chance: 0.5, progress: {min: 0.05, max: 0.35}}
require: {arrivals: 0.98}
