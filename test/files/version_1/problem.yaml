model: freeflyer_3d
robot:
  mass: 12
  inertia: [[0.2, 0.01, 0], [0.01, 0.25, 0], [0, 0, 0.3]]
  body: [{center: [0, 0, 0], radius: 0.2}, {center: [0.3, 0, 0], radius: 0.1}]
  max_speed: 0.1
  max_angular_speed: 0.2
  max_force: 0.35
  max_torque: 0.04
  max_axis_force: [0.3, 0.2, 0.2]
  max_axis_torque: [0.02, 0.02, 0.03]
clearance: 0.05
world:
  keep_in: [{name: room, min: [7, -2, -1], max: [-1, 2, 1]}]
  obstacles:
    - {type: box, name: crate, center: [3, 0, 0], size: [1, 0.5, 0.5], orientation: [0, 0, 0, 1]}
    - {type: sphere, center: [5, -3, 0], radius: 0.4, velocity: [0, 0.01, 0]}
    - {type: cylinder, center: [1, -1.5, 0], radius: 0.1, height: 2}
    - {type: box, min: [6, -2, 1], max: [5, -1.5, -1]}
    - {type: cloud, points: [[1, 1.8, 0], [1.1, 1.8, 0]], resolution: 0.1}
cost: {control_weight: [1, 1, 1, 50, 50, 50]}
constraints:
  - {type: face_forward, max_angle: 0.5, axis: [1, 0, 0]}
  - {type: pointing, axis: [0, 0, 1], direction: [0, 0, -1], angle: 0.4, away: true}
start: {position: [0, 0, 0], velocity: [0.01, 0, 0]}
waypoints:
  - {position: {center: [3, 1, 0], radius: 0.3}}
  - {position: {min: [4, -1, -0.5], max: [5, 1, 0.5]}}
goal: {position: [6, 0, 0], orientation: {center: [0, 0, 0, 1], radius: 0.1}, angular_velocity: free}
approach: {direction: [-1, 0, 0], half_angle: 0.3, length: 0.5, max_speed: 0.03, clearance: 0.01}
final_time: {min: 10, max: 300}
time_weight: 0.01
