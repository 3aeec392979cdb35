# An air-bearing robot among blocks and posts on a granite table of 3.6 m by 2.7 m
#
# A goal to paste:
#   ros2 topic pub --once /goal_pose geometry_msgs/msg/PoseStamped \
#     "{pose: {position: {x: 3.1, y: 2.2}, orientation: {z: 0.707, w: 0.707}}}"
format_version: 1
model: freeflyer_2d
robot: table_robot
clearance: 0.06
final_time: {min: 2, max: 900}
time_weight: 0.08
world:
  keep_in:
    - {name: table, min: [0, 0], max: [3.6, 2.7]}
  obstacles:
    - {type: box, name: long block, center: [1.3, 0.45], size: [0.25, 0.9]}
    - {type: box, name: crate, center: [2.3, 1.6], size: [0.45, 0.45], yaw: 0.5}
    - {type: cylinder, name: post, center: [0.95, 1.95], radius: 0.16}
    - {type: cylinder, name: camera stand, center: [3.3, 0.3], radius: 0.12}
    - {type: box, name: dock, min: [1.7, 2.55], max: [2.3, 2.7]}

# Where the simulated robot starts, and where the demo sends it.
start: {position: [0.5, 0.5]}
goal: {position: [3.1, 2.2], yaw: 1.571}
