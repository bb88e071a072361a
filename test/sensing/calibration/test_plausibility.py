import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sparse_pose_ros.body.rotations import about_axis
from sparse_pose_ros.sensing.calibration.plausibility import (
    RATE,
    Movement,
    features,
    links_of,
    moments_of,
    place,
)
from sparse_pose_ros.sensing.sites import SITES

TIME = np.arange(300) / RATE


def swinging(seed, bias=0.0):
    """One sensor, 0.21 m along a forearm whose elbow stays in place."""
    rng = np.random.default_rng(seed)
    bone = Rotation.from_rotvec(np.sin(TIME[:, None] * rng.uniform(1, 4, 3)) * 0.6).as_matrix()
    acceleration = np.pad(np.diff(0.21 * bone[:, :, 0], 2, axis=0) * RATE**2, ((1, 1), (0, 0))) + bias
    return Movement(TIME, bone[:, None], acceleration[:, None], np.ones((len(TIME), 1), dtype=bool))


def placed(movement, heading=0.0):
    return place(moments_of(movement, 16).vectors, "left_forearm", np.eye(3)[None], np.array([heading]))


@pytest.mark.parametrize("bias", [0.0, 0.5])
def test_a_joint_that_stays_in_place_has_no_velocity_whatever_the_bias(bias):
    bone = placed(swinging(0, bias))[..., 2:-2]
    assert np.abs(bone[:, :, 4:6]).max() < 1e-3 and np.abs(bone[:, :, 6:8]).max() > 0.3


def test_velocity_and_spin_have_the_right_sense():
    acceleration = np.outer(np.cos(8 * TIME), [8, 0, 0])[:, None]
    movement = Movement(
        TIME, about_axis(2, 2 * TIME)[:, None], acceleration, np.ones((len(TIME), 1), dtype=bool)
    )
    moments = moments_of(movement, 16)
    np.testing.assert_allclose(moments.vectors[0, :, 3].T, np.tile([0, 0, 2], (16, 1)), atol=1e-3)
    assert np.corrcoef(moments.vectors[0, 0, 4], np.sin(8 * moments.time))[0, 1] > 0.99


@pytest.mark.parametrize("seed", range(3))
def test_features_do_not_depend_on_the_way_the_wearer_faces(seed):
    heard = np.array([True])
    straight, turned = (
        features(placed(swinging(seed), by), placed(swinging(9), by), heard) for by in (0, 2.0)
    )
    np.testing.assert_allclose(straight, turned, atol=1e-4)


@pytest.mark.parametrize("root", ["pelvis", "sternum"])
def test_every_site_is_linked_to_the_root(root):
    sites = [site for site in SITES if site != "pelvis" or root == "pelvis"]
    assert sorted(link.second for link in links_of(sites, root) if link.first == root) == sorted(
        {*sites} - {root}
    )
