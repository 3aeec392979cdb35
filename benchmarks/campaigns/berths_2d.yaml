# A port on a fixed box and one on a ball that drifts, each with a gap of 15 mm, behind a post.
format_version: 1
robot: table_robot
clearance: 0.06
final_time: {min: 2, max: 900}
time_weight: 0.08
world:
  obstacles:
    - {type: box, name: box, center: [-2.5, 0], size: [0.5, 0.5]}
    - {type: sphere, name: ball, center: [0, 0], radius: 0.25, velocity: [0.02, 0]}
    - {type: sphere, name: post, center: [0, 1.75], radius: 0.2}
ports:
  - name: fixed
    position: [-2.5, -0.422]
    yaw: 1.5708
    approach: {direction: [0, -1], half_angle: 0.3, length: 0.35, max_speed: 0.03, clearance: 0.005}
  - name: moving
    target: target
    position: [-0.422, 0]
    yaw: 0
    approach: {direction: [-1, 0], half_angle: 0.3, length: 0.35, max_speed: 0.03, clearance: 0.005}
