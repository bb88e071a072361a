robot: /cell
rate: 100
max_velocity: 3
max_acceleration: 12
max_sigma: 0.6
max_lag: 0.3
ramp_time: 2
timeout: 0.1
avoid_collisions: false
collision_margin: 0.02
base: fixed
controllers:
  arm_controller: {joints: [a, b]}
  wrist_controller: {type: forward_position, joints: [c]}
limbs:
  left_arm: [shoulder_link, elbow_link, wrist_link, hand_link]
  head: []
  tool: flange
arm:
  hand: left
  scale: 0.8
  heading: 1.57
  workspace: {lower: [0.2, -0.4, 0.05], upper: [0.7, 0.4, 0.6]}
