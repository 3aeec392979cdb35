# A robot flies over a boulder that was scanned as a point cloud
format_version: 1
robot: paper_astrobee
clearance: 0.1
world:
  keep_in:
    - {min: [-2.5, -1.2, 0], max: [2.5, 1.2, 2]}
  obstacles:
    - {type: cloud, name: boulder, file: cloud/boulder.xyz, resolution: 0.05}
start: {position: [-1.9, 0, 0.5]}
goal: {position: [1.9, 0, 0.5], orientation: [0, 0, 0, 1]}
final_time: 40
