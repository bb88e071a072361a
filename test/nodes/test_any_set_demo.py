"""The demo on other sets of simulated sensors."""

import numpy as np
import pytest
from sensor_msgs.msg import JointState
from support.ros import nanoseconds

from sparse_pose_ros.body.joint_angles import ANGLE_NAMES, angle_names, angles_of
from sparse_pose_ros.body.rotations import angle_between
from sparse_pose_ros.msg import ExtendedBodyPose
from sparse_pose_ros.nodes.support.pose_topics import pose_of

SENSORS = ("pelvis", "right_forearm", "right_hand")
WRISTS = ("left_wrist", "right_wrist")


@pytest.mark.parametrize("composed", [False, True], ids=["separate", "composed"])
def test_a_hand_sensor_moves_its_wrist_in_joint_states_as_in_the_true_pose(graph, composed):
    states = graph.collect(JointState, "joint_states")
    estimates, truths = (
        graph.collect(ExtendedBodyPose, f"{name}_pose_extended") for name in ("body", "true")
    )
    graph.launch(
        "demo", composed=composed, sensors=",".join(SENSORS), estimator="support.plugins:AtTheirWord"
    )

    def with_a_bent_wrist():
        known = {nanoseconds(each): each for each in list(states)}
        estimated = {nanoseconds(each.pose): each for each in list(estimates)}
        true = {nanoseconds(each.pose): each for each in list(truths) if each.extra_rotations[9] < 0.94}
        stamps = known.keys() & estimated.keys() & true.keys()
        return len(stamps) > 30 and [(known[at], pose_of(estimated[at]), pose_of(true[at])) for at in stamps]

    errors = []
    for state, estimate, truth in graph.wait(with_a_bent_wrist, "a wrist bent by 20°", timeout=120):
        assert state.name == [*ANGLE_NAMES, *angle_names(WRISTS)]
        assert state.position[45:] == pytest.approx(angles_of(estimate.extra_rotations, WRISTS))
        errors.append(angle_between(estimate.extra_rotations[1], truth.extra_rotations[1]))
    assert np.degrees(np.median(errors)) < 4
    topics = {name for name, _ in graph.node.get_publisher_names_and_types_by_node("imu_source", "/")}
    assert {name for name in topics if name.startswith("/imu/")} == {f"/imu/{name}/data" for name in SENSORS}


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"sensors": "head,left_hand,right_hand"}, "add pelvis or sternum"),
        ({"sensors": "all", "recording": "walk.csv"}, "Only the simulation takes sensors"),
    ],
)
def test_a_set_that_cannot_work_stops_the_source_with_the_cause(graph, parameters, cause):
    process = graph.start("imu_source", **parameters)
    assert process.wait(120) == 2
    assert cause in graph.output(process)
