# Dispersions for berths_3d and berths_2d: meet a target that drifts and turns, and stay with it.
format_version: 1
start: {position: {min: [-0.5, 2.6, -0.5], max: [0.5, 3.2, 0.5]}, yaw: random}
goals: [target]
target: {position: [0, -2, 0], velocity: [0.02, 0, 0], spin: 0.01745}  # 1°/s
hold: 60
robot:
  mass_factor: {min: 0.85, max: 1.15}
  noise: 0.005
  delay: 0.04
  tilt: {min: 0, max: 0.00026}  # 0.015°
  plan_time: {min: 0.05, max: 0.5}
