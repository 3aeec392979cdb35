# Dispersions for berths_3d and berths_2d: dock at the fixed port, and go back.
format_version: 1
start: {position: {min: [-0.5, 2.6, -0.5], max: [0.5, 3.2, 0.5]}, yaw: random}
goals: [{port: fixed}, start]
robot:
  mass_factor: {min: 0.85, max: 1.15}
  noise: 0.005
  delay: 0.04
  tilt: {min: 0, max: 0.00026}  # 0.015°
  plan_time: {min: 0.05, max: 0.5}
faults:
  - {type: push, chance: 0.33, within: 0.175, speed: 0.008}
