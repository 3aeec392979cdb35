# A long robot, made of three spheres, turns to pass a slot
format_version: 1
model: freeflyer_2d
robot:
  mass: 20
  inertia: 1.2
  body:
    - {center: [-0.3, 0], radius: 0.17}
    - {center: [0, 0], radius: 0.17}
    - {center: [0.3, 0], radius: 0.17}
  max_speed: 0.2
  max_angular_speed: 0.3
  max_force: 0.5
  max_torque: 0.1
  max_axis_force: [0.4, 0.3]
clearance: 0.03
world:
  keep_in:
    - {min: [0, -1.2], max: [4, 1.2]}
  obstacles:
    - {type: box, min: [1.9, 0.3], max: [2.1, 1.2]}
    - {type: box, min: [1.9, -1.2], max: [2.1, -0.3]}
start: {position: [0.6, -0.4], yaw: 1.571}
goal: {position: [3.4, 0.4], yaw: 1.571}
final_time: 70
