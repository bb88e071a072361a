import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sparse_pose_ros.body.rotations import matrix_from_rotvec
from sparse_pose_ros.body.skeleton import (
    ESTIMATED_JOINTS,
    JOINTS,
    PARENTS,
    all_joints,
    global_from_local,
    joint_positions,
    rest_joints,
)
from sparse_pose_ros.body.uncertainty_shapes import LIMBS, uncertainty_cones, unit_cone

ROTATIONS = Rotation.random(15, random_state=1).as_matrix()


def cones_of(sigma_degrees):
    return uncertainty_cones(
        ROTATIONS, np.tile(np.eye(3), (15, 1, 1)) * np.radians(sigma_degrees) ** 2, rest_joints()
    )


@pytest.mark.parametrize("limb", LIMBS)
def test_a_cone_holds_nine_in_ten_sampled_bones(limb):
    random = np.random.default_rng(0)
    root = Rotation.random(15, random_state=2).as_matrix() * np.radians([10, 5, 2])
    cones = uncertainty_cones(ROTATIONS, root @ root.swapaxes(1, 2), rest_joints())

    row, index = ESTIMATED_JOINTS.index(limb), LIMBS.index(limb)
    sampled = np.tile(ROTATIONS, (3000, 1, 1, 1))
    sampled[:, row] = ROTATIONS[row] @ matrix_from_rotvec(random.normal(size=(3000, 3)) @ root[row].T)
    ends = joint_positions(global_from_local(all_joints(sampled)), rest_joints())[
        :, PARENTS.index(JOINTS.index(limb))
    ]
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
