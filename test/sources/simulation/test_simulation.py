import time

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.pose import Pose
from sparse_pose_ros.body.rotations import about_axis, angle_between, inverse, matrix_from_quaternion, rotate
from sparse_pose_ros.body.skeleton import JOINTS, PELVIS_HEIGHT, ROS_FROM_SMPL, joint_positions, still_pose
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.calibration.solve import bow_pose
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.recorded import frames_of
from sparse_pose_ros.sensing.samples import GRAVITY, Keypoints, Sample
from sparse_pose_ros.sensing.settings import CalibrationSettings, Setup
from sparse_pose_ros.sensing.sites import SITES, SIX_SENSORS
from sparse_pose_ros.sources.simulation.motion import from_origin, looped, with_calibration
from sparse_pose_ros.sources.simulation.routine import demo_routine
from sparse_pose_ros.sources.simulation.source import Simulation, simulate, true_poses

ROUTINE = demo_routine()
MID_STRIDE = Motion(ROUTINE.poses[1260:1380], ROUTINE.trans[1260:1380], 60.0, ROUTINE.joints)


def orientations(recording, sensor):
    return matrix_from_quaternion(recording.tracks[sensor].orientation)


def largest_acceleration(motion):
    bones, trans = motion.at(motion.times(60))
    points = joint_positions(bones, motion.joints) + trans[:, None]
    return np.linalg.norm(np.diff(points, 2, axis=0), axis=-1).max() * 60**2


def read_instants(source, count):
    events, deadline = [], time.monotonic() + 30
    while sum(isinstance(event, Pose) for event in events) < count and time.monotonic() < deadline:
        events += source.read(0.1)
    return events


def test_aligned_sensors_report_their_bones_turned_by_the_heading():
    recording = simulate(MID_STRIDE, noise=False, mounting="aligned", heading=1.0)
    bones, _ = MID_STRIDE.at(MID_STRIDE.times(60))
    for sensor in SIX_SENSORS:
        expected = about_axis(2, 1.0) @ bones[:, SITES[sensor].joint]
        assert angle_between(orientations(recording, sensor), expected).max() < 1e-5


@pytest.mark.parametrize("rate", [60, 400])
def test_gyroscope_and_accelerometer_agree_with_the_orientation(rate):
    recording = simulate(ROUTINE, ["right_forearm"], rate=rate, noise=False, seed=3)
    track, world_from_sensor = recording.tracks["right_forearm"], orientations(recording, "right_forearm")
    turning = (
        Rotation.from_matrix(inverse(world_from_sensor[:-2]) @ world_from_sensor[2:]).as_rotvec() * rate / 2
    )
    assert np.abs(turning - track.angular_velocity[1:-1]).max() < 0.05
    acceleration = rotate(world_from_sensor, track.acceleration) - (0, 0, GRAVITY)
    assert np.abs(acceleration[: 3 * rate]).max() < 0.01
    assert np.abs(acceleration.sum(axis=0) / rate).max() < 0.02  # From rest to rest.


@pytest.mark.parametrize("seed", range(4))
def test_the_pelvis_sensor_points_backward_unless_any_mounting_is_allowed(seed):
    def outward(mounting):
        recording = simulate(
            ROUTINE, ["pelvis"], rate=1, seed=seed, noise=False, heading=0, mounting=mounting
        )
        return orientations(recording, "pelvis")[0, :, 2]

    assert outward("worn") == pytest.approx([-1, 0, 0], abs=1e-5)
    assert outward("any") != pytest.approx([-1, 0, 0], abs=0.05)


@pytest.mark.parametrize(("heading", "distinct"), [("common", 1), ("each", 6)])
def test_headings_are_shared_or_each_sensors_own(heading, distinct):
    recording = simulate(ROUTINE, rate=1, noise=False, mounting="aligned", heading=heading)
    turns = np.array([orientations(recording, sensor)[0] @ ROS_FROM_SMPL.T for sensor in SIX_SENSORS])
    assert turns[:, 2, 2] == pytest.approx(1)
    assert len(set(np.arctan2(turns[:, 1, 0], turns[:, 0, 0]).round(2))) == distinct


def test_noise_is_small_seeded_and_independent_of_the_other_sensors():
    noisy, clean = (simulate(MID_STRIDE, seed=5, noise=noise) for noise in (True, False))
    assert (
        0.05 < np.degrees(angle_between(orientations(noisy, "head"), orientations(clean, "head"))).mean() < 2
    )
    assert 0.02 < np.std(noisy.tracks["head"].acceleration - clean.tracks["head"].acceleration) < 0.1
    alone = simulate(MID_STRIDE, ["head"], seed=5)
    assert np.allclose(alone.tracks["head"].acceleration, noisy.tracks["head"].acceleration, atol=1e-3)


def test_raw_sensors_see_north_where_their_world_has_it():
    raw, fused = (simulate(MID_STRIDE, noise=False, orientation=given) for given in (False, True))
    assert raw.tracks["head"].orientation is None
    field = rotate(orientations(fused, "head"), raw.tracks["head"].magnetic_field)
    assert np.abs(field * 1e6 - (0, 20, -45)).max() < 0.01
    assert simulate(MID_STRIDE, orientation=False, heading="each").tracks["head"].magnetic_field is None


def test_keypoints_have_their_own_rate_noise_and_gaps():
    noisy, clean = (simulate(ROUTINE, ["pelvis"], rate=1, keypoint_rate=25, noise=n) for n in (True, False))
    assert np.diff([points.time for points in clean.keypoints]) == pytest.approx(0.04)
    assert 0.3 < np.diff([points.time for points in noisy.keypoints]).max() < 0.5
    truth = {points.time: points.positions for points in clean.keypoints}
    errors = np.array([points.positions - truth[points.time] for points in noisy.keypoints])
    assert np.nanstd(errors) == pytest.approx(0.015, rel=0.1)
    assert 0.01 < np.isnan(errors).mean() < 0.05


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rate": 0}, "rate"),
        ({"rate": float("nan")}, "rate"),
        ({"orientation": False, "orientation_only": True}, "both raw and orientation-only"),
        ({"seed": -1}, "seed"),
        ({"sensors": ["haed"]}, "'head'"),
        ({"mounting": "loose"}, "mounting"),
        ({"heading": "north"}, "heading"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        simulate(MID_STRIDE, **options)


def test_calibration_poses_blend_smoothly_into_a_body_in_mid_stride():
    motion = with_calibration(from_origin(MID_STRIDE), ["n", "t"], hold=2, blend=1)
    assert motion.duration == pytest.approx(MID_STRIDE.duration + 6)
    assert np.array_equal(motion.poses[360:], from_origin(MID_STRIDE).poses)
    poses = true_poses(motion, np.array([0.0, 1.8, 3.2, 4.8]))
    shoulder = poses.rotations[:, 11] @ inverse(still_pose("n")[JOINTS.index("left_shoulder")])
    assert np.degrees(angle_between(shoulder, np.eye(3))) == pytest.approx([0, 0, 90, 90], abs=0.01)
    assert angle_between(poses.world_from_root, ROS_FROM_SMPL).max() < 1e-4
    assert np.abs(poses.position - (0, 0, PELVIS_HEIGHT)).max() < 1e-4
    assert largest_acceleration(looped(motion)) < 1.5 * largest_acceleration(MID_STRIDE)
    assert looped(motion).trans[-1] == pytest.approx(motion.trans[0])


def test_true_contacts_alternate_in_the_walk():
    contacts = true_poses(ROUTINE, ROUTINE.times(60)).contacts
    assert contacts[:200].all() and contacts.any(axis=1).all()
    assert contacts[1220:1500].mean(axis=0) == pytest.approx(0.6, abs=0.1)


def test_the_source_gives_whole_instants_at_60_hz_never_ahead_of_the_clock():
    source = Simulation(Setup(height=1.5))
    started = time.monotonic()
    events = read_instants(source, 40)
    poses = [event for event in events if isinstance(event, Pose)]
    assert started <= poses[0].time and poses[-1].time <= time.monotonic()
    assert np.median(np.diff([pose.time for pose in poses])) == pytest.approx(1 / 60)
    for pose in poses:
        assert tuple(e.sensor for e in events if isinstance(e, Sample) and e.time == pose.time) == SIX_SENSORS
    assert poses[0].position == pytest.approx([0, 0, PELVIS_HEIGHT * 1.5 / 1.75], abs=1e-5)
    assert angle_between(poses[0].world_from_root, ROS_FROM_SMPL) < 1e-5


def test_a_request_changes_what_is_worn_and_going_back_restores_the_mounting(monkeypatch):
    still = Motion(ROUTINE.poses[:60], ROUTINE.trans[:60], 60.0, ROUTINE.joints)
    monkeypatch.setattr("sparse_pose_ros.sources.simulation.source.demo_routine", lambda pose, wrists: still)
    source = Simulation(Setup())

    def worn(needs, count=2):
        source.request(needs)
        events = read_instants(source, count)
        samples = {e.sensor: matrix_from_quaternion(e.orientation) for e in events if isinstance(e, Sample)}
        return samples, any(isinstance(event, Keypoints) for event in events)

    before, camera = worn(Needs())
    assert not camera
    aligned, camera = worn(Needs(("pelvis", "sternum"), ("acceleration", "keypoints")), 30)
    assert camera and set(aligned) == {*SIX_SENSORS, "sternum"}
    assert all(np.degrees(angle_between(each, aligned["pelvis"])) < 3 for each in aligned.values())
    after, _ = worn(Needs((*SIX_SENSORS, "left_thigh")))
    assert all(np.degrees(angle_between(before[sensor], after[sensor])) < 3 for sensor in SIX_SENSORS)


def test_the_source_wears_a_chosen_set_whatever_the_estimator_usually_takes():
    source = Simulation(Setup(), sensors="left_hand, sternum,left_forearm", orientation_only=True)
    source.request(Needs())
    *samples, pose = read_instants(source, 1)[:4]
    assert (
        source.sensors
        == tuple(sample.sensor for sample in samples)
        == ("sternum", "left_forearm", "left_hand")
    )
    assert all(sample.acceleration is None and sample.angular_velocity is None for sample in samples)
    assert pose.extra_joints == ("left_wrist", "right_wrist")
    assert Simulation(Setup(), sensors=["all"]).sensors == tuple(SITES)


@pytest.mark.parametrize(
    ("sensors", "cause"),
    [
        ("pelvis,haed,left_hand", "Did you mean 'head'"),
        ("head,left_hand,right_hand", "add pelvis or sternum"),
        ("pelvis,left_forearm,left_forearm", "add right_forearm"),
        (6, "list of names"),
        ([["pelvis"]], "list of names"),
    ],
)
def test_a_set_that_cannot_work_is_refused(sensors, cause):
    with pytest.raises(InputError, match=cause):
        Simulation(Setup(), sensors=sensors)


def test_a_worn_sternum_sensor_points_forward():
    recording = simulate(ROUTINE, ["sternum"], rate=1, seed=1, noise=False, heading=0)
    assert orientations(recording, "sternum")[0, :, 2] == pytest.approx([1, 0, 0], abs=1e-5)


def test_moving_wrists_change_nothing_else_and_are_straight_in_the_calibration_pose():
    lively, wrists = demo_routine(wrists=True), [JOINTS.index("left_wrist"), JOINTS.index("right_wrist")]
    assert np.array_equal(np.delete(lively.poses, wrists, axis=1), np.delete(ROUTINE.poses, wrists, axis=1))
    truth = true_poses(lively, lively.times(60), tuple(SITES))
    bent = np.degrees(angle_between(truth.extra_rotations, np.eye(3)))
    assert bent[[*range(180), -1]].max() < 0.01
    assert (bent.max(axis=0) > 25).all() and (bent.max(axis=0) < 70).all()


def test_a_reader_that_stalls_gets_no_backlog():
    source = Simulation(Setup())
    read_instants(source, 1)
    time.sleep(0.7)
    resumed = time.monotonic()
    assert read_instants(source, 1)[0].time > resumed - 0.05


def test_a_motion_file_starts_with_the_calibration_pose_at_the_origin(tmp_path):
    path = tmp_path / "walk.npz"
    poses = MID_STRIDE.poses.reshape(-1, 72)
    np.savez(path, poses=poses, trans=MID_STRIDE.trans, mocap_framerate=60.0, joints=MID_STRIDE.joints)
    pose = next(
        e for e in read_instants(Simulation(Setup(height=1.9), path=str(path)), 1) if isinstance(e, Pose)
    )
    assert angle_between(pose.rotations, np.eye(3)).max() < 1e-4
    assert angle_between(pose.world_from_root, ROS_FROM_SMPL) < 1e-4
    assert pose.position == pytest.approx([0, 0, PELVIS_HEIGHT * 1.9 / 1.75], abs=1e-4)


@pytest.mark.parametrize("pose", ["t", "n"])
def test_the_bow_calibrates_sensors_with_any_mounting_and_heading(pose):
    motion = with_calibration(from_origin(MID_STRIDE), [pose, bow_pose(pose)])
    recording = simulate(motion, mounting="any", heading="each", noise=False, seed=2)
    frames = frames_of(recording, Needs(), Setup(calibration=CalibrationSettings(pose=pose, two_poses=True)))
    bones = motion.at(frames.time)[0][:, [SITES[sensor].joint for sensor in SIX_SENSORS]]
    assert np.degrees(angle_between(frames.world_from_root[:, None] @ frames.orientation, bones)).max() < 1
