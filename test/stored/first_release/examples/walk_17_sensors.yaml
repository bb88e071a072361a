# Six of the 17 Xsens MTw in the example walk of github.com/ManuelPalermo/HumanInertialPose:
#   sparse-pose estimate walk_17_sensors/ --config examples/walk_17_sensors.yaml --out walk.npz
# Each id is the end of a file's name. The other files are left alone.
sensors:
  pelvis: 00b45c2d
  head: 00b45c29
  left_forearm: 00b45c27
  right_forearm: 00b45c30
  left_shank: 00b45c33
  right_shank: 00b45c2e
calibration:
  pose: n
