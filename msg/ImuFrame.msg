# One instant of all sensors, calibrated and root-normalised. Bones have SMPL's axes: in the T-pose x is
# left, y up and z forward. Matrices are row-major. Arrays hold one entry per sensor.
std_msgs/Header header

# Changes whenever this frame does not continue the one before: a calibration, a clock jump, a restart.
uint32 epoch

string[] sensors

# False for estimators that take no orientation: the rotations are then the identity, and both vectors
# are raw, in the sensor's own axes and with gravity.
bool calibrated

float64[9] world_from_root   # the pelvis bone in the header's frame
float64[] orientation        # 9 each: root_from_bone
float64[] acceleration       # 3 each: m/s^2 in the root's axes, gravity removed
float64[] angular_velocity   # 3 each: rad/s in the bone's axes
bool[] valid                 # a sensor that is not valid has the identity and zeros

float64[] keypoints          # empty, or 24 x 3 metres in SMPL's joint order; zero where unseen
bool[] keypoints_seen        # empty, or 24
