# KTH's ATMOS, an air-bearing robot with eight thrusters
format_version: 1
model: freeflyer_2d
mass: 17.8
inertia: 0.315
radius: 0.3  # our assumption: measure your robot with its payload
max_speed: 0.4  # our assumption
max_angular_speed: 0.8  # our assumption
max_force: 3
max_torque: 0.72
thrusters:
  max_thrust: 1.5
  # The lever arm is 0.12 m. The order is our assumption.
  nozzles:  # in the body frame; direction is that of the force on the robot
    - {position: [0.12, 0.12], direction: [-1, 0]}
    - {position: [0.12, -0.12], direction: [-1, 0]}
    - {position: [-0.12, 0.12], direction: [1, 0]}
    - {position: [-0.12, -0.12], direction: [1, 0]}
    - {position: [0.12, 0.12], direction: [0, -1]}
    - {position: [-0.12, 0.12], direction: [0, -1]}
    - {position: [0.12, -0.12], direction: [0, 1]}
    - {position: [-0.12, -0.12], direction: [0, 1]}
