# From one end of the station to the other, in the shipped scene
format_version: 1
scene: station
start: {position: [-3.9, 0.5, 0.2]}
goal: {position: [2.1, 5.0, 0.3], orientation: [0.5, 0.5, 0.5, 0.5]}
