# Look at five places in the station, in the order that is quickest, and come back.
scene: station
start: {position: [0, 0, 0]}
waypoint_order: best
waypoints:
  - {look_at: [-2.9, 0.25, 0], distance: {min: 0.4, max: 0.7}, dwell: 3}
  - {look_at: [0.5, -1.1, 0.3], distance: {min: 0.4, max: 0.7}, dwell: 3}
  - {look_at: [3, 0.5, 0.3], distance: {min: 0.4, max: 0.7}, dwell: 3}
  - {look_at: [-1.3, -0.2, 0], distance: {min: 0.4, max: 0.7}, dwell: 3}
  - {position: [1.9, 1.9, 0.2], look_at: [1.4, 2.7, 0], dwell: 5}
goal: {position: [0, 0, 0]}
final_time: {min: 10, max: 900}
