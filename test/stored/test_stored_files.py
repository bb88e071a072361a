"""Files as earlier versions wrote them, which must go on opening. Never write them anew.

`first_release` is from the code of commit c9e3452:

- `recording.csv`, a simulated T-pose and some steps, with its `calibration.yaml`;
- `poses.*`, estimated from `recording_end.csv` with that calibration and `models/stream.npz`;
- in `models`, tiny models after 20 steps of training, each with some of the poses that it gave;
- that commit's `examples` and `teleop.yaml`, and two files that use every key of the set-up and the mapping.

`version_1` is from commit f354b91, shortly before: a recording, its calibration, an untrained model and its poses.
"""

from pathlib import Path

import numpy as np
import pytest
from mcap.reader import make_reader
from support.stored import assert_has, bag_contents, sparse_pose, training_motion

from sparse_pose_ros.estimators.model import read_model
from sparse_pose_ros.formats.motion import read_motion
from sparse_pose_ros.formats.poses.files import read_poses
from sparse_pose_ros.formats.setup_yaml import read_setup
from sparse_pose_ros.robot.mapping import read_mapping

EARLY = Path(__file__).parent / "version_1"
RELEASE = Path(__file__).parent / "first_release"
MODELS = RELEASE / "models"


def estimate(recording, model, out):
    saved = recording.with_name("calibration.yaml")
    calibration = [] if "keypoints" in recording.name else ["--calibration", saved]
    sparse_pose("estimate", recording, "--estimator", model, "--out", out, *calibration)
    return out


def assert_holds_the_stored_poses(path, stored_path):
    found, stored = read_poses(path), read_poses(stored_path)
    assert len(stored) >= 10
    same_time = np.abs(found.time - stored.time[:, None]).argmin(axis=1)
    for name in ("time", "rotations", "covariance", "world_from_root", "position", "contacts"):
        if getattr(stored, name) is not None:
            values = getattr(found, name)[same_time]
            np.testing.assert_allclose(values, getattr(stored, name), atol=1e-4, err_msg=name)
    np.testing.assert_allclose(found.joints, stored.joints, atol=1e-4)


def test_the_earliest_recording_calibration_and_model_give_the_poses_they_gave(tmp_path):
    found = estimate(EARLY / "recording.csv", EARLY / "stream.npz", tmp_path / "poses.npz")
    assert len(read_poses(found)) == 20
    assert_holds_the_stored_poses(found, EARLY / "poses.npz")


@pytest.mark.parametrize("plugin", ["stream", "dip", "birae", "aagc_lstm", "tcn_kinematic", "fusionnet"])
def test_a_released_model_gives_the_poses_it_gave(plugin, tmp_path):
    recording = RELEASE / ("recording_with_keypoints.csv" if plugin == "fusionnet" else "recording.csv")
    found = estimate(recording, MODELS / f"{plugin}.npz", tmp_path / "poses.npz")
    assert_holds_the_stored_poses(found, MODELS / f"{plugin}_poses.npz")


@pytest.fixture(scope="module")
def motion(tmp_path_factory):
    return training_motion(tmp_path_factory.mktemp("motion"))


@pytest.mark.parametrize(
    ("folder", "name"),
    [(RELEASE, "models/stream.npz"), (RELEASE, "models/dip.npz"), (EARLY, "stream.npz")],
    ids=["stream", "dip", "earliest stream"],
)
def test_fine_tuning_starts_from_what_a_stored_model_has_learned(folder, name, motion, tmp_path):
    model = folder / name
    changes, tuned = tmp_path / "changes.yaml", tmp_path / "tuned.npz"
    batch = "{takes: 2, steps: 4}" if model.stem == "stream" else "{size: 4, pool: 4}"
    changes.write_text(f"batch: {batch}\ntraining: {{steps: 1, learning_rate: 1e-9, muon: false}}")
    sparse_pose("train", model.stem, "--init", model, "--data", motion, "--config", changes, "--out", tuned)
    assert read_model(tuned).config["data"]["fine_tuned"]
    before = read_poses(estimate(folder / "recording.csv", model, tmp_path / "before.npz"))
    after = read_poses(estimate(folder / "recording.csv", tuned, tmp_path / "after.npz"))
    # The scales of the covariance and of the stride are measured anew, on the new data.
    np.testing.assert_allclose(after.rotations, before.rotations, atol=1e-4)


@pytest.mark.parametrize("plugin", ["stream", "dip"])
def test_a_whole_training_configuration_still_trains(plugin, motion, tmp_path):
    config = tmp_path / "whole.yaml"
    config.write_text((MODELS / f"{plugin}.yaml").read_text().replace("steps: 20", "steps: 1"))
    sparse_pose("train", plugin, "--data", motion, "--config", config, "--out", tmp_path / "new.npz")
    assert read_model(tmp_path / "new.npz").plugin == plugin


def written_today(name, folder):
    return estimate(RELEASE / "recording_end.csv", MODELS / "stream.npz", folder / name)


def test_a_poses_npz_has_the_arrays_it_had(tmp_path):
    with np.load(written_today("poses.npz", tmp_path)) as found, np.load(RELEASE / "poses.npz") as stored:
        for key in stored:
            np.testing.assert_allclose(found[key], stored[key], atol=1e-4, err_msg=key)


def test_a_poses_csv_has_the_columns_it_had(tmp_path):
    found, stored = (
        np.genfromtxt(path, delimiter=",", names=True)
        for path in (written_today("poses.csv", tmp_path), RELEASE / "poses.csv")
    )
    assert found.dtype.names == stored.dtype.names
    np.testing.assert_allclose(found.tolist(), stored.tolist(), atol=1e-3)


def test_stored_poses_open_as_motion(tmp_path):
    assert len(read_motion(RELEASE / "poses.npz").poses) == 11
    found, stored = read_motion(written_today("poses.bvh", tmp_path)), read_motion(RELEASE / "poses.bvh")
    np.testing.assert_allclose(found.poses, stored.poses, atol=1e-3)


def test_a_poses_bag_has_the_topics_and_angles_it_had(tmp_path):
    found, stored = bag_contents(written_today("poses.mcap", tmp_path)), bag_contents(RELEASE / "poses.mcap")
    assert len(stored) == 6
    for topic, (kind, messages) in stored.items():
        assert (found[topic][0], len(found[topic][1])) == (kind, len(messages))
    for new, old in zip(found["/joint_states"][1], stored["/joint_states"][1], strict=True):
        assert new.name == old.name
        np.testing.assert_allclose(new.position, old.position, atol=1e-4)


def test_todays_messages_read_a_stored_bag():
    serialization = pytest.importorskip("rclpy.serialization")
    from sparse_pose_ros.msg import BodyPose, JointStateWithCovariance

    decoded = bag_contents(RELEASE / "poses.mcap")
    for topic, kind in (
        ("/body_pose", BodyPose),
        ("/joint_states_with_covariance", JointStateWithCovariance),
    ):
        with (RELEASE / "poses.mcap").open("rb") as file:
            _, _, first = next(make_reader(file).iter_messages([topic]))
        message = serialization.deserialize_message(first.data, kind)
        np.testing.assert_array_equal(message.covariance, decoded[topic][1][0].covariance)


def test_a_set_up_with_every_key_means_what_it_meant():
    setup = read_setup(RELEASE / "setup.yaml")
    assert_has(setup, height=1.8, source={"type": "simulation", "path": "walk.npz", "seed": 1})
    assert_has(setup.calibration, pose="n", pelvis_outward="-x", two_poses=True, countdown=5.0)
    assert list(setup.sensors) == ["pelvis", "head", "left_forearm", "right_shank"]
    assert_has(setup.sensors["pelvis"], id="00123456", topic=None)
    assert_has(setup.sensors["left_forearm"], id=None, topic="/imu3/data", magnetometer_topic="/imu3/mag")
    for sensor, its_id in (("head", "1e10"), ("right_shank", "27")):
        assert_has(
            setup.sensors[sensor],
            id=its_id,
            acceleration_unit="g",
            angular_velocity_unit="deg/s",
            gravity="removed",
            acceleration_frame="world",
            world="ned",
            quaternion_order="xyzw",
            inverse_orientation=True,
        )


@pytest.mark.parametrize(
    ("name", "sensors", "source"),
    [
        ("mvn", 0, {"type": "mvn", "character": 0}),
        ("slimevr", 6, {"type": "slimevr"}),
        ("walk_17_sensors", 6, {}),
        ("walk_17_sensors_with_references", 10, {}),
    ],
)
def test_the_released_examples_of_set_ups_open(name, sensors, source):
    setup = read_setup(RELEASE / "examples" / f"{name}.yaml")
    assert sum(bool(sensor.id) for sensor in setup.sensors.values()) == sensors
    assert setup.source == source


def test_teleop_mappings_mean_what_they_meant():
    example = read_mapping(RELEASE / "teleop.yaml")
    assert len(example.joints) == 10
    assert_has(example, rate=60, max_velocity=4, max_sigma=0.42, max_lag=0.5, ramp_time=1.5, timeout=0.25)
    assert example.command_topic("right_arm_controller") == "robot/right_arm_controller/commands"

    own = read_mapping(RELEASE / "teleop_every_key.yaml")
    assert_has(own, rate=100, max_velocity=0.5, max_sigma=0.4, max_lag=0.3, ramp_time=2, timeout=0.1)
    assert own.command_topic("arm_controller") == "/arm_controller/joint_trajectory"
    lift, elbow, wrist = own.joints.values()
    assert_has(lift, human="right_shoulder_pitch", scale=1, offset=1.57, max_sigma=None)
    assert_has(elbow, human="right_elbow_flexion", scale=-1, offset=0, max_sigma=0.3)
    assert_has(wrist, human="right_elbow_pronation", scale=1, offset=0)
