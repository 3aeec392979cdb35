# Dispersions for modules_3d and modules_2d: a fleet changes places, and then flies to new ones.
format_version: 1
start: {position: random}
goals: [swap, {position: random}]
apart: 0
period: 0.1
timeout: 400
fleet:
  robots: {min: 2, max: 8}
  idle: {min: 0, max: 1}
  idle_at: [2.7, 0.4, 0]  # in the first hatch
  loss: 0.2
  delay: {min: 0, max: 0.15}
  jitter: 0.15
  stagger: {min: 0, max: 4}
robot:
  mass_factor: {min: 0.9, max: 1.1}
  noise: 0.002
  delay: 0
  plan_time: {min: 0.05, max: 0.4}
require: {arrivals: 0.98}
