# Dispersions for berths_3d and berths_2d: dock at the moving port, and go back.
format_version: 1
start: {position: {min: [-0.5, 2.6, -0.5], max: [0.5, 3.2, 0.5]}, yaw: random}
goals: [{port: moving}, start]
target: {position: [0, 0, 0], velocity: [0.02, 0, 0], spin: 0.01745}  # the ball, at 1°/s
robot:
  mass_factor: {min: 0.85, max: 1.15}
  noise: 0.005
  delay: 0.04
  tilt: {min: 0, max: 0.00026}  # 0.015°
  plan_time: {min: 0.05, max: 0.5}
faults:
  - {type: push, chance: 0.33, within: 0.175, speed: 0.008}
