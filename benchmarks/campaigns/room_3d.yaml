# An empty room, for the dispersions of sight.yaml. Fly it with other robots by --robot.
format_version: 1
robot: astrobee
clearance: 0.08
final_time: {min: 2, max: 900}
world:
  keep_in: [{min: [0, 0, 0], max: [7, 3, 2.4]}]
