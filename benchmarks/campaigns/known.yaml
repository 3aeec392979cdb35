# Dispersions for station and granite_table: random flights, on which obstacles appear.
format_version: 1
start: random
goals: [random]
apart: 2
robot:
  mass_factor: {min: 0.85, max: 1.15}
  noise: 0.005
  delay: 0.04
  tilt: {min: 0, max: 0.00026}  # 0.015°
  plan_time: {min: 0.05, max: 0.5}
faults:
  - {type: new_obstacle, progress: {min: 0.01, max: 0.15}}
  - {type: new_obstacle, progress: {min: 0.15, max: 0.4}}
require: {arrivals: 0.99}
