# A survey of the table: through one point, through a disc, then to rest in a box
format_version: 1
scene: granite_table
time_weight: 0.02
start: {position: [0.5, 0.5]}
waypoints:
  - {position: [1.55, 2.1], yaw: 1.571}
  - {position: {center: [3.1, 2.0], radius: 0.2}}
goal:
  position: {min: [1.9, 0.3], max: [2.4, 0.7]}
  yaw: 0
