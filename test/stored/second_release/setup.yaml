height: 1.62
sensors:
  sternum: {ignore_orientation: true, ignore_acceleration: true, time_offset: -0.02}
  left_hand: {negate_acceleration: true, counts_per_g: 2048, counts_per_deg_s: 16.4, world: y_up}
calibration: {pose: auto}
source: {type: simulation, sensors: [sternum, left_forearm, left_hand], orientation_only: true}
columns:
  rename: {Zeit: time (ms), 7: ignore}
  time_unit: ms
  rate: 100
  angle_unit: deg
  euler_order: zxy
  matrix_order: columns
