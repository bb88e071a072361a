# Every key of the first release, in the ways that its manual allows.
height: 1.80
calibration: {pose: N, pelvis_outward: -x, two_poses: yes, countdown: 5}
source: {type: simulation, path: walk.npz, seed: 1}
sensors:
  hips: 00123456
  head: &odd
    id: 1e10
    acceleration_unit: g
    angular_velocity_unit: deg/s
    gravity: removed
    acceleration_frame: world
    world: ned
    quaternion_order: xyzw
    inverse_orientation: true
  L_LowArm: {topic: /imu3/data, magnetometer_topic: /imu3/mag}
  tibia_r_imu: {<<: *odd, id: 27}
