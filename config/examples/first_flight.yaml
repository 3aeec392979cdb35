# Astrobee flies round a crate and turns about: a problem to copy and edit
#
# Units are SI, angles are radians, and quaternions are [x, y, z, w].
format_version: 1
model: freeflyer_3d
robot: astrobee  # a preset, or the figures themselves: see `gusto copy astrobee`
clearance: 0.05  # between the robot's surface and everything else
world:
  keep_in:
    - {min: [-0.8, -1.5, -1], max: [4.8, 1.5, 1]}
  obstacles:
    - {type: box, name: crate, center: [2, 0.2, -0.2], size: [0.8, 1.2, 1.6]}
start: {position: [0, 0, 0]}
goal: {position: [4, 0, 0.3], orientation: [0, 0, 1, 0]}
final_time: {min: 10, max: 200}  # or one number
time_weight: 0.005  # what a second of flight costs, beside the integral of force² + torque²
