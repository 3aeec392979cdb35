# A small airplane climbs between towers into a goal box
format_version: 1
model: airplane
robot:
  mass: 1.2
  gravity: 9.81
  air_density: 1.225
  wing_area: 0.6
  drag_coefficient: 0.02
  induced_drag: 0.07
  radius: 0.9
  min_speed: 4
  max_speed: 12
  max_path_angle: 0.5
  max_roll: 0.75
  max_attack: 0.3
  max_acceleration: 6
  max_roll_rate: 2
  max_attack_rate: 1
clearance: 1
world:
  keep_in:
    - {min: [-5, -10, 0], max: [95, 55, 22]}
  obstacles:
    - {type: cylinder, center: [28, 10, 11], radius: 5, height: 22}
    - {type: cylinder, center: [48, 36, 11], radius: 4, height: 22}
    - {type: box, center: [62, 16, 9], size: [12, 9, 18], yaw: 0.4}
start: {position: [0, 0, 5], speed: 8, attack: 0.08}
goal:
  position: {min: [80, 38, 10], max: [90, 48, 16]}
  path_angle: {min: -0.05, max: 0.05}
final_time: {min: 8, max: 30}
time_weight: 0.3
