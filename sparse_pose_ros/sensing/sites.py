"""The places on the body where a sensor can be worn."""

from collections.abc import Collection
from typing import NamedTuple

from sparse_pose_ros.body.skeleton import JOINTS, other_side

ROOT_SENSOR = "pelvis"
ROOT_SENSORS = (ROOT_SENSOR, "sternum")
"""The root is the first of these that the wearer has."""
SIX_SENSORS = (ROOT_SENSOR, "head", "left_forearm", "right_forearm", "left_shank", "right_shank")


class Site(NamedTuple):
    """A sensor's bone, and its usual place on a body of DEFAULT_HEIGHT."""

    joint: int
    """Index into JOINTS of the joint that turns the bone."""
    offset: tuple[float, float, float]
    """Metres from that joint, in the bone's axes."""


_CENTRE_AND_LEFT = {
    "pelvis": ("pelvis", (0.0, 0.03, -0.11)),
    "head": ("head", (0.0, 0.11, 0.05)),
    "sternum": ("spine3", (0.0, 0.07, 0.11)),
    "left_forearm": ("left_elbow", (0.21, 0.025, 0.0)),
    "left_shank": ("left_knee", (0.0, -0.17, 0.05)),
    "left_upper_arm": ("left_shoulder", (0.16, 0.045, 0.0)),
    "left_thigh": ("left_hip", (0.07, -0.23, 0.0)),
    "left_hand": ("left_wrist", (0.05, 0.02, 0.0)),
    "left_foot": ("left_ankle", (0.0, -0.02, 0.08)),
    "left_shoulder": ("left_collar", (0.07, 0.0, -0.08)),
}

SITES = {
    sensor: Site(JOINTS.index(joint), offset)
    for name, (left_joint, (x, y, z)) in _CENTRE_AND_LEFT.items()
    for sensor, joint, offset in (
        (name, left_joint, (x, y, z)),
        (other_side(name), other_side(left_joint), (-x, y, z)),
    )
}
"""Every sensor name that the package knows."""


def root_of(sensors: Collection[str]) -> str:
    """The root among these sensors, which must have one."""
    return next(root for root in ROOT_SENSORS if root in sensors)
