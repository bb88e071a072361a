"""The live graph finds the wearer's set of sensors from the topics that are there."""

import numpy as np
import pytest
from sensor_msgs.msg import JointState
from support.rig import Rig
from support.ros import seconds
from support.takes import demo

from sparse_pose_ros.body.joint_angles import ANGLE_NAMES
from sparse_pose_ros.msg import ImuFrame
from sparse_pose_ros.sensing.sites import SIX_SENSORS


@pytest.mark.parametrize("composed", [False, True])
def test_sternum_and_hands_give_poses_with_wrists_and_no_option_is_set(graph, composed):
    sensors = ("sternum", "left_forearm", "right_forearm", "left_hand", "right_hand")
    states, frames = graph.collect(JointState, "joint_states"), graph.collect(ImuFrame, "imu_frame")
    graph.launch("live", composed=composed)
    with Rig(graph, demo(2.5, sensors=sensors)):
        graph.wait(lambda: frames and tuple(frames[-1].sensors) == sensors, "frames of the whole set")
        state = graph.wait_for_more(states)[-1]
        graph.wait(lambda: graph.latest_statuses().get("/calibrator") == "calibrated", "a healthy calibrator")
    assert tuple(state.name[:45]) == ANGLE_NAMES and state.name[45] == "left_wrist_flexion"
    assert len(state.name) == len(state.position) == 51 and np.abs(state.position[45:]).max() < 0.2


def test_poses_go_on_when_the_pelvis_is_lost_and_the_sternum_is_not(graph):
    states, frames = graph.collect(JointState, "joint_states"), graph.collect(ImuFrame, "imu_frame")
    graph.launch("live", composed=True)
    with Rig(graph, demo(2.5, sensors=(*SIX_SENSORS, "sternum"))) as rig:
        graph.wait(lambda: frames and len(frames[-1].sensors) == 7, "frames of the whole set")
        rig.fault = lambda sample: [] if sample.sensor == "pelvis" else [sample]
        status = graph.wait_for_status("/calibrator", "pelvis is silent")[1]
        lost = rig.now()
        graph.wait(lambda: seconds(states[-1]) > lost + 1, "poses without the pelvis")
    assert status.level == status.WARN and not frames[-1].valid[0]
