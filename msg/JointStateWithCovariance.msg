sensor_msgs/JointState state

# Of state.position: row-major n x n, in rad^2.
float64[] covariance
