# JAXA's Int-Ball2, a camera robot on the ISS with eight fans
#
# Its limits on force and torque are the most that the fans give, along x and about z. In other
# directions they give less, and plans keep to that.
format_version: 1
model: freeflyer_3d
mass: 3.216
inertia: [0.0136, 0.0136, 0.0136]
center_of_mass: [0.001489, 0.001363, 0.000249]
radius: 0.1
max_speed: 0.2
max_angular_speed: 0.4363
max_force: 0.181
max_torque: 0.00819
thrusters:
  max_thrust: 0.06  # a fan's thrust is this times the square of its own command
  nozzles:  # in the body frame; direction is that of the force on the robot
    - {position: [0.045, 0.07, 0.0555], direction: [-0.75418, -0.414799, -0.509072]}
    - {position: [0.045, -0.07, 0.0555], direction: [-0.75418, 0.414799, -0.509072]}
    - {position: [0.045, -0.07, -0.0555], direction: [-0.75418, 0.414799, 0.509072]}
    - {position: [0.045, 0.07, -0.0555], direction: [-0.75418, -0.414799, 0.509072]}
    - {position: [-0.045, 0.07, -0.0555], direction: [0.75418, -0.414799, 0.509072]}
    - {position: [-0.045, 0.07, 0.0555], direction: [0.75418, -0.414799, -0.509072]}
    - {position: [-0.045, -0.07, 0.0555], direction: [0.75418, 0.414799, -0.509072]}
    - {position: [-0.045, -0.07, -0.0555], direction: [0.75418, 0.414799, 0.509072]}
