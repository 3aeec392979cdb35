# NASA's Astrobee on the ISS, with its four flight modes
#
# A mode's force is its acceleration limit times the mass, and its torque is its angular
# acceleration limit times the least inertia. The real robot halves both unless it flies face
# forward: add the constraint face_forward, or halve max_force and max_torque.
format_version: 1
model: freeflyer_3d
mass: 9.584
inertia: [0.1534, 0.1427, 0.1623]
radius: 0.28
mode: nominal
modes:
  nominal: {max_speed: 0.2, max_force: 0.1677, max_angular_speed: 0.1745, max_torque: 0.0249}
  difficult: {max_speed: 0.4, max_force: 0.1916, max_angular_speed: 0.5236, max_torque: 0.03567}
  quiet: {max_speed: 0.02, max_force: 0.01916, max_angular_speed: 0.0174, max_torque: 0.002482}
  precision: {max_speed: 0.02, max_force: 0.09584, max_angular_speed: 0.1745, max_torque: 0.0249}
thrusters:
  # Each nozzle's thrust is half of the approximate force along its axis at 2,500 rpm. Six nozzles
  # share one impeller, which couples their limits; that is left out.
  nozzles:  # in the body frame; direction is that of the force on the robot
    - {position: [0.1524, 0.101854, -0.039624], direction: [-1, 0, 0], max_thrust: 0.34}
    - {position: [-0.1524, 0.101854, 0.039624], direction: [1, 0, 0], max_thrust: 0.34}
    - {position: [0.071882, 0.1524, 0.071882], direction: [0, -1, 0], max_thrust: 0.166}
    - {position: [-0.071882, 0.1524, -0.071882], direction: [0, -1, 0], max_thrust: 0.166}
    - {position: [-0.067564, 0.101854, 0.1524], direction: [0, 0, -1], max_thrust: 0.197}
    - {position: [0.067564, 0.101854, -0.1524], direction: [0, 0, 1], max_thrust: 0.197}
    - {position: [-0.1524, -0.101854, -0.039624], direction: [1, 0, 0], max_thrust: 0.34}
    - {position: [0.1524, -0.101854, 0.039624], direction: [-1, 0, 0], max_thrust: 0.34}
    - {position: [-0.071882, -0.1524, 0.071882], direction: [0, 1, 0], max_thrust: 0.166}
    - {position: [0.071882, -0.1524, -0.071882], direction: [0, 1, 0], max_thrust: 0.166}
    - {position: [0.067564, -0.101854, 0.1524], direction: [0, 0, -1], max_thrust: 0.197}
    - {position: [-0.067564, -0.101854, -0.1524], direction: [0, 0, 1], max_thrust: 0.197}
