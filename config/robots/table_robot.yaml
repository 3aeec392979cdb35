# The air-bearing robot of the GuSTO paper: eight thrusters and a reaction wheel
format_version: 1
model: freeflyer_2d
mass: 16.72
inertia: 0.184
radius: 0.157
max_speed: 0.2
max_angular_speed: 0.349
max_force: 0.37  # two thrusters
max_torque: 0.05  # our assumption: far below the wheel's limit, so that the wheel does not saturate
thrusters:
  max_thrust: 0.185
  wheel_max_torque: 0.593
  wheel_inertia: 0.0286
  wheel_max_speed: 60  # our assumption
  # Two thrusters a side. Their places and their order are our assumption.
  nozzles:  # in the body frame; direction is that of the force on the robot
    - {position: [0.11, 0.1], direction: [-1, 0]}
    - {position: [0.11, -0.1], direction: [-1, 0]}
    - {position: [-0.11, 0.1], direction: [1, 0]}
    - {position: [-0.11, -0.1], direction: [1, 0]}
    - {position: [0.1, 0.11], direction: [0, -1]}
    - {position: [-0.1, 0.11], direction: [0, -1]}
    - {position: [0.1, -0.11], direction: [0, 1]}
    - {position: [-0.1, -0.11], direction: [0, 1]}
