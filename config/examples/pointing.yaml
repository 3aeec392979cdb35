# An inspector circles an antenna, with its camera on it and its star tracker out of the sun
format_version: 1
robot: paper_astrobee
clearance: 0.3
world:
  obstacles:
    - {type: cylinder, name: antenna, center: [0, 0, 0], radius: 0.5, height: 2.5}
constraints:
  - {type: pointing, axis: [1, 0, 0], target: [0, 0, 0], angle: 0.25}
  - {type: pointing, axis: [0, 0, 1], direction: [0, 1, 0], angle: 0.8, away: true}
start: {position: [-2, 0, 0]}
goal: {position: [1.7, -1, 0.4]}
final_time: 50
