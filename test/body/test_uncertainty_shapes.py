import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sparse_pose_ros.body.pose import Pose
from sparse_pose_ros.body.rotations import matrix_from_rotvec
from sparse_pose_ros.body.skeleton import (
    ESTIMATED_JOINTS,
    EXTRA_JOINTS,
    JOINTS,
    PARENTS,
    global_from_local,
    joint_indices,
    joint_positions,
    rest_joints,
)
from sparse_pose_ros.body.uncertainty_shapes import LIMBS, uncertainty_cones, unit_cone

NAMES = ESTIMATED_JOINTS + EXTRA_JOINTS
ROTATIONS = Rotation.random(len(NAMES), random_state=1).as_matrix()


def cones_with(covariance):
    pose = Pose(0.0, ROTATIONS[:15], covariance[:15], world_from_root=ROTATIONS[0], extra_joints=EXTRA_JOINTS)
    pose.extra_rotations, pose.extra_covariance = ROTATIONS[15:], covariance[15:]
    return uncertainty_cones(pose, rest_joints())


def cones_of(sigma_degrees):
    return cones_with(np.tile(np.eye(3), (len(NAMES), 1, 1)) * np.radians(sigma_degrees) ** 2)


@pytest.mark.parametrize("limb", LIMBS + EXTRA_JOINTS)
def test_a_cone_holds_nine_in_ten_sampled_bones(limb):
    random = np.random.default_rng(0)
    root = Rotation.random(len(NAMES), random_state=2).as_matrix() * np.radians([10, 5, 2])
    cones = cones_with(root @ root.swapaxes(1, 2))

    joint, index = JOINTS.index(limb), cones.limbs.index(limb)
    sampled = np.tile(np.eye(3), (3000, len(JOINTS), 1, 1))
    sampled[:, joint_indices(NAMES)] = ROTATIONS
    sampled[:, joint] @= matrix_from_rotvec(random.normal(size=(3000, 3)) @ root[NAMES.index(limb)].T)
    ends = joint_positions(global_from_local(sampled), rest_joints())[:, PARENTS.index(joint)]
    x, y, z = ((ends - cones.tip[index]) @ cones.rotation[index] / cones.scale[index]).T
    assert np.mean(np.hypot(x, y) < z) == pytest.approx(0.9, abs=0.025)


def test_colour_goes_from_green_to_red_and_extremes_stay_drawable():
    for sigma, strongest in ((0, 1), (3, 1), (25, 0), (1000, 0)):
        cones = cones_of(sigma)
        assert (cones.colour.argmax(axis=1) == strongest).all()
        assert ((cones.scale > 0) & (cones.scale < 0.43)).all()
        assert np.linalg.det(cones.rotation) == pytest.approx(1)


def test_the_unit_cone_is_closed_and_faces_outward():
    vertices, triangles = unit_cone(256)
    assert np.linalg.det(vertices[triangles]).sum() / 6 == pytest.approx(np.pi / 3, rel=1e-3)
