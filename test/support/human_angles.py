"""The contents of `joint_states_with_covariance`, for tests of teleoperation."""

import numpy as np

from sparse_pose_ros.body.joint_angles import ANGLE_NAMES


def human_state(angles=None, sigmas=None):
    """Names, positions and flat covariance. What is not given by name is 0 ± 0.05 rad."""
    positions = np.array([(angles or {}).get(name, 0.0) for name in ANGLE_NAMES])
    variances = np.array([(sigmas or {}).get(name, 0.05) for name in ANGLE_NAMES]) ** 2
    return list(ANGLE_NAMES), positions, np.diag(variances).ravel()
