# Round a post on the least gas: a burn, a coast, and a burn at each corner
robot: freeflyer2
clearance: 0.05
world:
  keep_in: [{min: [-0.5, -1], max: [3.2, 1.5]}]
  obstacles:
    - {type: cylinder, name: post, center: [1.3, 0.2], radius: 0.2}
cost: {minimize: propellant}
start: {position: [0, 0]}
goal: {position: [2.6, 0.6], yaw: 0}
final_time: 60
