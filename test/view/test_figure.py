from contextlib import closing

import numpy as np
import pytest
from support.smpl import write_smpl_model

from sparse_pose_ros.body.pose import with_extra_joints
from sparse_pose_ros.body.rotations import matrix_from_quaternion
from sparse_pose_ros.body.shapes import body_parts
from sparse_pose_ros.body.skeleton import (
    ANKLES,
    JOINTS,
    all_joints,
    global_from_local,
    joint_positions,
    rest_joints,
)
from sparse_pose_ros.body.smpl_mesh import SmplMesh
from sparse_pose_ros.sources.simulation.routine import demo_routine
from sparse_pose_ros.sources.simulation.source import true_poses
from sparse_pose_ros.view.figure import Figure, ankles_on_floor, skin
from sparse_pose_ros.view.stage import Stage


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


@pytest.mark.parametrize("smpl", [False, True], ids=["mannequin", "smpl"])
def test_wrists_and_their_cones_are_drawn_only_while_the_pose_has_them(tmp_path, smpl):
    pytest.importorskip("viser")
    pose = true_poses(demo_routine(wrists=True), np.array([15.5]), ["left_hand"])[0]
    mesh = SmplMesh(write_smpl_model(tmp_path / "model.npz")) if smpl else None
    arm = "spine1/spine2/spine3/left_collar/left_shoulder/left_elbow/left_wrist"
    with closing(Stage("figure", 0)) as stage:
        figure, surfaces = Figure(stage.scene, "/body", mesh=mesh), []
        for shown, wrist in ((pose, pose.extra_rotations[0]), (with_extra_joints(pose, ()), np.eye(3))):
            figure.show(shown, pose.joints, uncertainty=True)
            drawn = stage.scene.get_handle_by_name(f"/body/pelvis/{arm}").wxyz
            assert matrix_from_quaternion(drawn) == pytest.approx(wrist, abs=1e-5)
            cones = stage.scene.get_handle_by_name("/body/pelvis/uncertainty")
            assert len(cones.batched_positions) == 8 + len(shown.extra_joints)
            if smpl:
                surfaces.append(stage.scene.get_handle_by_name("/body/pelvis/smpl").vertices.copy())
    if smpl:
        moved = np.flatnonzero(np.abs(surfaces[0] - surfaces[1]).max(axis=1) > 1e-4) // 4
        assert {JOINTS[joint] for joint in moved} == {"left_wrist", "right_wrist", "left_hand", "right_hand"}
