robot: robot        # the namespace of its joint_states, robot_description and controllers
max_velocity: 4.0   # rad/s; begin far lower on a real robot

controllers:
  left_arm_controller:
    type: joint_trajectory
    joints:  # the robot's joint: the human angle that it follows
      left_shoulder_pitch: left_shoulder_pitch
      left_shoulder_roll: left_shoulder_roll
      left_shoulder_yaw: left_shoulder_yaw
      left_elbow: {human: left_elbow_flexion, scale: -1}
      left_wrist: {human: left_elbow_pronation, scale: -1}
  right_arm_controller:
    type: forward_position
    joints:  # in the order of the controller's own `joints` parameter
      right_shoulder_pitch: right_shoulder_pitch
      right_shoulder_roll: right_shoulder_roll
      right_shoulder_yaw: right_shoulder_yaw
      right_elbow: {human: right_elbow_flexion, scale: -1}
      right_wrist: right_elbow_pronation
max_sigma: 10
