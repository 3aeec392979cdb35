# A car at constant speed weaves between two ponds and turns about
format_version: 1
model: dubins
robot: {speed: 1.5, curvature: 1, max_steering: 1.2, radius: 0.3}
clearance: 0.1
world:
  obstacles:
    - {type: sphere, center: [3.5, 0.5], radius: 1}
    - {type: sphere, center: [7.5, -1.2], radius: 1}
start: {position: [0, 0], yaw: 0}
goal: {position: [10, 4], yaw: 3.142}
final_time: {min: 5, max: 30}
time_weight: 0.3
