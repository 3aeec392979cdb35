# An empty room, for the dispersions of sight.yaml. Fly it with other robots by --robot.
format_version: 1
robot: table_robot
clearance: 0.08
final_time: {min: 2, max: 900}
world:
  keep_in: [{min: [0, 0], max: [6, 4]}]
