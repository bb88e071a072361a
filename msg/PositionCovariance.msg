# How far off the joints' positions may be, at the instant of the stamp.
std_msgs/Header header

# For each of SMPL's 24 joints a row-major 3 x 3 matrix in m^2: the covariance of its position relative to the pelvis,
# in the axes of the header's frame, given the pelvis's orientation. The pelvis's own is zero.
float64[216] covariance
