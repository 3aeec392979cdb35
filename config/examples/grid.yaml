# ATMOS crosses a laboratory that was mapped as an occupancy grid
format_version: 1
robot: atmos
clearance: 0.08
world:
  obstacles:
    - {type: grid, file: grid/map.yaml, unknown: occupied}
start: {position: [0, 0]}
goal: {position: [4.2, 0], yaw: 3.142}
final_time: {min: 5, max: 200}
time_weight: 0.1
