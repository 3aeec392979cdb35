# The Astrobee of the GuSTO paper's simulations: lighter and quicker than the real one
format_version: 1
model: freeflyer_3d
mass: 7.0
inertia: [0.1083, 0.1083, 0.1083]
radius: 0.264
max_speed: 0.5
max_angular_speed: 0.7853  # 45 degrees a second
max_force: 0.7  # 0.1 m/s^2
max_torque: 0.0945  # 50 degrees a second squared
