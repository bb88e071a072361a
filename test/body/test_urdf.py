import io
import shutil
import subprocess

import numpy as np
import pytest
import yourdfpy
from scipy.spatial.transform import Rotation

from sparse_pose_ros.body.joint_angles import ANGLE_NAMES, LIMITS, LINK_FROM_BONE, angle_names, angles_of
from sparse_pose_ros.body.rotations import inverse
from sparse_pose_ros.body.skeleton import (
    ESTIMATED_JOINTS,
    EXTRA_JOINTS,
    JOINTS,
    PELVIS_HEIGHT,
    ROS_FROM_SMPL,
    all_joints,
    global_from_local,
    joint_indices,
    joint_positions,
    rest_joints,
)
from sparse_pose_ros.body.urdf import human_urdf, joints_of_urdf

UNEVEN = rest_joints(1.6) + np.random.default_rng(0).normal(0, 0.01, (24, 3)) * (np.arange(24) > 0)[:, None]


def load(text, meshes=False):
    return yourdfpy.URDF.load(io.BytesIO(text.encode()), load_meshes=meshes)


@pytest.mark.parametrize("prefix", ["", "operator/"])
def test_an_independent_library_finds_the_skeletons_forward_kinematics(prefix):
    robot = load(human_urdf(UNEVEN, prefix))
    assert robot.base_link == prefix + "pelvis"
    assert tuple(robot.actuated_joint_names) == ANGLE_NAMES
    assert np.array_equal([[j.limit.lower, j.limit.upper] for j in robot.actuated_joints], LIMITS)
    assert all(link.name.startswith(prefix) for link in robot.robot.links)
    for seed in range(3):
        rotations = Rotation.random(15, random_state=seed).as_matrix()
        robot.update_cfg(angles_of(rotations))
        found = np.array([robot.get_transform(prefix + name) for name in JOINTS])
        bones = global_from_local(all_joints(rotations, ROS_FROM_SMPL))
        assert np.abs(found[:, :3, :3] - bones @ inverse(LINK_FROM_BONE)).max() < 1e-8
        assert np.abs(found[:, :3, 3] - joint_positions(bones, UNEVEN)).max() < 1e-8


@pytest.mark.parametrize("extra", [EXTRA_JOINTS, EXTRA_JOINTS[:2], EXTRA_JOINTS[3:]])
def test_wrists_and_ankles_move_when_they_are_named(extra):
    names = ESTIMATED_JOINTS + extra
    text = human_urdf(UNEVEN, "", names)
    robot = load(text)
    assert sorted(robot.actuated_joint_names) == sorted(angle_names(names))
    local = all_joints(np.tile(np.eye(3), (15, 1, 1)), ROS_FROM_SMPL)
    local[joint_indices(names)] = rotations = Rotation.random(len(names), random_state=0).as_matrix()
    robot.update_cfg(dict(zip(angle_names(names), angles_of(rotations, names), strict=True)))
    found = np.array([robot.get_transform(name) for name in JOINTS])
    assert np.abs(found[:, :3, :3] - global_from_local(local) @ inverse(LINK_FROM_BONE)).max() < 1e-8
    assert np.abs(found[:, :3, 3] - joint_positions(global_from_local(local), UNEVEN)).max() < 1e-8
    assert np.abs(joints_of_urdf(text) - UNEVEN).max() < 1e-9


@pytest.mark.parametrize("height", [1.2, 1.75, 2.0])
def test_the_body_stands_on_the_floor_and_is_as_tall_as_asked(height):
    low, high = load(human_urdf(rest_joints(height)), meshes=True).scene.bounds
    assert low[2] == pytest.approx(-PELVIS_HEIGHT * height / 1.75, abs=0.003)
    assert high[2] - low[2] == pytest.approx(height, abs=0.005)
    assert low[1] == pytest.approx(-high[1], abs=0.003)


def test_the_joints_can_be_read_back():
    assert np.abs(joints_of_urdf(human_urdf(UNEVEN, "a/")) - UNEVEN).max() < 1e-9
    for other in ("", "<robot name='arm'/>"):
        with pytest.raises(ValueError, match="not the URDF"):
            joints_of_urdf(other)


@pytest.mark.skipif(not shutil.which("check_urdf"), reason="needs check_urdf, from liburdfdom-tools")
@pytest.mark.parametrize("extra", [(), EXTRA_JOINTS])
def test_check_urdf_accepts_it(tmp_path, extra):
    (path := tmp_path / "human.urdf").write_text(human_urdf(rest_joints(), "", ESTIMATED_JOINTS + extra))
    result = subprocess.run(["check_urdf", path], capture_output=True, text=True, check=True)
    assert "root Link: pelvis has 3 child(ren)" in result.stdout
    assert not result.stderr
