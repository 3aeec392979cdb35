# Three modules in a row, with a hatch and a corridor that are too narrow for two robots.
# The robot is sped up to 0.8 m/s and 0.4 m/s², which keeps runs short and makes late news dangerous.
format_version: 1
model: freeflyer_2d
robot:  # the body of atmos, driven by the wrench
  {mass: 17.8, inertia: 0.315, radius: 0.3, max_speed: 0.8, max_angular_speed: 0.8,
   max_force: 7.12, max_torque: 0.72}
clearance: 0.05
final_time: {min: 1, max: 200}
world:
  keep_in:
    - {min: [0, -1.7], max: [2.5, 1.7]}
    - {name: hatch, min: [2.5, -0.02], max: [2.9, 0.82]}
    - {min: [2.9, -1.6], max: [5.3, 1.6]}
    - {name: corridor, min: [5.3, -0.85], max: [6.5, 0.05]}
    - {min: [6.5, -1.8], max: [9, 1.8]}
