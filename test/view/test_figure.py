import numpy as np
import pytest

from sparse_pose_ros.body.ground import ANKLES
from sparse_pose_ros.body.shapes import body_parts
from sparse_pose_ros.body.skeleton import JOINTS, all_joints, global_from_local, joint_positions, rest_joints
from sparse_pose_ros.sources.simulation.routine import demo_routine
from sparse_pose_ros.sources.simulation.source import true_poses
from sparse_pose_ros.view.figure import ankles_on_floor
from sparse_pose_ros.view.skin import skin


def test_each_skin_is_closed_faces_outward_and_wraps_its_balls():
    for part in body_parts(rest_joints()):
        vertices, triangles = skin(part)
        edges = {
            (a, b) for triangle in triangles for a, b in zip(triangle, np.roll(triangle, 1), strict=True)
        }
        assert edges == {(b, a) for a, b in edges}
        assert np.linalg.det(vertices[triangles]).sum() / 6 > 0.9 * 4 / 3 * np.pi * part.radii.max() ** 3
        assert vertices.max(axis=0) == pytest.approx((part.centres + part.radii[:, None]).max(axis=0))


@pytest.mark.parametrize("time", [0.0, 15.5], ids=["standing", "squatting"])
def test_toes_are_drawn_on_the_floor(time):
    pose = true_poses(demo_routine(), np.array([time]))[0]
    local = all_joints(pose.rotations, pose.world_from_root)
    local[ANKLES] = ankles_on_floor(global_from_local(local), pose.position, pose.joints)
    heights = joint_positions(global_from_local(local), pose.joints)[:, 2] + pose.position[2]
    assert heights[[JOINTS.index("left_foot"), JOINTS.index("right_foot")]] == pytest.approx(0.02, abs=0.002)
    assert ankles_on_floor(global_from_local(local), pose.position + 1, pose.joints) == pytest.approx(
        np.tile(np.eye(3), (2, 1, 1))
    )
