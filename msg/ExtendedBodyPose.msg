# A BodyPose with the wrists and ankles that sensors on hands and feet add.
BodyPose pose

# Some of left_wrist, right_wrist, left_ankle, right_ankle, in that order.
string[] extra_joints

# For each of them a row-major 3 x 3 matrix, as in BodyPose.
float64[] extra_rotations
float64[] extra_covariance
