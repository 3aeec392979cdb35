# Astrobee keeps its nose along its path through the station's hatch
format_version: 1
scene: station
constraints:
  - {type: face_forward, max_angle: 0.35}
start: {position: [0, 0, 0]}
goal: {position: [1.9, 4.9, 0]}
