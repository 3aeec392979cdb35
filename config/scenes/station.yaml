# Astrobee in two cluttered station modules that meet at a hatch
#
# The laboratory runs along x. From its end, a hatch leads along y into the store.
# A goal to paste, just through the hatch:
#   ros2 topic pub --once /goal_pose geometry_msgs/msg/PoseStamped \
#     "{pose: {position: {x: 1.9, y: 1.9, z: 0.2}, orientation: {z: 0.707, w: 0.707}}}"
# Also free: [-3.8, 0.3, 0.2] at the far end of the laboratory, [1.9, 4.9, 0] at that of the store.
format_version: 1
model: freeflyer_3d
robot: astrobee
clearance: 0.08
final_time: {min: 2, max: 900}
time_weight: 0.03
world:
  keep_in:
    - {name: laboratory, min: [-4.5, -1.1, -1.1], max: [3.0, 1.1, 1.1]}
    - {name: hatch, min: [1.2, 1.1, -0.7], max: [2.6, 1.4, 0.7]}
    - {name: store, min: [0.8, 1.4, -1.1], max: [3.0, 5.6, 1.1]}
  obstacles:
    - {type: box, name: rack, min: [-3.3, 0.25, -1.1], max: [-2.5, 1.1, 1.1]}
    - {type: box, name: glovebox, min: [-1.7, -1.1, -1.1], max: [-0.9, -0.2, 0.6]}
    - {type: box, name: laptop, center: [-0.3, 0.9, 0.1], size: [0.4, 0.3, 0.05], yaw: 0.5}
    - {type: sphere, name: cargo net, center: [1.05, 0.45, -0.45], radius: 0.3}
    - {type: cylinder, name: water tank, center: [2.55, -0.65, -0.3], radius: 0.35, height: 1.6}
    - {type: cylinder, name: air duct, center: [-0.7, 0.95, 0.95], radius: 0.12, height: 3.6,
       orientation: [0, 0.7071, 0, 0.7071]}
    - {type: box, name: stowage, min: [0.8, 2.7, -1.1], max: [1.9, 3.4, 0.2]}
    - {type: box, name: loose bag, center: [2.45, 4.0, 0.4], size: [0.7, 0.45, 0.45],
       orientation: [0.2, 0.1, 0.3, 0.927]}
    - {type: cylinder, name: gas bottle, center: [1.05, 5.3, -0.5], radius: 0.18, height: 1.2}

# Where the simulated robot starts, and where the demo sends it.
start: {position: [0, 0, 0]}
goal: {position: [1.9, 1.9, 0.2], orientation: [0, 0, 0.707, 0.707]}
