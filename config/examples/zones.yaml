# Keep-in and keep-out zones, read from files in Astrobee's own format
format_version: 1
robot: astrobee
clearance: 0.05
world:
  zones: [zones/keep_in.json, zones/keep_out.json]
start: {position: [0.6, 0, 0]}
goal: {position: [5, 0, 2.6], orientation: [0, -0.707, 0, 0.707]}
final_time: {min: 10, max: 300}
time_weight: 0.005
