# The body at the instant of the IMU samples in the stamp.
std_msgs/Header header

# Changes whenever this pose does not continue the one before: a calibration, another estimator, a gap.
uint32 epoch

# The pelvis link (x forward, y left, z up) in the header's frame.
geometry_msgs/Pose root

# Fifteen SMPL joints: left_hip, right_hip, spine1, left_knee, right_knee, spine2, spine3, neck,
# left_collar, right_collar, head, left_shoulder, right_shoulder, left_elbow, right_elbow.
# For each a row-major 3 x 3 matrix, with SMPL's axes: in the T-pose x is left, y up and z forward.
float64[135] rotations       # parent_from_joint
float64[135] covariance      # rad^2, of log(estimated^T * true)

float64[2] foot_contacts     # probability that the left and the right foot stand on the floor

float64[] rest_joints        # empty, or 24 x 3 metres: the T-pose, from estimators that infer body shape
