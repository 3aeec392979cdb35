# Astrobee gives way to a bag that drifts across its path
format_version: 1
robot: {preset: astrobee, mode: difficult}
clearance: 0.1
world:
  keep_in:
    - {min: [-0.8, -2.2, -0.7], max: [5.8, 2.2, 0.7]}
  obstacles:
    - {type: box, name: bag, center: [2.5, -1.7, 0], size: [0.7, 0.7, 0.9], velocity: [0, 0.055, 0]}
start: {position: [0, 0, 0]}
goal: {position: [5, 0, 0], orientation: [0, 0, 0, 1]}
final_time: 60
