import numpy as np
import pytest
from support.papers import take_for

from sparse_pose_ros.body.joint_angles import ANGLE_NAMES, angles_of, rotations_from_angles
from sparse_pose_ros.body.pose import Poses
from sparse_pose_ros.body.rotations import about_axis
from sparse_pose_ros.body.skeleton import ESTIMATED, ESTIMATED_JOINTS, local_from_global
from sparse_pose_ros.estimators import Needs
from sparse_pose_ros.evaluation.measures import compare
from sparse_pose_ros.evaluation.scores import paper_measures


def means(paper, spoil):
    take = take_for(Needs(), 0, 1)  # The T-pose.
    rotations = spoil(local_from_global(take.world_from_bone.astype(float))[:, ESTIMATED])
    errors = compare(Poses(take.frames.time, rotations, np.zeros_like(rotations) + np.eye(3)), take)
    return [values.mean() for values in paper_measures(errors, paper).values()]


def turned(joint, axis, degrees):
    def spoil(rotations):
        at = ESTIMATED_JOINTS.index(joint)
        rotations[:, at] = rotations[:, at] @ about_axis(axis, np.radians(degrees))
        return rotations

    return spoil


@pytest.mark.parametrize(
    ("joint", "expected"), [("left_hip", [30 / 4, 30 / 5, 0]), ("neck", [0, 30 / 5, 30 / 6])]
)
def test_butts_groups(joint, expected):
    assert means("butt", turned(joint, 0, 30)) == pytest.approx(expected, abs=0.01)


def test_the_position_of_15_joints_leaves_out_ankles_and_feet():
    assert means("huang", turned("left_hip", 0, 60)) == pytest.approx([60 / 4, 42 / 15], abs=0.02)
    assert means("huang", turned("left_knee", 0, 60)) == pytest.approx([0, 0], abs=0.02)


def test_the_jerk_error_is_that_of_the_difference():
    shake = 0.1 * (-1) ** np.arange(60)  # Degrees; the third difference of such a series is eight times it.
    jerk = 8 * np.radians(0.1) * 0.42 * 60**3 / 15 / 1000
    assert means("puchert", turned("left_hip", 0, shake))[-1] == pytest.approx(jerk, rel=0.02)


def test_shins_error_is_per_degree_of_freedom():
    def spoil(rotations):
        angles = angles_of(rotations)
        angles[::2, ANGLE_NAMES.index("left_knee_flexion")] += np.radians(12 * 2**0.5)
        return rotations_from_angles(angles)

    assert means("shin", spoil) == pytest.approx([12 / 27, 12 / 12, 0], abs=0.01)
