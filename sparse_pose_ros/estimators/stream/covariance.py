"""From the covariance that the network learned to the one that is given out."""

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import JOINTS, PARENTS
from sparse_pose_ros.estimators.stream.history import SENSORS
from sparse_pose_ros.sensing.sites import ROOT_SENSORS, SITES

DOUBTED_COVARIANCE = np.radians(25) ** 2 * np.eye(3)
"""Added to every joint's while the wearer's movement contradicts the calibration."""
LOST_COVARIANCE = np.radians(25) ** 2 * np.eye(3)
"""Added at the joints of a limb's or the head's sensor that is worn but lost. The network guesses a bone without
a sensor from how people mostly move, and a robot must not take that guess for the limb that it was following."""

_AT_JOINT = np.array(
    [[SITES[sensor].joint in pair for pair in enumerate(PARENTS)] for sensor in SENSORS], dtype=int
)

_OFF_TRUNK = ~np.isin(SENSORS, ROOT_SENSORS)


def sensors_at_joints(valid: Array) -> Array:
    """(..., 24) how many of each joint's two bones have a sensor that is `valid` (..., 17): 0, 1 or 2."""
    return valid @ _AT_JOINT


def added_where_lost(lost: Array) -> Array:
    """(24, 3, 3) LOST_COVARIANCE at the joints of the sensors that are `lost` (17,), and zero elsewhere."""
    return ((sensors_at_joints(lost & _OFF_TRUNK) > 0)[:, None, None] * LOST_COVARIANCE).astype(np.float32)


def factors_for(valid: Array, scale: Array | None) -> Array:
    """(24, 3, 3) factors for the joints' covariances, with the sensors that are `valid` (17,).

    `scale` (3, 24) was fitted on `val`, for each joint with no, one and two sensors at it.
    """
    factors = np.broadcast_to(1.0 if scale is None else scale, (3, len(JOINTS)))
    chosen = factors[sensors_at_joints(valid), np.arange(len(JOINTS))]
    return np.tile(chosen[:, None, None], (1, 3, 3)).astype(np.float32)
