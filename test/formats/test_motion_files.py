import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.smpl import GROWTH, write_smpl_model

from sparse_pose_ros.body.joint_angles import ANGLE_NAMES, angles_of, rotations_from_angles
from sparse_pose_ros.body.rotations import angle_between, inverse, matrix_from_rotvec
from sparse_pose_ros.body.skeleton import (
    ESTIMATED,
    JOINTS,
    PARENTS,
    ROS_FROM_SMPL,
    all_joints,
    bone_offsets,
    global_from_local,
    joint_positions,
    local_from_global,
    rest_joints,
)
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.motion import read_motion

pytestmark = pytest.mark.filterwarnings("ignore:Gimbal lock")


def amass(path, width=156, rate_key="mocap_framerate", **changes):
    arrays = {
        "poses": np.random.default_rng(0).normal(0, 0.3, (5, width)),
        "trans": np.ones((5, 3)),
        "betas": np.eye(16)[0],
        "gender": "female",
        "latent_labels": np.array([{"never": "unpickled"}]),
        rate_key: 120.0,
    }
    np.savez(path, **arrays | changes)
    return arrays


@pytest.mark.parametrize(("width", "rate_key"), [(156, "mocap_framerate"), (165, "mocap_frame_rate")])
def test_amass_as_distributed(tmp_path, width, rate_key):
    arrays = amass(tmp_path / "a.npz", width, rate_key)
    motion = read_motion(tmp_path / "a.npz")
    assert motion.rate == 120
    np.testing.assert_allclose(motion.poses[:, :22].reshape(5, 66), arrays["poses"][:, :66], atol=1e-6)
    assert not motion.poses[:, 22:].any()
    np.testing.assert_allclose(motion.joints, rest_joints(), atol=1e-6)


def test_a_model_file_gives_the_subjects_skeleton(tmp_path):
    pytest.importorskip("smplx")
    amass(tmp_path / "a.npz")
    motion = read_motion(tmp_path / "a.npz", write_smpl_model(tmp_path / "model.npz"))
    np.testing.assert_allclose(motion.joints, rest_joints() * (1 + GROWTH), atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"poses": np.array([{}, {}])}, "Object arrays cannot be loaded"),
        ({"poses": np.zeros((5, 50))}, "50 numbers a frame"),
        ({"poses": np.full((5, 72), np.nan)}, "'poses' holds something other than finite"),
        ({"trans": np.zeros((4, 3))}, "'trans' has the shape"),
        ({"mocap_framerate": 0}, "needs 'mocap_framerate'"),
    ],
)
def test_unusable_archives_are_named(tmp_path, changes, cause):
    amass(tmp_path / "a.npz", **changes)
    with pytest.raises(InputError, match=cause):
        read_motion(tmp_path / "a.npz")


def exercise():
    """Global rotations (40, 24, 3, 3) in a y-up world: knees and elbows bend as hinges, the trunk sways."""
    wave = np.sin(np.linspace(0, 2 * np.pi, 40))[:, None]
    sways = [0.3 * name.startswith(("left_hip", "left_shoulder", "spine1", "head")) for name in ANGLE_NAMES]
    bends = np.array([0.6 * name.endswith(("knee_flexion", "elbow_flexion")) for name in ANGLE_NAMES])
    local = all_joints(
        rotations_from_angles(wave * (sways + bends) + bends), matrix_from_rotvec(wave * [0, 1, 0])
    )
    return global_from_local(local)


_MIXAMO = {
    "pelvis": "Hips",
    "spine1": "Spine",
    "spine2": "Spine1",
    "spine3": "Spine2",
    "hip": "UpLeg",
    "knee": "Leg",
}
_MIXAMO |= {"ankle": "Foot", "foot": "ToeBase", "collar": "Shoulder", "shoulder": "Arm", "elbow": "ForeArm"}
_MIXAMO |= {"wrist": "Hand", "hand": "Finger", "neck": "Neck", "head": "Head"}


def bvh_text(axes=None, world=None, scale=100, bones=None):
    """The exercise on a rig with other names, in which each joint's own `axes` are joint_from_bone."""
    axes = np.tile(np.eye(3), (24, 1, 1)) if axes is None else axes
    world = np.eye(3) if world is None else world
    bones = exercise() if bones is None else bones
    angles = Rotation.from_matrix(local_from_global(world @ bones @ inverse(axes)).reshape(-1, 3, 3))
    order = []

    def joint(index):
        order.append(index)
        side, _, part = JOINTS[index].rpartition("_")
        offset = axes[PARENTS[index]] @ bone_offsets(rest_joints())[index] * scale
        channels = "3" if index else "6 Xposition Yposition Zposition"
        children = "".join(joint(child) for child, parent in enumerate(PARENTS) if parent == index)
        return (
            f"{'JOINT' if index else 'ROOT'} mixamorig:{side.title()}{_MIXAMO[part]}\n{{\n"
            f"OFFSET {' '.join(map(str, offset))}\n"
            f"CHANNELS {channels} Yrotation Zrotation Xrotation\n{children}}}\n"
        )

    header = f"HIERARCHY\n{joint(0)}MOTION\nFrames: 40\nFrame Time: 0.03333\n"
    frames = angles.as_euler("YZX", degrees=True).reshape(40, 24, 3)[:, order].reshape(40, -1)
    frames = np.hstack([np.tile(world @ [0, 0.97 * scale, 0], (40, 1)), frames])
    return header + "".join(" ".join(np.char.mod("%.5f", row)) + "\n" for row in frames)


def arms_down():
    axes = np.tile(np.eye(3), (24, 1, 1))
    axes[16::2], axes[17::2] = matrix_from_rotvec([[0, 0, -1.2], [0, 0, 1.2]])
    return axes


RIGS = {
    "t-pose": {},
    "a-pose in metres": {"axes": arms_down(), "scale": 1},
    "z up in inches": {
        "axes": np.tile(ROS_FROM_SMPL, (24, 1, 1)),
        "world": ROS_FROM_SMPL,
        "scale": 1 / 0.0254,
    },
    "y-up rig in a z-up world": {"world": ROS_FROM_SMPL},
    "any axes and unit": {
        "axes": matrix_from_rotvec(np.random.default_rng(0).normal(0, 2, (24, 3))),
        "scale": 7,
    },
}


@pytest.mark.parametrize("rig", RIGS)
def test_bvh_rigs_give_the_same_motion(tmp_path, rig):
    (tmp_path / "a.bvh").write_text(bvh_text(**RIGS[rig]))
    motion, true = read_motion(tmp_path / "a.bvh"), ROS_FROM_SMPL @ exercise()
    bones = global_from_local(matrix_from_rotvec(motion.poses))
    assert motion.rate == 30
    assert np.degrees(angle_between(bones, true)).max() < (4 if "any" in rig else 0.1)
    np.testing.assert_allclose(
        joint_positions(bones, motion.joints), joint_positions(true, rest_joints()), atol=0.01
    )
    assert 0.85 < motion.trans[0, 2] < 1


@pytest.mark.parametrize("rig", ["t-pose", "a-pose in metres"])
@pytest.mark.parametrize("stray", [0.0, 0.6], ids=["a hinge", "a free joint"])
def test_a_bvh_keeps_the_twist_of_its_limbs(tmp_path, rig, stray):
    local = local_from_global(exercise())
    bend_axis = matrix_from_rotvec(np.outer(stray * np.linspace(0.5, 1.5, 40), [1, 0, 0]))
    local[:, 18] = bend_axis @ local[:, 18] @ matrix_from_rotvec([1.4, 0, 0])
    (tmp_path / "a.bvh").write_text(bvh_text(**RIGS[rig], bones=global_from_local(local)))
    found = matrix_from_rotvec(read_motion(tmp_path / "a.bvh").poses)
    assert np.degrees(angle_between(found, local))[:, 1:].max() < 0.1


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.lower().replace(" ", " \t").replace("\n", "\r\n\r\n").encode(),
        lambda text: f"Exported on Monday\n{text}".replace(".", ",").encode(),
        lambda text: (text + "0.0 97.0 0.0 1").encode(),
        lambda text: re.sub(r"(Time.*\n)", r"\g<1>0 97 0" + " 0" * 72 + "\n", text).encode(),
    ],
    ids=["utf-16", "loose", "decimal commas", "cut off", "added t-pose"],
)
def test_bvh_as_people_save_it(tmp_path, change):
    (tmp_path / "a.bvh").write_text(bvh_text())
    (tmp_path / "b.bvh").write_bytes(change(bvh_text()))
    np.testing.assert_allclose(
        *(read_motion(tmp_path / name).poses for name in ("a.bvh", "b.bvh")), atol=1e-5
    )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("LeftForeArm", "Bone7", "no joint that is named like a left elbow"),
        ("Zposition", "Wposition", "line 5: the channel 'wposition'"),
        ("0.03333", "33.3", "frame time is 33.3"),
        ("0.03333\n", "0.03333\n1 2 3\n", "it has 3 cells where the header has 75"),
        ("}\nMOTION", "MOTION", "found 'motion'"),
        ("ROOT", "", "neither an .npz nor a BVH"),
    ],
)
def test_bvh_mistakes_are_named(tmp_path, old, new, cause):
    (tmp_path / "a.bvh").write_text(bvh_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_motion(tmp_path / "a.bvh")


def test_real_dialects_give_a_person_upright_whose_hinges_bend_the_right_way(data):
    files = sorted((data / "bvh").glob("*.bvh"))
    assert len(files) >= 9
    for file in files:
        motion = read_motion(file)
        local = matrix_from_rotvec(motion.poses)
        angles = dict(zip(ANGLE_NAMES, np.degrees(angles_of(local[:, ESTIMATED])).T, strict=True))
        for hinge in ("left_knee", "right_knee", "left_elbow", "right_elbow"):
            assert np.median(angles[f"{hinge}_flexion"]) > -10, (file, hinge)
            assert np.median(np.abs(angles[f"{hinge}_abduction"])) < 12, (file, hinge)
        assert np.median(local[:, 0, 2, 1]) > 0.8, file
        assert 0.6 < np.median(motion.trans[:, 2]) < 1.2, file
        assert angle_between(local[0], local[1]).mean() < np.radians(5), file


def test_a_real_bvh_agrees_with_the_same_clip_in_the_corpus(data):
    ours = read_motion(data / "bvh/cmu_motionbuilder_05_20.bvh")
    corpus = read_motion(next(data.glob("motion/*/cmu_05_20.npz")))
    bones = [motion.at(corpus.times(corpus.rate))[0] for motion in (ours, corpus)]
    errors = np.degrees(angle_between(*(inverse(each[:, :1]) @ each for each in bones))).mean(axis=0)
    assert errors[[1, 2, 4, 5, 16, 17, 18, 19]].max() < 6
