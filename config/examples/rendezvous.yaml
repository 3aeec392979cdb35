# From 200 m behind a target in low orbit to its port, passively safe until the final approach
model: freeflyer_3d
robot: {mass: 500, inertia: [200, 250, 220], radius: 1, max_speed: 1, max_angular_speed: 0.03,
        max_force: 4, max_torque: 2}
orbit: {mean_motion: 0.00113}  # x is away from the planet, and y along the track
cost: {minimize: propellant}
clearance: 2
world:
  obstacles:
    - {type: box, name: target, center: [0, 0, 0], size: [3, 6, 3]}
constraints:
  - {type: passive_safety, center: [0, 0, 0], radius: 10, horizon: 5560}  # one orbit
start: {position: [0, -200, 0]}
goal: {position: [0, -4.1, 0], orientation: [0, 0, 0.7071, 0.7071]}
approach: {direction: [0, -1, 0], half_angle: 0.17, length: 16, max_speed: 0.05, clearance: 0.05}
final_time: {min: 1000, max: 7000}
time_weight: 0.01
