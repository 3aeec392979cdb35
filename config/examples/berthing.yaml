# The table robot berths at a port, along an approach cone and under a speed limit
format_version: 1
robot: table_robot
clearance: 0.1
world:
  keep_in:
    - {min: [0, 0], max: [3.6, 2.7]}
  obstacles:
    - {type: box, name: host, center: [2.3, 1.4], size: [0.7, 0.7]}
start: {position: [0.5, 2.1]}
# The port is on the host's lower side, and leaves a gap of 1.3 cm.
goal: {position: [2.3, 0.88], yaw: 1.571}
approach: {direction: [0, -1], half_angle: 0.3, length: 0.35, max_speed: 0.03, clearance: 0.005}
final_time: {min: 10, max: 200}
time_weight: 0.01
