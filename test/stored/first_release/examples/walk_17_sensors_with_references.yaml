# As walk_17_sensors.yaml, with the sensors on upper arms and thighs that `sparse-pose evaluate --recording`
# compares the estimate with.
sensors:
  pelvis: 00b45c2d
  head: 00b45c29
  left_forearm: 00b45c27
  right_forearm: 00b45c30
  left_shank: 00b45c33
  right_shank: 00b45c2e
  left_upper_arm: 00b45c26
  right_upper_arm: 00b45c34
  left_thigh: 00b45c2c
  right_thigh: 00b45c2b
calibration:
  pose: n
