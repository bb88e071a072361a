robot: /
max_velocity: 0.5
controllers:
  scaled_joint_trajectory_controller: {}
