"""The published plugins, and motion for them that needs no download."""

from functools import cache

import numpy as np

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.evaluation.paper_conditions import paper_takes
from sparse_pose_ros.sources.simulation.routine import demo_routine

SIX_SENSOR_PLUGINS = ("dip", "birae", "birae_tilt", "aagc_lstm", "aagc_lstm_staged", "tcn_kinematic")
PLUGINS = (*SIX_SENSOR_PLUGINS, "imunet", "videonet", "fusionnet")

_routine = cache(demo_routine)


def routine_part(start, stop):
    """Seconds `start` to `stop` of the demo's routine; negative ones count from its end."""
    motion = _routine()
    part = slice(round(start * motion.rate), round(stop * motion.rate))
    return Motion(motion.poses[part], motion.trans[part], motion.rate, motion.joints)


def take_for(needs, start=-8, stop=-6, condition="ideal"):
    return paper_takes({"routine": routine_part(start, stop)}, needs, condition)["routine"]


def write_motion(path, motion):
    """In the corpus's layout."""
    path.parent.mkdir(parents=True, exist_ok=True)
    poses = motion.poses.reshape(-1, 72)
    np.savez(path, poses=poses, trans=motion.trans, mocap_framerate=motion.rate, joints=motion.joints)
