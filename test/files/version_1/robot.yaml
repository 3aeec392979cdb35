format_version: 1
model: freeflyer_2d
mass: 10
inertia: 0.1
radius: 0.15
max_angular_speed: 0.3
max_force: 0.5
max_torque: 0.05
mode: fast
modes:
  slow: {max_speed: 0.05}
  fast: {max_speed: 0.3}
thrusters:
  max_thrust: 0.5
  wheel_max_torque: 0.1
  wheel_inertia: 0.02
  wheel_max_speed: 50
  nozzles:
    - {position: [-0.1, 0.1], direction: [1, 0]}
    - {position: [0.1, -0.1], direction: [-1, 0]}
