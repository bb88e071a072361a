robot: /
rate: 100
max_velocity: 0.5
max_sigma: 0.4
max_lag: 0.3
ramp_time: 2
timeout: 0.1
controllers:
  arm_controller:
    joints:
      shoulder_lift_joint: {human: right_shoulder_pitch, offset: 1.57}
      elbow_joint: {human: right_elbow_flexion, scale: -1, max_sigma: 0.3}
      wrist_joint: right_elbow_pronation
