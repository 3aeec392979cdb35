# Astrobee flies through the inside of a bent tunnel, given as a mesh
format_version: 1
robot: astrobee
clearance: 0.05
world:
  obstacles:
    - {type: mesh, name: tunnel, file: mesh/tunnel.obj}
start: {position: [0.1, 0, 0]}
goal: {position: [2, 1.9, 0], orientation: [0, 0, 0.707, 0.707]}
final_time: {min: 10, max: 300}
time_weight: 0.005
