import csv

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sparse_pose_ros.body.joint_angles import ANGLE_NAMES, angle_names, rotations_from_angles
from sparse_pose_ros.body.pose import Poses, arrays_of, skeleton_rotations
from sparse_pose_ros.body.rotations import matrix_from_rotvec
from sparse_pose_ros.body.skeleton import (
    EXTRA_JOINTS,
    JOINTS,
    ROS_FROM_SMPL,
    global_from_local,
    joint_positions,
    rest_joints,
)
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.motion import read_motion
from sparse_pose_ros.formats.poses.bag import Serialiser, message_library, message_types
from sparse_pose_ros.formats.poses.files import check_poses_path, read_poses, write_poses
from sparse_pose_ros.formats.poses.messages import StateMessages

TICKS = np.r_[0:6, 36:40]
"""With a gap of half a second."""
SPEEDS = np.random.default_rng(0).uniform(-1, 1, 57)
ANGLES = 0.1 + TICKS[:, None] / 60 * SPEEDS[:45]
SIGMA = 0.05


@pytest.fixture(params=[(), EXTRA_JOINTS[2:], EXTRA_JOINTS], ids=["usual", "ankles", "wrists and ankles"])
def poses(request):
    random, count = np.random.default_rng(1), len(TICKS)
    poses = Poses(
        1.7e9 + TICKS / 60,
        rotations_from_angles(ANGLES),
        np.tile(SIGMA**2 * np.eye(3), (count, 15, 1, 1)),
        matrix_from_rotvec(random.normal(0, 0.5, (count, 3))) @ ROS_FROM_SMPL,
        random.uniform(0, 2, (count, 3)),
        random.uniform(0, 1, (count, 2)),
        rest_joints(1.6),
    )
    if extra := request.param:
        poses.extra_joints, poses.sensing = extra, random.integers(-1, 2, (count, 24))
        poses.extra_rotations = rotations_from_angles(angles_in(poses)[:, 45:], extra)
        poses.extra_covariance = np.tile((2 * SIGMA) ** 2 * np.eye(3), (count, len(extra), 1, 1))
    return poses


def names_in(poses):
    return [*ANGLE_NAMES, *angle_names(poses.extra_joints)]


def speeds_in(poses):
    return SPEEDS[: len(names_in(poses))]


def angles_in(poses):
    return 0.1 + TICKS[:, None] / 60 * speeds_in(poses)


def world_joints(poses):
    bones = global_from_local(skeleton_rotations(poses))
    return joint_positions(bones, poses.joints) + poses.position[:, None]


def test_npz_has_the_documented_arrays_and_reads_back(tmp_path, poses):
    write_poses(tmp_path / "out.npz", poses, 60)
    with np.load(tmp_path / "out.npz", allow_pickle=False) as arrays:
        assert {key: values.shape for key, values in arrays.items()} == {
            "format_version": (),
            "time": (10,),
            "poses": (10, 72),
            "trans": (10, 3),
            "mocap_framerate": (),
            "joints": (24, 3),
            "rotation_covariance": (10, 24, 3, 3),
            "foot_contacts": (10, 2),
        } | ({"extra_joints": (len(poses.extra_joints),), "sensing": (10, 24)} if poses.extra_joints else {})
        assert np.linalg.eigvalsh(arrays["rotation_covariance"]).min() > 1e-3
    read = read_poses(tmp_path / "out.npz")
    assert read.extra_joints == poses.extra_joints
    for name in ("time", "joints", *arrays_of(poses)):
        np.testing.assert_allclose(getattr(read, name), getattr(poses, name), rtol=0, atol=1e-6)


@pytest.mark.parametrize("suffix", [".npz", ".bvh"])
def test_poses_are_read_as_motion_that_holds_still_in_gaps(tmp_path, poses, suffix):
    write_poses(tmp_path / f"out{suffix}", poses, 60)
    motion = read_motion(tmp_path / f"out{suffix}")
    assert (motion.rate, len(motion.poses)) == (60, 40)
    local = skeleton_rotations(poses)
    np.testing.assert_allclose(matrix_from_rotvec(motion.poses[TICKS]), local, atol=1e-4)
    np.testing.assert_allclose(motion.trans[[*TICKS, 35]], poses.position[[*range(10), 5]], atol=1e-4)
    np.testing.assert_allclose(motion.joints, poses.joints, atol=1e-4)


def test_an_independent_parser_finds_the_joints_of_the_bvh_where_ours_are(tmp_path, poses):
    bvhio = pytest.importorskip("bvhio")
    write_poses(tmp_path / "out.bvh", poses, 60)
    assert bvhio.readAsBvh(str(tmp_path / "out.bvh")).FrameTime == pytest.approx(1 / 60)
    root = bvhio.readAsHierarchy(str(tmp_path / "out.bvh"))
    for tick, expected in zip(TICKS, world_joints(poses), strict=True):
        root.loadPose(int(tick))
        found = {joint.Name: list(joint.PositionWorld) for joint, _, _ in root.layout()}
        np.testing.assert_allclose([found[name] for name in JOINTS], 100 * expected[:, [1, 2, 0]], atol=0.02)


def test_csv_has_each_angle_and_its_sigma(tmp_path, poses):
    write_poses(tmp_path / "out.csv", poses, 60)
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    np.testing.assert_allclose([float(row["time"]) for row in rows], poses.time, rtol=0, atol=1e-6)
    np.testing.assert_allclose(
        [[float(row[name]) for name in names_in(poses)] for row in rows], angles_in(poses), atol=1e-6
    )
    assert float(rows[0]["left_knee_flexion_sigma"]) == pytest.approx(SIGMA / np.cos(0.1), abs=1e-6)
    assert list(rows[0])[1::2] == names_in(poses)
    if poses.extra_joints:
        assert float(rows[0]["left_ankle_eversion_sigma"]) == pytest.approx(2 * SIGMA, abs=1e-6)


def test_an_independent_reader_finds_the_live_topics_in_the_bag(tmp_path, poses):
    decoder = pytest.importorskip("mcap_ros2.decoder")
    from mcap.reader import make_reader

    write_poses(tmp_path / "out.mcap", poses, 60)
    assert [path.name for path in tmp_path.iterdir()] == ["out.mcap"]
    topics, qos = {}, {}
    with (tmp_path / "out.mcap").open("rb") as file:
        reader = make_reader(file, decoder_factories=[decoder.DecoderFactory()])
        for _, channel, _, message in reader.iter_decoded_messages():
            topics.setdefault(channel.topic, []).append(message)
            qos[channel.topic] = channel.metadata["offered_qos_profiles"]
    latched = {topic for topic, profile in qos.items() if "durability: 1" in profile}
    assert latched == {"/robot_description", "/tf_static"}
    assert 'name="left_knee_flexion"' in topics["/robot_description"][0].data
    states, bodies = topics["/joint_states"], topics["/body_pose"]
    stamps = [state.header.stamp.sec + state.header.stamp.nanosec / 1e9 for state in states]
    np.testing.assert_allclose(stamps, poses.time, rtol=0, atol=1e-6)
    np.testing.assert_allclose([state.position for state in states], angles_in(poses), atol=1e-9)
    np.testing.assert_allclose(
        [states[index].velocity for index in (5, 6)], np.outer([1, 0], speeds_in(poses)), atol=1e-4
    )
    assert bodies[4].epoch == bodies[5].epoch != bodies[6].epoch
    np.testing.assert_allclose(bodies[3].rotations, poses.rotations[3].ravel())
    covariance = np.reshape(topics["/joint_states_with_covariance"][0].covariance, [len(names_in(poses))] * 2)
    assert covariance[1, 1] == pytest.approx(SIGMA**2)
    assert states[0].name == names_in(poses)
    assert all(f'name="{name}"' in topics["/robot_description"][0].data for name in names_in(poses))
    assert ("/body_pose_extended" in topics) == bool(poses.extra_joints)
    if poses.extra_joints:
        extended = topics["/body_pose_extended"][3]
        assert tuple(extended.extra_joints) == poses.extra_joints
        np.testing.assert_allclose(extended.pose.rotations, poses.rotations[3].ravel())
        np.testing.assert_allclose(extended.extra_rotations, poses.extra_rotations[3].ravel())
        assert covariance[-2, -2] == pytest.approx((2 * SIGMA) ** 2)

    assert {each.header.stamp.nanosec for each in topics["/tf"][3].transforms} == {
        states[3].header.stamp.nanosec
    }
    frames = {"odom": (Rotation.identity(), np.zeros(3))}
    waiting = [*topics["/tf"][-1].transforms, *topics["/tf_static"][0].transforms]
    assert len({each.child_frame_id for each in waiting}) == len(waiting)
    for each in waiting:
        (turn, place), shift, q = (
            frames[each.header.frame_id],
            each.transform.translation,
            each.transform.rotation,
        )
        place = place + turn.apply([shift.x, shift.y, shift.z])
        frames[each.child_frame_id] = turn * Rotation.from_quat([q.x, q.y, q.z, q.w]), place
    np.testing.assert_allclose([frames[name][1] for name in JOINTS], world_joints(poses)[-1], atol=1e-9)


def test_the_quick_serialiser_of_transforms_gives_the_bytes_that_rosbags_does(poses):
    store = message_types()
    library, serialise = message_library(store), Serialiser(store)
    state, stamp = StateMessages(library, poses.joints, "odd/"), library.new("builtin_interfaces/msg/Time")
    for index in range(3):
        stamp.sec, stamp.nanosec = 7 + index, 999 * index
        state.update(poses[index], stamp, 0)
        for message in (state.transforms(), state.static_transforms()):
            assert serialise(message) == store.serialize_cdr(message, message.__msgtype__, little_endian=True)


def test_bad_paths_and_bad_poses_leave_nothing_behind(tmp_path, poses):
    for name, cause in (("out.npy", "Did you mean '.npz'"), ("no/out.npz", "no folder")):
        with pytest.raises(InputError, match=cause):
            check_poses_path(tmp_path / name)
    poses.time -= 2e9
    with pytest.raises(InputError, match="ROS stamps"):
        write_poses(tmp_path / "out.mcap", poses, 60)
    poses.position[3] = np.nan
    with pytest.raises(InputError, match="position is not finite"):
        write_poses(tmp_path / "out.npz", poses, 60)
    assert not list(tmp_path.iterdir())


def test_newer_and_damaged_files_are_named(tmp_path, poses):
    write_poses(tmp_path / "out.npz", poses, 60)
    arrays = dict(np.load(tmp_path / "out.npz"))
    for change, cause in (
        ({"format_version": 2}, "Upgrade"),
        ({"trans": np.zeros(3)}, "'trans' should be"),
        ({"extra_joints": ["left_toe"]}, "'extra_joints' should be"),
        ({"extra_joints": 3}, "'extra_joints' should be"),
    ):
        np.savez(tmp_path / "out.npz", **arrays | change)
        with pytest.raises(InputError, match=cause):
            read_poses(tmp_path / "out.npz")
